"""The gradient and the Hessian by the start, on the terms that gave the value."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.estimate import Derivatives
from fkhybrid.paths.level_estimate import LevelEstimate, LevelJob
from fkhybrid.paths.levels import LevelTerm
from fkhybrid.paths.log_space import exp_or_inf
from fkhybrid.problem import Diffusion
from fkhybrid.process import Survey
from fkhybrid.runtime import Run

from .differences import CommonDifferences
from .extrapolation import SLOW_TAIL
from .levels import SchemeSampler, SchemeTerm
from .likelihood_ratio import LikelihoodRatio
from .multilevel import SchemeLoop
from .schemes import GaussianEnds

_REPLICATES = 16
_FEWEST_POINTS = 4  # in a replicate, or as many as give each stratum one
_ROUNDS = 4  # each has twice the points, so that a limit on the solve leaves an estimate
# A sample with the relative error ε takes steps of 2 ε^0.4 deviations of the paths, within these
# bounds. At a kink that balances the noise of a second difference against its truncation.
_STEP_FACTOR, _STEP_POWER, _STEP_BOUNDS = 2.0, 0.4, (1e-3, 0.3)
_ROUNDING = 1e-14


_Estimator = CommonDifferences | LikelihoodRatio
# Made from a share of the spread, and the order.
_Differences = Callable[[float, int], CommonDifferences]


def _sums(
    data: Diffusion, shared: tuple[_Estimator, tuple[SchemeSampler, ...]], job: LevelJob
) -> tuple[LevelJob, Array]:
    estimator, strata = shared
    return job, estimator.sums(data, strata[job.stratum], job)


def sample(
    run: Run[Diffusion],
    loop: SchemeLoop,
    survey: Callable[[], Survey],
    differences: _Differences,
    evaluations: float,
    record: Callable[[Derivatives], None],
) -> None:
    """Each term gets the same share of its paths, and together they take those `evaluations`."""
    estimator, starts, share = _estimator(run, loop, differences, evaluations)
    rates = _rates(estimator, survey, loop.steps.jumps)
    shared, divisors = (estimator, loop.strata), loop.sampler.mixture.divisors
    samples = [LevelEstimate(run, _times(term.term, starts), divisors, 1) for term in loop.terms]
    sums: dict[LevelTerm, Array] = {}
    for left in reversed(range(_ROUNDS)):
        counts = [
            max(int(term.count * share) >> left, _FEWEST_POINTS, *divisors) for term in loop.terms
        ]
        jobs = itertools.chain(
            *(part.jobs(_REPLICATES, count) for part, count in zip(samples, counts, strict=True))
        )
        for job, found in run.map(_sums, shared, jobs):
            table = sums.setdefault(job.term, np.zeros((_REPLICATES, found.shape[1])))
            table[job.first : job.first + len(found)] += found
        for part, count in zip(samples, counts, strict=True):
            part.replicates, part.count = _REPLICATES, count
        paths = [sum(count // divisor for divisor in divisors) for count in counts]
        means = np.array(
            [sums[part.term] / size for part, size in zip(samples, paths, strict=True)]
        )
        # A change that no path has met may be as large as a weight, and have the chance 1 / paths.
        rare = (
            loop.weight_range / (_REPLICATES * paths[0]) * rates[0]
            + _ROUNDING * (1 + loop.steps.conditioning) * rates[1]
        )
        record(_assessed(loop, estimator, means, np.maximum(rare, loop.relative_error * rates[2])))


def _estimator(
    run: Run[Diffusion], loop: SchemeLoop, differences: _Differences, evaluations: float
) -> tuple[_Estimator, int, float]:
    """With its number of weights for each path, and its share of each term's points."""
    order, scheme, mixture = run.settings.derivatives, loop.sampler.scheme, loop.sampler.mixture
    full = sum(term.cost(_REPLICATES, term.count) + term.evaluations for term in loop.terms)

    def share(starts: int) -> float:
        return 2.0 ** math.floor(math.log2(max(evaluations, 1) / (starts * full)))

    if isinstance(scheme, GaussianEnds) and not scheme.process.is_degenerate:
        # A twin would carry a second lobe to where few paths go.
        axis = mixture.directions[0] * (len(mixture.divisors) <= 2 and run.data.dim > 1)
        axis = axis / (np.linalg.norm(axis) or 1)
        return LikelihoodRatio(scheme.process, order, loop.terms[0].average.mean, axis), 2, share(2)
    starts = CommonDifferences.starts(run.data.dim, order)
    noise = math.hypot(*(term.average.standard_error for term in loop.terms))
    noise /= math.sqrt(min(share(starts), 1))
    step = float(np.clip(_STEP_FACTOR * noise**_STEP_POWER, *_STEP_BOUNDS))
    return differences(step, order), starts, share(starts)


def _rates(estimator: _Estimator, survey: Callable[[], Survey], jumps: bool) -> Array:
    """(3, outputs): how much a change in z moves each derivative, by where that change comes from.

    The rows are for one path that crosses a jump of v, for rounding, and for what changes smoothly.
    """
    if isinstance(estimator, LikelihoodRatio):
        sharp = crossing = estimator.rates
        smooth = 0 * sharp  # its own paths see all that the value's did
    else:
        sharp, smooth = 1 / abs(estimator.steps), 1 / survey().lengths()
        crossing = sharp * jumps
    first = np.array([crossing, sharp, smooth])
    if estimator.order == 1:
        return first
    seconds = [
        np.outer(sharp, np.maximum(crossing, smooth)),
        np.outer(sharp, sharp),
        np.outer(smooth, smooth),
    ]
    return np.hstack([first, np.array([np.maximum(part, part.T).ravel() for part in seconds])])


def _times(term: LevelTerm, starts: int) -> SchemeTerm:
    assert isinstance(term, SchemeTerm)
    return replace(term, cost=term.cost * starts)


def _assessed(loop: SchemeLoop, estimator: _Estimator, means: Array, rare: Array) -> Derivatives:
    """From (terms, replicates, sums) means. The error's parts are in the order of the value's."""
    found, truncations = estimator.derivatives(means)
    terms, errors = found.mean(1), found.std(1, ddof=1) / math.sqrt(_REPLICATES)
    extrapolation, bias = loop.extrapolation, 0.0
    factors = extrapolation.factors(len(terms))
    if len(terms) > 1:
        bias = np.maximum(abs(extrapolation.changes(terms)), extrapolation.noises(errors))[-1]
        bias = bias * (SLOW_TAIL if loop.singular else 1)
    error = np.sqrt(
        factors**2 @ errors**2 + bias**2 + (factors @ truncations.mean(1)) ** 2 + rare**2
    )
    unit = exp_or_inf(loop.sampler.log_unit)
    return Derivatives(factors @ terms * unit, error * unit)
