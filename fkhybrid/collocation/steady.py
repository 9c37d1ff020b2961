"""The limit of z as the time grows: L z + c = 0, if that limit is finite."""

import numpy as np

from fkhybrid.arguments import Array, Mask

from .equation import MeshFields, Operator
from .errors import top_modes
from .factorisation import Factorisation, factorise
from .mesh import EQUATION, ElementMesh
from .solution import DualWeights, ElementSolution, ElementTargets

# Where paths stay for ever, they are killed at this rate and then collect v.
_LEAST_RATE = 1e-150
_ENDLESS = 1e-50 / _LEAST_RATE  # a larger z is a source that is paid for all that time
_REFINEMENTS = 3
_BALANCED = 1e-11  # a source whose stationary mean is this small a share of its size has none
_NOISE = 0.01  # of a value: last modes that are larger leave even its sign in doubt
_PECLET = 2  # for each Gauss point of an element
_CRITICAL = 1e8  # times 1/V: a longer lifetime cannot be told from an infinite one
# Rounding acts as a rate of this many roundings of a row. It must kill few paths in their lifetime.
_ROW_ROUNDING, _ROUNDED_AWAY = 1e-16, 0.1
_ONE_BLOCK, _NO_STEPS = np.ones((1, 1)), np.zeros(0)

_NEAR_EIGENVALUE = (
    "potential is too near the principal eigenvalue to tell whether z is finite or infinite"
)
_TOO_RARE = (
    "paths stay so long in some well that double precision cannot follow their escape; "
    "give a finite time, or lower the barrier"
)


def steady_solution(discrete: MeshFields, targets: ElementTargets) -> ElementSolution:
    operator, mesh = discrete.operator(), discrete.mesh
    ends = (mesh.fixed != EQUATION).any() or () in operator.tables or _traps(operator).any()
    return (_PathsEnd if ends else _PathsGoOn)(discrete, operator, targets)


def _row_sizes(operator: Operator) -> Array:
    mesh, tables = operator.mesh, operator.tables
    return np.asarray(
        sum(abs(c) * mesh.derivative_bound(k, np.ones_like(c)) for k, c in tables.items())
    )


def _obstacle(operator: Operator, factors: Factorisation) -> str:
    """Where rounding would end most paths before they escape, no first-order bound holds."""
    lost = factors.solve(_ROW_ROUNDING * _row_sizes(operator) * operator.mesh.inner).real
    return _TOO_RARE if _resolved_maximum(operator.mesh, abs(lost)) > _ROUNDED_AWAY else ""


def _resolved_maximum(mesh: ElementMesh, table: Array) -> float:
    """Over the elements in which the table is more than noise; or 0."""
    values = mesh.on_gauss(table[0])
    noise = np.zeros_like(values)
    for a, axis in enumerate(mesh.axes):
        noise += (
            abs(top_modes(values, a, axis.order))
            .sum(2, keepdims=True)
            .repeat(axis.order, 2)
            .reshape(values.shape)
        )
    return float(values[noise < _NOISE * abs(values)].max(initial=0))


def _drift_dominated(operator: Operator) -> list[Mask]:
    """By axis, the elements that have V > 0 and a Péclet number that gives false eigenvalues."""
    mesh, tables, found = operator.mesh, operator.tables, []
    for a, axis in enumerate(mesh.axes):
        ratios = mesh.on_gauss((abs(tables.get((a,), 0) / tables[a, a]) * (tables[()] > 0))[0])
        # The median, since the drift of a polar chart has a pole.
        usual = np.median(np.moveaxis(ratios, a, 0).reshape(len(axis.widths), -1), axis=1)
        found.append(usual * axis.widths > _PECLET * axis.order)
    return found


def _traps(operator: Operator) -> Mask:
    return np.asarray(~np.any([table[0] for table in operator.tables.values()], axis=0))


class _PathsEnd(ElementSolution):
    """At a wall, by killing, or in a trap where nothing moves."""

    def __init__(self, discrete: MeshFields, operator: Operator, targets: ElementTargets) -> None:
        super().__init__(discrete, operator, targets)
        self._killing, self._level = np.where(_traps(operator), _LEAST_RATE, 0.0), 0.0
        self._factors = factorise(operator, _ONE_BLOCK, self._killing)
        self.states = self._refined(operator.load + self._killing * self.initial)
        self.values, self.roughness = self._read(self.states)
        self.diverges = bool(abs(self.values[..., 0]).min() > _ENDLESS)
        self.obstacle = _obstacle(operator, self._factors)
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
            self.obstacle = _NEAR_EIGENVALUE
        elif _resolved_maximum(self.mesh, -lifetimes) > 0:
            self.diverges, self.too_coarse = True, _drift_dominated(self.operator)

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

    def __init__(self, discrete: MeshFields, operator: Operator, targets: ElementTargets) -> None:
        super().__init__(discrete, operator, targets)
        self._stationary, inner, source = self._find_law(), self.mesh.inner, operator.load[0]
        law, self.obstacle = self._stationary[0] * inner, _obstacle(operator, self._factors)
        self.diverges = bool(abs(law @ source) > _BALANCED * (abs(law) @ abs(source)))
        if self.diverges:  # then the rate of growth is what must be resolved, so it stands in for z
            self.initial, source = source, 0 * source
        rights = (table - law @ table * inner for table in (self.initial, source))
        self.states = np.vstack([self._factors.solve(right[None]).real for right in rights])
        self.states -= (self.states @ law)[:, None]
        self.values, self.roughness = self._read(self.states[1:])
        self.values[..., 0] += law @ self.initial

    def _find_law(self) -> Array:
        """L is singular. Killing at one node makes it regular, and changes neither solution."""
        mesh, rates = self.mesh, _row_sizes(self.operator)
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
