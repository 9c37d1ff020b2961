"""The running estimate of one term, from independent scramblings of the Sobol points."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, Protocol

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Evaluator
from fkhybrid.runtime import Run
from fkhybrid.statistics.replicates import ReplicateAverage, largest

from .levels import NONE_LOST, LevelSample, LevelTerm, LostPaths

# Independent scramblings of each term. Fewer would measure their own scatter too poorly, and more
# would leave each with fewer points, on which quasi-Monte Carlo gains less.
REPLICATES = 8
_REPLICATE_BITS = 32  # a scrambling's key varies by replicate in these, and by stratum above them


class TermSampler(Protocol):
    """Draws the terms on the paths of one stratum, in units of exp(log_unit)."""

    @property
    def log_unit(self) -> float: ...

    def sample(
        self, data: Any, term: LevelTerm, keys: tuple[int, ...], begin: int, count: int
    ) -> LevelSample: ...


@dataclass(frozen=True)
class LevelJob:
    """`count` Sobol points from the index `begin`, under each of some scramblings."""

    term: LevelTerm
    stratum: int
    first: int  # the replicate of the first key
    keys: tuple[int, ...]
    begin: int
    count: int


@dataclass(frozen=True)
class HeavyPath:
    weight: float  # its size, before any control variate
    points: Array  # (steps, d)


@dataclass(frozen=True)
class LevelBatch:
    """What is kept of a job's paths."""

    job: LevelJob
    sums: Array  # by replicate
    squares: float  # about the batch's mean
    extremes: tuple[float, float]  # the least and the greatest value
    largest: Array  # the largest sizes of the values
    effects: Array  # the largest of LevelSample.effects
    singular: bool
    heaviest: HeavyPath
    lost: LostPaths


@dataclass(frozen=True)
class SummedLevel:
    """A term's mean from quantum summation. Its error covers the events that the pilot lacks."""

    mean: float
    error: float


def run_job(data: Evaluator, samplers: tuple[TermSampler, ...], job: LevelJob) -> LevelBatch:
    """Samples one batch, on any worker."""
    sample = samplers[job.stratum].sample(data, job.term, job.keys, job.begin, job.count)
    values = sample.values
    sums = values.reshape(len(job.keys), -1).sum(1)
    squares = float(np.square(values - sums.sum() / len(values)).sum())
    effects = np.zeros(1) if sample.effects is None else largest(sample.effects)
    index = abs(sample.weights).argmax()
    heaviest = HeavyPath(abs(sample.weights[index]), sample.points[:, index].copy())
    sizes = largest(abs(values))
    extremes = float(values.min()), float(values.max())
    return LevelBatch(
        job, sums, squares, extremes, sizes, effects, sample.singular, heaviest, sample.lost
    )


class LevelEstimate:
    """`replicates` scramblings, each of `count / divisor` points from every stratum.

    Its memory does not grow with them. Once the term is `summed` by other means, this sample is
    only its pilot.
    """

    def __init__(
        self, run: Run[Any], term: LevelTerm, divisors: tuple[int, ...], attempt: int | str
    ) -> None:
        self.term, self.replicates, self.count = term, 0, 0
        self._divisors = divisors
        self.singular, self.lost = False, NONE_LOST
        self._key = run.key("paths", "term", term.level, term.kind, attempt)
        self._batch = 1 << max(term.batch_paths(run.data.dim), 1).bit_length() - 1
        self.average = ReplicateAverage()
        self._effects = np.zeros(0)
        self._squares, self._least, self._greatest = 0.0, math.inf, -math.inf
        self.heaviest = HeavyPath(0.0, np.zeros(0))
        self.summed: SummedLevel | None = None

    @property
    def mean(self) -> float:
        return self.average.mean if self.summed is None else self.summed.mean

    @property
    def standard_error(self) -> float:
        return self.average.standard_error if self.summed is None else self.summed.error

    @property
    def paths(self) -> int:
        return self.average.points

    @property
    def variance(self) -> float:
        """Of one path, drawn from all the strata."""
        return max(self._squares / self.paths - self.average.mean**2, 0)

    @property
    def peak(self) -> float:
        """The greatest distance of a path's value from the sample's mean."""
        return max(self._greatest - self.average.mean, self.average.mean - self._least, 0)

    @property
    def evaluations(self) -> int:
        return self.paths * self.term.evaluations

    def cost(self, replicates: int, count: int) -> int:
        """The evaluations that growing to this size would take."""
        return replicates * self.size(count) * self.term.evaluations - self.evaluations

    def size(self, count: int) -> int:
        """The paths of one replicate."""
        return sum(count // divisor for divisor in self._divisors)

    def jobs(self, replicates: int, count: int) -> Iterator[tuple[LevelJob, int]]:
        """The batches, with their evaluations, that grow the sample to this size."""
        # The old replicates get the new points, and the new replicates get all of them.
        blocks = (0, self.replicates, self.count), (self.replicates, replicates, 0)
        for (stratum, divisor), (low, high, done) in product(enumerate(self._divisors), blocks):
            start, stop = done // divisor, count // divisor
            key = self._key ^ (stratum << _REPLICATE_BITS)
            size = math.gcd(stop - start, self._batch)
            group = self._batch // size
            for first in range(low, high if start < stop else low, group):
                keys = tuple(key ^ r for r in range(first, min(first + group, high)))
                for begin in range(start, stop, size):
                    job = LevelJob(self.term, stratum, first, keys, begin, size)
                    yield job, len(keys) * size * self.term.evaluations

    def add(self, batch: LevelBatch) -> None:
        """Takes a batch of `jobs`; `close` follows the last."""
        self.average.add(batch.job.first, batch.sums, batch.squares, batch.largest)
        paths = len(batch.sums) * batch.job.count
        self._squares += batch.squares + float(batch.sums.sum() / paths) ** 2 * paths
        self._least = min(self._least, batch.extremes[0])
        self._greatest = max(self._greatest, batch.extremes[1])
        self.heaviest = max(self.heaviest, batch.heaviest, key=lambda path: path.weight)
        self._effects = largest(np.append(self._effects, batch.effects))
        self.singular |= batch.singular
        self.lost = self.lost.joined(batch.lost)

    def close(self, replicates: int, count: int) -> None:
        """Updates the estimate, once the batches have brought the sample to this size."""
        self.replicates, self.count = replicates, count
        self.average.close(replicates, self.size(count))

    def rare_effect_mass(self, paths: int) -> float:
        """The mass of the effects seen here that are too rare for a sample of `paths` to meet."""
        return float(np.sort(self._effects)[-math.ceil(self.paths / paths) :].mean()) / paths
