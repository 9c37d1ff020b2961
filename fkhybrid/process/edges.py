"""Edges that nobody declared: values of one coordinate that its paths cannot cross.

At an edge the coordinate's own noise vanishes and its drift does not point out, or else its drift
has a pole that points in.
"""

import enum
from dataclasses import dataclass, replace

import numpy as np

from fkhybrid.arguments import Array, Mask
from fkhybrid.problem import Diffusion

SIDES = np.array([-1.0, 1.0])  # the direction from the start to the low and the high edge

# Edges are sought at these distances, in units of the coordinate's size and spread; and at the
# round values, where a volatility may touch zero without changing its sign.
_LADDER, _ROUND_VALUES = 2.0 ** np.arange(-12, 24, 1.5), np.array([0.0, 1, -1])
_SECTIONS, _SECTION_ROUNDS = 16, 14  # 16¹⁴ is past the digits of a float
# Up to this dimension one coordinate moves at a time. Past it all move at once, which finds the
# edges of coordinates whose noise depends on themselves alone.
_ONE_AT_A_TIME = 16
_NEAR = 1e-7  # of the way to the start: where the power of the distance is measured
_LINEAR_POWER = 0.99  # a volatility that vanishes at least as this power is never reached
_VANISHED = 1e-5  # of the volatility's usual size: the root of the rounding in an edge's place
_POLE_GROWTH = 3.5  # a drift that grows by this at a quarter of the distance has a pole
_OUTWARD = 1e-12  # of the drift's usual size: more than this is no rounding
_LAYERS = 0.25 ** np.arange(1, 40)  # of a coordinate's range: the widths that are tried
_CHECKED_STATES = 32  # a false edge passes each with a chance of at most 3/4


class Edge(enum.IntEnum):
    NONE = 0
    ROOT = 1  # the volatility vanishes as a power below 1, so paths may touch the edge
    LINEAR = 2  # it vanishes linearly or faster, as that of a price does
    POLE = 3  # the drift is infinite, as that of a radius is


@dataclass(frozen=True)
class Edges:
    places: Array  # (2, d): low and high, or infinite
    kinds: Array  # (2, d) of Edge
    # The volatility vanishes on a boundary that is no plane of one coordinate, and is NaN beyond.
    zero_where_undefined: bool = False

    def hold(self, x: Array) -> Mask:
        """For (n, d) points, whether each lies strictly between the edges."""
        return np.asarray(((self.places[0] < x) & (x < self.places[1])).all(1))

    def without(self, false: Mask) -> "Edges":
        places = np.where(false, SIDES[:, None] * np.inf, self.places)
        return replace(self, places=places, kinds=np.where(false, Edge.NONE, self.kinds))


def _own(values: Array) -> Array:
    """Each coordinate's volatility as one number: with its sign if it has one noise."""
    if values.ndim == 3:
        return np.asarray(
            values[..., 0] if values.shape[2] == 1 else np.linalg.norm(values, axis=2)
        )
    return values


def _moved(data: Diffusion, base: Array, values: Array, of: str) -> Array:
    """(k, d): each coordinate's drift or volatility, when it alone has the value in that column."""
    count, dim = values.shape
    alone = 1 < dim <= _ONE_AT_A_TIME
    x = (
        np.where(np.eye(dim, dtype=bool), values[:, None], base[..., None, :-1])
        if alone
        else values
    )
    times = np.broadcast_to(base[..., -1], count).repeat(dim if alone else 1)
    y = data.points(x.reshape(-1, dim), times)
    found = data.drift(y, finite=False) if of == "drift" else _own(data.volatility(y, finite=False))
    return np.asarray(found.reshape(count, dim, dim).diagonal(0, 1, 2)) if alone else found


def find_edges(data: Diffusion, start: Array, rng: np.random.Generator) -> Edges:
    """Candidates, seen from one start. `false_edges` checks them where the paths go."""
    edges = Edges(SIDES[:, None] * np.full(data.dim, np.inf), np.zeros((2, data.dim), dtype=int))
    if not (data.varies("volatility") or data.varies("drift")):
        return edges
    with np.errstate(all="ignore"):
        base = _inner_point(data, start, rng)
        inner, usual = base[:-1], _own(data.volatility(base[None], finite=False))[0]
        unit = abs(inner) + np.nan_to_num(abs(usual)) * data.horizon**0.5
        for side, direction in enumerate(SIDES):
            if data.varies("volatility"):
                place = _noise_ends(data, base, usual, direction * unit)
                near = place + (inner - place) * _NEAR * np.array([[1], [1 / 4]])
                sizes = abs(_moved(data, base, np.where(np.isfinite(near), near, inner), "noise"))
                linear = (sizes[1] <= sizes[0] / 4**_LINEAR_POWER) & (place != start)
                edges.places[side] = place
                edges.kinds[side] = np.isfinite(place) * np.where(linear, Edge.LINEAR, Edge.ROOT)
            if data.varies("drift"):
                pole = _has_pole_at_zero(data, base, direction) & (edges.kinds[side] == Edge.NONE)
                edges.places[side, pole], edges.kinds[side, pole] = 0, Edge.POLE
    return edges


def _inner_point(data: Diffusion, start: Array, rng: np.random.Generator) -> Array:
    """The start; or if it lies on an edge, a point beside it where its drift leads."""
    base = data.points(start[None], rng.uniform(0, data.horizon))
    silent = _own(data.volatility(base, finite=False))[0] == 0
    if silent.any():
        push = np.nan_to_num(data.drift(base, finite=False)[0]) * data.horizon
        base[0, :-1] += silent * _LADDER[0] * np.where(push == 0, start == 0, push)
    return np.asarray(base[0])


def _noise_ends(data: Diffusion, base: Array, usual: Array, unit: Array) -> Array:
    """For each coordinate, the first value in the direction of `unit` at which its noise ends."""
    inner, direction, axes = base[:-1], np.where(unit < 0, -1, 1), np.arange(data.dim)
    rounds = np.where(
        direction * (_ROUND_VALUES[:, None] - inner) > 0, _ROUND_VALUES[:, None], inner
    )
    values = np.vstack([inner[None], inner + _LADDER[:, None] * unit, rounds])
    values = direction * np.sort(direction * values, axis=0)

    def bracket(values: Array) -> tuple[Array, Array, Array]:
        ended = ~(_moved(data, base, values, "noise") * np.sign(usual) > 0)
        first = ended.argmax(0)
        return values[np.maximum(first - 1, 0), axes], values[first, axes], first > 0

    alive, dead, found = bracket(values)
    if not found.any():
        return np.asarray(direction * np.inf)
    # Most edges are round, and need no search.
    beside = np.where(found, dead + (alive - dead) * _NEAR**2, inner)
    if bracket(np.array([inner, beside]))[2].any():
        for _ in range(_SECTION_ROUNDS):
            alive, dead, _ = bracket(np.linspace(alive, dead, _SECTIONS + 1))
        dead = np.where(np.isnan(_moved(data, base, dead[None], "noise")[0]), alive, dead)
    return np.where(found, dead, direction * np.inf)


def _has_pole_at_zero(data: Diffusion, base: Array, direction: float) -> Mask:
    inner = base[:-1]
    ahead = direction * inner < 0
    if not ahead.any():
        return ahead
    near = np.where(ahead, inner * _NEAR * np.array([[1], [1 / 4]]), inner)
    inward = -direction * _moved(data, base, near, "drift")
    return np.asarray(ahead & (inward[0] > 0) & (inward[1] > _POLE_GROWTH * inward[0]))


def false_edges(data: Diffusion, edges: Edges, states: Array, rng: np.random.Generator) -> Mask:
    """(2, d): the edges that fail beside some of these points (x, s) of paths."""
    false = np.zeros(edges.kinds.shape, dtype=bool)
    y = states[rng.integers(len(states), size=_CHECKED_STATES)]
    if not (plain := (edges.kinds == Edge.ROOT) | (edges.kinds == Edge.LINEAR)).any():
        return false
    with np.errstate(all="ignore"):
        noise = np.nan_to_num(abs(_own(data.volatility(y, finite=False)))).max(0)
        drift = np.nan_to_num(abs(data.drift(y, finite=False))).max(0)
        for side in np.flatnonzero(plain.any(1)):
            # Where all coordinates move at once, a random half of them stay behind.
            moves = plain[side] & (
                (data.dim <= _ONE_AT_A_TIME) | (rng.random(y[:, 1:].shape) < 0.5)
            )
            # Just inside, since a drift such as -x log(x) is NaN on the edge itself.
            place = edges.places[side] + (y[:, :-1] - edges.places[side]) * _NEAR**4
            values = np.where(moves, place, y[:, :-1])
            noisy = ~(abs(_moved(data, y, values, "noise")) <= _VANISHED * noise)
            outward = SIDES[side] * _moved(data, y, values, "drift") > _OUTWARD * drift
            false[side] = (moves & (noisy | outward)).any(0)
    return false


def absorption(
    data: Diffusion, edges: Edges, states: Array, share: float, rng: np.random.Generator
) -> tuple[Mask, Array]:
    """(2, d) each: the edges on which paths ever stay; and if they always do, the width of a layer.

    Paths cross that layer in the given `share` of the time, so they are in it about as seldom.
    """
    stays, widths = np.zeros(edges.kinds.shape, dtype=bool), np.zeros(edges.kinds.shape)
    y = states[rng.integers(len(states), size=_CHECKED_STATES)]
    for side in np.flatnonzero((edges.kinds == Edge.ROOT).any(1)):
        root = edges.kinds[side] == Edge.ROOT
        place, spans = np.where(root, edges.places[side], y[:, :-1]), np.ptp(states[:, :-1], axis=0)
        with np.errstate(all="ignore"):
            usual = np.nan_to_num(abs(data.drift(y, finite=False))).max(0)
            still = abs(np.nan_to_num(_moved(data, y, place, "drift"))) <= _OUTWARD * usual
            stays[side] = root & still.any(0)
            distances = _LAYERS[:, None] * spans
            base = y[abs(_own(data.volatility(y, finite=False))).prod(1).argmax()]
            noise = _moved(data, base, place[0] - SIDES[side] * distances * root, "noise")
            quick = distances**2 <= share * data.time * noise**2
        widths[side] = root * still.all(0) * np.where(quick, distances, 0).max(0)
    return stays, widths
