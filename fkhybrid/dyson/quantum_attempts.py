"""The adaptive schedule of the quantum setting.

The plan is the cheapest in evaluations and queries, whatever the backend. Only if a simulator
cannot run it is the surrogate refined further, which shortens the tables and the circuits.

A quantum summation cannot be continued as a sample can. So the queries are planned for a tolerance
and spent, and if that was not enough, all of them are planned and spent again.
"""

import math
from dataclasses import replace

from fkhybrid.estimate import Estimate
from fkhybrid.runtime import OutOfBudget, Run
from fkhybrid.summation import BEST_EFFORT_DOUBLINGS, SummationOptions

from .control_variate import ControlVariate
from .diagnostics import SeriesDiagnostics
from .error_budget import cautious_size
from .quantum_sum import ResidualQuantumSum
from .selector import SurrogateSelector
from .spot_checks import SpotChecks
from .summation_tasks import LARGEST_BIAS_SHARE, ResidualTasks, adaptive_tasks, predicted_cost
from .surrogate import Surrogate
from .term_statistics import TermStatistics

_CLIPPED = "the residual has peaks that no affordable bound contains"
_STARVED = "max_evaluations allows no finer surrogate; raise it or loosen the tolerance"
_FINER = "the surrogate or the pilot is larger than in the cheapest plan, for which "

# Each attempt measures |z| better, so few are needed unless z is near zero.
_MOST_ATTEMPTS = 3
_TIGHTENING = 0.9  # a new attempt aims at least this much lower than the one that missed
_STAND_IN_SHARE = 0.85  # of the user's limits
# With fewer evaluations left than this multiple of those spent, the budget is what stopped the
# surrogate, since a refinement doubles a grid and may take half of what is left.
_STARVED_RATIO = 2
# A plan that departs from the cheapest may take this share of the time limit, since its finer
# surrogate takes time too. Without a limit, the second number of seconds stands for one.
_DEPARTURE_SHARE, _NOMINAL_LIMIT = 0.25, 3600.0


class AdaptiveQuantumSum:
    """`surrogate` says whether the method allows one, and `level` may fix it."""

    def __init__(
        self,
        run: Run,
        diagnostics: SeriesDiagnostics,
        options: SummationOptions,
        *,
        surrogate: bool,
        level: int | None,
    ) -> None:
        self._run, self._options = run, options
        self._surrogate, self._refinable = surrogate, surrogate and level is None
        self._diagnostics, self._out_of_time = diagnostics, False
        self._checks = SpotChecks(run, diagnostics.pilot, wanted=diagnostics.may_have_peaks)
        self._max_seconds = math.inf  # of a simulation, once the plan has to depart
        self._selector = SurrogateSelector(
            run, diagnostics, self._cost, level=level, count_arithmetic=False
        )

    def estimate(self) -> Estimate:
        selector, limit = self._selector, self._run.settings.max_seconds
        cheapest = self._control()
        tasks = self._tasks(cheapest, selector.tolerance).tasks
        if not (self._refinable and (obstacle := self._options.why_unsimulable(tasks, limit))):
            return self._sum(cheapest)
        self._max_seconds = _DEPARTURE_SHARE * min(limit, _NOMINAL_LIMIT)
        spent = self._run.data.evaluations
        finer = self._control()
        unchanged = self._run.data.evaluations == spent
        estimate = self._sum(finer)
        if unchanged:
            return estimate
        return replace(estimate, details=estimate.details | {"departure": _FINER + obstacle})

    def _cost(self, statistics: TermStatistics, surrogate: Surrogate, tolerance: float) -> float:
        statistics = self._checks.raised(statistics, surrogate, self._diagnostics.pilot)
        return predicted_cost(
            self._run.data, self._options, statistics, surrogate, tolerance, self._max_seconds
        )

    def _control(self) -> ControlVariate:
        latest = self._run.latest
        control = self._selector.select() if self._surrogate else self._selector.plain()
        raised = self._checks.raised(control.statistics, control.surrogate, self._diagnostics.pilot)
        control = replace(control, statistics=raised)
        # The selector's own checkpoint knows nothing of the checks.
        self._run.checkpoint(min(latest, control.without_residual(), key=lambda one: one.error))
        return control

    def _tasks(self, control: ControlVariate, tolerance: float) -> ResidualTasks:
        data, statistics = self._run.data, control.statistics
        return adaptive_tasks(
            data, statistics, control.surrogate, tolerance, control.bias, self._options
        )

    def _sum(self, control: ControlVariate) -> Estimate:
        """The last attempt's estimate, with the summations of all."""
        run, tolerance = self._run, self._selector.tolerance
        summation = ResidualQuantumSum(run, self._diagnostics, control, self._options)
        summations: tuple[object, ...] = ()
        for _ in range(_MOST_ATTEMPTS):
            plan = self._tasks(control, tolerance)
            bias = control.bias + float(plan.biases.sum())
            biased = bias > LARGEST_BIAS_SHARE * tolerance
            if (infeasible := summation.tables.why_infeasible(plan.tasks)) or biased:
                if self._surrogate and run.evaluations_left < _STARVED_RATIO * run.data.evaluations:
                    reason = control.reason(_STARVED)
                else:
                    reason = _bias_reason(control, bias) if biased else control.reason(infeasible)
                estimate = self._best_effort(control, summation, max(tolerance, bias))
                obstacle = self._options.why_unsimulable(plan.tasks, run.settings.max_seconds)
                return replace(
                    estimate,
                    reason=reason,
                    summations=summations + estimate.summations,
                    details=estimate.details | ({"unsimulable": obstacle} if obstacle else {}),
                )
            estimate = self._run_or_settle(control, summation, plan, tolerance)
            summations += estimate.summations
            if run.meets(estimate) or self._out_of_time or not estimate.summations:
                break
            # The value was smaller than the pilot suggested, and rtol asks for more.
            asked = run.tolerance(cautious_size(estimate.value, estimate.error))
            tolerance = min(_TIGHTENING * tolerance, asked / control.normalization.unit)
        return replace(estimate, summations=summations)

    def _run_or_settle(
        self,
        control: ControlVariate,
        summation: ResidualQuantumSum,
        plan: ResidualTasks,
        tolerance: float,
    ) -> Estimate:
        """No model tells how long a stand-in takes, so some time is kept for a best effort."""
        run = self._run
        if all(map(summation.tables.fills, plan.tasks)):
            return summation.run_tasks(plan)
        try:
            with run.limited_to(_STAND_IN_SHARE):
                return summation.run_tasks(plan)
        except OutOfBudget as stop:
            self._out_of_time, partial = True, run.latest
            quick = self._best_effort(control, summation, tolerance)
            return stop.applied_to(min(partial, quick, key=lambda one: one.error))

    def _best_effort(
        self, control: ControlVariate, summation: ResidualQuantumSum, unreachable: float
    ) -> Estimate:
        """The estimate at the first looser tolerance that is feasible and quick."""
        for doublings in BEST_EFFORT_DOUBLINGS:
            plan = self._tasks(control, unreachable * 2**doublings)
            if summation.tables.are_quick(plan.tasks):
                break
        return summation.run_tasks(plan)


def _bias_reason(control: ControlVariate, bias: float) -> str:
    """Blames the surrogate if it causes most of the `bias`, and otherwise the clipping."""
    if 2 * control.bias > bias:
        return control.bias_reason()
    return control.reason(f"{_CLIPPED}; {control.remedy}")
