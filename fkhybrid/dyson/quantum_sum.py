"""The residual by quantum summation: from measured outcomes, and never from the oracle's table.

error² = Σ (error of the summation² + error of its m random points²) + bias²
bias   = the surrogate's + clipping + terms left out
"""

import functools
import math
from dataclasses import replace

from fkhybrid.estimate import Estimate
from fkhybrid.runtime import Run
from fkhybrid.statistics.intervals import chebyshev_half_width
from fkhybrid.summation import SummationOptions, SummedTask

from .control_variate import ControlVariate, ResidualEstimate
from .diagnostics import SeriesDiagnostics
from .residual_tables import ResidualTables
from .summation_tasks import ResidualTasks


class ResidualQuantumSum:
    """Runs summation tasks on the residuals of one control variate."""

    def __init__(
        self,
        run: Run,
        diagnostics: SeriesDiagnostics,
        control: ControlVariate,
        options: SummationOptions,
    ) -> None:
        self._run, self._control, self._options = run, control, options
        growth = diagnostics.pilot.growth(len(control.surrogate.depths))
        self.tables = ResidualTables(run, control, options, growth)

    def run_tasks(self, plan: ResidualTasks) -> Estimate:
        """The estimate after all the tasks, or after none if they are infeasible."""
        if reason := self.tables.why_infeasible(plan.tasks):
            return replace(self._estimate(plan, []), reason=self._control.reason(reason))
        done: list[SummedTask] = []
        self._run.checkpoint(self._estimate(plan, done))
        self.tables.prepare(plan.tasks)
        for summed in self.tables.sums(plan.tasks):
            done.append(summed)
            self._run.checkpoint(self._estimate(plan, done))
        return self._estimate(plan, done)

    def _estimate(self, plan: ResidualTasks, done: list[SummedTask]) -> Estimate:
        """The estimate from the tasks that are done. All other residuals count as left out."""
        control, residuals = self._control, {}
        biases = control.statistics.omission_errors.copy()
        for task, outcome, noise, _ in done:
            biases[task.k] = plan.biases[task.k]
            error, queries = math.hypot(noise, biases[task.k]), outcome.queries
            residuals[task.k] = ResidualEstimate(outcome.value, error, queries, queries)
        deviation = math.hypot(*(summed.error for summed in done))
        bias = control.bias + float(biases.sum()) + self.tables.integration_error
        summations, unit = [summed.outcome for summed in done], control.normalization.unit
        details = {
            **self._options.details(summations),
            "points": {str(summed.task.k): summed.task.points for summed in done},
            "rms_terms": sorted(summed.task.k for summed in done if summed.task.rms),
            "stand_in_terms": [summed.task.k for summed in done if summed.stand_in],
        }
        # Outcomes are far from Gaussian, so intervals are Chebyshev's.
        width = functools.partial(chebyshev_half_width, unit * deviation, unit * bias)
        return control.estimate(
            math.hypot(deviation, bias),
            residuals,
            half_width=width,
            summations=tuple(summations),
            details=details,
        )
