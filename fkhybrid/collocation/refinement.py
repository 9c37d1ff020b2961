"""Better and better meshes, until the tolerance is met."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.estimate import LARGEST_RELATIVE_ERROR, Derivatives, Estimate, UnresolvedFeature
from fkhybrid.problem import Diffusion
from fkhybrid.process.smoothness import require_smooth_diffusivity
from fkhybrid.process.timeline import Timeline, find_timeline
from fkhybrid.runtime import Rounds, Run

from . import errors
from .charts import Chart
from .equation import COVARIANCE, ChartFields, UndefinedField
from .factorisation import SingularOperator
from .layout import Partition
from .plan import MeshPlan, MeshErrors
from .quadrature import lowered
from .reach import first_partitions
from .residuals import FieldCheck
from .solution import ElementSolution, ElementTargets, Projections
from .steady import SteadySolution
from .transient import TransientSolution

_MOST_MESHES = 60
_MAX_WORK = 6e10  # in units of about a nanosecond, for all meshes
_SETUP_WORK = 3e6  # of one mesh, whatever its size
_STATES = 64  # that the fields are watched at, for breaks in time
_TIME_SHARE, _BEST_ACCURACY, _LOOSEST_ACCURACY = 1e-2, 1e-12, 1e-6  # the timeline's aim, by rtol
# An entry of a sweep below this share of the largest is held only to the tolerance of that share.
_LEAST_SHARE = 1e-6
_SMALLEST = 1e-290
# Where errors fall by less than this from mesh to mesh, as at a singularity, the changes still to
# come are summed as a geometric series. Its ratio is at most the second number.
_FAST_FALL, _SLOWEST_FALL = 0.125, 0.9
_ROUNDING_MARGIN = 2  # an error within this factor of the rounding can fall no further
_TRUE_ROUNDING = 1e-9  # of Z: a larger error is no fault of double precision
_BLIND_MESHES = 4  # on which all data may be zero, before the search for more is given up
_GROWING_WIDENINGS = 3  # z is infinite if it grew ever faster over as many

_UNRESOLVED = "the finest mesh allowed does not resolve the problem; loosen the tolerance"
_ALL_ZERO = (
    "initial, source and the boundary values were zero at every point tried, so z is zero or comes "
    "from a feature that was missed"
)
_ROUNDING_LIMIT = "the tolerance is below the rounding error of double precision; loosen it"
_LEAKS = (
    "paths keep reaching the far side of the widest mesh allowed, so z may be infinite. "
    "Shorten time, bound the domain, or check the growth of the fields"
)
_INFINITE = (
    "z is infinite: it grows without bound with the time, since paths do not end soon enough for "
    "this source or potential. Give a finite time, an absorbing boundary or a killing rate"
)
_CRITICAL = "potential is too near the principal eigenvalue to tell whether z is finite or infinite"


@dataclass(frozen=True)
class _Round:
    """One mesh. Sums over the targets are in units of their tolerances."""

    estimate: Estimate[Array]
    errors: MeshErrors
    size: float  # Z
    diverges: bool


class ElementRefinement:
    """Iterating gives better and better (times, points) estimates, until one meets the tolerance.

    If none does, `reason` says why, and `final` whether any engine could do better.
    """

    most_work = _MAX_WORK
    growth, work_ratio = (
        2.0,
        1.0,
    )  # roughly: the fall in an element's size, and a mesh's work to all before

    def __init__(self, run: Run[Diffusion], chart: Chart, points: Array, times: Array) -> None:
        self._run, self._data, self._fields = run, run.data, ChartFields(run.data, chart)
        self._points, self._times = points, times
        self.reason, self.converged, self.final, self.work = _UNRESOLVED, False, False, 0.0
        self.unresolved_features: dict[str, UnresolvedFeature] = {}
        self._check = FieldCheck(self._fields, run.rng("residuals"))
        self._last: tuple[Array, float] | None = None  # the values, and their error by dual weights
        self._widened_values: list[float] = []

    @property
    def next_work(self) -> float:
        return self.work * self.work_ratio

    def rounds(self) -> Rounds:
        """For a single target: a round for each mesh."""
        for found in self:
            slopes = found.derivatives and Derivatives(
                found.derivatives.values[0, 0], found.derivatives.errors[0, 0]
            )
            estimate = Estimate(
                found.value.item(), found.error.item(), details=found.details, derivatives=slopes
            )
            latest = self._run.latest
            gap = abs(estimate.value - latest.value)
            if self.converged or not (
                latest.error < estimate.error < math.inf and gap < latest.error
            ):
                self._run.checkpoint(estimate)
            if self.converged:
                return estimate
            yield
        latest = self._run.latest
        if self.reason == _INFINITE:
            return Estimate(math.copysign(math.inf, self._sign), math.inf, reason=_INFINITE)
        return replace(latest, reason=self.reason)

    def __iter__(self) -> Iterator[Estimate[Array]]:
        with np.errstate(all="ignore"):
            self._plan_first_mesh()
        for index in range(_MOST_MESHES):
            if not self._plan.fits(self._fields.is_timed) or self.work > _MAX_WORK:
                break
            try:
                with np.errstate(all="ignore"):
                    found = self._round()
            except UndefinedField as fault:
                self.reason = self._why_undefined(fault)
                return
            except SingularOperator:
                return
            yield found.estimate
            with np.errstate(all="ignore"):
                if self.converged or not self._adapt(found, index):
                    break
        if not self.converged and self._data.is_steady and self._keeps_growing():
            self.reason, self.final = _INFINITE, True

    def _plan_first_mesh(self) -> None:
        run, data, chart = self._run, self._data, self._fields.chart
        w = chart.to_w(self._points, 0.0)
        self._held = chart.holds(w)  # a region may have other parts
        if len(w) > 1 and data.domain is not None:  # a start that is absorbed needs no mesh
            left = self._held & ~data.domain.absorbs(data, data.points(self._points, 0))
            self._held = left if left.any() else self._held
        limits = np.array([[face.place for face in pair] for pair in chart.faces]).T
        w = np.clip(np.where(self._held[:, None], w, w[self._held.argmax()]), *limits)
        self._targets = ElementTargets(
            chart.with_free_angles(w), self._times, run.settings.derivatives
        )
        partitions = first_partitions(run, chart, w)
        self._timeline = Timeline(np.array([0, data.horizon]), (1,))
        if self._fields.is_timed or "diffusivity" in data.fields:
            rng, count = run.rng("timeline"), math.ceil(_STATES ** (1 / data.dim))
            lines = [
                np.interp(rng.random(count), np.linspace(0, 1, len(own.breaks)), own.breaks)
                for own in partitions
            ]
            x = chart.to_x(lines, np.array([data.horizon / 2]))[0]
            require_smooth_diffusivity(data, data.points(x, data.horizon / 2), rng)
            accuracy = min(max(_TIME_SHARE * run.settings.rtol, _BEST_ACCURACY), _LOOSEST_ACCURACY)
            self._timeline = find_timeline(data, x, accuracy, rng)
        self._plan = MeshPlan.first(partitions, self._times, self._timeline)

    def _solve(
        self, partitions: list[Partition], halved: bool, projected: Projections
    ) -> ElementSolution:
        steps, poll = self._plan.steps, self._run.poll
        poll()
        if steps is None:
            return SteadySolution(self._fields, partitions, self._targets, projected)
        steps = steps.halved(halved)
        return TransientSolution(self._fields, partitions, steps, self._targets, projected, poll)

    def _round(self) -> _Round:
        """Solves on the mesh, and again with a lower order and steps of twice the length."""
        run, partitions = self._run, self._plan.partitions
        projected = self._check.project(partitions)
        rough = {key: lowered(table, partitions) for key, table in projected.items()}
        coarse = self._solve([own.coarser() for own in partitions], False, rough)
        others, both_diverge, self.work = coarse.values, coarse.diverges, self.work + coarse.work
        del coarse
        solution = self._solve(partitions, True, projected)
        values = solution.values
        z = np.nan_to_num(values[..., 0])
        units = np.maximum(
            run.tolerance(np.maximum(abs(z), _LEAST_SHARE * abs(z).max())), _SMALLEST
        )
        units = np.maximum(units, _BEST_ACCURACY * 1e-4 * abs(z).max()) if z.any() else 0 * z + 1
        dual = solution.adjoint(self._held / units)
        size, count = errors.magnitude(solution, dual), z.size
        gaps = abs(values - others)
        found = MeshErrors(
            elements=[part / count for part in errors.element_errors(solution, dual)],
            steps=dual.step_errors / count,
            gap=float(np.nan_to_num(gaps[..., 0] / units, nan=np.inf)[:, self._held].max()),
            suspects=self._check.suspects(solution, dual),
            leaks=errors.leaks(solution, dual, size),
            noisy=errors.unresolved_densities(solution, dual),
            rounding=errors.rounding_error(solution, dual, size),
            share=count**-0.5,
            growth=0.0 if self._data.is_steady else errors.fastest_growth(solution),
        )
        self.work += solution.work + _SETUP_WORK
        in_value = units * (
            found.of_data + (self._timeline.unresolved + solution.doubt) * size / count
        )
        in_value += self._slow_changes(values[..., 0], found.of_mesh * float(units.min()))
        scales = self._derivative_scales(solution)
        total = (
            np.maximum(gaps, (units * found.of_mesh)[..., None] * scales)
            + in_value[..., None] * scales
        )
        sizes = np.maximum(size / count * units, abs(z))
        resolved = (total[..., 0] <= LARGEST_RELATIVE_ERROR * sizes) & self._held
        resolved |= (total[..., 0] + sizes < run.settings.atol) & self._held
        resolved &= found.resolves_growth(self._plan) & bool(size or self._is_exactly_zero())
        diverges = solution.diverges and both_diverge and bool(resolved.any())
        total[~resolved | solution.diverges | both_diverge] = math.inf
        if solution.doubt == math.inf:
            self.reason = _CRITICAL
        self._sign = float(
            np.sign(z.sum() if solution.is_growth_rate else self._data_sign(solution))
        )
        self.converged = bool(
            (total[..., 0] <= np.maximum(units * z.any(), run.tolerance(z)))[:, self._held].all()
        )
        slopes = Derivatives(values[..., 1:], total[..., 1:]) if run.settings.derivatives else None
        details = {"nodes": solution.mesh.shape, "orders": [own.order for own in partitions]}
        estimate = Estimate(values[..., 0], total[..., 0], details=details, derivatives=slopes)
        return _Round(estimate, found, size / count, diverges)

    @staticmethod
    def _data_sign(solution: ElementSolution) -> float:
        return float(solution.operator.load.sum() + solution.initial.sum()) or 1.0

    def _is_exactly_zero(self) -> bool:
        """In a steady state v need not matter. Any other field that is not 0 may hide a feature."""
        data = self._data
        return data.is_steady and not any(
            data.varies(name)
            for name in ("source", *(f.value for p in self._fields.chart.faces for f in p))
        )

    def _slow_changes(self, values: Array, error: float) -> Array | float:
        last, self._last = self._last, (values, error)
        if last is None or not error > _FAST_FALL * last[1] > 0:
            return 0.0
        ratio = min(error / last[1], _SLOWEST_FALL)
        return np.asarray(np.minimum(abs(values - last[0]) * ratio / (1 - ratio), 30 * error))

    def _derivative_scales(self, solution: ElementSolution) -> Array:
        """(points, outputs): an error in z changes over a part of the element that holds the start.

        Beside an absorbing wall z and its error vanish together, so it changes over that distance.
        """
        order, mesh, w = self._run.settings.derivatives, solution.mesh, self._targets.w
        if not order:
            return np.ones((1, 1))
        rates = np.zeros((len(w), mesh.dim))
        for a, axis in enumerate(mesh.axes):
            if a not in self._fields.chart.angles:
                elements = np.searchsorted(axis.breaks[1:-1], w[:, a], "right")
                inverse = abs(solution.discrete.metric.inverse[-1, :, a]).max(0)
                rates += np.outer(mesh.axes[a].order / axis.widths[elements], inverse)
        squares = (rates[:, :, None] * rates[:, None]).reshape(len(w), -1)
        return np.hstack([np.ones((len(w), 1)), rates, squares][: order + 1])

    def _adapt(self, found: _Round, index: int) -> bool:
        """Plans the next mesh. Returns False if none would be of use."""
        parts = found.errors
        if found.diverges:
            self.reason, self.final = _INFINITE, True
            return False
        if self.reason == _CRITICAL:
            return False
        if not found.size:
            self.reason, self._last = _ALL_ZERO, None
            self._plan = self._plan.searching(self._check)
            return index < _BLIND_MESHES
        self.reason = _LEAKS if parts.leaks.sum() > max(parts.of_mesh, 1) else _UNRESOLVED
        if (
            max(parts.gap, parts.of_mesh, parts.of_data)
            < _ROUNDING_MARGIN * parts.rounding * parts.share
            > 0.5
        ):
            self.final = parts.rounding * parts.share < _TRUE_ROUNDING * found.size
            self.reason = _ROUNDING_LIMIT
            return False
        plan = self._plan.adapted(parts, self._check)
        if plan is None:
            return False
        if plan.widenings.sum() > self._plan.widenings.sum():
            self._widened_values.append(float(found.estimate.value.flat[0]))
            self._last = None
        self._plan = plan
        return True

    def _keeps_growing(self) -> bool:
        """Whether z grew by more at each of the last widenings, as it does if paths never end."""
        changes = np.diff(self._widened_values)[-_GROWING_WIDENINGS:] * self._sign
        enough = len(changes) == _GROWING_WIDENINGS and self.reason != _CRITICAL
        return bool(enough and changes[0] > 0 and (np.diff(changes) > 0).all())

    def _why_undefined(self, fault: UndefinedField) -> str:
        """Raises, unless the mesh may reach farther than paths do."""
        data, partitions = self._data, self._plan.partitions
        if not any(own.is_cut(side) for own in partitions for side in (0, 1)):
            if fault.name == "drift":
                data.drift(fault.points)
            elif fault.name == COVARIANCE:
                data.volatility(fault.points)
            else:
                data.evaluate(fault.name, fault.points)
        if self._plan.widenings.max() > 2:  # so far out, the field has overflowed
            return _LEAKS
        return f"{fault.name} is not finite in a region that paths may reach; restrict its argument"
