"""A pilot sample of paths in a domain: where they go, and the step that they need.

Every face reflects these paths. So they cover the domain even from a start beside a wall.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fkhybrid.arguments import Array, Mask
from fkhybrid.problem import Diffusion
from fkhybrid.process import Edges, Survey
from fkhybrid.process.edges import false_edges
from fkhybrid.process.euler import (
    LANES,
    Walk,
    break_margins,
    coordinate_rows,
    raise_if_undefined,
)
from fkhybrid.process.smoothness import require_smooth_diffusivity
from fkhybrid.process.survey import (
    EXPLODES,
    LARGEST_STIFFNESS,
    stiffness,
    timeline_accuracy,
)
from fkhybrid.process.timeline import Timeline, find_timeline
from fkhybrid.runtime import NotApplicable, Run

from .euler import independent_noise
from .kernel import Ending, Schedule, StoppedPaths, StoppedStepper

# Paths: enough to give a spread to a tenth; and fewer, down to the least, in many dimensions.
_PATHS, _FEWEST_PATHS, _COORDINATES = 256, 16, 2**14
_FIRST_STEPS, _STEP_GROWTH, _MOST_STEPS = 16, 4, 4096
_PATIENT_STEPS = 256  # paths that fail on this many steps do so on any
_MOST_NUMBERS = 2**23  # in the trace or the noise, which is 64 MB
_STEPS_PER_NODE = 16  # a path that needs more has crossed the domain often enough
_LEAST_LENGTH = 0.02  # of a coordinate's size, for one that does not move
_TRIAL_STEPS = 4
# A time scale is sought in steps of this factor, up to so many of them from 1.
_SCALE_RATIO, _SCALE_TRIES = 4.0, 24
_MILD_CHANGE = 0.25  # of a path's end, weight or income, when its step is a quarter as long

_STIFF = (
    "the drift is too stiff for sampled paths: they would need many thousands of steps. "
    "Shorten time, or in up to three dimensions use the grid"
)


@dataclass(frozen=True)
class DomainSurvey(Survey):
    def lengths(self) -> Array:
        """The spread of all nodes, since reflected paths may end anywhere."""
        states = self.paths.states.reshape(-1, self.paths.states.shape[2])
        spreads, sizes = states.std(0), abs(states).max(0)
        usual = np.minimum(super().lengths(), 2 * spreads)
        return np.where(spreads > 0, usual, _LEAST_LENGTH * np.where(sizes > 0, sizes, 1))


def pilot_paths(data: Diffusion, most: int = _PATHS) -> int:
    room = _COORDINATES * most // _PATHS // max(data.dim, data.noises)
    return max(min(room, most) // LANES * LANES, _FEWEST_PATHS)


def pilot_noise(data: Diffusion, count: int, steps: int, rng: np.random.Generator) -> Array:
    return independent_noise(data, rng.standard_normal((count, steps * data.noises)))


def breaks_of(data: Diffusion, timeline: Timeline) -> Array:
    timed = any(field.timed for name, field in data.fields.items() if name != "initial")
    return timeline.breaks if timed else np.zeros(0)


def survey_domain(run: Run[Diffusion], edges: Edges, time: float) -> DomainSurvey:
    """Over that time. Raises for a field that is NaN where paths go."""
    data, rng = run.data, run.rng("survey")
    timeline = Timeline(np.array([0, time]), (1,))
    found = _pilot(data, edges, timeline, rng, patient=False)
    if not data.is_steady:
        accuracy = timeline_accuracy(run.settings.rtol)
        timeline = find_timeline(data, found.points[:, :-1], accuracy, rng)
    false = false_edges(data, edges, found.points, rng) & _lie_inside(data, edges)
    if false.any() or timeline.terms != (1,) or found.paths.failed.any():
        found = _pilot(data, edges.without(false), timeline, rng, patient=True)
    if found.paths.failed.any():
        raise_if_undefined(data, found.paths.stops(found.times))
        raise NotApplicable(EXPLODES)
    require_smooth_diffusivity(data, found.points, rng)
    return found


def _lie_inside(data: Diffusion, edges: Edges) -> Mask:
    """(2, d): whether the point of each edge beside the start is in the closed domain."""
    assert data.domain is not None
    inside = np.zeros(edges.kinds.shape, dtype=bool)
    for side, axis in np.argwhere(edges.kinds):
        y = data.points(data.start[None], 0)
        y[0, axis] = edges.places[side, axis]
        inside[side, axis] = data.domain.level(data, y)[0] >= 0
    return inside


def _pilot(
    data: Diffusion, edges: Edges, timeline: Timeline, rng: np.random.Generator, patient: bool
) -> DomainSurvey:
    """With ever more steps, until they are stable. If `patient`, also while some paths fail."""
    stepper = StoppedStepper(coordinate_rows(data, edges), absorbs=False)
    count, steps = pilot_paths(data), max(_FIRST_STEPS, 2 * timeline.fewest_steps)
    while True:
        times = timeline.nodes(steps // 2, 1)
        margins = break_margins(times, breaks_of(data, timeline))
        schedule = Schedule(
            times, margins, 1 / steps, times[-1], data.start, _STEPS_PER_NODE * steps
        )
        noise = pilot_noise(data, count, steps, rng)
        paths = stepper.walk(data, schedule, noise, data.start, traced=True)
        nodes = np.minimum(np.searchsorted(times, paths.times), steps)
        failures = np.where(paths.endings == Ending.UNDEFINED, nodes, -1)
        walk = Walk(
            paths.ends, np.zeros(count), paths.incomes, failures, paths.states, paths.strays
        )
        stable = stiffness(data, times, walk) <= LARGEST_STIFFNESS
        if stable and not (patient and walk.failed.any() and steps < _PATIENT_STEPS):
            return DomainSurvey(edges, timeline, times, walk)
        size = _STEP_GROWTH * steps * count * max(data.dim, data.noises)
        if steps >= _MOST_STEPS or size > _MOST_NUMBERS:
            if stable:
                return DomainSurvey(edges, timeline, times, walk)
            raise NotApplicable(_STIFF)
        steps *= _STEP_GROWTH


def field_time_scale(data: Diffusion, stepper: StoppedStepper, rng: np.random.Generator) -> float:
    """A time from the start that a few steps can cover, as far as the fields tell."""
    if not any(map(data.varies, ("drift", "volatility", "potential", "source"))):
        return math.inf
    stepper = replace(stepper, absorbs=False)
    noise = pilot_noise(data, pilot_paths(data), _TRIAL_STEPS * _STEP_GROWTH, rng)

    def trial(time: float) -> tuple[bool, bool]:
        """Whether the steps agree, and whether the walls would let them be longer."""
        coarse, fine = (
            stepper.walk(data, _plain(data, time, steps), noise, data.start)
            for steps in (_TRIAL_STEPS, _TRIAL_STEPS * _STEP_GROWTH)
        )
        return _agree(data, coarse, fine), bool(fine.time_scales.max() >= time)

    time = 1.0
    agrees, free = trial(time)
    for _ in range(_SCALE_TRIES):
        if not (agrees and free):
            break
        if (found := trial(time * _SCALE_RATIO)) != (True, True):
            return time
        time, (agrees, free) = time * _SCALE_RATIO, found
    for _ in range(_SCALE_TRIES):
        if agrees:
            break
        time /= _SCALE_RATIO
        agrees, _ = trial(time)
    return time if agrees else 1.0  # a jump at the start looks the same on every scale


def local_time_scales(data: Diffusion, stepper: StoppedStepper, x: Array, longest: float) -> Array:
    """At (n, d) points of the domain at the time 0: those that the walls and the drift allow."""
    schedule = replace(_plain(data, longest, 1), most_steps=1)
    noise = np.zeros((2, data.noises, len(x)))
    return replace(stepper, pays=False).walk(data, schedule, noise, x).time_scales


def _plain(data: Diffusion, time: float, steps: int) -> Schedule:
    times = np.linspace(0, time, steps + 1)
    return Schedule(times, 0 * times, 1 / steps, time, data.start, _STEPS_PER_NODE * steps)


def _agree(data: Diffusion, coarse: StoppedPaths, fine: StoppedPaths) -> bool:
    if (coarse.endings != Ending.COMPLETED).mean() > _MILD_CHANGE:
        return False
    both = (coarse.endings == Ending.COMPLETED) & (fine.endings == Ending.COMPLETED)
    with np.errstate(all="ignore"):
        pairs = [
            (paths.ends - data.start, paths.log_weights, paths.incomes) for paths in (coarse, fine)
        ]
        return bool(both.any()) and all(
            (abs(a - b)[both].mean(0) <= _MILD_CHANGE * abs(b[both]).mean(0)).all()
            for a, b in zip(*pairs, strict=True)
        )
