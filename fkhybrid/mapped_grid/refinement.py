"""Finer meshes and better layouts, until the tolerance is met."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.estimate import LARGEST_RELATIVE_ERROR, Derivatives, Estimate, UnresolvedFeature
from fkhybrid.problem import Diffusion
from fkhybrid.process import Survey
from fkhybrid.runtime import Rounds, Run

from . import adaptation
from .box import LARGE_LEAK, AdaptiveBox
from .equation import MeshEquation
from .errors import mesh_error
from .evolution import MULTIPLES, MappedTargets
from .layout import first_layouts
from .mesh import MappedMesh
from .mesh_solution import MappedSolution, TimePlan, limited_shift, nodal_initial
from .residuals import ResidualBound, ResidualCheck

# Limits. Work is in units of about a nanosecond, for one mesh.
MAX_NODES = {1: 2**16, 2: 2**19, 3: 2**20}  # two runs at once then take about a gigabyte
_MAX_STORED = 2**25  # numbers in one coefficient's tables
_MAX_WORK = 2e10
# One mesh takes no more time steps than this many times all the work before it pays for, or the
# work given by dimension. So a failing grid soon gives other engines their turn.
_WORK_GROWTH, _FIRST_WORK = 10, {1: 3e7, 2: 3e8, 3: 1e9}
_MOST_MESHES = 40

# By dimension, and affecting only the cost: the first step in ξ, where 1 is three deviations of the
# paths; and its fall from mesh to mesh, which about doubles the work.
_FIRST_STEP = {1: 0.07, 2: 0.14, 3: 0.2}
_GROWTH = {1: 1.5, 2: 1.35, 3: 1.25}
_FIRST_RUNS = MULTIPLES[:4]
_FRAME_TERMS, _MOST_TERMS = 10, 40  # in time: with a moving frame at first, and at most
_SMOOTH_ORDER = 3.5  # a residual that falls at a lower order than this comes from rough data
_RESIDUAL_PARTS = 20  # a place that holds less than one part in this many of it gets no cluster
# Points in the check of the residuals: on a mesh that cannot be the last, and on one that may be.
_PILOT_POINTS, _CHECK_POINTS = 256, 4096

# In tolerances: the error of the time step, the leak at all faces, and a residual left alone.
_TIME_SHARE, _LEAK_SHARE, _RESIDUAL_SHARE = 0.1, 0.1, 0.1
# While the meshes are far from the tolerance, the time step need only keep below this share of
# their last gap; and on the first two meshes, of that number, by dimension, times z.
_GAP_SHARE, _FIRST_GAP = 2e-3, {1: 0.0, 2: 3e-3, 3: 1e-3}
_FIRST_GAP_FALL = 9  # the second mesh is asked for ten times less than the first
_ROUNDING_MARGIN = 4  # an error within this factor of the rounding can fall no further
_ROUNDING = 1e-12  # of Z: no time step is asked for less
_TRUE_ROUNDING = 1e-9  # of Z: a larger error is no fault of double precision
_NEGLIGIBLE = 1e-3  # of the tolerance: a value and an error this small need no resolved mesh
_SMALLEST = 1e-250  # the solver's floor under all values is 1e-280

_UNRESOLVED = "the finest mesh allowed does not resolve the problem; loosen the tolerance"
_ALL_ZERO = "initial was zero at every node of every mesh"
_ROUNDING_LIMIT = "the tolerance is below the rounding error of double precision; loosen it"


class MappedRefinement:
    """Iterating gives better and better (times, points) estimates, until one meets the tolerance.

    If none does, `reason` says why. The default target is the problem's own point and time.
    """

    most_work = 3 * _MAX_WORK

    def __init__(
        self,
        run: Run[Diffusion],
        survey: Callable[[], Survey],
        targets: MappedTargets | None = None,
    ) -> None:
        data = run.data
        self._run, self._take_survey, self._dim = run, survey, data.dim
        self._targets = targets or MappedTargets(data.start[None], np.array([data.time]))
        self.reason, self.converged, self.final = _UNRESOLVED, False, False
        self.unresolved_features: dict[str, UnresolvedFeature] = {}
        self.work, self.growth = 0.0, _GROWTH[data.dim]
        self.work_ratio = self.growth ** (data.dim + 1) - 1  # of a mesh to all before it
        self._step, self._check = _FIRST_STEP[data.dim], ResidualCheck(run)
        self._history: list[Array] = []
        self._least_terms = 1
        self._last_residual, self._rough = math.inf, False

    def _plan_first_mesh(self) -> None:
        data, targets = self._run.data, self._targets
        self._survey = survey = self._take_survey()
        self._lengths = survey.lengths()
        rates = np.sort(survey.paths.log_weights) / survey.times[-1]
        shift = limited_shift(data, float(rates[len(rates) // 2]))
        unit = np.exp(shift * targets.times)[:, None].repeat(len(targets.points), 1)
        self._plan = TimePlan(shift, _FIRST_RUNS, unit)
        with np.errstate(all="ignore"):
            layouts = first_layouts(self._run, survey, targets.points, len(targets.times) == 1)
        self._box = AdaptiveBox(layouts, targets.points)
        if any(layout.coordinate.frame is not None for layout in layouts):
            self._least_terms = _FRAME_TERMS

    @property
    def next_work(self) -> float:
        return self.work * self.work_ratio

    def rounds(self) -> Rounds:
        """For a single target: a round for each mesh."""
        for found in self:
            estimate = found.only_entry()
            # A mesh that has no error, and does not even agree with the last, is no guess.
            values = [history[0, 0, 0] for history in self._history[-2:]]
            settled = len(values) == 2 and math.isclose(*values, rel_tol=LARGEST_RELATIVE_ERROR)
            if estimate.error == math.inf and not settled:
                estimate = replace(estimate, value=self._run.latest.value)
            if self.converged or not self._run.latest.error < estimate.error < math.inf:
                self._run.checkpoint(estimate)
            if self.converged:
                return estimate
            yield
        return replace(self._run.latest, reason=self.reason)

    def __iter__(self) -> Iterator[Estimate[Array]]:
        self._plan_first_mesh()
        for _ in range(_MOST_MESHES):
            with np.errstate(all="ignore"):
                if (solution := self._solve()) is None:
                    return
                estimate, residuals = self._assess(solution)
            yield estimate
            with np.errstate(all="ignore"):
                if self.converged or not self._adapt(solution, residuals, estimate):
                    return

    def _solve(self) -> MappedSolution | None:
        """On the next mesh; or None if that is too large, or a field is undefined all over it."""
        run, timeline, box = self._run, self._survey.timeline, self._box
        fineness = _FIRST_STEP[self._dim] / self._step
        for _ in range(2 * self._dim + 2):
            nodes = math.prod(layout.size(self._step) for layout in box.layouts)
            terms = sum(max(terms, self._least_terms) for terms in timeline.terms)
            if nodes > MAX_NODES[self._dim] or nodes * terms > _MAX_STORED:
                return None
            mesh = MappedMesh(box.layouts, self._step)
            nodal = nodal_initial(run.data, mesh)
            if run.data.delta is None and box.follow_growth(mesh, nodal, fineness):
                continue
            equation = MeshEquation(run, mesh, timeline, self._least_terms)
            undefined = equation.undefined()
            if not np.isfinite(nodal).all():
                undefined["initial"] = ~np.isfinite(nodal)
            if not undefined:
                work = _MAX_WORK, max(_WORK_GROWTH * self.work, _FIRST_WORK[self._dim])
                solution = MappedSolution(
                    run, equation, nodal, self._targets, self._plan, self._time_error, *work
                )
                return solution if solution.affordable else None
            name, where = next(iter(undefined.items()))
            self.reason = box.why_undefined(name)
            if not box.exclude(mesh, name, where):
                return None
        return None

    def _time_error(self, values: Array, sizes: Array) -> Array:
        """What the time step may cost."""
        gap = _FIRST_GAP[self._dim] * abs(values) / (1 + _FIRST_GAP_FALL * len(self._history))
        if len(self._history) > 1:
            gap = np.minimum(gap, abs(self._history[-1] - self._history[-2])[..., 0])
        wanted = np.maximum(_TIME_SHARE * self._run.tolerance(values), _GAP_SHARE * gap)
        return np.maximum(wanted, np.maximum(_ROUNDING * sizes, _SMALLEST))

    def _assess(self, solution: MappedSolution) -> tuple[Estimate[Array], ResidualBound]:
        run, unit, values = self._run, solution.forward.unit, solution.backward.values
        self.work += solution.work
        self._history.append(values)
        known = mesh_error(self._history, self.growth) + solution.backward.errors
        quadrature = 0.0 if solution.projection is None else solution.projection.error
        unfitted = self._survey.timeline.unresolved * solution.magnitude
        others = solution.leaks.sum() + solution.rounding + quadrature + unfitted
        promising = run.tolerance.met(values[..., 0], known[..., 0] + others * unit).all()
        residuals = ResidualBound(math.inf, np.zeros((self._dim, solution.mesh.size)), {})
        if np.isfinite(values).all() and math.isfinite(solution.magnitude):
            count = _CHECK_POINTS if promising or not solution.magnitude else _PILOT_POINTS
            residuals = self._check.bound(solution, count)
        self.unresolved_features = residuals.features
        in_value = (others + residuals.error) * unit + _SMALLEST
        errors = known + in_value[..., None] * self._derivative_scales()
        value, error = values[..., 0], errors[..., 0]
        sizes = np.maximum(solution.sizes, abs(value))
        negligible = (error + sizes < _NEGLIGIBLE * run.tolerance(value)) & (solution.magnitude > 0)
        errors[~(error < LARGEST_RELATIVE_ERROR * sizes) & ~negligible] = math.inf
        self.converged = bool(run.tolerance.met(value, error).all())
        slopes = Derivatives(values[..., 1:], errors[..., 1:]) if run.settings.derivatives else None
        details = {"nodes": solution.mesh.shape}
        return Estimate(value, error, details=details, derivatives=slopes), residuals

    def _derivative_scales(self) -> Array:
        """An error in z from afar changes over about half the paths' spread."""
        rates, order = 2 / self._lengths, self._run.settings.derivatives
        return np.concatenate([np.ones(1), rates, np.outer(rates, rates).ravel()][: order + 1])

    def _adapt(
        self, solution: MappedSolution, residuals: ResidualBound, estimate: Estimate[Array]
    ) -> bool:
        """Plans the next mesh. Returns False if none would be of use."""
        mesh, unit = solution.mesh, solution.forward.unit
        if not (np.isfinite(estimate.value).all() and math.isfinite(solution.magnitude)):
            self._step, self._history = self._step / self.growth, []
            return self.work < _MAX_WORK / 10
        least = np.maximum(_ROUNDING * solution.sizes, _SMALLEST)
        tolerances = np.maximum(self._run.tolerance(estimate.value), least)
        tolerance = float((tolerances / unit).min())
        rounding = np.maximum(solution.rounding * unit, _ROUNDING * solution.sizes)
        if (estimate.error < _ROUNDING_MARGIN * rounding).all():
            # Very fine cells also raise the rounding, and sampled paths may then do better.
            self.final = bool((estimate.error < _TRUE_ROUNDING * solution.sizes).all())
            self.reason = _ROUNDING_LIMIT if self.final else _UNRESOLVED
            return False
        shift = limited_shift(self._run.data, solution.growth_rate)
        self._plan = TimePlan(shift, solution.backward.multiples, tolerances)
        if not solution.magnitude:
            self.reason = _ALL_ZERO
        elif self.reason == _ALL_ZERO:
            self.reason = _UNRESOLVED
        leak = _LEAK_SHARE * tolerance / self._dim
        large = solution.likely_leaks.sum() > LARGE_LEAK * solution.magnitude
        early = len(self._history) <= 2  # and so it has no error yet
        if early and not large and self._box.recentre(solution, leak):
            self._history = []
            return True
        bearable = max(tolerance, early * LARGE_LEAK * solution.magnitude)
        if reason := self._box.widen(solution, leak, bearable):
            self.reason = reason
            return False
        if large:
            self._history = []
            self._step /= math.sqrt(self.growth)
            return True
        self._resolve_residuals(mesh, residuals, tolerance, float(unit.max()))
        self._step = min(self._step, *(axis.step * self.growth for axis in mesh.axes)) / self.growth
        return bool(solution.magnitude or self.work < _MAX_WORK / 100)

    def _resolve_residuals(
        self, mesh: MappedMesh, residuals: ResidualBound, tolerance: float, unit: float
    ) -> None:
        """A residual that falls slowly needs cells where it arises, or more terms in time."""
        last, self._last_residual = self._last_residual, residuals.error * unit
        if residuals.error <= _RESIDUAL_SHARE * tolerance:
            return
        if self._last_residual > last * self.growth**-_SMOOTH_ORDER:
            self._rough = True
            if self._least_terms > 1 or max(self._survey.timeline.terms) > 1:
                terms = max(self._least_terms, *self._survey.timeline.terms)
                self._least_terms = min(math.ceil(terms * self.growth), _MOST_TERMS)
        allowed = max(_RESIDUAL_SHARE * tolerance, residuals.error / _RESIDUAL_PARTS)
        for a, axis in enumerate(mesh.axes if self._rough else ()):
            marginal = mesh.marginal(a, residuals.by_node[a])
            self._box.layouts[a] = adaptation.clustered(
                self._box.layouts[a], axis, marginal, allowed
            )
