"""What every surrogate is: levels of v and V, and a Smolyak depth for each term.

Level l of a field adds the difference Δ_l to its interpolant. Smolyak's interpolant of depth q sums
the products Δ v(z_{k+1}) Δ V(z_1) … Δ V(z_k) whose levels add up to at most q.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from fkhybrid._core import dyson as core
from fkhybrid.arguments import Array
from fkhybrid.runtime import Run

FIELDS = ("initial", "potential")


class Interpolant(Protocol):
    """One level of one field."""

    def evaluate(self, points: Array, threads: int, poll: Any, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Term k is interpolated to the depth `depths[k]`, or by zero if it has none or that is -1.

    `Surrogate()` is zero in every term, and stands for having no surrogate.
    """

    initial: tuple[Interpolant, ...] = ()
    potential: tuple[Interpolant, ...] = ()
    depths: tuple[int, ...] = ()

    def depth(self, k: int) -> int:
        return self.depths[k] if k < len(self.depths) else -1

    def differences(self, name: str, y: Array, depth: int, poll: Any = None) -> Array:
        """Δ_l of a field at (..., d) points for l <= depth, along a new first axis."""
        levels: tuple[Interpolant, ...] = getattr(self, name)[: depth + 1]
        points = y.reshape(-1, y.shape[-1])
        values = np.array([level.evaluate(points, 1, poll) for level in levels])
        return values.reshape(len(levels), *y.shape[:-1])

    def field(self, name: str, y: Array) -> Array:
        """The finest interpolant of a field at (n, d) points, which is zero if there is none."""
        if not self.depths:
            return np.zeros(len(y))
        return np.asarray(self.differences(name, y, len(getattr(self, name))).sum(0))

    def term(self, paths: Array, poll: Any = None) -> Array:
        """The interpolant of h_{k+1} on (k + 1, n, d) paths."""
        k = len(paths) - 1
        if (depth := self.depth(k)) < 0:
            return np.zeros(paths.shape[1])
        initial = self.differences("initial", paths[k], depth, poll)
        potential = self.differences("potential", paths[:k], depth, poll)
        values: Array = core.smolyak_products(initial, potential, [-1] * k + [depth])[k]
        return values

    def integrals(self, run: Run, accuracy: float, growth: float) -> tuple[Array, float]:
        """I_{k+1} of each interpolant, and the error of their sum. `growth` is a typical |V|."""
        return np.zeros(0), 0.0

    def compute_cost(self, samples: float) -> float:
        """The time to integrate it and to evaluate it at `samples` points, in evaluations."""
        return 0.0

    def describe(self) -> dict[str, Any]:
        """Its entries in the result's `details`."""
        return {"surrogate": "none"}


class HierarchyRefinement(NamedTuple):
    """A move to a finer surrogate that has not been made yet. Infinite costs mean there is none."""

    evaluations: float
    compute_cost: float  # the time that it takes, in evaluations
    apply: Callable[[], None]


class InterpolantHierarchy(Protocol):
    """Ever finer surrogates of one problem."""

    def surrogate(self, terms: int) -> Surrogate:
        """The present one, for at most that many terms."""

    def next_refinement(self, misfits: tuple[float, float]) -> HierarchyRefinement:
        """The best move, given the relative errors that v and V each cause at present."""
