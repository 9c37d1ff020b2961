"""From a problem with walls, or with an infinite time, to a scheme and its multilevel loop."""

import functools
import math
from dataclasses import replace

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.estimate import Estimate
from fkhybrid.paths.error_breakdown import PilotEvidence
from fkhybrid.problem import Diffusion, Role
from fkhybrid.problem.geometry import BallGeometry, BoxGeometry, RegionGeometry
from fkhybrid.process import Edges
from fkhybrid.process.euler import LOGARITHMIC, coordinate_rows
from fkhybrid.process.smoothness import has_jump
from fkhybrid.runtime import NotApplicable, Rounds, Run
from fkhybrid.sde import DiffusionSampler
from fkhybrid.sde.bridges import MAX_TABLE_DIMENSION, has_full_noise
from fkhybrid.sde.differences import CommonDifferences
from fkhybrid.sde.levels import SchemeSampler
from fkhybrid.sde.multilevel import BRIDGES_FAIL, SchemeLoop, StepEvidence
from fkhybrid.sde.schemes import Scheme

from .control import is_absorbing, with_surrogate
from .coordinates import ConstantMotion, constant_motion, edges_in_domain
from .differences import differences_inside
from .euler import LEAD, StoppedEuler, collects, reaches_delta
from .exact import ExactScheme
from .kernel import Outcome, StoppedStepper, face_values
from .landmarks import find_landmarks
from .limits import InfiniteLimit, LongTimePlan, plan_long_time
from .long_time import Fate, History, Population
from .loop import TOO_MANY_STEPS, StoppedLoop
from .separable import SeparableBox, is_separable
from .sphere import SphereJump, fits_sphere
from .survey import (
    DomainSurvey,
    breaks_of,
    field_time_scale,
    pilot_noise,
    pilot_paths,
    survey_domain,
)

# For each step of a level, a path may take this many. In an infinite time it may also take that
# many times those of the population's whole history.
_MOST_STEPS, _HISTORY_FACTOR = 2**13, 16
_FLAT_RANGE = 1e-15  # of weights that are all the same; 0 would start a search for a narrow peak
_QUIET_DEVIATION = 10  # times rtol: the first round of paths averages such a level away
_WORK_STEPS = 8  # of the pilot that measures the work of a path
_CHECKED_POINTS = 32  # of the survey's, for the rank of the noise
_FAR_PROBES, _FAR_SPREADS = 1024, 4.0  # points at which rare rewards are sought

_NO_WEIGHT = (
    "every path tried had the weight 0, so z is zero or comes from paths that were missed, such as "
    "those that survive a long time or find a small target. Shorten time, or move point nearer"
)
_LARGE_DENSITY = (
    f"a density with correlated noises in a domain takes {MAX_TABLE_DIMENSION} dimensions"
)


class _Vanishes(Exception):
    """z is exactly 0."""


class StoppedSampler(DiffusionSampler):
    """For a problem that has a domain, or an infinite time."""

    _no_weight = _NO_WEIGHT

    def __init__(self, run: Run[Diffusion], *, importance_sampling: bool = True) -> None:
        super().__init__(
            run, lambda: self._domain_survey, None, importance_sampling=importance_sampling
        )
        self._plan: LongTimePlan | None = None
        self._misfit = math.inf
        self._largest_reward, self._controlled = 0.0, importance_sampling

    def rounds(self) -> Rounds:
        try:
            return (yield from super().rounds())
        except InfiniteLimit as limit:
            return Estimate(limit.value, math.inf, reason=str(limit))
        except _Vanishes:
            return Estimate(0.0, 0.0)

    # Findings, each made when first used

    @functools.cached_property
    def _motion(self) -> ConstantMotion | None:
        return constant_motion(self._run.data, self._run.rng("motion"))

    @functools.cached_property
    def _edges(self) -> Edges:
        return edges_in_domain(self._run.data, self._motion, self._run.rng("edges"))

    @functools.cached_property
    def _field_time(self) -> float:
        data = self._run.data
        if self._motion is not None and not (data.varies("potential") or data.varies("source")):
            return math.inf
        stepper = StoppedStepper(coordinate_rows(data, self._edges))
        return field_time_scale(data, stepper, self._run.rng("time scale"))

    @functools.cached_property
    def _history(self) -> History:
        data = self._run.data
        stepper = StoppedStepper(coordinate_rows(data, self._edges))
        return Population(data, stepper, self._field_time, self._run.rng("population")).follow()

    @functools.cached_property
    def _domain_survey(self) -> DomainSurvey:
        data = self._run.data
        time = self._long_time_plan().horizon if data.is_steady else data.time
        return survey_domain(self._run, self._edges, time)

    def _long_time_plan(self) -> LongTimePlan:
        logarithmic = coordinate_rows(self._run.data, self._edges)[:, 0] == LOGARITHMIC
        return plan_long_time(self._run.data, self._history, logarithmic)

    def _is_bounded(self) -> bool:
        """Of a region, only as far as the population shows."""
        domain = self._run.data.domain
        if isinstance(domain, BoxGeometry):
            return bool(np.isfinite(domain.limits).all())
        return (
            not domain.outside if isinstance(domain, BallGeometry) else self._history.has_settled()
        )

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
        data, motion = self._run.data, self._motion
        if fits_sphere(data, motion):
            assert motion is not None
            return SphereJump.of(data, motion)
        if not is_separable(data, motion):
            return None
        assert motion is not None
        timed = any(field.timed for name, field in data.fields.items() if name != "initial")
        # Random times would miss a short pulse, and steps have nodes on its ends.
        if timed and len(self._domain_survey.timeline.terms) > 1:
            return None
        scheme = SeparableBox.of(data, motion)
        varies = any(field.varies for field in data.fields.values() if field.role is Role.LINEAR)
        if scheme is not None and data.is_steady and varies and not self._is_bounded():
            self._long_time_plan()  # a field that grows far out may make z infinite
            scheme = scheme if self._history.fate is Fate.FADES else None
        return scheme

    def _stepper(self) -> StoppedStepper:
        data, survey = self._run.data, self._domain_survey
        stepper = StoppedStepper(coordinate_rows(data, survey.edges))
        if isinstance(data.domain, RegionGeometry):
            return replace(stepper, landmarks=find_landmarks(self._run, survey))
        return stepper

    def _finite_scheme(self) -> StoppedEuler:
        data, survey = self._run.data, self._domain_survey
        if bridged := reaches_delta(data):
            assert data.delta is not None
            if data.dim > MAX_TABLE_DIMENSION and not (data.is_diagonal and data.mixing is None):
                raise NotApplicable(_LARGE_DENSITY)
            rows = np.linspace(0, len(survey.points) - 1, _CHECKED_POINTS).astype(int)
            points = np.vstack([survey.points[rows], data.points(data.delta[None], data.time)])
            if survey.paths.strays or not has_full_noise(data, points):
                raise NotApplicable(BRIDGES_FAIL)
        breaks = breaks_of(data, survey.timeline)
        return StoppedEuler(self._stepper(), data.time, _MOST_STEPS, breaks=breaks, bridged=bridged)

    def _steady_scheme(self) -> StoppedEuler:
        data, history = self._run.data, self._history
        self._plan = plan = self._long_time_plan()
        if history.fate is Fate.FADES and not collects(data) and self._is_bounded():
            raise _Vanishes
        self._importance_sampling = False  # most of a long path's noise is not among the normals
        far = self._far_points()
        self._largest_reward = plan.mass * _largest_value(data, far)
        scheme = StoppedEuler(
            self._stepper(),
            min(self._field_time / 2, plan.horizon / LEAD),
            max(_MOST_STEPS, int(_HISTORY_FACTOR * history.steps)),
            chances=plan.chances,
        )
        if not self._controlled or not is_absorbing(data):
            return scheme
        is_driftless = self._motion is not None and not (
            self._motion.velocity.any() or self._motion.logarithmic.any()
        )
        is_bounded = history.fate is Fate.FADES and self._is_bounded()
        scheme, self._misfit = with_surrogate(
            self._run, scheme, history, plan, far[:, :-1], is_bounded, is_driftless
        )
        if scheme.stepper.surrogate:
            self._largest_reward = max(self._largest_reward, plan.mass * self._misfit)
        return scheme

    def _far_points(self) -> Array:
        """Points of the closed domain, most of them on its boundary or where paths seldom go."""
        data, survey, rng = self._run.data, self._domain_survey, self._run.rng("far")
        y = survey.points[rng.integers(len(survey.points), size=pilot_paths(data, _FAR_PROBES))]
        y[:, :-1] += _FAR_SPREADS * survey.lengths() * rng.standard_normal(y[:, :-1].shape)
        y[:, :-1] = np.clip(y[:, :-1], *survey.edges.places)
        return data.confined(y)

    def _measured(self, scheme: StoppedEuler) -> StoppedEuler:
        """With the work that a path takes."""
        data, timeline = self._run.data, self._domain_survey.timeline
        steps, begin = max(_WORK_STEPS, timeline.fewest_steps), data.evaluations
        noise = pilot_noise(data, pilot_paths(data), steps, self._run.rng("work"))
        schedule = scheme.schedule(data, timeline.nodes(steps), data.start)
        paths = scheme.stepper.walk(data, schedule, noise, data.start)
        if (paths.outcomes == Outcome.TOO_LONG).mean() > 0.5:
            raise NotApplicable(TOO_MANY_STEPS)
        work = max(data.evaluations - begin, paths.steps) / (len(paths.ends) * (steps + 1))
        return replace(scheme, work=work * (1 + scheme.bridged))

    # The hooks of DiffusionSampler

    def _quiet_variance(self) -> float:
        return float((_QUIET_DEVIATION * self._run.settings.rtol) ** 2)

    def _search_level(self, scheme: Scheme, top: int) -> int:
        return top - 1 if scheme.orders else 0

    def _step_evidence(self, scheme: Scheme, top: int) -> StepEvidence:
        data = self._run.data
        if isinstance(scheme, ExactScheme):
            return StepEvidence({}, False, not scheme.is_flat(data), scheme.conditioning)
        found, survey = super()._step_evidence(scheme, top), self._domain_survey
        rng = self._run.rng("boundary values")
        jumps = any(
            has_jump(data, name, survey.points, rng) for name in dict.fromkeys(face_values(data))
        )
        return replace(found, jumps=found.jumps or jumps)

    def _new_loop(
        self, sampler: SchemeSampler, evidence: PilotEvidence, steps: StepEvidence
    ) -> SchemeLoop:
        rare = self._largest_reward / math.exp(sampler.log_unit)
        evidence = replace(evidence, weight_range=max(evidence.weight_range, rare))
        if isinstance(sampler.scheme, ExactScheme) and sampler.scheme.is_flat(self._run.data):
            evidence = replace(evidence, weight_range=_FLAT_RANGE)
        return StoppedLoop(self._run, sampler, evidence, steps, self._plan, self._misfit)

    def _differences(self, share: float, order: int) -> CommonDifferences:
        rng = self._run.rng("differences")
        return differences_inside(self._run.data, self._domain_survey, share, order, rng)


def _largest_value(data: Diffusion, y: Array) -> float:
    """Of g, at those of the points that lie on the boundary."""
    assert data.domain is not None
    levels = data.domain.level(data, y)
    y = y[levels <= 1e-6 * levels.max()]
    sizes = [
        np.nan_to_num(abs(data.evaluate(name, y, finite=False)), posinf=0).max(initial=0)
        if data.varies(name)
        else abs(data.fields[name].constant or 0)
        for name in set(filter(None, face_values(data)))
    ]
    return float(max(sizes, default=0))
