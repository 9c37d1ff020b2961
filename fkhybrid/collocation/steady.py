"""The limit of z as the time grows: L z + c = 0, if that limit is finite."""

import numpy as np

from fkhybrid.arguments import Array

from .equation import ChartFields, Discretisation
from .factorisation import factorise
from .layout import Partition
from .mesh import EQUATION
from .solution import DualWeights, ElementSolution, ElementTargets, Projections

# Where paths stay for ever, they are killed at this rate and then collect v.
_LEAST_RATE = 1e-150
_ENDLESS = 1e-50 / _LEAST_RATE  # a larger z is a source that is paid for all that time
_REFINEMENTS = 3
_BALANCED = 1e-11  # a source whose stationary mean is this small a share of its size has none
_NEGATIVE = 1e-3  # of the largest lifetime: a discretisation leaves none this far below zero
_CRITICAL = 1e8  # times 1/V: a longer lifetime cannot be told from an infinite one


class SteadySolution(ElementSolution):
    def __init__(
        self,
        fields: ChartFields,
        partitions: list[Partition],
        targets: ElementTargets,
        projected: Projections,
    ) -> None:
        super().__init__(Discretisation(fields, partitions, np.zeros(1)), targets, projected)
        mesh = self.mesh
        self._rates = self.operator.tables.get((), np.zeros((1, mesh.size))) * mesh.inner
        self._traps = ~np.any([table[0] for table in self.operator.tables.values()], axis=0)
        self._stationary: Array | None = None
        self._level = 0.0
        if (mesh.fixed == EQUATION).all() and not self._rates.any() and not self._traps.any():
            self._solve_closed()
        else:
            self._solve_open()

    @property
    def work(self) -> float:
        return self._factors.work

    def _solve_open(self) -> None:
        """Where escape is rare, z is large and nearly level. So it is refined about that level."""
        mesh, operator = self.mesh, self.operator
        self._killing = _LEAST_RATE * self._traps
        self._factors = factorise(operator, np.ones((1, 1)), self._killing)
        right = operator.load + self._killing * self.initial
        on_constants = operator.tables.get((), 0) - self._killing
        z = self._factors.solve(right).real
        for _ in range(_REFINEMENTS if self._is_level(z) else 0):
            self._level = float(mesh.interpolate(z, self.targets.w[:1]).item())
            rest = z - self._level
            defect = (
                right + operator.apply(rest) - self._killing * rest + on_constants * self._level
            )
            correction = self._factors.solve(defect).real
            self.doubt, z = float(abs(correction).max() / abs(z).max()), z + correction
        self.states, self.values = z, self._read(z)
        self.diverges = bool(abs(self.values[..., 0]).min() > _ENDLESS)
        if self._rates.max() > 0:
            # The weighted lifetime is positive exactly if V is below the principal eigenvalue.
            lifetimes = self._factors.solve(mesh.inner[None] * 1.0).real
            at_starts = mesh.interpolate(lifetimes, self.targets.w)
            self.diverges |= bool(
                lifetimes.min() < -_NEGATIVE * lifetimes.max() or at_starts.max() < 0
            )
            if abs(at_starts).max() * self._rates.max() > _CRITICAL:
                self.diverges, self.doubt = False, np.inf

    def _is_level(self, z: Array) -> bool:
        """Whether z at the first start is about as large as it gets."""
        return bool(2 * abs(self.mesh.interpolate(z, self.targets.w[:1]).item()) > abs(z).max())

    def _solve_closed(self) -> None:
        """No path ends, so v is averaged over the stationary law, and f must have the mean 0 there.

        L is singular. Killing at one node makes it regular, and changes neither result.
        """
        mesh, operator = self.mesh, self.operator
        rates = sum(
            abs(c) * mesh.derivative_bound(k, np.ones_like(c)) for k, c in operator.tables.items()
        )
        stationary = mesh.spread(np.ones((1, 1)), self.targets.w[:1]) + mesh.inner
        for _ in range(2):  # the second time where the law is largest
            pin = np.arange(mesh.size) == (stationary * mesh.inner).argmax()
            self._factors = factorise(operator, np.ones((1, 1)), pin * np.ravel(rates))
            stationary = self._factors.solve(pin[None] * 1.0, transposed=True).real
            stationary = stationary / (stationary * mesh.inner).sum()
        self._stationary, law = stationary, stationary[0] * mesh.inner
        mean, growth = law @ self.initial, law @ operator.load[0]
        rights = [self.initial - mean * mesh.inner, operator.load[0] - growth * mesh.inner]
        self.states = np.vstack([self._factors.solve(right[None]).real for right in rights])
        self.states -= (self.states @ law)[:, None]
        self.values = self._read(self.states[1:])
        self.values[..., 0] += mean
        if abs(growth) > _BALANCED * (abs(law) @ abs(operator.load[0])):
            # Then the rate of growth is what must be resolved, so it stands in for z.
            self.diverges, self.initial, self.states = (
                True,
                operator.load[0],
                self.states[::-1] * [[1], [0]],
            )
            self.values[:] = growth

    @property
    def sign_of_growth(self) -> float:
        if self._stationary is None:
            return super().sign_of_growth
        return float(np.sign(self.values.flat[0]) or 1)

    def rounded_states(self) -> Array:
        return self.states - self._level

    def adjoint(self, weights: Array) -> DualWeights:
        source, none = self.mesh.spread(weights, self.targets.w), np.zeros(0)
        if self._stationary is None:
            masses = self._factors.solve(source, transposed=True).real
            return DualWeights(masses, masses[0] * self._killing, none)
        # The first row is the problem whose solvability gives the mean of v.
        stationary = weights.sum() * self._stationary
        masses = self._factors.solve(source - stationary * self.mesh.inner, transposed=True).real
        return DualWeights(np.vstack([stationary, masses]), stationary[0] * self.mesh.inner, none)
