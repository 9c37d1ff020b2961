"""The check against the true fields: what the mesh misses of each, weighted by its effect on z."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem.geometry import RegionGeometry

from .charts import Lines, PolarChart
from .equation import COVARIANCE, ChartFields, face_field
from .errors import by_element, marginal, top_modes
from .layout import Partition
from .quadrature import FineAxis, FineSample, cells_for, sample_finely
from .solution import DualWeights, ElementSolution, Projections

FieldKey = tuple[str, int | None]  # a field, and the face that it is on, if any
RADIUS: FieldKey = ("the radius of the region", 1)

# Points in the check of one field, by the dimension that it spans. They set the narrowest feature
# that is seen. A field that moves paths, or changes in time, gets that share of them.
_POINTS, _LESSER_SHARE = {1: 2**13, 2: 2**16, 3: 2**17}, 0.25
_MOST_POINTS, _FINER = 2**21, 6  # where a kink lies obliquely they grow by that factor, up to this
_SLABS = 5  # parts of the time; a field that changes is checked at a random time in each
_PEAK = 2.0  # the density within an element, over its mean there


@dataclass(frozen=True)
class Suspect:
    """An element in which a field is not resolved. `lines` span its worst cell along that axis."""

    key: FieldKey
    sample: FineSample
    axis: int
    element: int
    error: float
    lines: Lines
    is_projected: bool


class FieldCheck:
    """Linear data that do not change in time are projected. The other fields are interpolated."""

    def __init__(self, fields: ChartFields, rng: np.random.Generator) -> None:
        self._fields, self._rng = fields, rng
        self.is_timed = fields.is_timed
        self._points: dict[FieldKey, float] = {}
        self._samples: dict[FieldKey, FineSample] = {}

    def project(self, partitions: list[Partition], order: int) -> Projections:
        """Begins a new mesh."""
        self._partitions, self._order, fields = partitions, order, self._fields
        keys = [key for key in self.linear_keys() if not fields.changes(key[0])]
        self._samples = {key: self._sample(key, 0.0) for key in keys}
        return {key: sample.projection for key, sample in self._samples.items()}

    def look_closer(self, key: FieldKey) -> bool:
        """Whether that field can have more points."""
        points = self._usual_points(key)
        self._points[key] = min(_FINER * points, _MOST_POINTS)
        return points < _MOST_POINTS

    def linear_keys(self) -> list[FieldKey]:
        data = self._fields.data
        keys: list[FieldKey] = [("initial", None), ("source", None)]
        for a, side in np.ndindex(data.dim if data.dim > 1 else 0, 2):
            if not self._partitions[a].is_cut(side):
                keys.append((face_field(data, self._partitions[a], side), 2 * a + side))
        return [key for key in keys if data.varies(key[0])]

    def _usual_points(self, key: FieldKey) -> float:
        name, face = key
        points = _POINTS[self._fields.data.dim - (face is not None)]
        is_lesser = name in ("drift", COVARIANCE, RADIUS[0]) or self._fields.changes(name)
        return self._points.get(key, points * (_LESSER_SHARE if is_lesser else 1))

    def _values(self, key: FieldKey, time: float, lines: Lines) -> Array:
        chart = self._fields.chart
        if key == RADIUS and isinstance(chart, PolarChart):
            return np.log(chart.radii(lines[1:]))
        return np.asarray(self._fields(key[0], lines, np.array([time]))[0])

    def _sample(self, key: FieldKey, time: float) -> FineSample:
        across, side = divmod(-2 if key[1] is None else key[1], 2)
        breaks = [None if a == across else own.breaks for a, own in enumerate(self._partitions)]
        cells = cells_for(self._usual_points(key), breaks, self._order)
        axes = [None if own is None else FineAxis(own, self._order, cells) for own in breaks]
        function = functools.partial(self._values, key, time)
        return sample_finely(function, axes, self._partitions[across].breaks[-side])

    def suspects(self, solution: ElementSolution, dual: DualWeights) -> list[Suspect]:
        """Every element of every field that varies. Their errors add up."""
        found: list[Suspect] = []
        for key, time, weights in self._sensitivities(solution, dual):
            sample = self._samples.get(key) or self._sample(key, time)
            found += self._assessed(solution, key, sample, weights)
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
        solution: ElementSolution, dual: DualWeights, name: str, rows: Array, time: float
    ) -> Array:
        masses, states = dual.masses[rows], solution.states[rows]
        if name == "initial":
            return dual.ends
        if name not in ("drift", COVARIANCE):
            return np.asarray((masses * states if name == "potential" else masses).sum(0))
        discrete, metric = solution.discrete, solution.discrete.metric
        if discrete.fields.chart.moves:
            metric = discrete.fields.chart.metric(solution.mesh, np.array([time]))
        gradient, hessian = discrete.physical(
            *solution.derivative_tables(states, masses), metric.inverse
        )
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
        self, solution: ElementSolution, key: FieldKey, sample: FineSample, weights: Array
    ) -> Iterator[Suspect]:
        mesh, order, face = solution.mesh, self._order, key[1]
        nodes = [axis.gauss for axis in mesh.axes]
        if face is not None:
            nodes[face // 2] = np.array([-(face % 2)])
        lines = [axis.w[own] for axis, own in zip(mesh.axes, nodes, strict=True)]
        weights = weights.reshape(*mesh.shape, -1)[np.ix_(*nodes)]
        cells = {a: self._cell_errors(tails, weights, a) for a, tails in sample.tails.items()}
        errors = {a: self._in_elements(table, sample, a) for a, table in cells.items()}
        if key not in self._samples:
            # To first order z changes by exactly this. It goes to the axes along which it arises.
            nodal = np.nan_to_num(sample.function(lines), posinf=0, neginf=0)
            missed = weights * (sample.projection - nodal.reshape(sample.projection.shape))
            change = abs(by_element(missed.sum(-1), order))
            rough = {a: self._roughness(sample.projection, weights, a) + 1e-300 for a in errors}
            for a in errors:
                errors[a] = errors[a] + change * (rough[a] / sum(rough.values()))
        for a, table in errors.items():
            for element, error in enumerate(marginal(table, a)):
                around = (
                    self._worst_lines(sample, lines, table, cells[a], a, element)
                    if error
                    else lines
                )
                yield Suspect(key, sample, a, element, float(error), around, key in self._samples)

    def _cell_errors(self, tails: Array, weights: Array, axis: int) -> Array:
        """By cell along the axis, and by Gauss point along the others."""
        shape = (*weights.shape[:axis], -1, self._order, *weights.shape[axis + 1 :])
        masses = abs(weights).reshape(shape).sum(axis + 1)
        cells = tails.shape[axis] // masses.shape[axis]
        return np.asarray((tails * masses.repeat(cells, axis)).sum(-1) * (_PEAK / cells))

    def _in_elements(self, table: Array, sample: FineSample, axis: int) -> Array:
        fine = sample.axes[axis]
        assert fine is not None
        shape = (*table.shape[:axis], -1, fine.cells, *table.shape[axis + 1 :])
        means = table.reshape(shape).sum(axis + 1) / self._order
        return by_element(means.repeat(self._order, axis), self._order)

    def _roughness(self, projection: Array, weights: Array, axis: int) -> Array:
        sizes = abs(top_modes(projection, axis, self._order)).sum(2, keepdims=True)
        spread = sizes.repeat(self._order, 2).reshape(projection.shape)
        return by_element((spread * abs(weights)).sum(-1), self._order)

    def _worst_lines(
        self, sample: FineSample, lines: Lines, errors: Array, cells: Array, axis: int, element: int
    ) -> Lines:
        fine, order = sample.axes[axis], self._order
        assert fine is not None
        section = errors.take([element], axis)
        worst = np.unravel_index(section.argmax(), section.shape)
        window = [slice(index * order, (index + 1) * order) for index in worst]
        window[axis] = slice(element * fine.cells, (element + 1) * fine.cells)
        cell = int(marginal(cells[tuple(window)], axis).argmax())
        shares = np.clip((cell + np.array([-0.5, 1.5])) / fine.cells, 0, 1)
        found = [line[part] for line, part in zip(lines, window, strict=True)]
        found[axis] = np.interp(shares, [0, 1], fine.breaks[element : element + 2])
        return found


# A kink is sought in zooms of this many points, each 64 times closer than the last.
_ZOOM_POINTS, _ZOOMS = 129, 9
# The bend of a smooth field falls by 64² a zoom, and that of a kink by about 64.
_SMOOTH_FALL, _TELLING_ZOOMS = 64**1.5, 2
_NOISE = 1e-14  # of the field's size


def find_kink(suspect: Suspect) -> float | None:
    """The place along its axis at which the field is not smooth, if it is the same on most lines."""
    lines, axis = list(suspect.lines), suspect.axis
    (low, high), first, sharp = lines[axis], math.nan, np.zeros(1, dtype=bool)
    for zoom in range(_ZOOMS):
        lines[axis] = places = np.linspace(low, high, _ZOOM_POINTS)
        values = suspect.sample.function(lines).reshape(*map(len, lines), -1)
        values = np.nan_to_num(np.moveaxis(values, axis, 0), posinf=0, neginf=0)
        bends = abs(np.diff(values, 2, axis=0)).sum(-1).reshape(_ZOOM_POINTS - 2, -1)
        worst = int(bends.sum(1).argmax())
        bend = bends[worst].sum()
        if zoom <= _TELLING_ZOOMS and zoom and not bend > first / _SMOOTH_FALL**zoom:
            return None
        if bend <= _NOISE * abs(values).max() * bends.shape[1]:
            if zoom < _TELLING_ZOOMS:
                return None
            break
        first = first if zoom else bend
        if zoom <= _TELLING_ZOOMS:
            sharp = bends[worst] > bends[worst].max() / _ZOOM_POINTS
        low, high = places[worst], places[worst + 2]
    return float((low + high) / 2) if 2 * sharp.sum() >= len(sharp) else None
