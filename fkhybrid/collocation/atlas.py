"""The chart of a domain, if it has one."""

import functools
import math

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import BallGeometry, BoxGeometry, CurvedGeometry
from fkhybrid.process.edges import SIDES, Edge, Edges, absorption, false_edges, find_edges
from fkhybrid.runtime import Run

from .axis import End
from .charts import BoxChart, Chart, Face, PolarChart
from .line_motion import FELLER_MARGIN, feller_exponents
from .rays import find_star, interval

_STATES = 32  # at which an edge is checked
_JUMP_TIMES, _JUMP_ZOOMS = (
    257,
    6,
)  # they close in on a bound's steepest change, to 4e-15 of the time
_JUMP = 1e-5  # of the bound's travel: a square root changes by less within that


def find_chart(run: Run[Diffusion], starts: Array) -> Chart | str:
    """For paths from the (n, d) starts; or else the feature that rules one out, in words."""
    chart, data = _stated_chart(run, starts), run.data
    if isinstance(chart, str) or not (data.varies("drift") or data.varies("volatility")):
        return chart
    start = chart.to_w(starts[len(starts) // 2, None], 0.0)[0]
    for axis, side in np.ndindex(data.dim, 2):
        if chart.faces[axis][side].end != End.VALUE:
            continue
        # A condition on a wall that no path reaches would select a singular solution.
        unreached = feller_exponents(data, chart, start, axis, side) > 1 - FELLER_MARGIN
        if unreached.any() and (not unreached.all() or chart.angles):
            return "a wall that paths cannot reach everywhere"
        if unreached.all():
            pair = list(chart.faces[axis])
            pair[side] = Face(pair[side].place, End.FREE)
            chart.faces[axis] = pair[0], pair[1]
    return chart


def _stated_chart(run: Run[Diffusion], starts: Array) -> Chart | str:
    data, domain, start = run.data, run.data.domain, starts[len(starts) // 2]
    if _lacks_noise(run, start):
        return "a coordinate without noise in a domain or a steady state"
    if isinstance(domain, BoxGeometry):
        if domain.moves and _jumps(data, domain):
            return "a bound that jumps in time"
        faces = [
            (_box_face(domain, 0, axis), _box_face(domain, 1, axis)) for axis in range(data.dim)
        ]
        return BoxChart(data, _with_edges(run, faces, starts), domain)
    assert isinstance(domain, CurvedGeometry)
    if domain.moves:
        return "a region that moves"
    wall = functools.partial(
        Face, end=End.FLUX if domain.reflects else End.VALUE, value=domain.value
    )
    if data.dim == 1:
        ends = (
            _ball_ends(domain, start) if isinstance(domain, BallGeometry) else interval(data, start)
        )
        low, high = (wall(end) if math.isfinite(end) else Face(end) for end in ends)
        return BoxChart(data, _with_edges(run, [(low, high)], starts))
    if _has_edge_inside(run, start):
        return "a curved domain in which the noise vanishes"
    if isinstance(domain, BallGeometry):
        radial = (wall(1.0), Face(math.inf)) if domain.outside else (Face(0.0, End.FREE), wall(1.0))
        on_pole = len(starts) == 1 and not run.settings.derivatives
        return PolarChart(
            domain.center, lambda e: np.full(len(e), domain.radius), radial, start, on_pole=on_pole
        )
    if (star := find_star(data, start, run.rng("rays"))) is None:
        return "a region that is unbounded or not star-shaped"
    return PolarChart(star.centre, star, (Face(0.0, End.FREE), wall(1.0)), start)


def _lacks_noise(run: Run[Diffusion], start: Array) -> bool:
    """Whether some coordinate has none, at any of some points on all sides of the start."""
    data = run.data
    if not data.varies("volatility"):
        return not data.covariance(data.volatility(data.points(start[None], 0)))[0].diagonal().all()
    rng = run.rng("noise")
    x = start + np.where(start == 0, 1, abs(start)) * rng.uniform(-0.5, 0.5, (_STATES, data.dim))
    volatility = data.volatility(
        data.points(x, rng.uniform(0, data.horizon, _STATES)), finite=False
    )
    return bool((data.covariance(volatility).diagonal(0, 1, 2) == 0).all(0).any())


def _box_face(box: BoxGeometry, side: int, axis: int) -> Face:
    place = float(box.limits[side, axis])
    if math.isinf(place):
        return Face(place)
    return Face(
        place, End.FLUX if box.reflecting[side, axis] else End.VALUE, box.values[side][axis]
    )


def _ball_ends(ball: BallGeometry, start: Array) -> tuple[float, float]:
    low, high = float(ball.center[0] - ball.radius), float(ball.center[0] + ball.radius)
    if not ball.outside:
        return low, high
    return (high, math.inf) if start[0] > ball.center[0] else (-math.inf, low)


def _jumps(data: Diffusion, box: BoxGeometry) -> bool:
    """Whether the steepest change of some bound stays as large, however closely it is seen."""
    for side, axis in box.moving:
        times, travel, change = np.linspace(0, data.time, _JUMP_TIMES), 0.0, 0.0
        for zoom in range(_JUMP_ZOOMS):
            places = box.bounds(data, times)[:, side, axis]
            changes = abs(np.diff(places))
            if not zoom:  # a small jump would hide beside a slope
                travel, changes = float(np.ptp(places)), abs(changes - np.median(changes))
            step = int(changes.argmax())
            change = changes[step] - 8 * np.spacing(abs(places).max())
            times = np.linspace(times[step], times[step + 1], _JUMP_TIMES)
        if change > _JUMP * travel:
            return True
    return False


def _edges(run: Run[Diffusion], starts: Array) -> tuple[Edges, Array]:
    """Those that hold around the starts, and the points (x, s) that they were checked at."""
    data, rng = run.data, run.rng("edges")
    edges = find_edges(data, starts[len(starts) // 2], rng)
    if not edges.kinds.any():
        return edges, np.zeros((0, data.dim + 1))
    x = starts[rng.integers(len(starts), size=_STATES)]
    x = x + np.where(x == 0, 1, abs(x)) * rng.uniform(-1, 1, x.shape) / 2
    x = np.where((edges.places[0] < x) & (x < edges.places[1]), x, starts[len(starts) // 2])
    states = data.confined(data.points(x, rng.uniform(0, data.horizon, _STATES)))
    passed = np.array([starts.min(0) < edges.places[0], starts.max(0) > edges.places[1]])
    return edges.without(false_edges(data, edges, states, rng) | passed), states


def _has_edge_inside(run: Run[Diffusion], start: Array) -> bool:
    """Of those that paths can touch. The others need no condition."""
    return bool(np.isin(_edges(run, start[None])[0].kinds, [Edge.ROOT, Edge.POLE]).any())


def _with_edges(
    run: Run[Diffusion], faces: list[tuple[Face, Face]], starts: Array
) -> list[tuple[Face, Face]]:
    """An edge that paths cannot cross replaces the face behind it."""
    if not (run.data.varies("drift") or run.data.varies("volatility")):
        return faces
    edges, states = _edges(run, starts)
    if not edges.kinds.any():
        return faces
    stays, _ = absorption(run.data, edges, states, 0.0, run.rng("absorption"))
    found = [list(pair) for pair in faces]
    for side, axis in np.argwhere(edges.kinds != Edge.NONE):
        face, place = faces[axis][side], float(edges.places[side, axis])
        if edges.kinds[side, axis] == Edge.LINEAR:
            end = None
        elif face.place == place and face.end == End.VALUE:
            continue
        else:
            end = End.STICKY if stays[side, axis] else End.FREE
        if SIDES[side] * (face.place - place) >= 0:
            found[axis][side] = Face(place, end)
    return [(low, high) for low, high in found]
