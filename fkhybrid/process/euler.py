"""Euler paths of a diffusion. The step runs in C++, which calls Python functions back."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fkhybrid._core import sde as core
from fkhybrid._core.formula import Program
from fkhybrid.arguments import Array, Mask
from fkhybrid.formula import Formula
from fkhybrid.problem import WALL, Diffusion, Role

from .edges import Edge, Edges
from .timeline import Timeline

LANES = 4  # paths come in multiples of the widest vector
# A path whose ∫V is lower has met a wall. That is WALL times the shortest step, with room to spare.
WALLED = -math.sqrt(-WALL)

_TRUNCATED, LOGARITHMIC, _REFLECTED = range(3)  # the kinds of coordinate in csrc/sde/euler.hpp
_INTEGRATED = ("potential", "source")
_FIELDS = ("drift", "volatility", *_INTEGRATED)
_MARGIN, _BREAK_ROUNDING = 1e-7, 1e-15  # of a step, and at least of the whole time
_DIFFERENCE_POINTS = 4  # on each axis, for the gradient of a diffusivity


@dataclass(frozen=True)
class Walk:
    """n paths. One that meets a value which is not finite stops there."""

    ends: Array  # (n, d)
    log_weights: Array  # ∫V
    incomes: Array  # ∫ f exp(∫V)
    failures: Array  # the node at which each stopped, or -1
    states: Array  # (nodes, n, d) if they were traced
    strays: int  # how often a step went beyond an edge

    @property
    def failed(self) -> Mask:
        """A path that a wall has killed may meet anything."""
        return np.asarray((self.failures >= 0) & (self.log_weights > WALLED))

    def stops(self, times: Array) -> Array:
        """Where the failed paths stopped, as rows (x, s)."""
        failed = self.failed
        return np.column_stack([self.ends[failed], times[self.failures[failed].astype(int)]])


def brownian_paths(data: Diffusion, normals: Array) -> Array:
    """(steps + 1, m, n) correlated noises over a unit of time, from (n, steps × m) normals."""
    return core.brownian_paths(normals.reshape(len(normals), -1, data.noises), data.mixing)


def evaluations_per_node(data: Diffusion) -> int:
    calls = sum(
        data.fields[name].calls
        for name in _FIELDS
        if name in data.fields and data.fields[name].varies
    )
    return calls + ("diffusivity" in data.fields) * (1 + _DIFFERENCE_POINTS * data.dim)


def coordinate_rows(data: Diffusion, edges: Edges) -> Array:
    """(d, 4): how each coordinate is stepped, its two edges, and the one that its step uses."""
    alone = (edges.kinds != Edge.NONE).sum(0) == 1
    side = edges.kinds.argmax(0), np.arange(data.dim)
    kind, place = np.where(alone, edges.kinds[side], Edge.NONE), edges.places[side]
    if not data.is_diagonal and data.mixing is not None:
        kind = np.zeros_like(kind)  # the rows of σ do not give the variances
    scheme = np.select(
        [kind == Edge.LINEAR, kind == Edge.POLE], [LOGARITHMIC, _REFLECTED], _TRUNCATED
    )
    return np.column_stack([scheme, *edges.places, place])


class EulerStepper:
    """How each coordinate is stepped, given its edges.

    A path is stopped as unstable if one step's drift takes it back across its coordinate's range.
    """

    def __init__(
        self, data: Diffusion, edges: Edges, timeline: Timeline, ranges: Array | float = math.inf
    ) -> None:
        rows = coordinate_rows(data, edges)
        longest = np.where(rows[:, 0] == _TRUNCATED, ranges, math.inf)
        self._coordinates = np.column_stack([rows, longest])
        self._zero_where_undefined = edges.zero_where_undefined
        timed = any(data.fields[name].timed for name in _INTEGRATED if name in data.fields)
        self._breaks = timeline.breaks if timed else np.zeros(0)

    def evaluations(self, data: Diffusion, steps: int) -> int:
        """The most that one path takes."""
        return evaluations_per_node(data) * (steps + 1 + len(self._breaks))

    def walk(
        self, data: Diffusion, times: Array, noise: Array, starts: Array, *, traced: bool = False
    ) -> Walk:
        """From one start or n, through the `times`. `noise` may be finer, by a whole factor."""
        count, fields = noise.shape[2], tuple(_field(data, name) for name in _FIELDS)
        margins = break_margins(times, self._breaks)
        visits = [len(times) - 1] * 2 + [len(times) + np.count_nonzero(margins[1:-1])] * 2
        compiled = count * sum(
            n for n, field in zip(visits, fields, strict=True) if isinstance(field, Program)
        )
        data.poll(compiled)
        data.evaluations += compiled
        states = np.empty((data.dim, count))
        states.T[:] = starts
        ends, sums, states, strays = core.walk(
            fields,
            data.is_diagonal,
            self._coordinates,
            self._zero_where_undefined,
            data.clock(times),
            margins * np.sign(data.clock(data.time) - data.clock(0)),
            noise,
            states,
            traced,
            data.poll,
        )
        return Walk(ends.T, sums[0], sums[1], sums[2], states.transpose(0, 2, 1), strays)


def break_margins(times: Array, breaks: Array) -> Array:
    """How far from each node on a break V and f are taken, on either side of it."""
    margins = np.zeros(len(times))
    if len(breaks):
        steps, on = np.diff(times), np.isin(times, breaks)
        shorter = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
        margins[on] = np.clip(_BREAK_ROUNDING * times[-1], _MARGIN * shorter[on], shorter[on] / 2)
    return margins


def _field(data: Diffusion, name: str) -> Any:
    """In the form that the C++ takes."""
    field = data.fields.get(name)
    if not data.varies(name):
        return np.zeros(1) if field is None else np.array(field.uniform(1).ravel())
    derived = name in ("drift", "volatility") and "diffusivity" in data.fields
    if not derived and field is not None and isinstance(field.function, Formula):
        return field.function.program
    evaluate: Callable[..., Array] = {"drift": data.drift, "volatility": data.volatility}.get(
        name, lambda y, finite: data.evaluate(name, y, finite=finite)
    )

    def call(x: Array, t: float) -> Array:
        return evaluate(data.points(x.T, data.clock(t)), finite=False).reshape(x.shape[1], -1).T

    return call


def raise_if_undefined(data: Diffusion, y: Array) -> None:
    """Names the field that is undefined where paths stopped, unless they overflowed."""
    # Two infinities can make a NaN, so an enormous state blames no field.
    y = y[data.distances(y) < -WALL]
    for name, field in data.fields.items():
        points = y[y[:, -1] >= data.horizon] if name == "initial" else y
        if field.varies and len(points) and field.role is not Role.GEOMETRY:
            values = data.evaluate(name, points, finite=False)
            bad = np.isnan(values) | ((name == "diffusivity") & (values < 0))
            at_an_end = np.isin(points[:, -1], [0, data.time * (name == "initial")])
            bad |= np.isinf(values) & at_an_end.reshape(-1, *[1] * (values.ndim - 1))
            if bad.any():
                raise data.bad_value(field, points, values, bad)
