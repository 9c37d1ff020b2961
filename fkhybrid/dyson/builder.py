"""Builds surrogates to the accuracy that the tolerance needs, and integrates them."""

import math

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.runtime import Run

from .control_variate import ControlVariate
from .diagnostics import SeriesDiagnostics
from .error_budget import INTEGRATION_SHARE, SURROGATE_SHARE
from .surrogate import (
    FIELDS,
    FullGridHierarchy,
    InterpolantHierarchy,
    InterpolationBox,
    SparseGridHierarchy,
    Surrogate,
    box_around,
)
from .surrogate.full_grid import MAX_FULL_DIMENSION, MAX_NODES
from .surrogate.grid_surrogate import GridSurrogate
from .surrogate.sparse_grid import MAX_DIMENSION, fit
from .term_statistics import MAX_TERMS

# Relative to the sum of the terms' sizes: the finest tolerance that is planned for, and the
# rounding of that sum, a few machine epsilons.
_FINEST_TOLERANCE, _ROUNDING = 1e-13, 1e-15
# A hierarchy is kept until the tolerance has fallen by this factor, which the small shares absorb.
_REBUILD_FACTOR = 4
# The box loses a share exp(-drop) of the paths. These make it at least 4 standard deviations in
# radius, and no larger than rounding can tell.
_LEAST_DROP, _MOST_DROP = 8, 40

# The first full grids, of v and of V, may take half of the evaluations left.
_FULL_BUDGET_PARTS = 4
# A sparse grid may turn out useless. So each field gets one part in so many of the cost of having
# no surrogate, and of the evaluations left, and a number of nodes whose modes can be multiplied.
_SPARSE_COST_PARTS, _SPARSE_BUDGET_PARTS, _MOST_SPARSE_NODES = 20, 6, 30_000
_FEWEST_NODES_PER_AXIS = 8  # the first two levels of an axis add 2 and 6 nodes
# A block of nodes is refined if its surplus is this many times the accuracy. The block itself is
# kept, so the error left is that of the next, which for smooth data is much smaller.
_SURPLUS_FACTOR = 10

# A surrogate whose last term is not negligible gets one more term for this many that it has.
_TERMS_PER_ADDED_TERM = 3
# That is useless once the bias is this many times the accuracy, and is undone if the error of the
# integrals grows by more than the second factor.
_USELESS_BIAS, _NOISE_FACTOR = 4, 2

_DISTANT_WELL = (
    'potential has a deep well that paths seldom reach, and the series misses it; use method="auto"'
)


class SurrogateBuilder:
    """Turns the tolerance into a box, accuracies and a number of terms. `level` fixes the grids.

    `size` is the normalized |z| that rtol refers to. It may be set once z is known better.
    """

    def __init__(self, run: Run, diagnostics: SeriesDiagnostics, level: int | None = None) -> None:
        self._run, self._diagnostics, self._level = run, diagnostics, level
        self._hierarchy: InterpolantHierarchy | None = None
        self._built_for = math.inf  # the tolerance of that hierarchy
        self._box_error = 0.0
        self.size = diagnostics.guess()

    @property
    def _term_sizes(self) -> Array:
        return self._diagnostics.pilot.plain.size

    @property
    def tolerance(self) -> float:
        """The normalized tolerance to plan for."""
        total, asked = self._term_sizes.sum(), self._diagnostics.tolerance(self.size)
        return float(np.clip(asked, _FINEST_TOLERANCE * total, total))

    def terms(self) -> int:
        """Enough terms that the last, with all after it, is negligible; at least terms 0 and 1."""
        tails = np.cumsum(self._term_sizes[::-1])[::-1] + self._diagnostics.wells.tails()[:-1]
        return min(max(int((tails > SURROGATE_SHARE * self.tolerance).sum()) + 1, 2), MAX_TERMS)

    def accuracies(self) -> tuple[float, float]:
        """Errors in v and in V that move z by a small share of the tolerance."""
        relative = SURROGATE_SHARE * self.tolerance / self._term_sizes.sum()
        return float(relative * self._term_sizes[0]), float(relative)

    def box(self) -> InterpolationBox:
        """The data's own torus, or a box. The weight that leaves a box is noted as a bias."""
        run, diagnostics = self._run, self._diagnostics
        if diagnostics.periods is not None:
            return InterpolationBox.torus(diagnostics.periods)
        # Paths can leave along any of the d axes.
        weight = run.data.dim * self._term_sizes.sum() + diagnostics.unseen()
        drop = math.log(weight / (SURROGATE_SHARE * self.tolerance))
        drop = min(max(drop, _LEAST_DROP), _MOST_DROP)
        self._box_error = weight * math.exp(-drop)
        scan = diagnostics.scan()
        return box_around(run, scan, drop, diagnostics.normalization, self.accuracies())

    def hierarchy(self, plain_cost: float) -> InterpolantHierarchy | None:
        """The hierarchy, if one suits the data and the budget. No surrogate costs `plain_cost`."""
        if (tolerance := self.tolerance) < self._built_for / _REBUILD_FACTOR:
            full = self._run.data.dim <= MAX_FULL_DIMENSION
            self._hierarchy = self._full_grids() if full else self._sparse_grids(plain_cost)
            self._built_for = tolerance
        return self._hierarchy

    def _full_grids(self) -> InterpolantHierarchy | None:
        run, normalization, dim = self._run, self._diagnostics.normalization, self._run.data.dim
        box = self.box()
        if self._level is None:
            if _FULL_BUDGET_PARTS * FullGridHierarchy.first_side(box) ** dim > run.evaluations_left:
                return None
            return FullGridHierarchy(run, normalization, box, self.accuracies())
        if 2 ** (self._level * dim) > MAX_NODES:
            most = (MAX_NODES.bit_length() - 1) // dim
            raise ValueError(f"level must be at most {most} for d = {dim}, not {self._level}")
        return FullGridHierarchy(run, normalization, box, self.accuracies(), 2**self._level)

    def _sparse_grids(self, plain_cost: float) -> InterpolantHierarchy | None:
        run, dim = self._run, self._run.data.dim
        normalization, periods = self._diagnostics.normalization, self._diagnostics.periods
        affordable = run.evaluations_left / _SPARSE_BUDGET_PARTS
        nodes = min(plain_cost / _SPARSE_COST_PARTS, _MOST_SPARSE_NODES, affordable)
        if periods is None or dim > MAX_DIMENSION or nodes <= _FEWEST_NODES_PER_AXIS * dim:
            return None
        initial, potential = (
            fit(run, name, normalization, periods, _SURPLUS_FACTOR * accuracy, nodes)
            for name, accuracy in zip(FIELDS, self.accuracies(), strict=True)
        )
        hierarchy = SparseGridHierarchy(run, initial, potential, SURROGATE_SHARE * self.tolerance)
        for _ in range(self._level or 0):
            hierarchy.next_refinement().apply()
        return hierarchy

    def integrate(self, surrogate: Surrogate) -> ControlVariate:
        """The control variate of a surrogate. Its Smolyak part is recorded as a checkpoint."""
        diagnostics = self._diagnostics
        accuracy = INTEGRATION_SHARE * self.tolerance
        diagnostics.require_applicable()  # the pilot may have been enlarged since the last check
        surrogate, terms, bias = self._integrals(surrogate, accuracy)
        # A large shift is rounded in V - shift and in exp(shift).
        bias += _ROUNDING * (1 + abs(diagnostics.normalization.shift)) * self._term_sizes.sum()
        warning = diagnostics.warning
        if (trapped := diagnostics.wells.missed_by(surrogate)) > SURROGATE_SHARE * self.tolerance:
            warning = _DISTANT_WELL
        bias += trapped
        control = ControlVariate(
            diagnostics.normalization,
            surrogate,
            statistics=diagnostics.pilot.statistics(surrogate),
            smolyak=np.pad(terms, (0, MAX_TERMS - len(terms))),
            bias=float(bias),
            warning=warning,
            remedy=diagnostics.remedy,
            single_path_dominates=diagnostics.single_path_dominates and not surrogate.depths,
        )
        if (estimate := control.without_residual()).error < self._run.latest.error:
            self._run.checkpoint(estimate)
        return control

    def _integrals(self, surrogate: Surrogate, accuracy: float) -> tuple[Surrogate, Array, float]:
        """The surrogate, with more terms if it needs them, its integrals and their bias."""
        growth = self._diagnostics.pilot.growth(len(surrogate.depths))
        terms, bias = surrogate.integrals(self._run, accuracy, growth)
        if not isinstance(surrogate, GridSurrogate):
            return surrogate, terms, bias + self._diagnostics.unseen()
        bias += self._box_error
        if self._hierarchy is None:  # the paper's schedule has fixed the terms
            return surrogate, terms, bias
        # An unbounded V lets rare paths, which the pilot lacks, keep late terms large.
        while abs(terms[-1]) > accuracy > bias / _USELESS_BIAS and len(terms) < MAX_TERMS:
            count = len(terms) + len(terms) // _TERMS_PER_ADDED_TERM + 1
            longer = self._hierarchy.surrogate(min(count, MAX_TERMS))
            more, error = longer.integrals(self._run, accuracy, growth)
            if error > _NOISE_FACTOR * (bias + abs(terms[-1])):
                break
            surrogate, terms, bias = longer, more, error + self._box_error
        return surrogate, terms, bias + abs(terms[-1])
