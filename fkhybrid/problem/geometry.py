"""A domain as the engines see it. Points y are rows (x, s), where s is the time along the path."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fkhybrid.arguments import Array, Mask

INSIDE = "domain's inside"  # the name of a region's field
_EPSILON = float(np.finfo(np.float64).eps)
_ROUNDINGS = 4  # a point within this many roundings of a curved boundary lies on it
_BESIDE = 1e-9  # of a length: far above rounding, and too near for a derivative to change
# A point outside a region goes back towards the start by the first of these shares that brings it
# inside. Bisection then finds the boundary to a billionth of that share.
_RETREATS, _BISECTIONS = 16.0 ** np.arange(-13, 1), 30


class FieldReader(Protocol):
    """What a geometry needs of the problem."""

    start: Array

    def points(self, x: Array, times: Array | float) -> Array: ...

    def evaluate_inside(self, name: str, y: Array, *, finite: bool = True) -> Array: ...


class Geometry(ABC):
    """`moves` says whether it changes with time."""

    moves: bool

    @abstractmethod
    def level(self, data: FieldReader, y: Array) -> Array:
        """Positive inside, 0 on the boundary and negative outside."""

    @abstractmethod
    def confine(self, data: FieldReader, y: Array) -> Array:
        """The points, with those outside moved to the boundary. It does not change y."""

    def beside(self, data: FieldReader, point: Array) -> Array:
        """For a row (x, s) on the boundary, coordinates just inside it."""
        size = float(abs(point[:-1]).max())
        step = max(_BESIDE * min(self.width(data), size or 1), _BESIDE**1.5 * size)
        x, inward = point[:-1], np.zeros(len(point) - 1)
        for axis in range(len(x)):
            pair = np.tile(point, (2, 1))
            pair[:, axis] += step, -step
            inward[axis] = -np.diff(np.nan_to_num(self.level(data, pair), neginf=0)).item()
        return np.asarray(x + step * inward / (abs(inward).max() or 1))

    def absorbs(self, data: FieldReader, y: Array) -> Mask:
        """Which points lie on an absorbing boundary."""
        found = self.touches(data, y)
        found[found] = [bool(self.exit_value(data, point)) for point in y[found]]
        return found

    def width(self, data: FieldReader) -> float:
        """The least distance across it at the start, where that is known."""
        return math.inf

    @abstractmethod
    def touches(self, data: FieldReader, y: Array) -> Mask:
        """Which points lie on the boundary, as far as rounding can tell."""

    @abstractmethod
    def exit_value(self, data: FieldReader, point: Array) -> str:
        """The name of the field g if this one row (x, s) is on an absorbing boundary, or ""."""


@dataclass(frozen=True, eq=False)
class BoxGeometry(Geometry):
    """Arrays are (2, d): the lower faces, and the upper ones."""

    limits: Array  # infinite where there is no face, and NaN where it moves
    moving: dict[tuple[int, int], str]  # the field of each bound that moves, by side and axis
    reflecting: Mask
    values: tuple[tuple[str, ...], ...]  # the field g of each absorbing face, and else ""

    @property
    def moves(self) -> bool:  # type: ignore[override]
        return bool(self.moving)

    @classmethod
    def whole_space(cls, dim: int) -> "BoxGeometry":
        limits = np.array([[-math.inf], [math.inf]]).repeat(dim, 1)
        return cls(limits, {}, np.zeros((2, dim), dtype=bool), (("",) * dim,) * 2)

    def bounds(self, data: FieldReader, times: Array) -> Array:
        """(n, 2, d), at n times along the path."""
        if not self.moving:
            return np.broadcast_to(self.limits, (len(times), *self.limits.shape))
        distinct, rows = np.unique(times, return_inverse=True)
        y = data.points(np.broadcast_to(data.start, (len(distinct), len(data.start))), distinct)
        found = {
            name: data.evaluate_inside(name, y) for name in dict.fromkeys(self.moving.values())
        }
        bounds = np.tile(self.limits, (len(distinct), 1, 1))
        for (side, axis), name in self.moving.items():
            bounds[:, side, axis] = found[name]
        return bounds[rows]

    def width(self, data: FieldReader) -> float:
        return float(np.diff(self.bounds(data, np.zeros(1))[0], axis=0).min())

    def _gaps(self, data: FieldReader, y: Array) -> tuple[Array, Array]:
        """(n, 2, d): the distance inside each face, and the rounding in a moving one's place."""
        bounds = self.bounds(data, y[:, -1])
        rounding = np.where(np.isnan(self.limits), _ROUNDINGS * _EPSILON * abs(bounds), 0)
        return (y[:, None, :-1] - bounds) * np.array([[1], [-1]]), rounding

    def level(self, data: FieldReader, y: Array) -> Array:
        return np.asarray(self._gaps(data, y)[0].min((1, 2)))

    def confine(self, data: FieldReader, y: Array) -> Array:
        bounds = self.bounds(data, y[:, -1]) if self.moving else self.limits[None]
        return data.points(np.minimum(np.maximum(y[:, :-1], bounds[:, 0]), bounds[:, 1]), y[:, -1])

    def touches(self, data: FieldReader, y: Array) -> Mask:
        gaps, rounding = self._gaps(data, y)
        return np.asarray((abs(gaps.min((1, 2))) <= rounding.max((1, 2))), dtype=bool)

    def exit_value(self, data: FieldReader, point: Array) -> str:
        gaps, rounding = self._gaps(data, point[None])
        names = (self.values[side][axis] for side, axis in np.argwhere(abs(gaps[0]) <= rounding[0]))
        return next(filter(None, names), "")


@dataclass(frozen=True, eq=False)
class CurvedGeometry(Geometry):
    """One condition on the whole boundary. `value` is the field g, or "" if it reflects."""

    value: str

    @property
    def reflects(self) -> bool:
        return not self.value

    def exit_value(self, data: FieldReader, point: Array) -> str:
        return self.value if self.touches(data, point[None])[0] else ""


@dataclass(frozen=True, eq=False)
class BallGeometry(CurvedGeometry):
    center: Array
    radius: float
    outside: bool
    moves = False

    @property
    def _rounding(self) -> float:
        """Of a distance from the centre, however it is summed."""
        size = self.radius * math.sqrt(len(self.center)) + float(np.linalg.norm(self.center))
        return _ROUNDINGS * _EPSILON * size

    def width(self, data: FieldReader) -> float:
        return 2 * self.radius

    def level(self, data: FieldReader, y: Array) -> Array:
        with np.errstate(over="ignore"):
            depth = self.radius - np.linalg.norm(y[:, :-1] - self.center, axis=1)
        return np.asarray(-depth if self.outside else depth)

    def confine(self, data: FieldReader, y: Array) -> Array:
        rows = np.flatnonzero(self.level(data, y) < self._rounding)
        if not len(rows):
            return y
        offsets, y = y[rows, :-1] - self.center, y.copy()
        offsets[~offsets.any(1), 0] = 1
        offsets /= abs(offsets).max(1, keepdims=True)
        radius = self.radius + (self._rounding if self.outside else -self._rounding)
        y[rows, :-1] = self.center + offsets * (radius / np.linalg.norm(offsets, axis=1))[:, None]
        return y

    def touches(self, data: FieldReader, y: Array) -> Mask:
        return abs(self.level(data, y)) <= self._rounding


@dataclass(frozen=True, eq=False)
class RegionGeometry(CurvedGeometry):
    """Where the field INSIDE is positive."""

    moves: bool

    def level(self, data: FieldReader, y: Array) -> Array:
        values = data.evaluate_inside(INSIDE, y, finite=False)
        return np.where(np.isnan(values), -math.inf, values)

    def confine(self, data: FieldReader, y: Array) -> Array:
        rows = np.flatnonzero(self.level(data, y) <= 0)  # `inside` may be 0 all over the outside
        if not len(rows):
            return y
        # In a region that moves, the start is known to be inside only at the time 0.
        anchors = data.points(np.tile(data.start, (len(rows), 1)), y[rows, -1])
        if self.moves:
            anchors[self.level(data, anchors) < 0, -1] = 0
        outer, inner, pending = y[rows], anchors.copy(), np.arange(len(rows))
        for share in _RETREATS[:-1]:
            trials = outer[pending] + share * (anchors[pending] - outer[pending])
            found = self.level(data, trials) > 0
            inner[pending[found]], pending = trials[found], pending[~found]
        moved = abs(inner - outer).max(1) > _RETREATS[2] * abs(anchors - outer).max(1)
        far = np.flatnonzero(moved)
        for _ in range(_BISECTIONS if len(far) else 0):
            middle = (inner[far] + outer[far]) / 2
            found = self.level(data, middle) > 0
            inner[far[found]], outer[far[~found]] = middle[found], middle[~found]
        y = y.copy()
        y[rows] = inner
        return y

    def touches(self, data: FieldReader, y: Array) -> Mask:
        """`inside` changes its sign within a few roundings, along one of three diagonals."""
        steps = _ROUNDINGS * _EPSILON * abs(y[:, :-1])
        signs = np.sign(y[:, :-1]), 1, (-1) ** np.arange(steps.shape[1])
        moved = [y[:, :-1] + way * sign * steps for sign in signs for way in (1, -1)]
        levels = self.level(data, data.points(np.vstack(moved), np.tile(y[:, -1], len(moved))))
        levels = np.vstack([levels.reshape(len(moved), -1), self.level(data, y)])
        return np.asarray((levels.min(0) <= 0) & (levels.max(0) >= 0))
