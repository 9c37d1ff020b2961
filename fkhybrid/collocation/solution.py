"""What a solve on one mesh gives, in time or in the steady state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array, Mask

from .axis import legendre_modes
from .equation import MeshFields, Operator
from .mesh import along


@dataclass(frozen=True)
class ElementTargets:
    """Where z is wanted: (n, d) starts in the chart, at increasing times that end with the last.

    An angle that is NaN is averaged over.
    """

    w: Array
    times: Array
    derivatives: int


@dataclass(frozen=True)
class DualWeights:
    """The derivatives of a weighted sum of the targets: the masses of the weighted paths."""

    masses: Array  # (rows, nodes): by the load. On a fixed face, the mass that leaves there
    ends: Array  # (nodes): by v
    step_errors: Array  # of each time step


class ElementSolution(ABC):
    """`values` is (times, points, outputs): z, and its derivatives if they are wanted.

    `states` is (rows, nodes): z at each time of the discretisation.
    """

    values: Array
    states: Array
    diverges = False  # the steady state of these equations is infinite
    obstacle = ""  # why these equations cannot give z, on any mesh
    roughness: Array | float = 0.0  # as `values`: what interpolation may miss of the derivatives
    too_coarse: Sequence[Mask] = ()  # by axis, elements that keep `diverges` from being believed
    doubt = 0.0  # the share of z that an ill-conditioned equation leaves uncertain

    def __init__(self, discrete: MeshFields, operator: Operator, targets: ElementTargets) -> None:
        self.discrete, self.mesh, self.operator = discrete, discrete.mesh, operator
        self.targets, self.initial = targets, discrete.initial()

    @abstractmethod
    def adjoint(self, weights: Array) -> DualWeights:
        """For (times, points) weights on the targets."""

    @property
    @abstractmethod
    def work(self) -> float:
        """So far, in units of about a nanosecond."""

    @property
    def sign_of_growth(self) -> float:
        """That of z, if it is infinite."""
        return float(np.sign(self.operator.load.sum() + self.initial.sum()) or 1)

    def rounded_states(self) -> Array:
        """The part of the states whose size sets the rounding error."""
        return self.states

    def derivative_tables(self, states: Array, masses: Array | None = None) -> tuple[Array, Array]:
        """By w: (rows, nodes, d) and (rows, nodes, d, d); or their sums against `masses`."""
        dim, tables = self.mesh.dim, {}
        for term in self.mesh.terms[1:]:
            table = self.mesh.derivative(term, states)
            tables[term] = table if masses is None else (masses * table).sum(0, keepdims=True)
        first = np.stack([tables[a,] for a in range(dim)], axis=-1)
        pairs = [tables[min(a, b), max(a, b)] for a, b in np.ndindex(dim, dim)]
        return first, np.stack(pairs, axis=-1).reshape(*first.shape, dim)

    def _read(self, states: Array) -> Array:
        """(2, rows, points, outputs): the values, and the part of their last Legendre modes."""
        mesh, w, order = self.mesh, self.targets.w, self.targets.derivatives
        values = mesh.interpolate(states, w)[..., None]
        outputs = [np.array([values, np.zeros_like(values)])]
        if order:
            chart, tables = self.discrete.fields.chart, self.derivative_tables(states)
            metric, is_regular = chart.metric_at(mesh, w)
            found = metric.physical(*map(self._at_targets, tables))
            if not is_regular.all():  # no Gauss point is singular
                for part, table in zip(found, self.discrete.metric.physical(*tables), strict=True):
                    part[:, :, ~is_regular] = self._at_targets(table)[:, :, ~is_regular]
            for part in found[:order]:
                both = np.array([part[0], abs(part[1:]).sum(0)])
                outputs.append(both.reshape(2, len(states), len(w), -1))
        return np.concatenate(outputs, axis=-1)

    def _at_targets(self, table: Array) -> Array:
        """From (rows, nodes, ...) to (1 + d, rows, points, ...), by the Gauss points alone.

        After the whole come the parts of the last mode along each axis. Beside a pole, orders of
        one parity agree on a wrong value, and only these show it.
        """
        mesh, columns = self.mesh, self.mesh.on_gauss(np.moveaxis(table, 1, -1))
        parts = [columns]
        for a, axis in enumerate(mesh.axes):
            modes = legendre_modes(axis.order)
            last = np.kron(
                np.eye(len(axis.widths)), np.outer(np.linalg.inv(modes)[:, -1], modes[-1])
            )
            parts.append(along(last.astype(np.float64), columns, a - mesh.dim))
        found = mesh.interpolate(
            np.reshape(parts, (-1, len(mesh.gauss))), self.targets.w, gauss=True
        )
        return np.moveaxis(found.reshape(len(parts), *columns.shape[: -mesh.dim], -1), -1, 2)
