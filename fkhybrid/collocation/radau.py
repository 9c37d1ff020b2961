"""Time steps of Radau IIA, and their exact adjoint. Time τ runs from v to the start.

The method is L-stable and has the order 2s - 1 for s stages. It is the discontinuous Galerkin
method in time, so initial data that disagree with the boundary cost no order.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from fkhybrid.arguments import Array, Indices, Mask

from .axis import differentiation_matrix, lagrange_basis
from .equation import Operator
from .factorisation import Factorisation, Numbers, factorise

# Where L changes, a step iterates with the factors of an earlier L while each correction is at most
# this share of the last. It ends at those shares of the solution, for z and for its adjoint.
_CONTRACTION, _SETTLED, _SETTLED_ADJOINT = 0.5, 1e-13, 1e-6
_NOISE = 1e-10  # a correction that is this small may fail to fall by rounding alone
_SLOW = 14  # iterations, after which the next step gets new factors


@dataclass(frozen=True, eq=False)
class Tableau:
    nodes: Array  # 0, and the stages' shares of a step
    slopes: Array  # (s, s + 1): the derivative at the stages of the polynomial through all nodes
    weights: Array
    # Of slopes[:, 1:], one of each conjugate pair, with its eigenvectors on the right and the left.
    eigenvalues: Numbers
    right: Numbers
    left: Numbers
    top_mode: Array  # from the stages to the coefficient of the last Legendre polynomial
    at_start: Array  # from the stages to the start of the step


@functools.cache
def tableau(stages: int) -> Tableau:
    """For an even number of stages."""
    roots = (legendre.Legendre.basis(stages) - legendre.Legendre.basis(stages - 1)).roots().real
    nodes = np.r_[0, (np.sort(roots)[:-1] + 1) / 2, 1]
    slopes = differentiation_matrix(nodes)[1:]
    values, vectors = np.linalg.eig(slopes[:, 1:])
    upper, modes = values.imag > 0, np.linalg.inv(legendre.legvander(2 * nodes[1:] - 1, stages - 1))
    right, left = 2 * vectors[:, upper], np.linalg.inv(vectors)[upper]
    at_start = lagrange_basis(nodes[1:], np.zeros(1))[0]
    return Tableau(nodes, slopes, modes[0], values[upper], right, left, modes[-1], at_start)


@dataclass(frozen=True, eq=False)
class Steps:
    """Equal lengths are equal to the bit, so that they share their factors."""

    lengths: Array
    method: Tableau

    @property
    def stages(self) -> int:
        return len(self.method.weights)

    @functools.cached_property
    def nodes(self) -> Array:
        """(steps, s + 1): τ at the start of each step, and at its stages."""
        starts = np.append(0, self.lengths[:-1].cumsum())
        return np.asarray(starts[:, None] + np.outer(self.lengths, self.method.nodes))

    def halved(self, which: Mask | bool = True) -> "Steps":
        parts = np.broadcast_to(np.where(which, 2, 1), self.lengths.shape)
        return Steps((self.lengths / parts).repeat(parts), self.method)

    def dense_output(self, times: Array) -> tuple[Indices, Array]:
        """The step of each time, and the (times, s + 1) weights of its start and its stages."""
        ends = self.nodes[:, -1] * (1 + 1e-13)
        steps = np.minimum(np.searchsorted(ends, times), len(ends) - 1)
        shares = (times - self.nodes[steps, 0]) / self.lengths[steps]
        return steps, lagrange_basis(self.method.nodes, np.where(shares > 1 - 1e-12, 1, shares))


class RadauStepper:
    """`operator` holds the stages of all steps in turn. `poll` is called at each."""

    def __init__(self, operator: Operator, steps: Steps, poll: Callable[[], None]) -> None:
        self._operator, self._steps, self._poll = operator, steps, poll
        self._masses, self._method = operator.mesh.inner.astype(np.float64), steps.method
        self._factors: dict[float, Factorisation] = {}
        self._whole: dict[int, Factorisation] = {}
        self._spent = 0.0

    @property
    def work(self) -> float:
        kept = (*self._factors.values(), *self._whole.values())
        return self._spent + sum(factors.work for factors in kept)

    def march(self, initial: Array) -> Array:
        """(steps, s + 1, nodes): z at the start of each step, and at its stages."""
        lengths, stages = self._steps.lengths, self._steps.stages
        states = np.empty((len(lengths), stages + 1, len(initial)))
        for index, length in enumerate(lengths):
            states[index, 0] = states[index - 1, -1] if index else initial
            load = self._operator.load
            load = load if len(load) == 1 else load[index * stages : (index + 1) * stages]
            right = load - self._method.slopes[:, :1] / length * (self._masses * states[index, 0])
            states[index, 1:] = self._solve(index, right, False)
        return states

    def adjoint(self, sources: dict[int, Array]) -> tuple[Array, Array]:
        """The derivatives of Σ sources[k] · states[k] by the load at each stage, and by v."""
        lengths, size = self._steps.lengths, len(self._masses)
        masses, carried = np.empty((len(lengths), self._steps.stages, size)), np.zeros(size)
        for index in reversed(range(len(lengths))):
            right = sources.get(index, np.zeros((self._steps.stages + 1, size))).copy()
            right[-1] += carried
            masses[index] = self._solve(index, right[1:], True)
            carried = self._method.slopes[:, 0] @ masses[index] / lengths[index]
            carried = right[0] - self._masses * carried
        return masses, carried

    def _solve(self, index: int, right: Array, transposed: bool) -> Array:
        self._poll()
        stages, length = self._steps.stages, self._steps.lengths[index]
        if self._operator.is_constant:
            return self._frozen(self._operator, length, right, transposed)
        operator = self._operator.at(slice(index * stages, (index + 1) * stages))
        for _ in range(2):
            is_fresh = length not in self._factors
            found = self._iterated(operator, length, right, transposed)
            if found is not None:
                return found
            if is_fresh:
                break
        if index not in self._whole:  # all stages at once
            if operator.mesh.dim > 1:
                self._forget(self._whole)
            coupling = self._method.slopes[:, 1:] / length
            self._whole[index] = factorise(operator, coupling, self._masses)
        return self._whole[index].solve(right, transposed=transposed).real

    def _frozen(self, operator: Operator, length: float, right: Array, transposed: bool) -> Array:
        """With one L for all stages, the eigenvectors of the method separate them."""
        method = self._method
        if length not in self._factors:
            if operator.mesh.dim > 1:
                self._forget(self._factors)
            middle = self._steps.stages // 2
            frozen, coupling = operator.at(slice(middle, middle + 1)), np.diag(method.eigenvalues)
            self._factors[length] = factorise(frozen, coupling / length, self._masses)
        before, after = (
            (method.right.T, method.left.T) if transposed else (method.left, method.right)
        )
        return (after @ self._factors[length].solve(before @ right, transposed=transposed)).real

    def _iterated(
        self, operator: Operator, length: float, right: Array, transposed: bool
    ) -> Array | None:
        """By defect correction; or None if that does not converge."""
        coupling = self._method.slopes[:, 1:] / length
        coupling, last = coupling.T if transposed else coupling, math.inf
        found, iterations = self._frozen(operator, length, right, transposed), 0
        while True:
            defect = right - coupling @ found * self._masses
            defect += operator.apply(found, transposed=transposed)
            correction = self._frozen(operator, length, defect, transposed)
            found, iterations = found + correction, iterations + 1
            # Each node is held to its own size, unless that is far below the largest.
            sizes = abs(found).max(0)
            change = (abs(correction) / (sizes + _SETTLED_ADJOINT * sizes.max() + 1e-300)).max()
            stalled = not change < _CONTRACTION * last and iterations > 3
            settled = change < (_SETTLED_ADJOINT if transposed else _SETTLED)
            if settled or stalled:
                converged = settled or change < _NOISE
                if iterations > _SLOW or not converged:
                    self._forget(self._factors)
                return found if converged else None
            last = change
            self._poll()

    def _forget(self, kept: dict[float, Factorisation] | dict[int, Factorisation]) -> None:
        """Frees their memory."""
        self._spent += sum(factors.work for factors in kept.values())
        kept.clear()
