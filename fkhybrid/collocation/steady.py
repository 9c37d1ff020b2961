"""The limit of z as the time grows: L z + c = 0, if that limit is finite."""

import numpy as np

from fkhybrid.arguments import Array, Mask

from .equation import Discretisation, Operator
from .factorisation import factorise
from .mesh import EQUATION
from .solution import DualWeights, ElementSolution, ElementTargets

# Where paths stay for ever, they are killed at this rate and then collect v.
_LEAST_RATE = 1e-150
_ENDLESS = 1e-50 / _LEAST_RATE  # a larger z is a source that is paid for all that time
_REFINEMENTS = 3
_BALANCED = 1e-11  # a source whose stationary mean is this small a share of its size has none
_NEGATIVE = 1e-3  # of the largest lifetime: a discretisation leaves none this far below zero
_CRITICAL = 1e8  # times 1/V: a longer lifetime cannot be told from an infinite one
_ONE_BLOCK, _NO_STEPS = np.ones((1, 1)), np.zeros(0)


def steady_solution(discrete: Discretisation, targets: ElementTargets) -> ElementSolution:
    operator, mesh = discrete.operator(), discrete.mesh
    ends = (mesh.fixed != EQUATION).any() or () in operator.tables or _traps(operator).any()
    return (_PathsEnd if ends else _PathsGoOn)(discrete, operator, targets)


def _traps(operator: Operator) -> Mask:
    return np.asarray(~np.any([table[0] for table in operator.tables.values()], axis=0))


class _PathsEnd(ElementSolution):
    """At a wall, by killing, or in a trap where nothing moves."""

    def __init__(
        self, discrete: Discretisation, operator: Operator, targets: ElementTargets
    ) -> None:
        super().__init__(discrete, operator, targets)
        self._killing, self._level = np.where(_traps(operator), _LEAST_RATE, 0.0), 0.0
        self._factors = factorise(operator, _ONE_BLOCK, self._killing)
        self.states = self._refined(operator.load + self._killing * self.initial)
        self.values = self._read(self.states)
        self.diverges = bool(abs(self.values[..., 0]).min() > _ENDLESS)
        if (rate := float(np.max(operator.tables.get((), 0) * self.mesh.inner))) > 0:
            self._test_lifetimes(rate)

    def _refined(self, right: Array) -> Array:
        """Where escape is rare, z is large and nearly level. So it is refined about that level."""
        z = self._factors.solve(right).real
        on_constants = self.operator.tables.get((), 0) - self._killing
        for _ in range(_REFINEMENTS):
            level = float(self.mesh.interpolate(z, self.targets.w[:1]).item())
            if not 2 * abs(level) > abs(z).max():
                break
            rest, self._level = z - level, level
            defect = right + self.operator.apply(rest) - self._killing * rest + on_constants * level
            correction = self._factors.solve(defect).real
            self.doubt, z = float(abs(correction).max() / abs(z).max()), z + correction
        return z

    def _test_lifetimes(self, rate: float) -> None:
        """The weighted lifetime is positive exactly if V is below the principal eigenvalue."""
        lifetimes = self._factors.solve(self.mesh.inner[None] * 1.0).real
        at_starts = self.mesh.interpolate(lifetimes, self.targets.w)
        if abs(at_starts).max() * rate > _CRITICAL:
            self.doubt = np.inf
        elif lifetimes.min() < -_NEGATIVE * lifetimes.max() or at_starts.max() < 0:
            self.diverges = True

    @property
    def work(self) -> float:
        return self._factors.work

    def rounded_states(self) -> Array:
        return self.states - self._level

    def adjoint(self, weights: Array) -> DualWeights:
        masses = self._factors.solve(
            self.mesh.spread(weights, self.targets.w), transposed=True
        ).real
        return DualWeights(masses, masses[0] * self._killing, _NO_STEPS)


class _PathsGoOn(ElementSolution):
    """v is averaged over the stationary law, and f must have the mean 0 under it.

    The first row of `states` is the problem whose solvability gives that average. The second is
    Poisson's equation for f.
    """

    def __init__(
        self, discrete: Discretisation, operator: Operator, targets: ElementTargets
    ) -> None:
        super().__init__(discrete, operator, targets)
        self._stationary, inner, source = self._find_law(), self.mesh.inner, operator.load[0]
        law = self._stationary[0] * inner
        self.diverges = bool(abs(law @ source) > _BALANCED * (abs(law) @ abs(source)))
        if self.diverges:  # then the rate of growth is what must be resolved, so it stands in for z
            self.initial, source = source, 0 * source
        rights = (table - law @ table * inner for table in (self.initial, source))
        self.states = np.vstack([self._factors.solve(right[None]).real for right in rights])
        self.states -= (self.states @ law)[:, None]
        self.values = self._read(self.states[1:])
        self.values[..., 0] += law @ self.initial

    def _find_law(self) -> Array:
        """L is singular. Killing at one node makes it regular, and changes neither solution."""
        mesh, tables = self.mesh, self.operator.tables
        rates = sum(abs(c) * mesh.derivative_bound(k, np.ones_like(c)) for k, c in tables.items())
        law = mesh.spread(_ONE_BLOCK, self.targets.w[:1]) + mesh.inner
        for _ in range(2):  # the second time where the law is largest
            pin = np.arange(mesh.size) == (law * mesh.inner).argmax()
            self._factors = factorise(self.operator, _ONE_BLOCK, pin * np.ravel(rates))
            law = self._factors.solve(pin[None] * 1.0, transposed=True).real
            law = law / (law * mesh.inner).sum()
        return np.asarray(law)

    @property
    def work(self) -> float:
        return 2 * self._factors.work

    @property
    def sign_of_growth(self) -> float:
        return float(np.sign(self.values.flat[0]) or 1)

    def adjoint(self, weights: Array) -> DualWeights:
        stationary, inner = weights.sum() * self._stationary, self.mesh.inner
        source = self.mesh.spread(weights, self.targets.w) - stationary * inner
        masses = self._factors.solve(source, transposed=True).real * (not self.diverges)
        return DualWeights(np.vstack([stationary, masses]), stationary[0] * inner, _NO_STEPS)
