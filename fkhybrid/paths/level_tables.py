"""The oracles' tables of a multilevel sum: each term on random paths, less its pilot's mean."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Evaluator
from fkhybrid.quantum.protocol import SummationProtocol
from fkhybrid.runtime import Run
from fkhybrid.summation import OracleTables, SummationOptions, SummationTask, band_parts
from fkhybrid.summation.tables import FIRST_NETS

from .level_estimate import LevelEstimate, LevelJob, TermSampler
from .loop import MultilevelLoop

# The first nets of a stand-in hold one part in this many of the table's points. Longer nets gain
# more over independent points, and shorter ones waste less where that gain is large.
_FIRST_PARTS, _LONGEST_NET = 64, 2**22


@dataclass(frozen=True)
class _LevelTableJob:
    paths: LevelJob
    centre: float
    protocol: SummationProtocol


def _fill(data: Evaluator, samplers: tuple[TermSampler, ...], job: _LevelTableJob) -> Array:
    """(keys, count) values."""
    paths = job.paths
    sample = samplers[paths.stratum].sample(data, paths.term, paths.keys, paths.begin, paths.count)
    return np.asarray(np.nan_to_num(sample.values).reshape(len(paths.keys), -1) - job.centre)


def _net_sums(
    data: Evaluator, samplers: tuple[TermSampler, ...], job: _LevelTableJob
) -> tuple[int, Array]:
    return job.paths.first, band_parts(job.protocol, _fill(data, samplers, job))


class LevelTables(OracleTables):
    """Task k sums `loop.terms[k]`.

    Its table is whole replicates like those of the pilot, whose scatter thus gives its error.
    """

    def __init__(self, run: Run[Any], loop: MultilevelLoop, options: SummationOptions) -> None:
        super().__init__(run, options)
        self._loop, self._streams = loop, itertools.count()

    def in_whole_replicates(self, task: SummationTask) -> SummationTask:
        """The task with its points rounded up."""
        size = self._loop.terms[task.k].average.size
        return replace(task, points=-(-task.points // size) * size)

    def _evaluations(self, task: SummationTask) -> float:
        return self._loop.terms[task.k].term.evaluations

    def _values(self, task: SummationTask) -> Array:
        pilot = self._loop.terms[task.k]
        jobs = self._jobs(task, task.points // pilot.average.size, pilot.count)
        batches = self._run.map(_fill, self._loop.samplers, jobs, oracle=True)
        return np.concatenate([batch.ravel() for batch in batches])

    def _net_count(self, task: SummationTask) -> int:
        """A net's paths in the first stratum."""
        wanted = min(max(task.points // (_FIRST_PARTS * FIRST_NETS), 1), _LONGEST_NET)
        return max(1 << wanted.bit_length() - 1, self._loop.terms[task.k].count)

    def _net_size(self, task: SummationTask) -> int:
        return self._loop.terms[task.k].size(self._net_count(task))

    def _net_means(self, task: SummationTask, nets: int) -> Array:
        sums = np.zeros((len(self._options.protocol(task).layout.bands), nets))
        jobs = self._jobs(task, nets, self._net_count(task))
        for first, batch in self._run.map(_net_sums, self._loop.samplers, jobs, oracle=True):
            sums[:, first : first + batch.shape[1]] += batch
        return sums / self._net_size(task)

    def _stand_in_floor(self, task: SummationTask, points: int) -> float:
        """One path that they lack, as large as one of the pilot's could be."""
        largest = (
            task.bound if task.rms is None else task.rms * self._loop.terms[task.k].paths ** 0.5
        )
        return float(largest / points)

    def _jobs(self, task: SummationTask, replicates: int, count: int) -> Iterator[tuple[Any, int]]:
        pilot, protocol = self._loop.terms[task.k], self._options.protocol(task)
        stream = f"oracle {next(self._streams)}"
        fresh = LevelEstimate(self._run, pilot.term, self._loop.divisors, stream)
        for paths, evaluations in fresh.jobs(replicates, count):
            yield _LevelTableJob(paths, pilot.average.mean, protocol), evaluations
