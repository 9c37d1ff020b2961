"""A few evaluations that catch functions which are not what the problem says they are."""

import math
from typing import Any

import numpy as np

from fkhybrid.arguments import Array

from .evaluator import Evaluator
from .fields import Field, Role
from .spaces import Periodic

# Differences up to these can be rounding, in single and in double precision.
_SINGLE, _DOUBLE = 1e-5, 1e-11
_POINTS = 6  # enough for two small batches and one of another size
_PERIOD_PARTS = 30  # an inexact period may cost one part in this many of the tolerance
# Added to the size that a difference is compared with. A rate this small changes no digit that
# single precision has; a linear field matters at any size.
_LEAST_SIZE = dict.fromkeys(Role, 1e-300) | {Role.RATE: 1e-7}


def inspect(data: Evaluator, rng: np.random.Generator, rtol: float) -> bool:
    """Raises for a function that mixes its rows or breaks a declared period.

    A period that holds only roughly, such as 6.28319, is not used where that could show at `rtol`.
    Returns False if a function reuses its output array, and so must stay on one thread.
    """
    # The count differs from d, so that x[0] cannot pass for x[:, 0].
    trials = data.trial_points(rng.standard_normal((_POINTS + (data.dim == _POINTS), data.dim)))
    reentrant = True
    for name, field in data.fields.items():
        if not field.varies:
            continue
        y = data.admissible(name, trials)
        values = data.evaluate_inside(name, y, finite=data.is_whole_space)
        if not field.native and np.isfinite(values).all():
            reentrant &= _check_rows(data, field, y, values)
        if isinstance(data.space, Periodic):
            shifts = rng.integers(-1, 2, y.shape)
            shifts[np.arange(len(y)), np.arange(len(y)) % data.dim] = 1
            x = data.to_x(y) + data.space.period * shifts
            gap = _difference(field, values, _like(values, data, field, data.call(field, x)))
            if gap > _SINGLE:
                raise ValueError(
                    f"space declares the period {data.space.period:.9g}, but {name} is not "
                    "periodic with it; give the exact period, or leave space out"
                )
            data.period_holds &= gap <= max(_DOUBLE, rtol / _PERIOD_PARTS)
    return reentrant


def _check_rows(data: Evaluator, field: Field, y: Array, values: Array) -> bool:
    """Raises if a value depends on its batch. Returns whether each call has its own output."""
    first = data.call(field, data.arguments(field, y[:2]))
    if not agree(field, values[:2], _like(values[:2], data, field, first)):
        raise field.not_vectorised("gave one point different values in different batches")
    second = data.call(field, data.arguments(field, y[2:4]))
    return not (isinstance(first, np.ndarray) and np.may_share_memory(first, second))


def _like(values: Array, data: Evaluator, field: Field, output: Any) -> Array:
    """A function's output as the engines see it, for points at which it should give `values`."""
    found = field.values(output, (len(values), data.dim)).real
    if field.role is Role.LINEAR:
        found = np.where(np.isfinite(found) | (values != 0), found, 0)  # inside a wall
    return data.convert(field, found)


def agree(field: Field, a: Array, b: Array) -> bool:
    """Whether two sets of a field's values are equal but for rounding."""
    return _difference(field, a, b) <= _SINGLE


def _difference(field: Field, a: Array, b: Array) -> float:
    """Relative to the size of `a`."""
    size = float(abs(a).max()) + _LEAST_SIZE[field.role]
    return float(abs(a / 2 - b / 2).max()) / size * 2 if np.isfinite(b).all() else math.inf
