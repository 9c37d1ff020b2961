"""The first partition of each axis, from how far paths that carry weight can go along it.

A path reaches the distance x with a probability of about exp(-action), by the theory of large
deviations for the motion along that axis alone. The leak at each cut-off is measured afterwards.
"""

import math
from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import BallGeometry
from fkhybrid.runtime import Run

from .axis import TOP_MODES, End
from .charts import Chart, Face
from .layout import Partition
from .line_motion import line_motion

# Distances that are tried, in units of the paths' spread; and as shares of the way left to a face.
_LADDER, _APPROACH = 2.0 ** np.arange(-12, 24, 0.25), 2.0 ** -np.arange(1, 40, 0.5)
_LEAK_SHARE, _BEST_ACCURACY, _LOOSEST_ACCURACY = 1e-2, 1e-15, 1e-5  # the cut-offs' aim, by rtol
_LARGEST_ACTION = 650.0  # rarer paths are below the range of a float
_LEAST_NOISE = 0.02  # of the drift's travel, so that an axis without noise has a scale
# Breaks lie this many deviations from the start, and then ever farther by that factor. No element
# spans more than the square of the factor in distance.
_FIRST_BREAK, _BREAK_GROWTH = 2.5, 2.5
# Nor does the noise, or the radius outside a ball, change by more than this factor within one. A
# longer element could hide a boundary layer between the wall and its first Gauss point.
_LARGEST_CHANGE = 5.0
# By dimension, the first order: for an rtol above _TIGHT, and below it. High orders cost little on a
# line. An angle of a ball starts as one element of a low order, which symmetry may leave as it is.
_ORDERS, _TIGHT, _ANGLE_ORDER = {1: (12, 12), 2: (6, 8), 3: (6, 6)}, 1e-5, 4
_MOST_GRADES = 12  # towards one wall
_SLIVER = 0.25  # of its neighbour: a thinner element is joined to it
_FARTHEST = {1: math.inf, 2: 2.0**8, 3: 2.0**6}  # spreads, by dimension, before any widening
_SAME_SIZE = 0.99  # ratios that the trapezoid rule cannot tell from 1
_VANISHED = 1e-2  # of the noise at the start
_TINY = 1e-300


@dataclass(frozen=True)
class _Ray:
    """From the outermost start towards one face. Arrays run over `places`, which start there."""

    places: Array
    deviations: Array  # Lamperti's distance, in deviations of the paths
    changes: Array  # the variation of the logarithm of the noise or of the radius
    action: Array
    scores: Array  # log of what paths that end there may add to z
    returns: bool  # paths come back from however far out, by Feller's test
    is_driftless: bool
    spread: float
    layer: float  # the thickness of the boundary layer that drift or killing make at its end


def first_partitions(run: Run[Diffusion], chart: Chart, starts: Array) -> list[Partition]:
    """For the (n, d) coordinates w of the starts."""
    data, axes = run.data, [a for a in range(run.data.dim) if a not in chart.angles]
    rays = {(a, side): _ray(data, chart, starts, a, side) for a in axes for side in (0, 1)}
    accuracy = min(max(_LEAK_SHARE * run.settings.rtol, _BEST_ACCURACY), _LOOSEST_ACCURACY)
    best = max(rays.values(), key=lambda ray: ray.scores.max())
    least_score = best.scores.max() + math.log(accuracy)
    most_action = best.action[best.scores.argmax()] - math.log(accuracy)
    # Brownian motion in three dimensions escapes, though each of its coordinates returns.
    free = {a for (a, side), ray in rays.items() if ray.is_driftless and chart.is_open(a, side)}
    partitions, order = [], _ORDERS[data.dim][run.settings.rtol < _TIGHT]
    order += TOP_MODES * (data.dim == 2 and run.settings.derivatives > 0)  # each costs one order
    for a, faces in enumerate(chart.faces):
        low, high = starts[:, a].min(), starts[:, a].max()
        if a in chart.angles:
            is_round = isinstance(data.domain, BallGeometry) and not run.settings.derivatives
            elements = 1 if is_round else 2 if data.dim == 3 else 4
            breaks = np.linspace(faces[0].place, faces[1].place, elements + 1)
            partitions.append(Partition(breaks, faces, _ANGLE_ORDER if is_round else order))
            continue
        sides = [_side(data, chart, rays[a, s], faces[s], least_score, most_action) for s in (0, 1)]
        width = _FIRST_BREAK * max(rays[a, 0].spread, rays[a, 1].spread)
        between = np.linspace(low, high, min(math.ceil((high - low) / width), 8 // data.dim) + 1)
        reflects = [data.is_steady and rays[a, s].returns and len(free) < 3 for s in (0, 1)]
        first, last = (End.FLUX if reflect else End.VALUE for reflect in reflects)
        breaks = _without_slivers(np.unique(np.concatenate([*sides, between])))
        for side in (0, 1):
            if breaks[-side] == faces[side].place and faces[side].end == End.VALUE:
                breaks = _with_layer(breaks, side, rays[a, side].layer)
        partitions.append(Partition(breaks, faces, order, (first, last)))
    return partitions


def _side(
    data: Diffusion, chart: Chart, ray: _Ray, face: Face, least_score: float, most_action: float
) -> Array:
    """The breaks along a ray, up to its face or to where the weight is negligible."""
    matters = (ray.scores > least_score) | (ray.action <= most_action)
    distances = abs(ray.places - ray.places[0])
    if face.end is None:
        matters &= distances <= _FARTHEST[data.dim] * ray.spread
    last = min(int(np.flatnonzero(matters).max(initial=0)) + 1, len(ray.places) - 1)
    reaches = face.end is not None and (
        chart.moves
        or (data.is_steady and math.isfinite(face.place))
        or distances[last] * _BREAK_GROWTH >= abs(face.place - ray.places[0])
    )
    last = len(ray.places) - 1 if reaches else last
    chosen, deviations = [0], _FIRST_BREAK
    while chosen[-1] < last:
        index = np.searchsorted(ray.deviations, deviations)
        if len(chosen) > 1:
            index = min(index, np.searchsorted(distances, _BREAK_GROWTH**2 * distances[chosen[-1]]))
        changed = ray.changes[chosen[-1]] + math.log(_LARGEST_CHANGE)
        index = min(index, np.searchsorted(ray.changes, changed))
        chosen.append(int(np.clip(index, chosen[-1] + 1, last)))
        passed = ray.deviations[chosen[-1]]
        deviations = max(_BREAK_GROWTH * passed, passed + _FIRST_BREAK)
    breaks = ray.places[chosen]
    return np.append(breaks[: max(len(breaks) - 1, 1)], face.place) if reaches else breaks


def _without_slivers(breaks: Array) -> Array:
    """A break goes if it leaves a thin element at an end, as a start beside a wall does."""
    for _ in range(2):
        if len(breaks) > 2 and abs(breaks[1] - breaks[0]) < _SLIVER * abs(breaks[2] - breaks[1]):
            breaks = np.delete(breaks, 1)
        breaks = breaks[::-1]
    return breaks


def _with_layer(breaks: Array, side: int, layer: float) -> Array:
    """Graded towards a wall, down to its boundary layer."""
    gaps = (breaks[1 - 3 * side] - breaks[-side]) / _LARGEST_CHANGE ** np.arange(1, _MOST_GRADES)
    return np.union1d(breaks, breaks[-side] + gaps[abs(gaps) > _FIRST_BREAK * layer])


def _spread(data: Diffusion, chart: Chart, lines: list[Array], axis: int) -> float:
    """The paths' spread along an axis; or in a steady state, the distance over which z changes."""
    y, drift, variance = line_motion(data, chart, lines, axis)
    noise, speed = math.sqrt(np.nan_to_num(variance).max()), float(abs(np.nan_to_num(drift)).max())
    here, places = float(lines[axis][0]), [face.place for face in chart.faces[axis]]
    lengths = [noise * data.time**0.5 or speed * data.time, places[1] - places[0]]
    if data.is_steady:
        rate = float(abs(np.nan_to_num(data.evaluate("potential", y, finite=False))).max())
        lengths += [noise**2 / speed if speed else 0, noise / rate**0.5 if rate else 0]
        lengths.append(max(abs(here), 1.0, *(abs(p - here) for p in places if math.isfinite(p))))
    return min((length for length in lengths if 0 < length < math.inf), default=abs(here) or 1.0)


def _ray(data: Diffusion, chart: Chart, starts: Array, axis: int, side: int) -> _Ray:
    sign, face = 2 * side - 1, chart.faces[axis][side]
    start = starts[(sign * starts[:, axis]).argmax()]
    lines = list(start[:, None])
    spread, way = _spread(data, chart, lines, axis), abs(face.place - start[axis])
    places = start[axis] + sign * np.append(0, spread * _LADDER[spread * _LADDER < way / 2])
    if 0 < way < 2 * spread * _LADDER[-1]:
        places = np.append(places, face.place - sign * way * _APPROACH)
    lines[axis] = places
    y, drifts, variances = line_motion(data, chart, lines, axis)

    def largest(name: str) -> Array:
        return np.asarray(data.evaluate(name, y, finite=False).reshape(drifts.shape).max(0))

    def size(name: str, points: Array = y) -> Array:
        values = np.nan_to_num(abs(data.evaluate(name, points, finite=False)), nan=0.0)
        return np.asarray(values.reshape(len(drifts), -1).max(0))

    drift, variance, rate = (sign * drifts).max(0), variances.max(0), largest("potential")
    sizes = sum((size(name) for name in ("initial", "source") if name in data.fields), 0 * places)
    if face.value:
        sizes[-1] += size(face.value, y.reshape(len(drifts), -1, data.dim + 1)[:, -1]).item()
    if data.delta is not None:
        target = chart.to_w(data.delta[None], data.horizon)[0, axis]
        sizes[min(np.searchsorted(sign * places, sign * target), len(places) - 1)] += 1 / spread
    defined = np.isfinite(drift + variance + rate)
    defined[0] = True
    count = len(places) if defined.all() else max(int(defined.argmin()), 2)
    parts = (np.nan_to_num(part[:count]) for part in (places, drift, variance, rate, sizes))
    scale = places[:count] if chart.angles and chart.is_open(0, 1) else variance[:count] ** 0.5
    # A noise that vanishes on a face that paths can touch is resolved by grading, where needed.
    floor = (
        scale[0]
        / _LARGEST_CHANGE**0.5
        * (face.end is not None and scale[-1] < _VANISHED * scale[0])
    )
    steps = np.nan_to_num(abs(np.diff(np.log(np.maximum(scale, floor)))), posinf=0)
    return _weighed(data, spread, np.append(0, steps.cumsum()), *parts)


def _weighed(
    data: Diffusion,
    spread: float,
    changes: Array,
    places: Array,
    drift: Array,
    variance: Array,
    rate: Array,
    sizes: Array,
) -> _Ray:
    """`drift` points outwards."""
    steps = abs(np.diff(places))

    def middle(values: Array) -> Array:
        return np.asarray((values[1:] + values[:-1]) / 2)

    def integral(values: Array) -> Array:
        return np.append(0, (steps * values).cumsum())

    drift, variance, killing = middle(drift), middle(variance), np.maximum(-middle(rate), 0)
    layers = variance[-1:] / (np.sqrt(drift**2 + 2 * killing * variance) - drift)[-1:]
    layer = float(layers[layers > 0].min(initial=math.inf))
    least = _LEAST_NOISE**2 * (drift**2 * data.horizon * (not data.is_steady))
    variance = np.maximum(variance, least)
    variance = np.where(variance > 0, variance, spread**2 / data.horizon)
    lamperti, tilt = integral(variance**-0.5), integral(drift / variance)
    # The steady density falls at this rate, against the drift and the killing together.
    decay = (np.sqrt(drift**2 + 2 * killing * variance) - drift) / variance
    action = np.maximum(lamperti**2 / (2 * data.time) - tilt, integral(decay))
    growth = 0 if data.is_steady else data.time * np.maximum(rate, 0)
    scores = np.where(action < _LARGEST_ACTION, np.log(sizes) + growth - action, -np.inf)
    unit = (
        np.interp(spread, abs(places - places[0]), lamperti) if data.is_steady else data.time**0.5
    )
    # The increments of the scale function, one octave apart.
    scale = np.log(steps + _TINY) - 2 * middle(tilt)
    returns = len(scale) < 9 or scale[-1] - scale[-9] > math.log(_SAME_SIZE) - 0.1
    is_driftless = bool(abs(tilt[-1]) < 1)
    return _Ray(
        places, lamperti / (unit or 1), changes, action, scores, bool(returns), is_driftless, spread, layer)
