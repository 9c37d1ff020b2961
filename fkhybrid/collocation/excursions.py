"""How likely paths are to go far along one axis of a chart, and what they would add to z.

A path goes the distance x with a probability of about exp(-action), by the theory of large
deviations for the motion along that axis alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion

from .charts import Chart, Face
from .line_motion import FELLER_MARGIN, line_motion, outward_exponents

# Distances that are tried, in units of the paths' spread; and as shares of the way left to a face.
_LADDER, _APPROACH = 2.0 ** np.arange(-12, 24, 0.25), 2.0 ** -np.arange(1, 40, 0.5)
_LARGEST_ACTION = 650.0  # rarer paths are below the range of a float
_LEAST_NOISE = 0.02  # of the drift's travel, so that an axis with faint noise has a scale
_VANISHED = 1e-2  # of the noise at the start
_FELLER_PLACES = 8  # the last of a ray, at all of which paths must be on their way back


@dataclass(frozen=True)
class Excursion:
    """From the outermost start towards one face. Arrays run over `places`, which begin there."""

    places: Array
    deviations: Array  # Lamperti's distance, in deviations of the paths
    changes: Array  # the variation of the logarithm of the noise, or of the radius outside a ball
    barriers: Array  # the variation of ∫ 2 b / a, up to the floor of the last well beyond a ridge
    action: Array
    scores: Array  # the logarithm of what paths that end there may add to z
    spread: float
    layer: float  # the thickness of the boundary layer that drift or killing make at its end
    returns: bool  # paths come back from however far out
    is_driftless: bool


def excursions(data: Diffusion, chart: Chart, starts: Array, axis: int) -> list[Excursion]:
    """To the low and the high face, from the (n, d) coordinates w of the starts."""
    rows = int(starts[:, axis].argmin()), int(starts[:, axis].argmax())
    spreads = {row: _spread(data, chart, starts[row], axis) for row in set(rows)}
    return [
        _excursion(data, chart, starts[row], axis, side, spreads[row])
        for side, row in enumerate(rows)
    ]


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)


def _spread(data: Diffusion, chart: Chart, start: Array, axis: int) -> float:
    """The paths' spread along an axis; or in a steady state, the distance over which z changes."""
    y, drift, variance = line_motion(data, chart, list(start[:, None]), axis)
    noise, speed = math.sqrt(_finite(variance).max()), float(abs(_finite(drift)).max())
    here, places = float(start[axis]), [face.place for face in chart.faces[axis]]
    lengths = [noise * data.time**0.5 or speed * data.time, places[1] - places[0]]
    if data.is_steady:
        rate = float(abs(_finite(data.evaluate("potential", y, finite=False))).max())
        lengths += [noise**2 / speed if speed else 0, noise / rate**0.5 if rate else 0]
        lengths.append(max(abs(here), 1.0, *(abs(p - here) for p in places if math.isfinite(p))))
    return min((length for length in lengths if 0 < length < math.inf), default=abs(here) or 1.0)


def _sizes(data: Diffusion, face: Face, y: Array) -> Array:
    """Of v and f at (times, n, d + 1) points, and at the last of them of the face's value."""

    def size(name: str, points: Array) -> Array:
        values = data.evaluate(name, points.reshape(-1, data.dim + 1), finite=False)
        return np.asarray(np.fmax(abs(values), 0).reshape(len(y), -1).max(0))

    sizes = np.zeros(y.shape[1])
    for name in {"initial", "source"} & data.fields.keys():
        sizes += size(name, y)
    if face.value:
        sizes[-1:] += size(face.value, y[:, -1])
    return sizes


def _excursion(
    data: Diffusion, chart: Chart, start: Array, axis: int, side: int, spread: float
) -> Excursion:
    sign, face, lines = 2 * side - 1, chart.faces[axis][side], list(start[:, None])
    way = abs(face.place - start[axis])
    places = start[axis] + sign * np.append(0, spread * _LADDER[spread * _LADDER < way / 2])
    if 0 < way < 2 * spread * _LADDER[-1]:
        places = np.append(places, face.place - sign * way * _APPROACH)
    lines[axis] = places
    y, drifts, variances = line_motion(data, chart, lines, axis)
    rates = data.evaluate("potential", y, finite=False).reshape(drifts.shape)
    sizes = _sizes(data, face, y.reshape(*drifts.shape, -1))
    if data.delta is not None:
        target = chart.to_w(data.delta[None], data.horizon)[0, axis]
        sizes[min(np.searchsorted(sign * places, sign * target), len(places) - 1)] += 1 / spread
    # The ray ends where a field does. The drift counts outwards.
    table = np.array([(sign * drifts).max(0), variances.max(0), rates.max(0)])
    count = max(int(np.append(np.isfinite(table[:, 1:]).all(0), False).argmin()) + 1, 2)
    places, sizes, (drift, variance, rate) = (
        places[:count],
        sizes[:count],
        _finite(table[:, :count]),
    )
    scale = places if chart.angles and chart.is_open(0, 1) else np.sqrt(variance)
    # A noise that vanishes on a face that paths can touch is left to the grading of the mesh.
    if face.end is not None and scale[-1] < _VANISHED * scale[0]:
        scale = np.maximum(scale, scale[0] / 2)
    changes = np.append(0, _finite(abs(np.diff(np.log(scale)))).cumsum())
    lamperti, tilt, action = _integrals(data, spread, places, drift, variance, rate)
    growth = 0 if data.is_steady else data.time * np.maximum(rate, 0)
    unit = (
        np.interp(spread, abs(places - places[0]), lamperti) if data.is_steady else data.time**0.5
    )
    decay = float(_decay(drift[-1], variance[-1], rate[-1]))
    exponents = outward_exponents(face, places, places[0], 2 * drift / variance)
    returns = data.is_steady and bool((exponents[-_FELLER_PLACES:] < 1 + FELLER_MARGIN).all())
    return Excursion(
        places,
        lamperti / (unit or 1),
        changes,
        _barriers(tilt),
        action,
        scores=np.where(action < _LARGEST_ACTION, np.log(sizes) + growth - action, -np.inf),
        spread=spread,
        layer=1 / decay if decay > 0 else math.inf,
        returns=returns,
        is_driftless=bool(abs(tilt[-1]) < 1),
    )


def _barriers(tilt: Array) -> Array:
    steps = 2 * np.diff(tilt)
    if (downhill := np.flatnonzero((steps > 0) & (np.cumsum(steps < 0) > 0))).size:
        return np.append(0, (abs(steps) * (np.arange(len(steps)) <= downhill[-1])).cumsum())
    return np.zeros_like(tilt)


def _decay(drift: Array, variance: Array, rate: Array) -> Array:
    """The rate at which the steady density falls, against the drift and the killing together."""
    return np.asarray((np.sqrt(drift**2 + 2 * np.maximum(-rate, 0) * variance) - drift) / variance)


def _integrals(
    data: Diffusion, spread: float, places: Array, *fields: Array
) -> tuple[Array, Array, Array]:
    """∫ dx / σ, ∫ b dx / σ², and the action: the larger of those for a finite time and for any."""
    steps, table = abs(np.diff(places)), np.array(fields)
    drift, variance, rate = (table[:, 1:] + table[:, :-1]) / 2
    if not data.is_steady:
        variance = np.maximum(variance, (_LEAST_NOISE * drift) ** 2 * data.time)
    variance = np.where(variance > 0, variance, spread**2 / data.horizon)
    killing = _decay(drift, variance, rate) - _decay(drift, variance, 0 * rate)
    sums = np.zeros((3, len(places)))
    sums[:, 1:] = (steps * [variance**-0.5, drift / variance, killing]).cumsum(1)
    lamperti, tilt, killed = sums
    height = 2 * (np.maximum.accumulate(tilt) - tilt)  # above the lowest place so far
    return lamperti, tilt, np.maximum(lamperti**2 / (2 * data.time) - tilt, killed + height)
