"""Small samples that choose how a scheme is sampled. They change the cost, and not the mean."""

import math
from dataclasses import replace

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.paths.log_space import log_sum
from fkhybrid.problem import Diffusion
from fkhybrid.process.euler import LANES
from fkhybrid.runtime import Run

from .levels import SchemeSampler, combined

# A pilot has this many paths in its first stratum, or fewer down to the least if they are long.
_PATHS, _FEWEST_PATHS, _NUMBERS = 512, 16, 2**21
_BUDGET_PARTS = 32  # there are about eight pilots, which should leave most of the budget
_REPLICATES, _REPLICATE_PATHS = 16, 128  # they measure a variance to about a third
_LEVEL_SHARE = 0.25  # of the variance of the weights: a level with more is too coarse to help
_ROUNDING = 1e-20  # a variance this small is no noise
_MOST_RAISES = (
    3  # of the finest level, if even that one is so noisy; a jump of v would go on for long
)
_ANTITHETIC_GAIN = 2.5  # it costs 5/3 as much
_CLEAR_GAIN = 2.0  # by which another mixture must beat the default, in view of that noise
_SLIGHT_SHIFT = 0.3  # below this the weight is nearly linear, and plain paths are the default


def pilot_count(run: Run[Diffusion], sampler: SchemeSampler, level: int, most: int = _PATHS) -> int:
    """A power of two that gives each stratum whole vectors, and leaves most of the budget."""
    data = run.data
    room = min(
        _NUMBERS / sampler.numbers(data, level),
        run.evaluations_left / (_BUDGET_PARTS * sampler.scheme.evaluations(data, 1 << level)),
    )
    return 1 << int(math.log2(max(min(most, room), min(_FEWEST_PATHS, most), LANES)))


def _drawn(
    run: Run[Diffusion], sampler: SchemeSampler, level: int, count: int, keys: int = 1
) -> list[tuple[Array, Array]]:
    """For each stratum its noise, and the logarithms of the factors on its weights."""
    found = []
    for index, divisor in enumerate(sampler.mixture.divisors):
        streams = tuple(run.key("sde", "pilot", level, index) ^ r for r in range(keys))
        normals, log_factors = replace(sampler, stratum=index).normals(
            run.data, level, streams, 0, max(count // divisor, LANES)
        )
        found.append((sampler.scheme.noise(run.data, normals), log_factors))
    return found


def with_unit_and_base(
    run: Run[Diffusion], sampler: SchemeSampler, top: int, quiet: float = 0.0
) -> tuple[SchemeSampler, int, Array]:
    """In units of the mean weight at a fine level; that level, from `top` on; and the weights.

    The base is raised until no level above it is nearly as noisy as the weights themselves,
    or has more than the `quiet` variance.
    """
    data = run.data
    scheme = sampler.scheme
    most = min(top + _MOST_RAISES, sampler.scheme.finest_level - _MOST_RAISES)
    while True:
        strata = _drawn(run, sampler, top, pilot_count(run, sampler, top))
        noise, log_factors = (np.concatenate(parts, axis=-1) for parts in zip(*strata, strict=True))
        times = sampler.times(top)
        finest = scheme.weigh(data, times, noise, data.start)
        log_unit = log_sum(finest.log_sizes() + log_factors) - math.log(len(log_factors))
        if log_unit == -math.inf:
            return replace(sampler, log_unit=log_unit), top, np.zeros(1)
        values = fine = finest.values(log_factors - log_unit)
        base = top
        while base > sampler.base:
            weights = scheme.weigh(data, times[:: 2 << top - base], noise, data.start)
            coarse = weights.values(log_factors - log_unit)
            if np.var(fine - coarse) > _LEVEL_SHARE * np.var(values) + max(quiet, _ROUNDING):
                break
            fine, base = coarse, base - 1
        if base < top or not scheme.orders or top >= most:
            return (
                replace(sampler, log_unit=log_unit, base=min(base, top - bool(scheme.orders))),
                top,
                values,
            )
        top += 1


def with_twins_if_they_pay(
    run: Run[Diffusion], sampler: SchemeSampler, level: int
) -> SchemeSampler:
    twinned = replace(sampler, antithetic=True)
    noise, log_factors = _drawn(run, sampler, level, pilot_count(run, sampler, level))[0]
    parts = twinned.weights(run.data, level, noise, run.data.start)
    single = combined([(1, parts[0][1]), parts[-1]], log_factors)
    return (
        twinned
        if _ANTITHETIC_GAIN * np.var(combined(parts, log_factors)) < np.var(single)
        else sampler
    )


def with_best_mixture(run: Run[Diffusion], sampler: SchemeSampler) -> SchemeSampler:
    """Shifts and turned axes can each spoil a weight that is a sum over the noises."""
    given = sampler.mixture
    if len(given.divisors) == 1:
        return sampler
    mixtures = [given, *([given.unshifted()] if given.is_near else [])]
    mixtures += [replace(mixture, turned=False) for mixture in mixtures]
    candidates = [replace(sampler, mixture=mixture) for mixture in mixtures]
    count = min(
        _REPLICATE_PATHS,
        max(
            pilot_count(run, sampler, sampler.base, _REPLICATES * _REPLICATE_PATHS) // _REPLICATES,
            LANES,
        ),
    )
    costs = np.array([_cost(run, candidate, count) for candidate in candidates])
    costs[-1 if given.is_near and given.reach < _SLIGHT_SHIFT else 0] /= _CLEAR_GAIN
    return candidates[int(costs.argmin())]


def _cost(run: Run[Diffusion], sampler: SchemeSampler, count: int) -> float:
    """The variance of a replicate of the main term, times its paths."""
    data, level = run.data, sampler.base
    strata = [
        combined(sampler.weights(data, level, noise, data.start), log_factors).reshape(
            _REPLICATES, -1
        )
        for noise, log_factors in _drawn(run, sampler, level, count, _REPLICATES)
    ]
    values = np.hstack(strata)
    return float(np.var(values.mean(1)) * values.shape[1])
