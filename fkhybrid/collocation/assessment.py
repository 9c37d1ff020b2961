"""One mesh's values and their error bar.

    error = max(gap to a coarser solve, dual-weighted residuals) + slow changes
            + fields + cut-offs + rounding

The first two both estimate the error of the coarser solve, and the finer one is reported.
"""

import math
from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array, Mask
from fkhybrid.estimate import LARGEST_RELATIVE_ERROR, Derivatives, Estimate
from fkhybrid.problem import Diffusion
from fkhybrid.runtime import Run

from . import cut_offs, errors
from .equation import ChartFields, MeshFields, Projections
from .layout import Partition
from .plan import MeshErrors, MeshPlan
from .quadrature import lowered
from .residuals import FieldCheck
from .solution import ElementSolution, ElementTargets
from .steady import steady_solution
from .transient import TransientSolution, stage_times

_SETUP_WORK = 5e6  # of one mesh, whatever its size, in units of about a nanosecond
# An entry of a sweep below this share of the largest is held only to the tolerance of that share.
_LEAST_SHARE = 1e-6
_LEAST_TOLERANCE, _SMALLEST = 1e-16, 1e-280  # of z, and of a float: weights are their inverses
# Where errors fall by less than this from mesh to mesh, as at a singularity, the changes still to
# come are summed as a geometric series. Its ratio is at most the second number, and its sum at most
# the third times the dual-weighted residuals.
_FAST_FALL, _SLOWEST_FALL, _LARGEST_SUM = 0.125, 0.9, 30


@dataclass(frozen=True)
class MeshResult:
    estimate: Estimate[Array]
    errors: MeshErrors
    size: float  # Z, in tolerances
    converged: bool
    diverges: bool  # both solves say so, and are resolved
    obstacle: str  # why no mesh can do better, if that is so
    sign: float  # of z, if it is infinite
    work: float


class MeshAssessor:
    """`held` marks the starts that it answers for. `unfitted` is a share of Z, added to errors."""

    def __init__(
        self,
        run: Run[Diffusion],
        fields: ChartFields,
        targets: ElementTargets,
        held: Mask,
        unfitted: float,
    ) -> None:
        self._run, self._fields, self._targets = run, fields, targets
        self._held, self._unfitted = held, unfitted
        self.check = FieldCheck(fields, run.rng("residuals"))
        # The last values and their residuals. None if the next mesh will solve another problem.
        self.last: tuple[Array, float] | None = None

    def _solve(
        self, plan: MeshPlan, partitions: list[Partition], projected: Projections, halved: bool
    ) -> ElementSolution:
        self._run.poll()
        if plan.steps is None:
            discrete = MeshFields(self._fields, partitions, np.zeros(1), projected)
            return steady_solution(discrete, self._targets)
        steps = plan.steps.halved(halved)
        times = stage_times(steps, self._fields.data.time)
        discrete = MeshFields(self._fields, partitions, times, projected)
        return TransientSolution(discrete, steps, self._targets, self._run.poll)

    def assess(self, plan: MeshPlan) -> MeshResult:
        """Solves with a lower order and steps of twice the length, and then on the mesh itself."""
        partitions, projected = plan.partitions, self.check.project(plan.partitions)
        rough = {key: lowered(table, partitions) for key, table in projected.items()}
        coarse = self._solve(plan, [own.coarser() for own in partitions], rough, False)
        others, other_diverges, other_work = coarse.values, coarse.diverges, coarse.work
        del coarse  # with its factors
        solution = self._solve(plan, partitions, projected, True)
        values, z = solution.values, np.nan_to_num(solution.values[..., 0])
        units, gaps = self._units(z), abs(values - others)
        parts, size = self._parts(solution, units, gaps[..., 0])
        in_value = units * (parts.of_data + (self._unfitted + solution.doubt) * size)
        in_value += self._slow_changes(z, parts.of_mesh * float(units.min()))
        scales = self._derivative_scales(solution)
        total = np.maximum(gaps, (units * parts.of_mesh)[..., None] * scales)
        total += in_value[..., None] * scales + solution.roughness
        sizes, error = np.maximum(size * units, abs(z)), total[..., 0]
        resolved = (error <= LARGEST_RELATIVE_ERROR * sizes) | (
            error + sizes < self._run.settings.atol
        )
        resolved &= self._held & parts.resolves_growth(plan) & bool(size or self._is_zero(solution))
        is_clear = bool((resolved & (error <= LARGEST_RELATIVE_ERROR * abs(z))).any())
        is_clear &= not any(marks.any() for marks in solution.too_coarse)
        resolved &= not solution.obstacle
        total[~resolved | solution.diverges | other_diverges] = math.inf
        slopes = Derivatives(values[..., 1:], total[..., 1:]) if self._targets.derivatives else None
        details = {"nodes": solution.mesh.shape, "orders": [own.order for own in partitions]}
        goals = self._run.tolerance(np.maximum(abs(z), _LEAST_SHARE * abs(z).max()))
        return MeshResult(
            Estimate(values[..., 0], error, details=details, derivatives=slopes),
            parts,
            size,
            converged=bool((error <= goals)[:, self._held].all()),
            diverges=solution.diverges and other_diverges and is_clear,
            obstacle=solution.obstacle,
            sign=solution.sign_of_growth,
            work=other_work + solution.work + _SETUP_WORK,
        )

    def _units(self, z: Array) -> Array:
        """Each entry's tolerance; or if that is 0, any unit."""
        sizes = np.maximum(abs(z), _LEAST_SHARE * abs(z).max())
        units = np.maximum(self._run.tolerance(sizes), _LEAST_TOLERANCE * sizes)
        return np.asarray(np.maximum(units, _SMALLEST if units.any() else _LEAST_TOLERANCE))

    def _parts(
        self, solution: ElementSolution, units: Array, gaps: Array
    ) -> tuple[MeshErrors, float]:
        """With the mean of Z over the targets, all in tolerances."""
        dual, count = solution.adjoint(self._held / units), units.size
        size = errors.magnitude(solution, dual)
        leaks, escaping = cut_offs.leaks(solution, dual, size)
        parts = MeshErrors(
            elements=[part / count for part in errors.element_errors(solution, dual)],
            steps=dual.step_errors / count,
            gap=float(np.nan_to_num(gaps / units, nan=np.inf)[:, self._held].max()),
            suspects=self.check.suspects(solution, dual),
            leaks=leaks,
            escaping=escaping,
            noisy=errors.unresolved_densities(solution, dual),
            too_coarse=solution.too_coarse,
            rounding=errors.rounding_error(solution, dual, size),
            share=count**-0.5,
            growth=errors.fastest_growth(solution, 1 / self._fields.data.time),
        )
        return parts, size / count

    def _is_zero(self, solution: ElementSolution) -> bool:
        """Where all data were 0: whether none of them could have hidden a feature."""
        data, faces = self._fields.data, self._fields.chart.faces
        names = ["source", *(face.value for pair in faces for face in pair)]
        if any(name in data.fields and data.fields[name].constant != 0 for name in names):
            return False
        return data.is_steady or (data.delta is not None and not data.delta_counts())

    def _slow_changes(self, values: Array, error: float) -> Array | float:
        last, self.last = self.last, (values, error)
        if last is None or not error > _FAST_FALL * last[1] > 0:
            return 0.0
        ratio = min(error / last[1], _SLOWEST_FALL)
        series = abs(values - last[0]) * ratio / (1 - ratio)
        return np.asarray(np.minimum(series, _LARGEST_SUM * error))

    def _derivative_scales(self, solution: ElementSolution) -> Array:
        """(points, outputs): an error in z may change from one node to the next at the start."""
        order, mesh, w = self._targets.derivatives, solution.mesh, self._targets.w
        if not order:
            return np.ones((1, 1))
        rates = np.zeros((len(w), mesh.dim))
        for a, axis in enumerate(mesh.axes):
            if a not in self._fields.chart.angles:
                elements = np.searchsorted(axis.breaks[1:-1], w[:, a], "right")
                inverse = abs(solution.discrete.metric.inverse[-1, :, a]).max(0)
                rates += np.outer(axis.order / axis.widths[elements], inverse)
        squares = (rates[:, :, None] * rates[:, None]).reshape(len(w), -1)
        return np.hstack([np.ones((len(w), 1)), rates, squares][: order + 1])
