"""A problem in its own coordinates, as the engines for general diffusions see it."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fkhybrid.arguments import Array

from .coefficients import Coefficient, constant_coefficient
from .delta import Delta
from .evaluator import Evaluator
from .fields import Field, Role
from .geometry import BoxGeometry
from .limits import MAX_TABLE
from .matrices import mixing_matrix

if TYPE_CHECKING:
    from .statement import Problem

# ∇D is a central difference of order 4, with steps of this share of the paths' spread. Rounding
# then costs 1e-12 of it, and so does a D that varies a hundred times within that spread.
_DIFFERENCE_STEP = 1e-4
_OFFSETS, _WEIGHTS = np.array([-2.0, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12
# Beside a boundary it is one-sided, and of the same order.
_FORWARD_OFFSETS, _FORWARD_WEIGHTS = np.arange(5.0), np.array([-25, 48, -36, 16, -3]) / 12
_TRIAL_SHARE = 0.01  # of a coordinate's size: trial points stay near the start, where paths can go


class Diffusion(Evaluator):
    """dX = b dt + σ M dW from `start`, with the fields that weigh its paths.

    A point y is a row (x, s), where s is the time since the path began, whatever the `clock`.
    `time` replaces the problem's. `domain` is None only for a finite time in the whole space.
    """

    is_whole_space = False

    def __init__(self, problem: "Problem", time: float | None = None) -> None:
        super().__init__(problem._fields(), problem.dim, None)
        self.time, self.start = problem.time if time is None else time, problem.point
        self.is_steady = self.time == math.inf
        self.horizon = 1.0 if self.is_steady else self.time  # where any finite time will do
        self._rate_time, self.domain = self.horizon, problem._geometry
        if self.is_steady and self.domain is None:
            self.domain = BoxGeometry.whole_space(self.dim)
        self._reversed = problem.clock == "equation" and not self.is_steady
        self._correlation = problem.correlation
        self.delta = problem.initial.point if isinstance(problem.initial, Delta) else None
        self.fields.setdefault("drift", constant_coefficient("drift", np.zeros(self.dim)))
        if not {"volatility", "diffusivity"} & self.fields.keys():
            twice = 2 * np.asarray(problem.diffusivity)
            root = np.linalg.cholesky(twice) if twice.ndim else np.full(self.dim, np.sqrt(twice))
            root = root.diagonal() if np.count_nonzero(root) == self.dim and twice.ndim else root
            self.fields["volatility"] = constant_coefficient("volatility", root)
        self.noise_shape: tuple[int, ...] = (self.dim,)  # of σ
        self.mixing: Array | None = None  # M, unless it is the identity
        self._spread = 1.0

    def prepare(self) -> None:
        start = self.points(self.start[None], 0)
        if isinstance(field := self.fields.get("volatility"), Coefficient):
            if field.shape is None:
                # No number of rows but d can be mistaken for the columns.
                rows = start.repeat(2 + (self.dim == 2), 0)
                field = replace(field, shape=self.evaluate("volatility", rows).shape[1:])
            assert field.shape is not None
            if (size := int(np.prod(field.shape))) > MAX_TABLE:
                raise ValueError(f"volatility has {size:,} entries; the limit is {MAX_TABLE:,}")
            self.fields["volatility"], self.noise_shape = field, field.shape
        else:
            spread = float(self.volatility(start)[0, 0]) * self.horizon**0.5
            self._spread = spread or float(abs(self.start).max()) or 1.0
            if self.domain is not None:
                self._spread = min(self._spread, self.domain.width(self))
        self.mixing = mixing_matrix(self._correlation, self.noises)

    @property
    def noises(self) -> int:
        return self.noise_shape[-1]

    @property
    def is_diagonal(self) -> bool:
        """Each coordinate has one noise of its own."""
        return len(self.noise_shape) == 1

    @property
    def vanishes(self) -> bool:
        return self.delta is None and super().vanishes

    def delta_counts(self) -> bool:
        """Whether paths can end at the Delta: it lies in the domain, and on no absorbing wall."""
        if self.delta is None or self.domain is None:
            return self.delta is not None
        y = self.points(self.delta[None], self.horizon)
        inside = (self.domain.level(self, y) >= 0) | self.domain.touches(self, y)
        return bool((inside & ~self.domain.absorbs(self, y)).all())

    def points(self, x: Array, times: Array | float) -> Array:
        y = np.empty((len(x), self.dim + 1))
        y[:, :-1], y[:, -1] = x, times
        return y

    def clock(self, times: Array | float) -> Array:
        """The t that fields are handed; and the inverse of that map."""
        return np.asarray(self.time - times if self._reversed else times)

    def admissible(self, name: str, y: Array) -> Array:
        """A point outside the domain goes to its boundary. For v, that is the last domain."""
        field = self.fields[name]
        if self.domain is None or not field.varies or field.role is Role.GEOMETRY:
            return y
        if name == "initial" and self.domain.moves:
            y = self.points(y[:, :-1], self.horizon)
        return self.confined(y)

    def confined(self, y: Array) -> Array:
        return y if self.domain is None or not len(y) else self.domain.confine(self, y)

    def to_x(self, y: Array) -> Array:
        return np.array(y[:, :-1], order="C")

    def arguments(self, field: Field, y: Array) -> Array:
        return self.points(y[:, :-1], self.clock(y[:, -1])) if field.timed else self.to_x(y)

    def trial_points(self, normals: Array) -> Array:
        sizes = _TRIAL_SHARE * np.where(self.start == 0, 1, self.start)
        times = self.horizon * np.tanh(normals[:, 0] ** 2)
        y = self.points(self.start + sizes * abs(normals), times)
        if self.domain is not None:  # rows must differ, and not all end on one face
            leaves = self.domain.level(self, y) < 0
            y[leaves, :-1] = 2 * self.start - y[leaves, :-1]
        return self.confined(y)

    def distances(self, y: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.square(y[:, :-1] - self.start).sum(1))

    def initial(self, x: Array, *, finite: bool = True) -> Array:
        """v at (n, d) ends."""
        return self.evaluate("initial", self.points(x, self.horizon), finite=finite)

    def drift(self, y: Array, *, finite: bool = True) -> Array:
        """b as (n, d). The form ∇·(D∇z) adds ∇D to it."""
        drift = self.evaluate("drift", y, finite=finite)
        if "diffusivity" not in self.fields:
            return drift
        steps = _DIFFERENCE_STEP * np.maximum(self._spread, abs(y[:, :-1] - self.start))
        slopes = np.empty_like(steps)
        for axis, step in enumerate(steps.T):
            slopes[:, axis] = self._difference(y, axis, step, _OFFSETS, _WEIGHTS, finite)
            for sign in (1, -1) if self.domain is not None else ():
                ends = self._shifted(y, axis, -sign * step, _OFFSETS[-1:])
                rows = self.domain.level(self, ends) < 0  # type: ignore[union-attr]
                slopes[rows, axis] = sign * self._difference(
                    y[rows], axis, sign * step[rows], _FORWARD_OFFSETS, _FORWARD_WEIGHTS, finite
                )
        return np.asarray(drift + slopes / steps)

    @staticmethod
    def _shifted(y: Array, axis: int, steps: Array, offsets: Array) -> Array:
        shifted = np.tile(y, (len(offsets), 1))
        shifted[:, axis] += np.outer(offsets, steps).ravel()
        return shifted

    def _difference(
        self, y: Array, axis: int, steps: Array, offsets: Array, weights: Array, finite: bool
    ) -> Array:
        values = self.evaluate("diffusivity", self._shifted(y, axis, steps, offsets), finite=finite)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray((weights[:, None] * values.reshape(len(offsets), len(y))).sum(0))

    def volatility(self, y: Array, *, finite: bool = True) -> Array:
        """σ as (n, *noise_shape)."""
        if "volatility" in self.fields:
            return self.evaluate("volatility", y, finite=finite)
        values = self.evaluate("diffusivity", y, finite=finite)
        if finite and (values < 0).any():
            raise self.bad_value(self.fields["diffusivity"], y, values, values < 0)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.sqrt(2 * values)[:, None].repeat(self.dim, 1)

    def covariance(self, volatility: Array) -> Array:
        """a = σ M Mᵀ σᵀ as (n, d, d), from values of σ."""
        with np.errstate(invalid="ignore", over="ignore"):
            if self.is_diagonal:
                correlation = (
                    np.eye(self.dim) if self.mixing is None else self.mixing @ self.mixing.T
                )
                return np.asarray(volatility[:, :, None] * correlation * volatility[:, None, :])
            mixed = volatility if self.mixing is None else volatility @ self.mixing
            return np.asarray(np.einsum("nik,njk->nij", mixed, mixed))

    def varies(self, name: str) -> bool:
        """Whether "drift", "volatility", or another field that may be absent, is not constant."""
        if name in ("drift", "volatility") and "diffusivity" in self.fields:
            return True
        return name in self.fields and self.fields[name].varies
