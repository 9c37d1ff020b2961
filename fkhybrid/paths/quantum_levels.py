"""The multilevel sum, with each term's mean from quantum summation (after An et al.).

A term's classical sample is only its pilot. It shows the term's centre, spread and tail, and grows
with the queries, since the rarest paths that matter are about as rare as one in that many. The
loop's own error bar then joins the outcomes, and judges the time step's bias from them.

A summation cannot be continued, so the order saves repeats. The finest levels come first, since
they decide how many levels there are. The rest get the error that those leave.
"""

import functools
import itertools
import math
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.estimate import Estimate
from fkhybrid.runtime import Run
from fkhybrid.statistics.intervals import chebyshev_half_width
from fkhybrid.summation import (
    BEST_EFFORT_DOUBLINGS,
    SummationOptions,
    SummationTask,
    SummedTask,
    planned_tasks,
)

from .error_breakdown import MultilevelErrorBreakdown
from .level_estimate import LevelEstimate, SummedLevel
from .level_summands import level_summands
from .level_tables import LevelTables
from .log_space import exp_or_inf
from .loop import LoopDriver, MultilevelLoop
from .sample_sizes import Growth

# The least pilots, of the main term and of each other. The first is three doublings past a first
# sample, which is granted no gain from its Sobol points.
_MAIN_PILOT, _LEVEL_PILOT = 2048, 512
# A pilot grows to at most one path for so many queries. That adds an eighth to the cost, or less.
_QUERIES_PER_PILOT_PATH = 8
# Weight that the pilot has not met is no part of its spread. It grows until that is this share of
# the tolerance.
_UNEXPLAINED_SHARE = 0.3
_AIM = 0.95  # of the error allowed, since the value and the constants are rough
_LEAST_ROOM = 0.4  # of the tolerance: the summations get that, whatever the biases leave
_TIGHTENING = 0.75  # if all is summed as planned and the tolerance is still missed
_REPEAT_RATIO = 1.3  # a term is summed again if its error is this many times the planned one
_BIAS_LEVELS = 3  # the time step's bias is judged from so many of the finest
# Noise alone can make the bias this many times the last levels' errors: three of those, times the
# four levels' worth that a slow fall leaves.
_CLEAR_BIAS = 12
_SMALLEST_TOLERANCE = 1e-60


def quantum_driver(run: Run[Any], options: SummationOptions) -> LoopDriver:
    return lambda loop, finds_lobe: QuantumLevels(run, loop, options).rounds(finds_lobe)


class QuantumLevels:
    """Takes a multilevel loop to its end. Errors and tolerances are in the samplers' unit."""

    def __init__(self, run: Run[Any], loop: MultilevelLoop, options: SummationOptions) -> None:
        self._run, self._loop, self._options = run, loop, options
        self._tables = LevelTables(run, loop, options)
        self._history: list[SummedTask] = []
        self._clipping: dict[int, float] = {}  # the bias of each term that has been summed
        self._planned: dict[int, int] = {}  # the queries that each term needs for the tolerance
        self._aim = _AIM

    def rounds(self, finds_lobe: Callable[[Array], bool]) -> Generator[None, None, Estimate | None]:
        """As `MultilevelLoop.rounds`."""
        run, loop = self._run, self._loop
        growth = loop.first_growth()
        while True:
            loop.sample(growth)
            breakdown = loop.assess()
            run.checkpoint(estimate := self._estimate(breakdown))
            if len(self._clipping) == len(loop.terms) and run.meets(estimate):
                return estimate
            tolerance = self._tolerance(breakdown)
            if loop.leads_to_lobe(finds_lobe, tolerance):
                return None
            asked = run.tolerance.in_units(loop.log_unit)(breakdown.value)
            reason = loop.why_unreachable(self._with_clipping(breakdown), asked)
            if reason and not run.meets(estimate):
                return self._estimate(breakdown, reason)
            yield
            if growth := self._larger_pilots(breakdown, tolerance):
                continue
            breakdown = self._with_bias_judged(breakdown)
            needs_level = breakdown.bias > tolerance / 2 and not breakdown.bias_is_noise
            if needs_level and (level := loop.next_level()):
                growth = loop.add(level)
                continue
            tasks, clipping = self._tasks(breakdown, tolerance)
            self._planned |= {task.k: task.queries for task in tasks}
            run.checkpoint(self._estimate(breakdown))
            if reason := self._tables.why_infeasible(tasks):
                return self._best_effort(breakdown, tolerance, reason)
            if growth := self._pilots_for(tasks):
                continue
            if not tasks:
                self._aim *= _TIGHTENING
                if self._aim < _LEAST_ROOM**2:
                    return self._estimate(breakdown, loop.bias_reason(breakdown.bias))
            finest = max(len(loop.terms) - _BIAS_LEVELS, 1)
            self._sum([task for task in tasks if task.k >= finest] or tasks, clipping)

    def _tolerance(self, breakdown: MultilevelErrorBreakdown) -> float:
        """At the present value, which counts as at least its own noise."""
        size = abs(breakdown.value)
        if math.isfinite(breakdown.sampling):
            size = max(size, breakdown.sampling)
        return max(self._run.tolerance.in_units(self._loop.log_unit)(size), _SMALLEST_TOLERANCE)

    # Pilots

    def _larger_pilots(self, breakdown: MultilevelErrorBreakdown, tolerance: float) -> Growth:
        """For those that are too small to plan from."""
        terms = self._loop.terms
        small = [
            term.paths < (_LEVEL_PILOT if k else _MAIN_PILOT) or error == math.inf
            for k, (term, error) in enumerate(zip(terms, breakdown.own_errors, strict=True))
        ]
        if (excess := breakdown.unexplained / (_UNEXPLAINED_SHARE * tolerance)) > 1:
            self._run.expect(excess)
            small[0] = True
        return _doubled([term for term, grows in zip(terms, small, strict=True) if grows])

    def _pilots_for(self, tasks: list[SummationTask]) -> Growth:
        """For those that are small beside their queries."""
        terms = self._loop.terms
        # Doubled, they still have no more than their share.
        return _doubled(
            [
                terms[t.k]
                for t in tasks
                if 2 * _QUERIES_PER_PILOT_PATH * terms[t.k].paths < t.queries
            ]
        )

    # Summations

    def _with_bias_judged(self, breakdown: MultilevelErrorBreakdown) -> MultilevelErrorBreakdown:
        """A level costs all the others queries, so a pilot must show clearly that one is needed."""
        noise = max(breakdown.sampling_errors[-2:])
        doubtful = self._loop.terms[-1].summed is None and breakdown.bias < _CLEAR_BIAS * noise
        return replace(breakdown, bias_is_noise=True) if doubtful else breakdown

    def _tasks(
        self, breakdown: MultilevelErrorBreakdown, tolerance: float
    ) -> tuple[list[SummationTask], Array]:
        """Those of the terms that are not yet summed well enough; and every term's clipping."""
        options = self._options
        pending, clipping = level_summands(self._loop, breakdown, tolerance, options.takes_rms)
        bias = 0.0 if breakdown.bias_is_noise else breakdown.bias
        fixed = math.hypot(bias, breakdown.rounding, breakdown.unexplained, clipping.sum())
        room = max(tolerance**2 - min(fixed, tolerance) ** 2, (_LEAST_ROOM * tolerance) ** 2)
        room *= self._aim**2
        while True:
            tasks = planned_tasks(pending, math.sqrt(room), options)
            planned = np.array([self._planned_error(task) for task in tasks])
            present = np.array([self._present_error(task) for task in tasks])
            weights = np.array([summand.weight for summand in pending])
            kept = present <= _REPEAT_RATIO * planned
            # Terms are kept as they stand only while that leaves the others half their room.
            spare = room - np.square(weights * present)[kept].sum()
            if not kept.any() or spare <= np.square(weights * planned)[~kept].sum() / 2:
                break
            pending, room = list(itertools.compress(pending, ~kept)), spare
        useful = itertools.compress(tasks, planned < _AIM * present)
        return [self._tables.in_whole_replicates(task) for task in useful], clipping

    def _planned_error(self, task: SummationTask) -> float:
        return math.hypot(self._options.protocol(task).error(), task.sampling_error)

    def _present_error(self, task: SummationTask) -> float:
        summed = self._loop.terms[task.k].summed
        return math.inf if summed is None else summed.error

    def _sum(self, tasks: list[SummationTask], clipping: Array) -> None:
        for summed in self._tables.sums(tasks):
            k = summed.task.k
            term = self._loop.terms[k]
            term.summed = SummedLevel(term.average.mean + summed.outcome.value, summed.error)
            self._history.append(summed)
            self._clipping[k] = float(clipping[k])

    def _best_effort(
        self, breakdown: MultilevelErrorBreakdown, unreachable: float, reason: str
    ) -> Estimate:
        """The estimate at the first looser tolerance that is feasible and quick."""
        for doublings in BEST_EFFORT_DOUBLINGS:
            tasks, clipping = self._tasks(breakdown, unreachable * 2**doublings)
            if self._tables.are_quick(tasks):
                self._sum(tasks, clipping)
                break
        return self._estimate(self._loop.assess(), reason)

    def _with_clipping(self, breakdown: MultilevelErrorBreakdown) -> MultilevelErrorBreakdown:
        """The tails past the bounds are weight that no summation has met."""
        unmet = math.hypot(breakdown.unexplained, sum(self._clipping.values()))
        return replace(breakdown, unexplained=unmet)

    def _estimate(self, breakdown: MultilevelErrorBreakdown, reason: str = "") -> Estimate:
        loop, history = self._loop, self._history
        estimate = loop.estimate(self._with_clipping(breakdown), reason)
        error, unit = estimate.error, exp_or_inf(loop.log_unit)
        deviation = min(unit * breakdown.sampling, error)
        bias = error * math.sqrt(1 - (deviation / error) ** 2) if error < math.inf else math.inf
        levels = [
            {
                "steps": 1 << term.term.level,
                "evaluations": term.term.evaluations,
                "deviation": unit * math.sqrt(term.variance),
                "queries": sum(summed.outcome.queries for summed in history if summed.task.k == k),
                "planned_queries": self._planned.get(k, 0),
            }
            for k, term in enumerate(loop.terms)
        ]
        details = {
            **estimate.details,
            **self._options.details([summed.outcome for summed in history]),
            "levels": levels,
            "query_evaluations": sum(level["evaluations"] * level["queries"] for level in levels),
            "stand_in_terms": sorted({summed.task.k for summed in history if summed.stand_in}),
        }
        return replace(
            estimate,
            # Outcomes are far from Gaussian, so intervals are Chebyshev's.
            half_width=functools.partial(chebyshev_half_width, deviation, bias),
            summations=tuple(summed.outcome for summed in history),
            details=details,
        )


def _doubled(terms: list[LevelEstimate]) -> Growth:
    return {term: (term.replicates, 2 * term.count) for term in terms}
