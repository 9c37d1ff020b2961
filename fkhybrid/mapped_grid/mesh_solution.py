"""The solution on one mesh, with every error but that of the mesh itself."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion
from fkhybrid.runtime import Run

from . import errors
from .equation import MeshEquation
from .evolution import MappedTargets, MeshEvolution
from .mesh import MappedMesh
from .projection import Projection, project

# One interval of the quadrature may cost this share of the error that the time step is allowed.
_INTERVAL_SHARE = 1e-3
# The quadrature may take this many evaluations for each node, and at least the second number.
_QUADRATURE_PER_NODE, _LEAST_QUADRATURE = 40, 400_000
_LARGEST_EXPONENT = 600  # of the factor that is taken out of z


@dataclass(frozen=True)
class TimePlan:
    """What the last mesh has learnt about the evolution."""

    shift: float  # the growth rate of z
    multiples: Sequence[int]  # the runs to begin with
    unit: Array  # (times, points): the size in which each target's error is counted


def limited_shift(data: Diffusion, rate: float) -> float:
    """With a source z does not decay, but tends to a steady state."""
    most = _LARGEST_EXPONENT / data.time
    return (
        min(max(rate, 0 if "source" in data.fields else -most), most)
        if math.isfinite(rate)
        else 0.0
    )


class MappedSolution:
    """`nodal` is v at the nodes. `allowed` maps values of z, and Z, to their errors in time.

    A mesh that needs more than `most_work` is not solved, and runs are added up to `wanted_work`.
    """

    def __init__(
        self,
        run: Run[Diffusion],
        equation: MeshEquation,
        nodal: Array,
        targets: MappedTargets,
        plan: TimePlan,
        allowed: Callable[[Array, Array], Array],
        most_work: float,
        wanted_work: float,
    ) -> None:
        data, self.equation, self.mesh, self.nodal = run.data, equation, equation.mesh, nodal
        evolution = MeshEvolution(run, equation, targets, plan.shift)
        self.affordable = (
            evolution.unit_work * evolution.least_multiple * len(plan.multiples) ** 2 < most_work
        )
        if not self.affordable:
            return
        self.forward = forward = evolution.forward(plan.multiples[-2], plan.unit)
        self.magnitude = errors.absolute_value(equation, forward, nodal, plan.shift * data.time)
        # Each target's own Z is not known in a sweep, so all have the mean in their units.
        self.sizes = self.magnitude / plan.unit.size * plan.unit
        self.projection: Projection | None = None
        if data.varies("initial") and 0 < self.magnitude < math.inf:
            tolerance = _INTERVAL_SHARE * (allowed(self.sizes, self.sizes) / plan.unit).min()
            allowance = min(
                max(_QUADRATURE_PER_NODE * self.mesh.size, _LEAST_QUADRATURE),
                run.evaluations_left / 2,
            )
            self.projection = project(
                self.mesh,
                lambda w: _initial(data, self.mesh, w),
                nodal,
                abs(forward.ends),
                tolerance,
                allowance,
            )
        elif data.varies("initial"):
            self.projection = Projection(nodal, np.zeros(self.mesh.size, dtype=bool), 0.0)
        self.initial = nodal if self.projection is None else self.projection.table
        self.backward = evolution.backward(
            self.initial,
            plan.multiples,
            lambda z: allowed(z, self.sizes),
            min(most_work, wanted_work),
        )
        self.likely_leaks, self.leaks = errors.boundary_error(
            equation, forward, self.backward, self.initial, self.magnitude
        )
        # No mesh can lower either of these.
        self.rounding = errors.rounding_error(equation, forward, self.backward, self.magnitude)
        self.rounding += errors.wall_error(equation, forward, self.backward)
        self.work = evolution.work
        starting = (np.exp(plan.shift * targets.times)[:, None] / plan.unit).sum()
        self.growth_rate = plan.shift + np.log(abs(forward.ends.sum()) / starting) / data.time

    def weights(self) -> Array:
        """(SLABS, nodes): where the paths that make up z spend their time."""
        return np.asarray(self.forward.slabs * abs(self.backward.slabs))


def nodal_initial(data: Diffusion, mesh: MappedMesh) -> Array:
    """v at the nodes. For a Delta, the table whose sum against masses is their density there."""
    x = mesh.to_x(mesh.w, data.time)
    if data.delta is None:
        return data.initial(mesh.layered(x), finite=False)
    volumes = math.prod(c.slope(x[:, a]) * mesh.slopes[a] for a, c in enumerate(mesh.coordinates))
    return np.asarray(mesh.spread(mesh.locate(data.delta[None], data.time), np.ones(1)) / volumes)


def _initial(data: Diffusion, mesh: MappedMesh, w: Array) -> Array:
    return np.nan_to_num(
        data.initial(mesh.layered(mesh.to_x(w, data.time)), finite=False), posinf=0, neginf=0
    )
