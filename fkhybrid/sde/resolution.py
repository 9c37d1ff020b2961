"""Features of a field that are thinner than a step: ripples, slabs and narrow dips.

While steps jump over a feature, all levels see only its average. They then agree with each other,
and converge at the usual rate to a wrong value. It shows as a peak: a point whose value lies above
or below those a step away on both sides. A smooth field's peaks fall fast with the step, and a jump
has none. Those of a thin feature keep their height until it is resolved.
"""

import math

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion
from fkhybrid.process import Survey

# A field is tried at this many points, or fewer so as to keep to those numbers in all. A formula
# gets so many times more.
_POINTS, _NUMBERS, _FEWEST_POINTS, _FORMULA_FACTOR = 4096, 2**18, 8, 4
# Steps fall fourfold at a time. The squared peaks of a smooth field then fall 32-fold, and those at
# a kink 8-fold. Less than 2-fold counts as no fall.
_LEVELS_APART, _LEAST_FALL, _FINEST_LEVEL = 2, 2.0, 30
_MARGIN = (
    4  # levels: a feature is resolved when steps are a quarter as long as the last that cross it
)
_NEGLIGIBLE = 1e-12  # of z: a point with a smaller effect is tried no further
_HUGE = 1e100


def unresolved_effects(
    data: Diffusion, survey: Survey, first: int, rng: np.random.Generator
) -> dict[int, float]:
    """For each level that first resolves some feature, the share of z that it may change."""
    names = [name for name in ("potential", "drift", "volatility") if data.varies(name)]
    if not names:
        return {}
    count = min(max(_NUMBERS // math.prod(data.noise_shape), _FEWEST_POINTS), _POINTS)
    count *= _FORMULA_FACTOR if all(field.native for field in data.fields.values()) else 1
    effects: dict[int, float] = {}
    time = float(survey.times[-1])
    with np.errstate(all="ignore"):
        points = survey.points[rng.integers(len(survey.points), size=count)]
        # Off the nodes, so that there are as many points as were drawn, and none on the start.
        points += math.sqrt(survey.times[1]) * _shocks(data, points, rng)[0]
        shocks, variances = _shocks(data, points, rng)
        for name in names:
            y, moves, centre, before = points, shocks, _values(data, name, points), math.inf
            for level in range(max(first, 0), _FINEST_LEVEL, _LEVELS_APART):
                step = time / 2**level
                sides = y - step**0.5 * moves, y + step**0.5 * moves
                left, right = (_values(data, name, side) - centre for side in sides)
                peaks = np.where(left * right > 0, np.where(abs(left) < abs(right), left, right), 0)
                peaks[
                    ~(survey.edges.hold(sides[0][:, :-1]) & survey.edges.hold(sides[1][:, :-1]))
                ] = 0
                sizes = _effects(name, centre, peaks, step, time, variances) / count
                now = np.square(peaks).sum()
                if before < _LEAST_FALL * now:
                    resolved = level + _MARGIN
                    effects[resolved] = min(effects.get(resolved, 0) + float(sizes.sum()), 1)
                # A point on a feature's flank has no peak at the first steps, so all get two tries.
                kept = (sizes > _NEGLIGIBLE) | (before == math.inf)
                if not kept.any():
                    break
                y, moves, centre, before = y[kept], moves[kept], centre[kept], now
    return effects


def _shocks(data: Diffusion, y: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The noise over a unit of time, as rows (x, 0), and each coordinate's mean square of it.

    A path comes to a dip of the volatility with the steps that it takes outside.
    """
    volatility = np.nan_to_num(data.volatility(y, finite=False), posinf=0, neginf=0)
    volatility = np.copysign(
        np.maximum(abs(volatility), np.median(abs(volatility), axis=0)), volatility
    )
    normals = rng.standard_normal((len(y), data.noises))
    normals = normals if data.mixing is None else normals @ data.mixing.T
    shocks = (
        volatility * normals if data.is_diagonal else np.einsum("nij,nj->ni", volatility, normals)
    )
    return data.points(shocks, 0), np.square(shocks).mean(0)


def _values(data: Diffusion, name: str, y: Array) -> Array:
    """(n,) for V, and (n, d) for the drift and for each coordinate's variance."""
    if name == "potential":
        return np.maximum(data.evaluate(name, y, finite=False), -_HUGE)
    if name == "drift":
        return data.drift(y, finite=False)
    return np.asarray(
        np.square(data.volatility(y, finite=False)).reshape(len(y), data.dim, -1).sum(2)
    )


def _effects(
    name: str, centre: Array, peaks: Array, step: float, time: float, variances: Array
) -> Array:
    """The part of each point's effect that is of second order in its peak, which averaging misses.

    For a feature that a path crosses in the time τ, it is δV² τ T for V. For the variance a, whose
    inverse is the time spent there, it is δa² / (a (a + δa)). For the drift it is the squared
    Péclet number δb² τ / a, for each of √(T / τ) crossings.
    """
    if name == "potential":
        return np.asarray(np.minimum(abs(peaks) * step, 1) ** 2 * time / step)
    if name == "drift":
        shares = np.minimum(peaks**2 * step / variances, 1) * math.sqrt(time / step)
    else:
        shares = np.minimum(peaks**2 / (centre * (centre + peaks)), math.sqrt(time / step))
    return np.asarray(np.nan_to_num(np.where(variances > 0, shares, 0)).max(1))
