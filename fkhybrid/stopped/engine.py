"""From a problem with walls, or with an infinite time, to a scheme and its multilevel loop."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fkhybrid.estimate import Derivatives, Estimate
from fkhybrid.paths.error_breakdown import PilotEvidence
from fkhybrid.paths.loop import LoopDriver, MultilevelLoop
from fkhybrid.problem import Diffusion, Role
from fkhybrid.process.smoothness import has_jump
from fkhybrid.runtime import NotApplicable, Rounds, Run
from fkhybrid.sde import DiffusionSampler
from fkhybrid.sde.bridges import MAX_TABLE_DIMENSION, has_full_noise
from fkhybrid.sde.differences import CommonDifferences
from fkhybrid.sde.levels import SchemeSampler
from fkhybrid.sde.multilevel import BRIDGES_FAIL, SchemeLoop, StepEvidence
from fkhybrid.sde.schemes import Scheme

from .control import with_surrogate
from .differences import differences_inside
from .euler import LEAD, StoppedEuler, collects, reaches_delta
from .exact import ExactScheme
from .findings import Findings
from .kernel import Ending, face_values
from .limits import InfiniteLimit
from .loop import TOO_MANY_STEPS, StoppedLoop
from .separable import SeparableBox, is_separable
from .sphere import SphereJump, fits_sphere
from .survey import breaks_of, pilot_noise, pilot_paths

# For each step of a level, a path may take this many. In an infinite time it may also take that
# many times those of the population's whole history.
_MOST_STEPS, _HISTORY_FACTOR = 2**13, 16
# With varying coefficients, the first levels of what a surrogate leaves may cancel. Unless all
# of it is within the tolerance, so many more are taken, which costs little on so few paths.
_SURROGATE_LEVELS = 4
_WORK_STEPS = 8  # of the pilot that measures the work of a path
_CHECKED_POINTS = 32  # of the survey's, for the rank of the noise
_FLAT_RANGE = 1e-15  # of weights that are all the same; 0 would start a search for a narrow peak
_QUIET_DEVIATION = 10  # times rtol: the first round of paths averages such a level away
# A step of a difference is at least this share of the paths' spread, since a path's weight jumps a
# little where its steps change. The differences get that many times the work of the value.
_LEAST_SHARE, _DERIVATIVE_WORK = 0.05, 3

_NO_WEIGHT = (
    "every path tried had the weight 0, so z is zero or comes from paths that were missed, such as "
    "those that survive a long time or find a small target. Shorten time, or move point nearer"
)
_LARGE_DENSITY = (
    f"a density with correlated noises in a domain is limited to {MAX_TABLE_DIMENSION} dimensions"
)


class _Vanishes(Exception):
    """z is exactly 0, from every start."""


class StoppedSampler(DiffusionSampler):
    """For a problem that has a domain, or an infinite time."""

    _no_weight = _NO_WEIGHT

    def __init__(self, run: Run[Diffusion], *, importance_sampling: bool = True) -> None:
        self._found = found = Findings(run)
        super().__init__(run, lambda: found.survey, None, importance_sampling=importance_sampling)
        self._misfit = math.inf  # of the surrogate
        self._early_mass = 0.0  # of the weights, a quarter of the way through the time

    def rounds(self, drive: LoopDriver = MultilevelLoop.rounds) -> Rounds:
        try:
            return (yield from super().rounds(drive))
        except InfiniteLimit as limit:
            return Estimate(limit.value, math.inf, reason=str(limit))
        except _Vanishes:
            zeros = Derivatives.filled(self._run.data.dim, self._run.settings.derivatives, 0, 0)
            return Estimate(0.0, 0.0, derivatives=zeros)

    def derivatives(self, evaluations: float, record: Callable[[Derivatives], None]) -> None:
        """A step counts as an evaluation here, since constant fields take none."""
        run = self._run
        if self._loop is not None:
            work = _DERIVATIVE_WORK * sum(term.evaluations for term in self._loop.terms)
            evaluations *= max(work / max(run.data.evaluations, evaluations, 1), 1)
        super().derivatives(min(evaluations, run.evaluations_left / 2), record)

    # The scheme

    def _scheme(self) -> Scheme:
        data = self._run.data
        if data.delta is not None and not (data.is_steady or collects(data) or reaches_delta(data)):
            raise _Vanishes
        if (exact := self._exact_scheme()) is not None:
            if exact.vanishes(data):
                raise _Vanishes
            self._importance_sampling &= not exact.is_flat(data)
            return exact
        return self._measured(self._steady_scheme() if data.is_steady else self._finite_scheme())

    def _exact_scheme(self) -> ExactScheme | None:
        data, found, motion = self._run.data, self._found, self._found.motion
        if motion is not None and fits_sphere(data, motion):
            return SphereJump.of(data, motion)
        if motion is None or not is_separable(data, motion):
            return None
        # Random times would miss a short pulse, and steps have nodes on its ends.
        timed = any(field.timed for name, field in data.fields.items() if name != "initial")
        if timed and len(found.survey.timeline.terms) > 1:
            return None
        scheme = SeparableBox.of(data, motion)
        varies = any(field.varies for field in data.fields.values() if field.role is Role.LINEAR)
        # A field that grows far out may make z infinite, which only the plan can tell.
        if scheme is not None and data.is_steady and varies and not found.is_bounded:
            return scheme if found.plan.fades else None
        return scheme

    def _finite_scheme(self) -> StoppedEuler:
        data, survey = self._run.data, self._found.survey
        if bridged := reaches_delta(data):
            assert data.delta is not None
            if data.dim > MAX_TABLE_DIMENSION and not (data.is_diagonal and data.mixing is None):
                raise NotApplicable(_LARGE_DENSITY)
            rows = np.linspace(0, len(survey.points) - 1, _CHECKED_POINTS).astype(int)
            points = np.vstack([survey.points[rows], data.points(data.delta[None], data.time)])
            if survey.paths.strays or not has_full_noise(data, points):
                raise NotApplicable(BRIDGES_FAIL)
        breaks, stepper = breaks_of(data, survey.timeline), self._found.stepper
        return StoppedEuler(stepper, data.time, _MOST_STEPS, breaks=breaks, bridged=bridged)

    def _steady_scheme(self) -> StoppedEuler:
        found, plan, history = self._found, self._found.plan, self._found.history
        if plan.fades and not collects(self._run.data) and found.is_bounded:
            raise _Vanishes
        scheme = StoppedEuler(
            found.stepper,
            min(found.field_time / 2, plan.horizon / LEAD),
            max(_MOST_STEPS, int(_HISTORY_FACTOR * history.steps)),
            chances=plan.chances,
        )
        if self._importance_sampling:
            scheme, self._misfit = with_surrogate(self._run, found, scheme)
        self._importance_sampling = False  # most of a long path's noise is not among the normals
        return scheme

    def _measured(self, scheme: StoppedEuler) -> StoppedEuler:
        """With the work that a path takes."""
        data, timeline = self._run.data, self._found.survey.timeline
        steps, begin = max(_WORK_STEPS, timeline.fewest_steps), data.evaluations
        noise = pilot_noise(data, pilot_paths(data), steps, self._run.rng("work"))
        schedule = scheme.schedule(data, timeline.nodes(steps), data.start)
        paths = scheme.stepper.walk(data, schedule, noise, data.start)
        if (paths.endings == Ending.TOO_LONG).mean() > 0.5:
            raise NotApplicable(TOO_MANY_STEPS)
        work = max(data.evaluations - begin, paths.steps) / (len(paths.ends) * (steps + 1))
        early = steps // LEAD + 1
        times, margins = schedule.times[:early], schedule.margins[:early]
        schedule = replace(schedule, times=times, margins=margins, chances=np.zeros(0))
        weights = scheme.stepper.walk(data, schedule, noise[:early] * LEAD**0.5, data.start).weights
        self._early_mass = float(np.nan_to_num(weights, posinf=0).mean())
        return replace(scheme, work=work * (1 + scheme.bridged))

    # The hooks of DiffusionSampler

    def _quiet_variance(self) -> float:
        return float((_QUIET_DEVIATION * self._run.settings.rtol) ** 2)

    def _search_level(self, scheme: Scheme, top: int) -> int:
        return top - 1 if scheme.orders else 0

    def _step_evidence(self, scheme: Scheme, top: int) -> StepEvidence:
        data, found = self._run.data, self._found
        if isinstance(scheme, ExactScheme):
            return StepEvidence({}, False, not scheme.is_flat(data), scheme.conditioning)
        evidence, rng = super()._step_evidence(scheme, top), self._run.rng("boundary values")
        names = dict.fromkeys(face_values(data))
        jumps = any(has_jump(data, name, found.survey.points, rng) for name in names)
        rough = evidence.rough or found.starts_beside_wall() or found.has_corners()
        rough |= self._misfit < math.inf  # what a surrogate leaves lies in thin layers at the walls
        return replace(evidence, jumps=evidence.jumps or jumps, rough=rough)

    def _new_loop(
        self, sampler: SchemeSampler, evidence: PilotEvidence, steps: StepEvidence
    ) -> SchemeLoop:
        run, scheme, weight_range = self._run, sampler.scheme, evidence.weight_range
        if isinstance(scheme, ExactScheme):
            weight_range = _FLAT_RANGE if scheme.is_flat(run.data) else weight_range
        elif sampler.mixture.is_near:
            # Such paths are nearly plain, so one in their number may miss the largest reward.
            reward = max(self._found.largest_reward(), np.nan_to_num(self._misfit, posinf=0))
            weight_range = max(weight_range, reward * self._early_mass / math.exp(sampler.log_unit))
        plan = self._found.plan if run.data.is_steady and scheme.orders else None
        tolerance = run.settings.rtol * math.exp(sampler.log_unit)
        deeper = tolerance < self._misfit < math.inf and self._found.motion is None
        least_level = evidence.least_level + _SURROGATE_LEVELS * deeper
        evidence = replace(evidence, weight_range=weight_range, least_level=least_level)
        return StoppedLoop(run, sampler, evidence, steps, plan, self._misfit)

    def _differences(self, share: float, order: int) -> CommonDifferences:
        if self._loop is not None and self._loop.sampler.scheme.orders:
            share = max(share, _LEAST_SHARE)
        rng = self._run.rng("differences")
        return differences_inside(self._run.data, self._found.survey, share, order, rng)
