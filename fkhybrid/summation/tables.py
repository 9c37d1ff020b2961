"""Fills the oracles' tables and sums them. Only measured outcomes leave this file."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Evaluator
from fkhybrid.quantum.mean_estimate import MeanEstimate, decoded
from fkhybrid.quantum.protocol import SummationProtocol
from fkhybrid.runtime import Run

from .options import SummationOptions, SummationTask

# Past this many points, the "ideal" backend gets an estimate of the table's mean, as a stand-in.
_LARGEST_TABLE = 2**19
FIRST_NETS = 24  # of a stand-in: enough to measure their scatter
# Each further round adds between these multiples of the nets so far: enough to make progress, and
# not so many that a noisy scatter wastes much.
_LEAST_ADDED, _MOST_ADDED = 0.2, 3
# A tolerance that is out of reach is doubled until its tasks take no more than this. So many
# doublings span all the digits of a float.
_QUICK_SECONDS, _QUICK_EVALUATIONS = 3.0, 1e8
BEST_EFFORT_DOUBLINGS = range(1, 60)


class SummedTask(NamedTuple):
    """`error` joins that of the outcome with that of the table's random points."""

    task: SummationTask
    outcome: MeanEstimate
    error: float
    stand_in: bool


def band_parts(protocol: SummationProtocol, values: Array) -> Array:
    """(bands, nets) sums of each band's part of (nets, points) values."""
    scaled = values / protocol.scale
    return np.array([protocol.scale * band.part(scaled).sum(1) for band in protocol.layout.bands])


def _sum_table(
    data: Evaluator, options: SummationOptions, job: tuple[SummationTask, Array, int]
) -> MeanEstimate:
    # Unlike fk.quantum.mean, this checks no promise, since that would be to read the table.
    task, values, seed = job
    protocol, rng = options.protocol(task), np.random.default_rng(seed)
    if spacing := task.spacing:
        with np.errstate(over="ignore"):
            values = spacing * np.floor(values / spacing + rng.random(len(values)))
    table = values / protocol.scale
    measured = protocol.measure(table, None, options.backend, rng, 1, data.poll)
    return decoded(protocol, measured, len(table), table)


class OracleTables(ABC):
    """A subclass gives the values of its terms at random points, as oracle evaluations."""

    def __init__(self, run: Run[Any], options: SummationOptions) -> None:
        self._run, self._options = run, options
        self._summations = 0

    @abstractmethod
    def _evaluations(self, task: SummationTask) -> float:
        """Those of one point."""

    @abstractmethod
    def _values(self, task: SummationTask) -> Array:
        """The table, at new random points."""

    @abstractmethod
    def _net_size(self, task: SummationTask) -> int:
        """The points in each Sobol net of a stand-in."""

    @abstractmethod
    def _net_means(self, task: SummationTask, nets: int) -> Array:
        """(bands, nets): the mean of `band_parts` over each of so many new nets."""

    def _stand_in_floor(self, task: SummationTask, points: int) -> float:
        """The error that the scatter of nets with so many points in all cannot show.

        It is that of one point that they lack, as large as the bound if there is one.
        """
        return task.bound / points if task.bound < math.inf else 0.0

    def why_infeasible(self, tasks: list[SummationTask]) -> str:
        """Why the tasks are past the budget or the simulator, or ""."""
        run = self._run
        filled = sum(task.points * self._evaluations(task) for task in tasks if self.fills(task))
        if filled > run.evaluations_left:
            return (
                f"the oracle's tables need {filled:.2g} evaluations; "
                "raise max_evaluations or loosen the tolerance"
            )
        return self._options.why_unsimulable(tasks, run.settings.max_seconds)

    def are_quick(self, tasks: list[SummationTask]) -> bool:
        """Whether they will do for a best effort, where the tolerance is out of reach."""
        work = sum(task.points * self._evaluations(task) for task in tasks)
        quick = self._options.seconds(tasks) < _QUICK_SECONDS and work < _QUICK_EVALUATIONS
        return quick and all(map(self.fills, tasks)) and not self.why_infeasible(tasks)

    def fills(self, task: SummationTask) -> bool:
        return self._options.backend != "ideal" or task.points <= _LARGEST_TABLE

    def sums(self, tasks: list[SummationTask]) -> Iterator[SummedTask]:
        """Run the tasks, and count their queries."""
        run, options = self._run, self._options
        jobs = [(task, self._values(task), self._seed()) for task in tasks if self.fills(task)]
        if options.backend == "qsim":
            found = run.map(_sum_table, options, [(job, 0) for job in jobs], oracle=True)
        else:  # a sampler has a random state of its own, so it stays here and runs in order
            found = (_sum_table(run.data, options, job) for job in jobs)
        for (task, _, _), outcome in zip(jobs, found, strict=True):
            run.queries += outcome.queries
            yield SummedTask(task, outcome, math.hypot(outcome.error, task.sampling_error), False)
        for task in tasks:
            if not self.fills(task):
                summed = self._stand_in(task)
                run.queries += summed.outcome.queries
                yield summed

    def _seed(self) -> int:
        self._summations += 1
        return self._run.key("outcomes", type(self).__name__, self._summations)

    def _stand_in(self, task: SummationTask) -> SummedTask:
        """An ideal outcome for a table too large to fill.

        Sobol nets find its mean as well as its points would, and often much sooner.
        """
        protocol, net = self._options.protocol(task), self._net_size(task)
        sampling = task.sampling_error
        means, more = np.zeros((len(protocol.layout.bands), 0)), FIRST_NETS
        while more:
            means = np.hstack([means, self._net_means(task, more)])
            count = means.shape[1]
            scatter = float(means.sum(0).std(ddof=1)) / math.sqrt(count)
            error = max(scatter, self._stand_in_floor(task, count * net))
            # The work still needed, as a multiple of that done; never more than the table's.
            factor = min((error / sampling) ** 2, task.points / (count * net)) if sampling else 0
            self._run.expect(factor)
            added = min(max(factor - 1, _LEAST_ADDED), _MOST_ADDED)
            more = math.ceil(count * added) if factor > 1 else 0
        parts = zip(protocol.layout.bands, means.mean(1) / protocol.scale, strict=True)
        rng = np.random.default_rng(self._seed())
        measured = protocol.draw([band.angle(part) for band, part in parts], rng)
        outcome = decoded(protocol, measured, task.points)
        return SummedTask(task, outcome, math.hypot(outcome.error, max(sampling, error)), True)
