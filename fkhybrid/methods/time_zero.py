"""Paths that end at once: at the time 0, z is v at the start, and on an absorbing wall it is g."""

import itertools
from typing import Any

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.estimate import Derivatives, Estimate
from fkhybrid.problem import Diffusion
from fkhybrid.runtime import Run

# Differences are taken with these steps, in units of a coordinate's size, and the best is kept.
_STEPS = 1e-2 * 4.0 ** -np.arange(6)
_ROUNDING = 4 * np.finfo(np.float64).eps


def absorbed_at_once(data: Diffusion) -> float | None:
    """g at the start, if that lies on an absorbing boundary."""
    start = data.points(data.start[None], 0)
    name = "" if data.domain is None else data.domain.exit_value(data, start[0])
    return float(data.evaluate(name, start)[0]) if name else None


def at_time_zero(run: Run[Any]) -> Estimate:
    data = run.data
    if not isinstance(data, Diffusion):
        return Estimate(float(data.initial(np.zeros((1, data.dim)))[0]), 0.0)
    order = run.settings.derivatives
    if data.delta is not None:
        if np.array_equal(data.delta, data.start):
            return Estimate(
                np.inf, np.inf, reason="at time 0 an fk.Delta is infinite at its own point"
            )
        return Estimate(0.0, 0.0, derivatives=Derivatives.filled(data.dim, order, 0, 0))
    value = float(data.initial(data.start[None])[0])
    return Estimate(value, 0.0, derivatives=_of_initial(data, value, order) if order else None)


def _of_initial(data: Diffusion, value: float, order: int) -> Derivatives:
    """By central differences. At a kink the two sides differ, and that is the gradient's error."""
    sizes, axes = np.where(data.start == 0, 1, abs(data.start)), range(data.dim)

    def along(*moved: int) -> tuple[Array, Array, Array]:
        """For each step: the first and the second difference, and the rounding in v."""
        offsets = np.outer(_STEPS, np.bincount(moved, minlength=data.dim) * sizes)
        ahead, behind = (
            data.initial(data.start + sign * offsets, finite=False) for sign in (1, -1)
        )
        return (
            (ahead - behind) / 2,
            ahead + behind - 2 * value,
            _ROUNDING * (abs(ahead) + abs(behind)),
        )

    with np.errstate(all="ignore"):
        lines = [along(a) for a in axes]
        found = [
            _best(first / _STEPS / sizes[a], (rounding + abs(second) / 2) / _STEPS / sizes[a])
            for a, (first, second, rounding) in enumerate(lines)
        ]
        for a, b in itertools.product(axes if order == 2 else (), repeat=2):
            _, second, rounding = along(a, b)
            area = 2 * _STEPS**2 * sizes[a] * sizes[b]
            found.append(_best((second - lines[a][1] - lines[b][1]) / area, 3 * rounding / area))
    values, errors = np.array(found).T
    return Derivatives(values, errors)


def _best(values: Array, errors: Array) -> tuple[float, float]:
    """The estimate whose own error, with its gaps to the steps beside it, is least."""
    gaps = abs(np.diff(values))
    errors = np.nan_to_num(
        errors[1:-1] + np.maximum(gaps[:-1], gaps[1:]), nan=np.inf, posinf=np.inf
    )
    return float(values[1 + errors.argmin()]), float(errors.min())
