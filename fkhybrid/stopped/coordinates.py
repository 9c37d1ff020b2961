"""Constant coefficients in a domain, and the coordinates to step in their logarithm."""

from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array, Mask
from fkhybrid.problem import Diffusion, Role
from fkhybrid.problem.geometry import BoxGeometry
from fkhybrid.process import Edge, Edges
from fkhybrid.process.edges import SIDES, find_edges

_AGREEMENT = 1e-11  # relative: more than rounding, and less than any tolerance that can be met
# The form is confirmed at this many points, of at most so many numbers in all, after a first few
# that reject most other problems at once.
_CHECK_POINTS, _CHECK_NUMBERS, _FIRST_POINTS = 4096, 2**19, 16
# They lie at these multiples of the paths' spread. An infinite time has no such length.
_WIDTHS, _STEADY_WIDTHS = 2.0 ** np.arange(-4, 4), 2.0 ** np.arange(-12, 20)
_LARGEST_LOGARITHM = 100.0  # of a factor on a price
_NUDGE = 1e-3  # of a coordinate: the move that shows how its volatility grows with it
_LEAST_POWER = 0.75  # a volatility that grows as this power of x is steadier in log x
_BOUND_TIMES = 257


@dataclass(frozen=True, eq=False)
class ConstantMotion:
    """Y is X, or log |X| on the `logarithmic` axes. It has a constant velocity and volatility."""

    logarithmic: Mask
    velocity: Array
    variances: Array  # over a unit of time
    is_independent: bool  # the axes are


def constant_motion(data: Diffusion, rng: np.random.Generator) -> ConstantMotion | None:
    """The motion, if it has that form all over the domain."""
    fields = [field for field in data.fields.values() if field.role is Role.MOTION]
    if "diffusivity" in data.fields or any(field.timed for field in fields):
        return None
    start = data.points(data.start[None], 0)
    with np.errstate(all="ignore"):
        here = data.volatility(start, finite=False)
        near = data.volatility(data.trial_points(rng.normal(size=(4, data.dim))), finite=False)
        logarithmic = (near != here).reshape(len(near), data.dim, -1).any((0, 2))
        logarithmic &= data.start != 0
        drift, volatility = _in_units(data, logarithmic, start)
        independent = data.is_diagonal and data.mixing is None
        variances = volatility[0] ** 2
        if not independent:
            covariance = data.covariance(volatility)[0]
            variances = covariance.diagonal()
            independent = np.count_nonzero(covariance) == np.count_nonzero(variances)
        velocity = drift[0] - logarithmic * variances / 2
        if not np.isfinite([velocity, variances]).all():
            return None
        motion = ConstantMotion(logarithmic, velocity, variances, bool(independent))
        most = max(min(_CHECK_POINTS, _CHECK_NUMBERS // here.size), _FIRST_POINTS)
        for count in (_FIRST_POINTS, most) if any(field.varies for field in fields) else ():
            found = _in_units(data, logarithmic, _scattered(data, motion, count, rng))
            for values, usual in zip(found, (drift, volatility), strict=True):
                if not (abs(values - usual) <= _AGREEMENT * abs(usual)).all():
                    return None
    return motion


def _in_units(data: Diffusion, logarithmic: Mask, y: Array) -> tuple[Array, Array]:
    units, volatility = np.where(logarithmic, y[:, :-1], 1), data.volatility(y, finite=False)
    per_noise = units if volatility.ndim == 2 else units[..., None]
    return data.drift(y, finite=False) / units, volatility / per_noise


def _scattered(
    data: Diffusion, motion: ConstantMotion, count: int, rng: np.random.Generator
) -> Array:
    """Points of the domain, around the mean path and far beyond it."""
    widths = np.resize(rng.permutation(_STEADY_WIDTHS if data.is_steady else _WIDTHS), (count, 1))
    times = data.horizon * rng.random((count, 1))
    moves = np.sqrt(motion.variances * data.horizon) * rng.normal(size=(count, data.dim)) * widths
    moves += motion.velocity * times * (widths if data.is_steady else 1)
    factors = np.exp(np.clip(moves, -_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))
    x = np.where(motion.logarithmic, data.start * factors, data.start + moves)
    y = data.confined(data.points(x, times[:, 0]))
    return np.asarray(y[(y[:, :-1] != 0).all(1, where=motion.logarithmic)])


def edges_in_domain(
    data: Diffusion, motion: ConstantMotion | None, rng: np.random.Generator
) -> Edges:
    """Those that no face hides; and 0 for a price, even where a face keeps it from there."""
    edges = Edges(SIDES[:, None] * np.full(data.dim, np.inf), np.zeros((2, data.dim), dtype=int))
    if motion is not None:
        return _with_prices(data, edges, motion.logarithmic)
    edges = find_edges(data, data.start, rng)
    if not isinstance(data.domain, BoxGeometry):
        return edges
    bounds = data.domain.bounds(data, np.linspace(0, data.horizon, _BOUND_TIMES))
    outermost = np.array([bounds[:, 0].min(0), bounds[:, 1].max(0)])
    hidden = SIDES[:, None] * edges.places >= SIDES[:, None] * outermost
    hidden &= edges.kinds == Edge.ROOT
    # The noise then ends on the face. If that absorbs, steps must shrink towards it. If it
    # reflects, the edge does that, unless the drift leads out.
    stays = hidden & np.isfinite(data.domain.limits)
    for side, axis in np.argwhere(stays & data.domain.reflecting):
        y = data.points(data.start[None], 0)
        y[0, axis] = data.domain.limits[side, axis]
        stays[side, axis] = SIDES[side] * data.drift(y, finite=False)[0, axis] <= 0
    edges = Edges(np.where(stays, data.domain.limits, edges.places), edges.kinds)
    edges = edges.without(hidden & ~stays)
    signed = (outermost[0] > 0) | (outermost[1] < 0)
    prices = signed & (edges.kinds == Edge.NONE).all(0) & (_powers(data) > _LEAST_POWER)
    return _with_prices(data, edges, prices)


def _with_prices(data: Diffusion, edges: Edges, prices: Mask) -> Edges:
    at_zero = prices & (SIDES[:, None] * data.start < 0)
    return Edges(np.where(at_zero, 0, edges.places), np.where(at_zero, Edge.LINEAR, edges.kinds))


def _powers(data: Diffusion) -> Array:
    """For each coordinate, the power of it as which its volatility grows at the start."""
    if not data.varies("volatility"):
        return np.zeros(data.dim)
    y = data.confined(data.points(np.outer([1 - _NUDGE, 1 + _NUDGE], data.start), 0))
    with np.errstate(all="ignore"):
        sizes = np.linalg.norm(data.volatility(y, finite=False).reshape(2, data.dim, -1), axis=2)
        return np.asarray(np.log(sizes[1] / sizes[0]) / np.log(y[1, :-1] / y[0, :-1]))
