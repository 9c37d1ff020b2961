"""The discrete equation M z' = L z + c, where M is 1 at the inner nodes and 0 at the conditions."""

from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array, Indices
from fkhybrid.problem import Diffusion

from .charts import Chart, Lines, Metric
from .layout import Partition
from .mesh import EQUATION, Derivative, ElementMesh

COVARIANCE = "volatility"  # as a field on a mesh it is a = σσᵀ
_LOWEST_RATE = -1e24  # over the time: paths enter a wall this deep by less than rounding

FieldKey = tuple[str, int | None]  # a field, and the face that it is on, if any
Projections = dict[FieldKey, Array]  # data that replace a field at the Gauss points


class UndefinedField(Exception):
    """A field is not finite at these rows (x, s)."""

    def __init__(self, name: str, points: Array) -> None:
        super().__init__(name)
        self.name, self.points = name, points


class VanishingNoise(Exception):
    """Along some axis the equation is of first order, for which collocation is unstable."""


class ChartFields:
    """The problem's fields at the points of a chart."""

    def __init__(self, data: Diffusion, chart: Chart) -> None:
        self.data, self.chart = data, chart
        self.is_timed = chart.moves or any(
            field.timed for name, field in data.fields.items() if name != "initial"
        )

    def changes(self, name: str) -> bool:
        """Whether a field at a fixed w depends on the time."""
        data = self.data
        names = (name, "diffusivity") if name in ("drift", COVARIANCE) else (name,)
        timed = any(data.fields[own].timed for own in names if own in data.fields)
        return name != "initial" and (timed or (self.chart.moves and data.varies(name)))

    def points(self, name: str, lines: Lines, times: Array) -> Array:
        """(times or 1, points, d + 1). v is taken at the paths' end, whatever the `times`."""
        if name == "initial":
            times = np.array([self.data.horizon])
        times = times if self.changes(name) else times[:1]
        x = self.chart.to_x(lines, times)
        y = np.empty((len(times), x.shape[1], self.data.dim + 1))
        y[..., :-1], y[..., -1] = x, times[:, None]
        return y

    def __call__(self, name: str, lines: Lines, times: Array) -> Array:
        """(times or 1, points or 1, ...). The values need not be finite."""
        data = self.data
        y = (
            self.points(name, lines, times)
            if data.varies(name)
            else data.points(data.start[None], 0)[None]
        )
        rows = y.reshape(-1, data.dim + 1)
        if name == "drift":
            values = data.drift(rows, finite=False)
        elif name == COVARIANCE:
            values = data.covariance(data.volatility(rows, finite=False))
        else:
            values = data.evaluate(name, rows, finite=False)
        if name == "potential":
            values = np.maximum(values, _LOWEST_RATE / data.horizon)
        return values.reshape(*y.shape[:2], *values.shape[1:])


@dataclass(frozen=True)
class Operator:
    """L and c at some times. A table is (times, nodes), or (1, nodes) if it does not change."""

    mesh: ElementMesh
    tables: dict[Derivative, Array]
    load: Array

    def at(self, rows: slice) -> "Operator":
        def part(table: Array) -> Array:
            return table if len(table) == 1 else table[rows]

        tables = {term: part(table) for term, table in self.tables.items()}
        return Operator(self.mesh, tables, part(self.load))

    @property
    def is_constant(self) -> bool:
        """Of L alone."""
        return all(len(table) == 1 for table in self.tables.values())

    def apply(self, states: Array, *, transposed: bool = False) -> Array:
        derivative = self.mesh.derivative
        if transposed:
            parts = (derivative(k, c * states, transposed=True) for k, c in self.tables.items())
        else:
            parts = (c * derivative(k, states) for k, c in self.tables.items())
        return np.asarray(sum(parts))


def face_lines(lines: Lines, face: int) -> list[Array]:
    return [line[[-(face % 2)]] if a == face // 2 else line for a, line in enumerate(lines)]


def face_field(data: Diffusion, partition: Partition, side: int) -> str:
    """The field on a fixed face. A path that is cut off collects v, as if it ended there."""
    if not partition.is_cut(side):
        return partition.faces[side].value
    return "initial" if data.delta is None else ""


class MeshFields:
    """The fields on one mesh, at the given times along the path."""

    def __init__(
        self, fields: ChartFields, partitions: list[Partition], times: Array, projected: Projections
    ) -> None:
        self.fields, self.partitions, self.times = fields, partitions, times
        self._projected = projected
        self.mesh = ElementMesh([partition.axis() for partition in partitions])
        self.metric: Metric = fields.chart.metric(self.mesh, times)

    def nodal(self, name: str, face: int | None = None) -> Array:
        """A field where it is needed, and else 0: at the inner nodes, or on a fixed face."""
        mesh, fields = self.mesh, self.fields
        lines = mesh.lines if face is None else face_lines(mesh.lines, face)
        values = fields(name, lines, self.times)
        if np.isfinite(values).all():
            return values
        bad = ~np.isfinite(values).reshape(*values.shape[:2], -1).all(2)
        needed = mesh.inner if face is None else np.isin(mesh.face(face), self._on_face(face))
        if (bad & needed).any():
            raise UndefinedField(name, fields.points(name, lines, self.times)[bad & needed])
        return np.where(np.isfinite(values), values, 0)

    def _on_face(self, face: int) -> Indices:
        """The nodes of a face that are Gauss points along all the other axes."""
        mesh = self.mesh
        nodes = [axis.gauss for axis in mesh.axes]
        nodes[face // 2] = np.array([(face % 2) * (mesh.shape[face // 2] - 1)])
        return np.asarray(np.ravel_multi_index(np.ix_(*nodes), mesh.shape)).ravel()

    def operator(self, velocity: Array | None = None) -> Operator:
        """`velocity` is that of the nodes."""
        mesh, metric = self.mesh, self.metric
        inverse, drift = metric.inverse, self.nodal("drift")
        covariance = inverse @ self.nodal(COVARIANCE) @ inverse.swapaxes(-1, -2)
        variances = covariance.diagonal(0, -1, -2)
        if not (variances[:, mesh.gauss] if variances.shape[1] > 1 else variances).any(0).all():
            raise VanishingNoise
        if metric.curvature is not None:  # by Itô's formula
            drift = drift - (metric.curvature * covariance[:, :, None]).sum((-1, -2)) / 2
        if velocity is not None:
            drift = drift - velocity
        drift = (inverse * drift[:, :, None]).sum(-1)
        tables = {}
        for term in mesh.terms:
            if len(term) == 2:
                table = covariance[(..., *term)] / (1 + (term[0] == term[1]))
            else:
                table = drift[..., term[0]] if term else self.nodal("potential")
            table = np.where(mesh.inner, table, self._conditions(term, covariance))
            if table.any():
                tables[term] = table[:1] if (table == table[0]).all() else table
        return Operator(mesh, tables, self._load())

    def _conditions(self, term: Derivative, covariance: Array) -> Array:
        """A term's coefficients in the conditions at walls and joints."""
        mesh = self.mesh
        if len(term) != 1:
            return np.where(mesh.fixed != EQUATION, -1.0 * (not term), 0)[None]
        (b,) = term
        table = (mesh.joined == b).astype(np.float64)[None]
        if self.metric.corners is not None and b == 0:
            nodes = np.flatnonzero(mesh.joined > 0)
            table[0, nodes] = -self.metric.corners[mesh.joined[nodes], nodes]
        if len(nodes := np.flatnonzero(mesh.mirrored != EQUATION)):
            normal = mesh.mirrored[nodes] // 2
            on_faces = np.broadcast_to(covariance, (len(covariance), mesh.size, mesh.dim, mesh.dim))
            own, other = on_faces[:, nodes, normal, normal], on_faces[:, nodes, normal, b]
            table = table.repeat(len(covariance), 0)
            table[:, nodes] = np.where(own > 0, other / own, normal == b)
        return np.asarray(table)

    def _load(self) -> Array:
        mesh, data = self.mesh, self.fields.data
        parts = []
        if "source" in data.fields:
            parts.append((np.arange(mesh.size), mesh.inner, self.nodal("source")))
        for face in np.unique(mesh.fixed[mesh.fixed != EQUATION]):
            if name := face_field(data, self.partitions[face // 2], face % 2):
                nodes = mesh.face(face)
                parts.append((nodes, mesh.fixed[nodes] == face, self.nodal(name, face)))
        load = np.zeros((max((len(part[2]) for part in parts), default=1), mesh.size))
        for nodes, owned, values in parts:
            load[:, nodes] += np.where(owned, values, 0)
        for (name, face), values in self._projected.items():
            if name != "initial":
                load[:, mesh.gauss if face is None else self._on_face(face)] = values.ravel()
        return load

    def initial(self) -> Array:
        """v at the inner nodes. For a Delta, what turns a sum of masses into their density."""
        mesh, data, chart = self.mesh, self.fields.data, self.fields.chart
        if data.delta is None:
            table = np.where(mesh.inner, self.nodal("initial")[0], 0)
            if (projected := self._projected.get(("initial", None))) is not None:
                table[mesh.gauss] = projected.ravel()
            return table
        table, place = np.zeros(mesh.size), chart.to_w(data.delta[None], data.horizon)
        ranges = np.array([axis.breaks[[0, -1]] for axis in mesh.axes]).T
        if (
            data.delta_counts()
            and chart.holds(place).all()
            and np.allclose(place, np.clip(place, *ranges), 1e-14, 0)
        ):
            inverse = chart.metric(mesh, np.array([data.horizon])).inverse[0]
            densities = np.broadcast_to(abs(np.linalg.det(inverse)), mesh.size)[mesh.gauss]
            weights = np.prod(np.meshgrid(*(axis.weights for axis in mesh.axes), indexing="ij"), 0)
            shares = mesh.spread(np.ones((1, 1)), place, gauss=True)[0]
            table[mesh.gauss] = shares * densities / weights.ravel()
        return table
