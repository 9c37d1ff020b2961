"""What a solve on one mesh gives, in time or in the steady state."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array

from .equation import Discretisation, Operator

# Data that replace a field at the Gauss points, by its name and its face.
Projections = dict[tuple[str, int | None], Array]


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
    is_growth_rate = False  # and `values` then hold the rate at which z grows
    doubt = 0.0  # the share of z that an ill-conditioned equation leaves uncertain

    def __init__(
        self,
        discrete: Discretisation,
        targets: ElementTargets,
        projected: Projections,
        velocity: Array | None = None,
    ) -> None:
        self.discrete, self.mesh, self.targets = discrete, discrete.mesh, targets
        self.operator: Operator = discrete.operator(velocity, projected)
        self.initial = discrete.initial(projected.get(("initial", None)))

    @abstractmethod
    def adjoint(self, weights: Array) -> DualWeights:
        """For (times, points) weights on the targets."""

    @property
    @abstractmethod
    def work(self) -> float:
        """So far, in units of about a nanosecond."""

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
        """(rows, points, outputs). Derivatives come from the Gauss points, where no chart is singular."""
        mesh, w, order = self.mesh, self.targets.w, self.targets.derivatives
        outputs = [mesh.interpolate(states, w)[..., None]]
        if order:
            inverse = self.discrete.fields.chart.metric(mesh, np.zeros(1)).inverse
            for table in self.discrete.physical(*self.derivative_tables(states), inverse)[:order]:
                columns = table[:, mesh.gauss].reshape(len(states), len(mesh.gauss), -1)
                flat = columns.transpose(0, 2, 1).reshape(-1, len(mesh.gauss))
                found = mesh.interpolate(flat, w, gauss=True).reshape(len(states), -1, len(w))
                outputs.append(found.transpose(0, 2, 1))
        return np.concatenate(outputs, axis=-1)
