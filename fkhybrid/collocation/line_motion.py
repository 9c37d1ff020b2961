"""The motion of paths along one line of a chart, and whether they can reach the wall at its end."""

import math

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion

from .charts import Chart, Face

_TIMES = 5  # at which fields that depend on time are tried
_BESIDE = 1e-9  # of a length: where Feller's exponent is measured
FELLER_MARGIN = 1e-5  # the exponent 1 is common, and is measured to about this
_OTHER_LINES = (0.6, 1.5)  # multiples of the start's other coordinates


def line_motion(data: Diffusion, chart: Chart, lines: list[Array], axis: int) -> tuple[Array, ...]:
    """Along a line of the chart: its points (x, s), and the (times, n) drift and variance of w."""
    timed = any(field.timed for field in data.fields.values())
    times = (np.arange(_TIMES if timed else 1) + 0.5) / (_TIMES if timed else 1) * data.horizon
    x = chart.to_x(lines, times)
    x = np.broadcast_to(x, (len(times), *x.shape[1:]))
    unit = [np.array([0.0, 1]) if a == axis else line for a, line in enumerate(lines)]
    tangents = np.diff(chart.to_x(unit, times), axis=1)
    normals = np.broadcast_to(tangents / np.square(tangents).sum(2, keepdims=True), x.shape)
    y, normals = (
        data.points(x.reshape(-1, data.dim), times.repeat(x.shape[1])),
        normals.reshape(-1, data.dim),
    )
    covariance = data.covariance(data.volatility(y, finite=False))
    variance = np.einsum("ni,nij,nj->n", normals, covariance, normals).reshape(x.shape[:2])
    drift = data.drift(y, finite=False)
    if chart.moves:
        drift = drift - np.gradient(x, times, axis=0).reshape(drift.shape)
    drift = (normals * drift).sum(1).reshape(x.shape[:2])
    if chart.angles and chart.is_open(0, 1):  # Itô's term for a radius
        drift = drift + (data.dim - 1) * variance / (2 * lines[0])
    return y, drift, variance


def feller_exponents(data: Diffusion, chart: Chart, start: Array, axis: int, side: int) -> Array:
    """2 b x / a at the distance x from a face, with b inwards, on some lines near the start w.

    Paths reach the face only if it is below 1. It is 0 at a wall where nothing is singular.
    """
    place, inwards, found = chart.faces[axis][side].place, 1 - 2 * side, []
    distance = _BESIDE * (max(abs(place), abs(start[axis])) or 1)
    for factor in (1, *(_OTHER_LINES if data.dim > 1 else ())):
        lines = list(np.clip(factor * start, *chart.limits)[:, None])
        lines[axis] = np.array([place + inwards * distance])
        _, drift, variance = line_motion(data, chart, lines, axis)
        found.append(2 * inwards * drift * distance / variance)
    return np.asarray(np.nan_to_num(found))


def outward_exponents(face: Face, places: Array | float, origin: float, pushes: Array) -> Array:
    """Feller's test of an open side, from 2 b / a outwards. Paths return if it is at most 1."""
    if math.isinf(face.place):
        return np.asarray(pushes * np.abs(places - origin))
    return np.asarray(2 + pushes * np.abs(places - face.place))
