"""The check against the true fields: what the mesh misses of each, weighted by its effect on z."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fkhybrid.arguments import Array, Indices
from fkhybrid.problem.geometry import RegionGeometry

from .charts import Lines, PolarChart
from .equation import COVARIANCE, ChartFields, FieldKey, Projections, face_field
from .errors import element_sums, marginal, top_modes
from .layout import Partition
from .mesh import ElementMesh
from .quadrature import FineSample, fine_axes, sample_finely
from .solution import DualWeights, ElementSolution

RADIUS: FieldKey = ("the radius of the region", 1)

# Points in the check of one field, by the dimension that it spans. They set the narrowest feature
# that is seen. A field that moves paths, or changes in time, gets that share of them.
_POINTS, _LESSER_SHARE = {1: 2**13, 2: 2**16, 3: 2**17}, 0.25
# Where a kink lies obliquely, or nothing has been seen, they grow by that factor, up to these.
_FINER, _MOST_POINTS = 6, {1: 2**16, 2: 2**21, 3: 2**21}
_SLABS = 5  # parts of the time; a field that changes is checked at a random time in each
_CELL_MARGIN = 2.0  # a rule errs at a jump by up to about this many times its last two modes


@dataclass(frozen=True)
class Suspect:
    """What one element misses of one field along one axis."""

    key: FieldKey
    sample: FineSample
    axis: int
    element: int
    of_rule: float  # the error of the fine quadrature
    of_mesh: float
    lines: Lines  # the Gauss points
    cells: Array  # `of_rule` for all elements: by cell along the axis, and by Gauss point

    @property
    def error(self) -> float:
        return self.of_rule + self.of_mesh

    def worst_lines(self) -> list[Array]:
        """The two ends of a span around the worst cell, and across it an element's Gauss points."""
        fine, found = self.sample.axes[self.axis], list(self.lines)
        cells = self.cells.take(self.element * fine.cells + np.arange(fine.cells), self.axis)
        worst = np.unravel_index(cells.argmax(), cells.shape)
        for a, other in self.sample.axes.items():
            first = worst[a] - worst[a] % other.order
            found[a] = found[a][first : first + other.order]
        shares = (worst[self.axis] + np.array([-0.5, 1.5])) / fine.cells
        found[self.axis] = np.interp(shares, [0, 1], fine.breaks[self.element : self.element + 2])
        return found


class FieldCheck:
    """Linear data that do not change in time are projected. The other fields are interpolated."""

    def __init__(self, fields: ChartFields, rng: np.random.Generator) -> None:
        self._fields, self._rng = fields, rng
        self.is_timed = fields.is_timed
        self._points: dict[FieldKey, float] = {}
        self._samples: dict[FieldKey, FineSample] = {}

    def project(self, partitions: list[Partition]) -> Projections:
        """Begins a new mesh."""
        self._partitions, fields = partitions, self._fields
        keys = [key for key in self.linear_keys() if not fields.changes(key[0])]
        self._samples = {key: self._sample(key, 0.0) for key in keys}
        return {key: sample.projection for key, sample in self._samples.items()}

    def look_closer(self, key: FieldKey) -> bool:
        """Whether that field can have more points."""
        points = self._usual_points(key)
        most = _MOST_POINTS[self._span(key)]
        self._points[key] = min(_FINER * points, most)
        return points < most

    def _span(self, key: FieldKey) -> int:
        return self._fields.data.dim - (key[1] is not None)

    def linear_keys(self) -> list[FieldKey]:
        data = self._fields.data
        keys: list[FieldKey] = [("initial", None), ("source", None)]
        for a, side in np.ndindex(data.dim if data.dim > 1 else 0, 2):
            if not self._partitions[a].is_cut(side):
                keys.append((face_field(data, self._partitions[a], side), 2 * a + side))
        return [key for key in keys if data.varies(key[0])]

    def _usual_points(self, key: FieldKey) -> float:
        name, points = key[0], _POINTS[self._span(key)]
        is_lesser = name in ("drift", COVARIANCE, RADIUS[0]) or self._fields.changes(name)
        return self._points.get(key, points * (_LESSER_SHARE if is_lesser else 1))

    def _values(self, key: FieldKey, time: float, lines: Lines) -> Array:
        chart = self._fields.chart
        if key == RADIUS and isinstance(chart, PolarChart):
            return np.log(chart.radii(lines[1:]))
        return np.asarray(self._fields(key[0], lines, np.array([time]))[0])

    def _sample(self, key: FieldKey, time: float) -> FineSample:
        face = key[1]
        axes = fine_axes(self._partitions, face, self._usual_points(key))
        place = 0.0 if face is None else self._partitions[face // 2].breaks[-(face % 2)]
        return sample_finely(functools.partial(self._values, key, time), axes, place)

    def suspects(self, solution: ElementSolution, dual: DualWeights) -> list[Suspect]:
        """Every element of every field that varies. Their errors add up."""
        found: list[Suspect] = []
        for key, time, weights in self._sensitivities(solution, dual):
            sample = self._samples.get(key) or self._sample(key, time)
            found += self._assessed(solution.mesh, key, sample, weights)
        return found

    def _sensitivities(
        self, solution: ElementSolution, dual: DualWeights
    ) -> Iterator[tuple[FieldKey, float, Array]]:
        """For each field and slab: a time, and the (nodes, ...) derivatives of z by its values."""
        fields, times = self._fields, solution.discrete.times
        others = [(name, None) for name in ("potential", "drift", COVARIANCE)]
        for key in self.linear_keys() + [key for key in others if fields.data.varies(key[0])]:
            slabs = min(_SLABS, len(times)) if fields.changes(key[0]) else 1
            for rows in np.array_split(np.arange(len(dual.masses)), slabs):
                time = float(self._rng.choice(times[rows % len(times)]))
                yield key, time, self._sensitivity(solution, dual, key[0], rows, time)
        if isinstance(fields.data.domain, RegionGeometry) and solution.mesh.dim > 1:
            yield RADIUS, 0.0, self._by_radius(solution, dual)

    @staticmethod
    def _sensitivity(
        solution: ElementSolution, dual: DualWeights, name: str, rows: Indices, time: float
    ) -> Array:
        masses, states = dual.masses[rows], solution.states[rows]
        if name == "initial":
            return dual.ends
        if name not in ("drift", COVARIANCE):
            return np.asarray((masses * states if name == "potential" else masses).sum(0))
        discrete, metric = solution.discrete, solution.discrete.metric
        if discrete.fields.chart.moves:
            metric = discrete.fields.chart.metric(solution.mesh, np.array([time]))
        gradient, hessian = metric.physical(*solution.derivative_tables(states, masses))
        return np.asarray(gradient[0] if name == "drift" else hessian[0] / 2)

    @staticmethod
    def _by_radius(solution: ElementSolution, dual: DualWeights) -> Array:
        """A bound on the derivative by log R: the wall moves, and each term scales as R⁻²."""
        mesh, states, masses = solution.mesh, solution.states, abs(dual.masses)
        terms = sum(
            abs(c * mesh.derivative(k, states)) for k, c in solution.operator.tables.items() if k
        )
        sizes = np.where(mesh.inner, 2 * terms, 0)
        sizes[:, mesh.face(1)] = abs(mesh.derivative((0,), states))[:, mesh.face(1)]
        rays = (masses * sizes).sum(0).reshape(mesh.shape).sum(0)
        return np.asarray(np.broadcast_to(rays, mesh.shape).ravel())

    def _assessed(
        self, mesh: ElementMesh, key: FieldKey, sample: FineSample, weights: Array
    ) -> Iterator[Suspect]:
        nodes, face = [axis.gauss for axis in mesh.axes], key[1]
        if face is not None:
            nodes[face // 2] = np.array([-(face % 2)])
        lines = [axis.w[own] for axis, own in zip(mesh.axes, nodes, strict=True)]
        weights = weights.reshape(*mesh.shape, -1)[np.ix_(*nodes)]
        changes: dict[int, Any] = dict.fromkeys(sample.axes, 0.0)
        if key not in self._samples:
            changes = _interpolation_errors(mesh, sample, lines, weights)
        for a, fine in sample.axes.items():
            cells = _CELL_MARGIN * (sample.tails[a] * fine.cell_masses(weights, a)).sum(-1)
            of_rule = marginal(cells, a).reshape(-1, fine.cells).sum(1)
            # What the projection leaves is met only by what the elements miss of the weights.
            missed = abs(top_modes(weights, a, fine.order, masses=True)).sum(2)
            of_mesh = marginal(missed * sample.misfits[a].reshape(missed.shape), 1) + changes[a]
            for element, parts in enumerate(zip(of_rule.tolist(), of_mesh.tolist(), strict=True)):
                yield Suspect(key, sample, a, element, *parts, lines, cells)


def _interpolation_errors(
    mesh: ElementMesh, sample: FineSample, lines: Lines, weights: Array
) -> dict[int, Any]:
    """By axis and element: the change of z, to first order, if the projection were used."""
    nodal = np.nan_to_num(sample.function(lines), posinf=0, neginf=0)
    missed = weights * (sample.projection - nodal.reshape(sample.projection.shape))
    changes = abs(element_sums(missed.sum(-1), mesh))
    # An element's goes to the axes along which the field is rough there.
    rough = {
        a: element_sums(table.sum(-1), mesh, a) + 1e-300 for a, table in sample.misfits.items()
    }
    return {a: marginal(changes * (table / sum(rough.values())), a) for a, table in rough.items()}
