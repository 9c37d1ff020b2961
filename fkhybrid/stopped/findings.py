"""What pilots and probes show of a problem with a domain. Each is made only when first used."""

import math
from functools import cached_property

import numpy as np

from fkhybrid.arguments import Array, Mask
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import BallGeometry, BoxGeometry, Geometry, RegionGeometry
from fkhybrid.process import Edges
from fkhybrid.process.euler import LOGARITHMIC, coordinate_rows
from fkhybrid.runtime import Run

from .coordinates import ConstantMotion, constant_motion, edges_in_domain
from .kernel import StoppedStepper, face_values
from .landmarks import find_landmarks
from .limits import LongTimePlan, plan_long_time
from .long_time import LONGEST_SCALE, Fate, History, Population
from .survey import DomainSurvey, field_time_scale, local_time_scales, pilot_paths, survey_domain

_PROBES, _FAR_SPREADS = 1024, 4.0  # points at which rare rewards are sought, and how far out
_ON_BOUNDARY = 1e-6  # of the greatest depth in the domain
_BESIDE = 0.1  # of the usual depth in the domain: a start that is nearer to a wall lies beside it
_CORNER = 1 / 200  # of the usual time scale: a place with a shorter one is a corner, or like one
_ALIKE = 0.75  # at this correlation the bias from a corner falls like the step to the power 0.65
_OBLIQUE = 0.05  # beside a reflecting face, the slope of z has a pole from any correlation on
# A region is bounded if nothing lies inside it at these multiples of the population's extent, and
# the weight falls by that logarithm in the last half of the time, as no mild power of it does.
_BEYOND, _LOG_EXPONENTIAL = np.array([4.0, 16, 256, 4096]), 3.0


class Findings:
    def __init__(self, run: Run[Diffusion]) -> None:
        assert run.data.domain is not None
        self._run, self._data = run, run.data
        self.domain: Geometry = run.data.domain

    @cached_property
    def motion(self) -> ConstantMotion | None:
        return constant_motion(self._data, self._run.rng("motion"))

    @cached_property
    def _edges(self) -> Edges:
        return edges_in_domain(self._data, self.motion, self._run.rng("edges"))

    @cached_property
    def _first_stepper(self) -> StoppedStepper:
        """For the pilots that come before the survey."""
        return StoppedStepper(coordinate_rows(self._data, self._edges))

    @cached_property
    def field_time(self) -> float:
        data = self._data
        if self.motion is not None and not (data.varies("potential") or data.varies("source")):
            return math.inf
        return field_time_scale(data, self._first_stepper, self._run.rng("time scale"))

    @cached_property
    def history(self) -> History:
        rng, left = self._run.rng("population"), self._run.evaluations_left
        return Population(self._data, self._first_stepper, self.field_time, left, rng).follow()

    @cached_property
    def plan(self) -> LongTimePlan:
        """Raises if z is infinite, or may be."""
        logarithmic = self._first_stepper.coordinates[:, 0] == LOGARITHMIC
        return plan_long_time(self._data, self.history, logarithmic, self._least_horizon())

    def _least_horizon(self) -> float:
        """Beside a wall most of z is collected at once, but its derivatives take longer."""
        data, stages = self._data, self.history.stages
        if not self._run.settings.derivatives or not stages:
            return 0.0
        longest = min(stages[-1].time, LONGEST_SCALE * stages[0].time)
        scale = float(local_time_scales(data, self._first_stepper, data.start[None], longest)[0])
        return min(scale, self.field_time) if scale < longest / 2 else 0.0

    @cached_property
    def survey(self) -> DomainSurvey:
        time = self.plan.horizon if self._data.is_steady else self._data.time
        return survey_domain(self._run, self._edges, time)

    @cached_property
    def stepper(self) -> StoppedStepper:
        coordinates = coordinate_rows(self._data, self.survey.edges)
        if isinstance(self.domain, RegionGeometry):
            return StoppedStepper(coordinates, find_landmarks(self._run, self.survey))
        return StoppedStepper(coordinates)

    @cached_property
    def far_points(self) -> Array:
        """Rows (x, s) of the closed domain, most on its boundary or where paths seldom go."""
        data, survey, rng = self._data, self.survey, self._run.rng("far")
        y = survey.points[rng.integers(len(survey.points), size=pilot_paths(data, _PROBES))]
        y[:, :-1] += _FAR_SPREADS * survey.lengths() * rng.standard_normal(y[:, :-1].shape)
        y[:, :-1] = np.clip(y[:, :-1], *survey.edges.places)
        return data.confined(y)

    @cached_property
    def is_bounded(self) -> bool:
        """Of a region, only as far as probes and the population show."""
        if isinstance(self.domain, BoxGeometry):
            return bool(np.isfinite(self.domain.limits).all())
        if isinstance(self.domain, BallGeometry):
            return not self.domain.outside
        data, history = self._data, self.history
        if history.fate is not Fate.FADES or history.late_fall() < _LOG_EXPONENTIAL:
            return False
        extent = np.max([abs(stage.states - data.start).max(0) for stage in history.stages], axis=0)
        normals = self._run.rng("beyond").standard_normal((pilot_paths(data, _PROBES), data.dim))
        moves = normals / abs(normals).max(1, keepdims=True) * np.resize(_BEYOND, (len(normals), 1))
        beyond = self.domain.level(data, data.points(data.start + extent * moves, 0))
        return bool((beyond <= 0).all()) or history.has_settled()

    def largest_reward(self) -> float:
        """The size of g, or of f over the survey's time, at the far points."""
        data, y = self._data, self.far_points
        levels = self.domain.level(data, y)
        on_boundary = y[levels <= _ON_BOUNDARY * levels.max()]

        def largest(name: str, points: Array) -> float:
            values = data.evaluate(name, points if data.varies(name) else y[:1], finite=False)
            return float(np.nan_to_num(abs(values), posinf=0).max(initial=0))

        sizes = [largest(name, on_boundary) for name in dict.fromkeys(face_values(data)) if name]
        if data.varies("source"):
            sizes.append(largest("source", y) * float(self.survey.times[-1]))
        return max(sizes, default=0.0)

    def starts_beside_wall(self) -> bool:
        """The first step then decides a share of z, with an error like the root of its length."""
        data, points = self._data, self.survey.points
        if not any(face_values(data)):
            return False
        usual = np.median(self.domain.level(data, points[:: max(len(points) // _PROBES, 1)]))
        return bool(self.domain.level(data, data.points(data.start[None], 0))[0] < _BESIDE * usual)

    def _largest_correlation(self, axes: Mask) -> float:
        """Between the noises of two of those axes, at the start."""
        data = self._data
        if axes.sum() < 2 or (data.is_diagonal and data.mixing is None):
            return 0.0
        volatility = data.volatility(data.points(data.start[None], 0), finite=False)
        covariance = data.covariance(volatility)[0][np.ix_(axes, axes)]
        deviations = np.sqrt(covariance.diagonal()) + np.finfo(float).tiny ** 0.25
        return float(abs(np.triu(covariance / deviations / deviations[:, None], 1)).max())

    def has_corners(self) -> bool:
        """Whether a region has places that need far shorter steps than the rest of it.

        Or whether correlated noises open the corners of a box, so that z is singular there.
        """
        if isinstance(box := self.domain, BoxGeometry):
            is_mixed = box.reflecting.any()
            correlation = self._largest_correlation(np.asarray(~np.isinf(box.limits).all(0)))
            return correlation > (_OBLIQUE if is_mixed else _ALIKE)
        if not isinstance(self.domain, RegionGeometry):
            return False
        x = self._data.confined(self._data.points(self.far_points[:, :-1], 0))[:, :-1]
        scales = local_time_scales(self._data, self.stepper, x, float(self.survey.times[-1]))
        return bool(scales.min() < _CORNER * np.quantile(scales, 0.9))
