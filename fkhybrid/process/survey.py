"""A pilot sample of plain paths: the step that they need, where they go, and whether they exist."""

from dataclasses import dataclass, replace

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion
from fkhybrid.runtime import NotApplicable, Run

from .edges import Edges, false_edges, find_edges
from .euler import LANES, EulerStepper, Walk, brownian_paths, raise_if_undefined
from .smoothness import require_smooth_diffusivity
from .timeline import Timeline, find_timeline

EXPLODES = (
    "paths explode: they reach infinity within the time, so z is not defined. "
    "Shorten time, or check drift and volatility for growth faster than linear"
)

# Paths: enough to give a spread to a tenth; and fewer, down to the least, in many dimensions.
_PATHS, _FEWEST_PATHS, _COORDINATES = 256, 16, 2**14
_FIRST_STEPS, _STEP_GROWTH, _MOST_STEPS = 16, 4, 4096
_PATIENT_STEPS = 256  # paths that fail alike on this many steps and on half as many do so on any
_MOST_NUMBERS = 2**23  # in the trace or the noise, which is 64 MB
# A stiff drift needs more steps still. The pilot then covers a shorter time, at most this often.
_SHORTENING, _SHORTENINGS = 64, 4
# A step is short enough if doubling it changes no spread by more than this factor, and moves no
# median by more than this share of its spread or, failing that, of its travel.
_SPREAD_CHANGE, _MEDIAN_CHANGE, _TRAVEL_CHANGE = 1.3, 0.3, 0.02
_LEAST_SPREAD = 1e-12  # of a coordinate's size: a smaller one is rounding
# Twice such a step then does not overshoot. It is measured on the first nodes, before any overflow.
LARGEST_STIFFNESS, _STIFFNESS_NODES = 0.5, 17
QUARTILES_APART = 1.349  # standard deviations, in a normal law
# The timeline's error is this share of rtol, within these bounds.
_TIME_SHARE, _BEST_ACCURACY, _LOOSEST_ACCURACY = 1e-2, 1e-12, 1e-6
_BISECTIONS, _VANISHED, _NUDGE = 40, 1e-3, 1e-6  # for a boundary between two states


@dataclass(frozen=True)
class Survey:
    edges: Edges
    timeline: Timeline
    times: Array  # of the nodes. They end early if the drift is too stiff for Euler's scheme
    paths: Walk  # traced

    @property
    def points(self) -> Array:
        """Every node of every path, as rows (x, s)."""
        nodes, count, _ = self.paths.states.shape
        times = np.broadcast_to(self.times[:, None, None], (nodes, count, 1))
        return np.concatenate([self.paths.states, times], axis=2).reshape(nodes * count, -1)

    def lengths(self) -> Array:
        """For each coordinate, a distance over which z may change: the spread of the paths."""
        states = self.paths.states[:: max(len(self.times) // _FIRST_STEPS, 1)]
        medians, spreads = location_and_spread(states, axis=1)
        size = np.maximum(np.ptp(medians, axis=0), abs(medians).max(0))
        found = np.where(spreads.max(0) > 0, spreads.max(0), states.std(1).max(0))
        return np.where(
            found > _LEAST_SPREAD * size, found, _TRAVEL_CHANGE * np.where(size > 0, size, 1)
        )


def location_and_spread(values: Array, axis: int = 0) -> tuple[Array, Array]:
    """The median, and the standard deviation as the quartiles give it."""
    count = values.shape[axis]
    ordered = np.moveaxis(np.sort(values, axis=axis), axis, 0)
    return ordered[count // 2], (ordered[3 * count // 4] - ordered[count // 4]) / QUARTILES_APART


def timeline_accuracy(rtol: float) -> float:
    return min(max(_TIME_SHARE * rtol, _BEST_ACCURACY), _LOOSEST_ACCURACY)


def survey(run: Run[Diffusion], starts: Array) -> Survey:
    """Of paths from the (n, d) starts. Raises for a field that is NaN where they go."""
    data, rng = run.data, run.rng("survey")
    edges = find_edges(data, starts[len(starts) // 2], rng)
    outside = np.array([starts.min(0) < edges.places[0], starts.max(0) > edges.places[1]])
    timeline = Timeline(np.array([0, data.time]), (1,))
    found = _pilot(data, edges.without(outside), timeline, starts, rng, patient=False)
    points = found.points
    timeline = find_timeline(data, points[:, :-1], timeline_accuracy(run.settings.rtol), rng)
    false = false_edges(data, found.edges, points, rng)
    edges = found.edges.without(false)
    coarse = len(timeline.terms) > 1 or timeline.fewest_steps >= len(found.times)
    if false.any() or coarse or found.paths.failed.any():
        found = _pilot(data, edges, timeline, starts, rng, patient=True)
    if found.paths.failed.any() and _vanishes_where_undefined(data, found):
        edges = replace(edges, zero_where_undefined=True)
        found = _pilot(data, edges, timeline, starts, rng, patient=True)
    if found.paths.failed.any():
        raise_if_undefined(data, found.paths.stops(found.times))
        raise NotApplicable(EXPLODES)
    require_smooth_diffusivity(data, found.points, rng)
    return replace(found, timeline=timeline)


def _pilot(
    data: Diffusion,
    edges: Edges,
    timeline: Timeline,
    starts: Array,
    rng: np.random.Generator,
    patient: bool,
) -> Survey:
    """With ever more steps, until they are enough. If `patient`, also while some paths fail."""
    width = max(data.dim, data.noises)
    count = min(max(_COORDINATES // width // LANES * LANES, _FEWEST_PATHS), _PATHS)
    starts = starts[np.linspace(0, len(starts) - 1, count).round().astype(int)]
    stepper = EulerStepper(data, edges, timeline)
    steps, attempts = max(_FIRST_STEPS, 2 * timeline.fewest_steps), []
    while True:
        times = timeline.nodes(steps // 2, 1)
        noise = brownian_paths(data, rng.standard_normal((count, steps * data.noises)))
        fine = stepper.walk(data, times, noise, starts, traced=True)
        attempts.append(Survey(edges, timeline, times, fine))
        coarse = stepper.walk(data, times[::2], noise, starts)
        stable = stiffness(data, times, fine) <= LARGEST_STIFFNESS
        waits = patient and fine.failed.any() and steps < _PATIENT_STEPS
        if stable and _agree(fine, coarse, starts) and not waits:
            return attempts[-1]
        if steps < _MOST_STEPS and _STEP_GROWTH * steps * count * width <= _MOST_NUMBERS:
            steps *= _STEP_GROWTH
            continue
        if stable and (not fine.failed.any() or _fail_alike(fine, coarse)):
            return attempts[-1]
        if timeline.breaks[-1] < data.time / _SHORTENING ** (_SHORTENINGS - 1):
            return attempts[-1]
        timeline = Timeline(np.array([0, timeline.breaks[-1] / _SHORTENING]), (1,))


def stiffness(data: Diffusion, times: Array, paths: Walk) -> float:
    """The share of a coordinate's last move that its drift takes back in one step, as a median."""
    if not data.varies("drift"):
        return 0.0
    nodes = min(len(times), _STIFFNESS_NODES)
    states = paths.states[:_STIFFNESS_NODES, :_FEWEST_PATHS]
    firsts = times[: nodes - 1].repeat(states.shape[1])  # both at one time, since only x may differ
    before, after = (
        data.points(part.reshape(-1, data.dim), firsts) for part in (states[:-1], states[1:])
    )
    with np.errstate(all="ignore"):
        pulls = data.drift(before, finite=False) - data.drift(after, finite=False)
        shares = pulls / (after - before)[:, :-1] * np.diff(times).max()
    known = np.isfinite(shares)
    ordered, counts = np.sort(np.where(known, shares, np.inf), axis=0), known.sum(0)
    return float(ordered[counts // 2, np.arange(data.dim)][counts > 0].max(initial=0))


def _fail_alike(fine: Walk, coarse: Walk) -> bool:
    """Paths fail at the same time on both steps. An unstable scheme fails after as many steps."""
    both = fine.failed & coarse.failed
    # Overflow takes an unstable scheme some more steps if they are shorter, but not twice as many.
    late = fine.failures[both] >= _SPREAD_CHANGE * coarse.failures[both]
    return bool(both.any() and late.mean() > 0.5 and coarse.failed.sum() <= 2 * fine.failed.sum())


def _agree(fine: Walk, coarse: Walk, starts: Array) -> bool:
    if coarse.failed.any():
        return _fail_alike(fine, coarse)
    (median, spread), (other, others) = map(location_and_spread, (fine.ends, coarse.ends))
    travel = _TRAVEL_CHANGE * abs(fine.states[:, 0] - starts[0]).max(0)
    # The quartiles of ends that lie in two wells are unsteady; their mean distance is not.
    near = abs(fine.ends - coarse.ends).mean(0) <= np.maximum(_MEDIAN_CHANGE * spread, travel)
    alike = (abs(median - other) <= _MEDIAN_CHANGE * spread) & (
        np.maximum(spread, others) <= _SPREAD_CHANGE * np.minimum(spread, others)
    )
    return bool((near | alike).all())


def _vanishes_where_undefined(data: Diffusion, found: Survey) -> bool:
    """Whether paths stopped where the volatility falls to zero, and the drift does not lead out."""
    failed = np.flatnonzero(found.paths.failed)
    nodes = found.paths.failures[failed].astype(int)
    if not nodes.all():
        return False
    inside, outside = (
        data.points(found.paths.states[k, failed], found.times[nodes]) for k in (nodes - 1, nodes)
    )

    def noise(y: Array) -> Array:
        return abs(data.volatility(y, finite=False)).reshape(len(y), -1)

    undefined = np.isnan(noise(outside))
    usual = noise(found.points[:1]).max()
    step = inside - outside
    if not undefined.any(1).all():
        return False
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        bad = np.isnan(noise(middle)).any(1, keepdims=True)
        inside, outside = np.where(bad, inside, middle), np.where(bad, middle, outside)
    drift = data.drift(inside, finite=False)
    # From a little inside, so that a drift along a curved boundary does not count as leading out.
    ahead = inside + _NUDGE**1.5 * step
    reach = (
        _NUDGE * np.linalg.norm(step, axis=1) / np.maximum(np.linalg.norm(drift, axis=1), 1e-300)
    )
    ahead[:, :-1] += reach[:, None] * drift
    return bool(
        (noise(inside)[undefined] <= _VANISHED * usual).all() and np.isfinite(noise(ahead)).all()
    )
