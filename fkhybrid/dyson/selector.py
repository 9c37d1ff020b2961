"""The adaptive choice of the surrogate, which the three settings share.

Each setting brings a cost model for its residual. The surrogate is refined while the next
refinement costs less than the residual does.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from fkhybrid.runtime import Run

from .builder import SurrogateBuilder
from .control_variate import ControlVariate
from .diagnostics import SeriesDiagnostics
from .error_budget import cautious_size
from .pilot import EVALUATIONS_PER_PATH
from .surrogate import Surrogate
from .term_statistics import TermStatistics

# The cost, in evaluations and queries, of bringing a residual within a tolerance.
CostModel = Callable[[TermStatistics, Surrogate, float], float]

# The pilot is enlarged if the residual will cost this many times as much, so that the new one adds
# a few percent. It is not if the cost is past any budget.
_RESIDUAL_PER_PILOT, _HOPELESS_COST = 200.0, 1e12
# The choice is made again if the integrals show that the tolerance is below this share of the one
# planned for, up to so many times in all.
_REPLAN_SHARE, _MOST_PLANS = 0.8, 4
# A surrogate whose bias passes this share of the tolerance is given up, if sampling the whole terms
# takes fewer evaluations than this, which a solve can hope to finish.
_LARGEST_BIAS_SHARE, _FEASIBLE_PLAIN_COST = 0.5, 3e8
# With fewer evaluations left, the budget and not the problem may be why no surrogate was built.
_AMPLE_EVALUATIONS = 1e4

_REFINEMENT_BUDGET_SHARE = 0.5  # of the evaluations left; the rest is for the residual
# Refinement ends once a grid is large, and two doublings of every axis have lowered the cost by
# less than the last factor. That is the sign of a singularity.
_LARGE_GRID, _STALL_DOUBLINGS, _LEAST_GAIN = 5e4, 2, 1.5


class SurrogateSelector:
    """Finds the surrogate that makes the whole solve cheapest, unless `level` fixes it.

    Costs are evaluations and queries. With `count_arithmetic` they include the time of the
    surrogate's own arithmetic, converted into evaluations.
    """

    def __init__(
        self,
        run: Run,
        diagnostics: SeriesDiagnostics,
        predicted_cost: CostModel,
        *,
        level: int | None,
        count_arithmetic: bool,
    ) -> None:
        self._run, self.diagnostics, self._predicted_cost = run, diagnostics, predicted_cost
        self._fixed, self._count_arithmetic = level is not None, count_arithmetic
        self._builder = SurrogateBuilder(run, diagnostics, level)

    @property
    def tolerance(self) -> float:
        """The normalized tolerance that is planned for."""
        return self._builder.tolerance

    def plain(self) -> ControlVariate:
        """The control variate of no surrogate, whose residuals are the whole terms."""
        while self._deserves_larger_pilot(self._plain_cost(self.tolerance)):
            if not self.diagnostics.enlarge_pilot():
                break
        return self._builder.integrate(Surrogate())

    def select(self) -> ControlVariate:
        """The control variate of the best surrogate, which may be none."""
        for _ in range(_MOST_PLANS):
            planned = self.tolerance
            surrogate, cost = self.choose()
            worth_a_pilot = self._deserves_larger_pilot(cost) and cost < _HOPELESS_COST
            if worth_a_pilot and self.diagnostics.enlarge_pilot():
                surrogate, cost = self.choose()
            if not surrogate.depths:
                return self._plain_with_warning()
            control = self._builder.integrate(surrogate)
            if self._too_biased(control, planned):
                return self._plain_with_warning()
            # The value is now known better, and with it what rtol asks for.
            noise = control.statistics.deviation.sum() / math.sqrt(self.diagnostics.pilot.paths)
            value = control.smolyak.sum() + control.statistics.mean.sum()
            self._builder.size = cautious_size(value, noise)
            if self.tolerance > _REPLAN_SHARE * planned:
                break
        return control

    def choose(self, compute_limit: float = math.inf) -> tuple[Surrogate, float]:
        """The best surrogate, not yet integrated, and the predicted cost of its residual.

        No refinement is made that costs `compute_limit` or more.
        """
        pilot, tolerance = self.diagnostics.pilot, self.tolerance
        plain = self._plain_cost(tolerance)
        if (hierarchy := self._builder.hierarchy(plain)) is None:
            return Surrogate(), plain
        best, least, history = Surrogate(), math.inf, []
        while True:
            surrogate = hierarchy.surrogate(self._builder.terms())
            residual_cost = self._predicted_cost(pilot.statistics(surrogate), surrogate, tolerance)
            if residual_cost <= least:
                best, least = surrogate, residual_cost
            history.append(min(least, plain))
            evaluations, compute_cost, refine = hierarchy.next_refinement(pilot.misfits(surrogate))
            cost = compute_cost if self._count_arithmetic or not evaluations else evaluations
            if (
                self._fixed
                or not cost < min(least, plain, compute_limit)
                or (evaluations > _LARGE_GRID and self._has_stalled(history))
                or evaluations > _REFINEMENT_BUDGET_SHARE * self._run.evaluations_left
            ):
                break
            refine()
        total = least + (best.compute_cost(least) if self._count_arithmetic else 0)
        return (best, least) if total < plain or self._fixed else (Surrogate(), plain)

    def _plain_cost(self, tolerance: float) -> float:
        return self._predicted_cost(self.diagnostics.pilot.plain, Surrogate(), tolerance)

    def _deserves_larger_pilot(self, cost: float) -> bool:
        return cost > _RESIDUAL_PER_PILOT * self.diagnostics.pilot.paths * EVALUATIONS_PER_PATH

    def _has_stalled(self, costs: list[float]) -> bool:
        """Whether the last refinements, each of one axis, have hardly lowered the cost."""
        earlier = costs[-1 - _STALL_DOUBLINGS * self._run.data.dim :][0]
        return costs[-1] > earlier / _LEAST_GAIN

    def _too_biased(self, control: ControlVariate, tolerance: float) -> bool:
        """Whether the integrals came out so inexact that no surrogate would be better."""
        # Only Monte Carlo, the setting that counts arithmetic, can fall back on the whole terms.
        if self._fixed or not self._count_arithmetic:
            return False
        if control.bias <= _LARGEST_BIAS_SHARE * tolerance:
            return False
        feasible = self._plain_cost(tolerance) < _FEASIBLE_PLAIN_COST
        return feasible or not control.bias < self._builder.size

    def _plain_with_warning(self) -> ControlVariate:
        control = self.plain()
        if control.warning or self._run.evaluations_left < _AMPLE_EVALUATIONS:
            return control
        return replace(control, warning=f"no surrogate helps the series here; {control.remedy}")
