"""The first partition of each axis, from how far the paths that carry weight can go along it.

It only has to be a good guess: the leak at each cut-off is measured afterwards.
"""

import math

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import BallGeometry
from fkhybrid.runtime import Run

from .axis import TOP_MODES, End
from .charts import Chart, Face
from .excursions import Excursion, excursions
from .layout import Partition

_LEAK_SHARE, _BEST_ACCURACY, _LOOSEST_ACCURACY = 1e-2, 1e-15, 1e-5  # the cut-offs' aim, by rtol
# Breaks lie this many deviations from the start, and then ever farther by that factor. No element
# spans more than the square of the factor in distance.
_FIRST_BREAK, _BREAK_GROWTH = 2.5, 2.5
# Nor does the noise, or the radius outside a ball, change by more than this factor within one. A
# longer element could hide a boundary layer between the wall and its first Gauss point.
_LARGEST_CHANGE = 5.0
# By dimension, the first order: for an rtol above _TIGHT, and below it. High orders cost little on
# a line. An angle of a ball starts as one element of a low order, which symmetry may leave so.
_ORDERS, _TIGHT, _ANGLE_ORDER = {1: (12, 12), 2: (6, 8), 3: (6, 6)}, 1e-5, 4
# Over a ridge an element spans at most this rise of ∫ 2 b / a, unless they come to more than that.
_RIDGE_RISE, _HIGHEST_RIDGES = 6.0, 300.0
_MOST_GRADES = 12  # towards one wall
_SLIVER = 0.25  # of its neighbour: a thinner element is joined to it
# By dimension: the spreads that a side reaches before any widening, and the most elements between
# the starts of a sweep.
_FARTHEST, _MOST_BETWEEN = {1: math.inf, 2: 2.0**5, 3: 2.0**4}, {1: 8, 2: 4, 3: 2}
_TRANSIENT_AXES = 3  # Brownian motion on as many escapes, though each of its coordinates returns


def first_partitions(run: Run[Diffusion], chart: Chart, starts: Array) -> list[Partition]:
    """For the (n, d) coordinates w of the starts."""
    data, rtol = run.data, run.settings.rtol
    axes = {a: excursions(data, chart, starts, a) for a in range(data.dim) if a not in chart.angles}
    drop = -math.log(min(max(_LEAK_SHARE * rtol, _BEST_ACCURACY), _LOOSEST_ACCURACY))
    best = max((ray for pair in axes.values() for ray in pair), key=lambda ray: ray.scores.max())
    limits = best.scores.max() - drop, best.action[best.scores.argmax()] + drop
    free = sum(
        any(ray.is_driftless and chart.is_open(a, side) for side, ray in enumerate(pair))
        for a, pair in axes.items()
    )
    order = _ORDERS[data.dim][rtol < _TIGHT]
    order += TOP_MODES * (data.dim == 2 and run.settings.derivatives > 0)  # each costs one order
    partitions = []
    for a, faces in enumerate(chart.faces):
        if a in chart.angles:
            partitions.append(_angle(run, faces, order))
            continue
        # In a steady state all paths meet a cut-off in the end. If they would return, it reflects.
        first, last = (
            End.FLUX if ray.returns and free < _TRANSIENT_AXES else End.VALUE for ray in axes[a]
        )
        breaks = _breaks(data, chart, axes[a], faces, limits)
        partitions.append(Partition(breaks, faces, order, (first, last)))
    return partitions


def _angle(run: Run[Diffusion], faces: tuple[Face, Face], order: int) -> Partition:
    is_round = isinstance(run.data.domain, BallGeometry) and not run.settings.derivatives
    elements = 1 if is_round else 2 if run.data.dim == 3 else 4
    breaks = np.linspace(faces[0].place, faces[1].place, elements + 1)
    return Partition(breaks, faces, _ANGLE_ORDER if is_round else order)


def _breaks(
    data: Diffusion,
    chart: Chart,
    rays: list[Excursion],
    faces: tuple[Face, Face],
    limits: tuple[float, float],
) -> Array:
    sides = [_side(data, chart, ray, face, *limits) for ray, face in zip(rays, faces, strict=True)]
    low, high = rays[0].places[0], rays[1].places[0]
    count = math.ceil((high - low) / (_FIRST_BREAK * max(ray.spread for ray in rays)))
    between = np.linspace(low, high, min(count, _MOST_BETWEEN[data.dim]) + 1)
    breaks = _without_slivers(np.unique(np.concatenate([*sides, between])))
    for side, face in enumerate(faces):
        if breaks[-side] == face.place and face.end == End.VALUE:  # graded down to its layer
            gaps = (breaks[1 - 3 * side] - face.place) / _LARGEST_CHANGE ** np.arange(
                1, _MOST_GRADES
            )
            graded = face.place + gaps[abs(gaps) > _FIRST_BREAK * rays[side].layer]
            breaks = np.union1d(breaks, graded)
    return breaks


def _side(
    data: Diffusion,
    chart: Chart,
    ray: Excursion,
    face: Face,
    least_score: float,
    most_action: float,
) -> Array:
    """The breaks along a ray, up to its face or to where the weight is negligible."""
    matters = (ray.scores > least_score) | (ray.action <= most_action)
    distances = abs(ray.places - ray.places[0])
    if face.end is None:
        matters &= distances <= _FARTHEST[data.dim] * ray.spread
    last = min(int(np.flatnonzero(matters).max(initial=0)) + 1, len(ray.places) - 1)
    is_near = distances[last] * _BREAK_GROWTH >= abs(face.place - ray.places[0])
    reaches = face.end is not None and (is_near or chart.moves or data.is_steady)
    last = len(ray.places) - 1 if reaches else last
    # Across a ridge the density must keep its relative accuracy, however small it gets.
    is_crossed = data.is_steady and ray.barriers[last] < _HIGHEST_RIDGES
    rise = _RIDGE_RISE if is_crossed else math.inf
    chosen, deviations = [0], _FIRST_BREAK
    while (latest := chosen[-1]) < last:
        index = min(
            ray.deviations.searchsorted(deviations),
            ray.changes.searchsorted(ray.changes[latest] + math.log(_LARGEST_CHANGE)),
            ray.barriers.searchsorted(ray.barriers[latest] + rise) if rise < math.inf else last,
            distances.searchsorted(_BREAK_GROWTH**2 * distances[latest]) if latest else last,
        )
        chosen.append(min(max(int(index), latest + 1), last))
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
