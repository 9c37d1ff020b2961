"""Validates and counts every evaluation of the user's fields."""

import copy
import math
import time
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from fkhybrid.arguments import Array

from .fields import Field, Role
from .spaces import Space

# A rate is never lower. That kills a path as surely as -inf does, and its square is still a float.
WALL = -1e100
# Near the time limit, a slow function is called on pieces of about this duration, so that the
# solve can stop between them. A piece has enough points to stay vectorised.
_PIECE_SECONDS, _SMALLEST_PIECE = 0.1, 16
# V has a cliff if that share of a batch's exponents lie below the first number, as many above the
# second, and that many times fewer in between. A potential that merely grows has many there.
_DEADLY, _MILD, _CLIFF_SHARE, _CLIFF_PARTS = -500.0, -20.0, 0.02, 10
_QUOTED_COORDINATES = 6  # of a point in an error message, which should fit on a line


def _proceed(evaluations: int = 0) -> None:
    """The default hook: nothing limits the work."""


def _is_cliff(rates: Array, time: float) -> bool:
    if not float(rates.min()) * time < _DEADLY:
        return False
    deadly, mild = (rates < _DEADLY / time).mean(), (rates > _MILD / time).mean()
    return bool(min(deadly, mild) > _CLIFF_SHARE + _CLIFF_PARTS * (1 - deadly - mild))


def quoted_point(x: Array) -> str:
    place = ", ".join(f"{c:.6g}" for c in x[:_QUOTED_COORDINATES])
    return f"x = [{place}{', ...' * (len(x) > _QUOTED_COORDINATES)}]"


class Evaluator:
    """The fields, by name, at points y. A reduction overrides `to_x` and `convert`.

    A rate of -inf is a wall, and is given as WALL. Inside one, no other field need be a number.
    `evaluations` counts the points handed to the fields. A constant costs none.
    """

    # Paths can reach every point y, so that a bad value anywhere is the user's mistake.
    is_whole_space: ClassVar[bool] = True

    def __init__(self, fields: dict[str, Field], dim: int, space: Space | None) -> None:
        self.fields, self.dim, self.space = fields, dim, space
        self.period_holds = True  # to the accuracy that the solve needs
        self.evaluations = 0
        self._signs: frozenset[int] = frozenset()  # that linear fields have shown to this copy
        self.has_cliff = False  # V falls at once to a huge negative value, in place of a wall
        self._rate_time = 1.0  # what turns a rate into an exponent
        # poll(evaluations=0) raises if the solve must stop, or cannot afford that many more.
        self.poll: Callable[..., None] = _proceed
        # The time.perf_counter() at which the solve must stop.
        self.deadline = math.inf
        # The fewest seconds that each function has needed for a point; forks share it.
        self._pace: dict[str, float] = {}
        # The latest point and value of each Python function, for the check of thread safety.
        self.spot_checks: dict[str, tuple[Array, Any]] = {}

    def fork(self, poll: Callable[..., None] = _proceed) -> Self:
        """A copy with its own count, for one batch."""
        other = copy.copy(self)
        other.evaluations, other.poll, other.spot_checks = 0, poll, {}
        return other

    def prepare(self) -> None:
        """Makes the evaluations that must come before any other."""

    @property
    def vanishes(self) -> bool:
        """z = 0 without any evaluation, since every field that z is linear in is the number 0."""
        return all(
            field.constant == 0 for field in self.fields.values() if field.role is Role.LINEAR
        )

    @property
    def depends_on_end_only(self) -> bool:
        """A path's weight is a function of its end: v is weighted by constant rates alone."""
        return all(
            name == "initial" or (field.role is Role.RATE and not field.varies)
            for name, field in self.fields.items()
            if field.role in (Role.LINEAR, Role.RATE)
        )

    @property
    def changes_sign(self) -> bool:
        """Weights of both signs have been seen, so z may be far smaller than they are."""
        return len(self._signs) == 2

    def adopt_counts(self, other: "Evaluator") -> None:
        """Carries on from another statement of the same problem."""
        self.evaluations, self._signs = other.evaluations, other._signs
        self.has_cliff = other.has_cliff

    def note(self, name: str, values: Array) -> None:
        """Remembers what a field's values say of the problem."""
        if self.fields[name].role is Role.RATE and not self.has_cliff and len(values):
            self.has_cliff = _is_cliff(values, self._rate_time)
        if self.fields[name].role is Role.LINEAR and len(self._signs) < 2:
            self._signs |= {
                sign for sign in (-1, 1) if sign not in self._signs and (values * sign > 0).any()
            }

    def to_x(self, y: Array) -> Array:
        """A fresh array of the user's coordinates for (n, d) points y."""
        return np.array(y, order="C")

    def arguments(self, field: Field, y: Array) -> Array:
        """A fresh array of what a field is called with."""
        return self.to_x(y)

    def trial_points(self, normals: Array) -> Array:
        """Points y that paths can reach, from (n, d) normal numbers."""
        return normals

    def distances(self, y: Array) -> Array:
        """A measure of how far each point is from the start."""
        return np.asarray(np.einsum("ij,ij->i", y, y))

    def convert(self, field: Field, values: Array) -> Array:
        """A field's values as the engines see them. It overwrites `values`."""
        return np.maximum(values, WALL, out=values) if field.role is Role.RATE else values

    def evaluate(self, name: str, y: Array, *, finite: bool = True) -> Array:
        """A field at (n, d) points. NaN and infinite values raise, unless `finite` is false."""
        return self.evaluate_inside(name, self.admissible(name, y), finite=finite)

    def admissible(self, name: str, y: Array) -> Array:
        """The points, with those at which that field may not be evaluated moved to where it may."""
        return y

    def evaluate_inside(self, name: str, y: Array, *, finite: bool = True) -> Array:
        """The same, at points that are known to lie in the domain."""
        field = self.fields[name]
        if not (field.varies and len(y)):
            values = field.uniform(len(y))
        else:
            values = self._within_deadline(field, y, finite)
        values = self.convert(field, values)
        self.note(name, values)
        if not field.native and len(y):
            self.spot_checks[name] = y[len(y) // 2].copy(), values[len(y) // 2].copy()
        return values

    def call(self, field: Field, x: Array) -> Any:
        """The counted call, in the user's coordinates, with its output unchecked."""
        self.poll(len(x) * field.calls)
        self.evaluations += len(x) * field.calls
        begin = time.perf_counter()
        output = field(x)
        pace = (time.perf_counter() - begin) / len(x)
        self._pace[field.name] = min(pace, self._pace.get(field.name, math.inf))
        return output

    def _within_deadline(self, field: Field, y: Array, finite: bool) -> Array:
        """One call; or short ones that can be stopped, if one would run past the deadline."""
        pieces: list[Array] = []
        while len(y):
            pace, size = self._pace.get(field.name, 0.0), len(y)
            if pace * size > max(self.deadline - time.perf_counter(), _PIECE_SECONDS):
                self.poll(size)
                size = max(_SMALLEST_PIECE, int(_PIECE_SECONDS / pace))
            pieces.append(self._checked(field, y[:size], finite))
            y = y[size:]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _checked(self, field: Field, y: Array, finite: bool) -> Array:
        values = field.values(self.call(field, self.arguments(field, y)), (len(y), self.dim))
        if values.dtype.kind == "c":
            if finite and values.imag.any():
                raise self.bad_value(field, y, values, values.imag != 0)
            values = np.where(values.imag == 0, values.real, np.nan)
        if np.isfinite(values).all():
            return values
        bad = ~np.isfinite(values)
        if field.role is Role.RATE:
            bad &= values != -np.inf
        elif field.role is Role.LINEAR:
            walled = np.flatnonzero(bad)[self._inside_wall(y[bad])]
            values[walled], bad[walled] = 0, False
        if finite and bad.any():
            raise self.bad_value(field, y, values, bad)
        return values

    def _inside_wall(self, y: Array) -> Any:
        inside = np.zeros(len(y), dtype=bool)
        for name, field in self.fields.items():
            if field.role is Role.RATE and field.constant is None:
                inside |= self.evaluate(name, y, finite=False) <= WALL
        return inside

    def bad_value(self, field: Field, y: Array, values: Array, bad: Any) -> ValueError:
        """The error for the bad value nearest to the start."""
        rows = np.flatnonzero(bad.reshape(len(y), -1).any(1))
        index = rows[self.distances(y[rows]).argmin()]
        x, value = self.arguments(field, y[index : index + 1])[0], values[index][bad[index]][0]
        place = quoted_point(x[: self.dim]) + f" and t = {x[-1]:.6g}" * field.timed
        if np.isreal(value) and np.isfinite(value):
            return ValueError(
                f"{field.name} is negative ({value}) at {place}. It must be positive wherever "
                "paths can go"
            )
        kind = "complex" if np.imag(value) else "NaN" if np.isnan(value) else "infinite"
        wall = (
            ". For a wall give a domain, or write where(condition, -inf, 0)"
            if field.role is Role.RATE
            else ""
        )
        return ValueError(
            f"{field.name} is {kind} ({value}) at {place}. It must be real and finite "
            f"wherever paths can go: restrict its argument, for example with abs or maximum{wall}"
        )
