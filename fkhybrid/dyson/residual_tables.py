"""The oracles' tables of the Dyson series: each term's residual at random points."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.quantum.protocol import SummationProtocol
from fkhybrid.reductions import StandardForm
from fkhybrid.runtime import Run
from fkhybrid.summation import OracleTables, SummationOptions, SummationTask, band_parts

from .control_variate import ControlVariate
from .residual import SeriesResidual, batch_key, batch_sizes, evaluations_per_sample, largest_net
from .surrogate import Surrogate
from .surrogate.full_grid import MAX_NODES, with_finer_grids
from .surrogate.grid_surrogate import GridSurrogate

_STAND_IN_NET = 2**13  # the first nets then have fewer points than the largest table that is filled
# A stand-in for a table of more points than this gets a finer surrogate as its control variate.
# A node of that takes as long as the second number of points, with the integrals.
_LONG_TABLE, _POINTS_PER_NODE = 2**23, 10
_INTEGRATION_SHARE = 0.3  # of the stand-in's error, for the integrals of that surrogate


class _TableJob(NamedTuple):
    """So many `nets` of `net` points each."""

    task: SummationTask
    protocol: SummationProtocol
    key: int
    nets: int
    net: int


class _FinerSurrogate(NamedTuple):
    """`gains` are the integrals of its terms less those of the method's own surrogate."""

    surrogate: Surrogate
    gains: Array
    error: float


def _fill(data: StandardForm, residual: SeriesResidual, job: _TableJob) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.nan_to_num(residual.sample(data, job.task.k, job.key, job.nets, job.net))


def _nets(
    data: StandardForm, shared: tuple[SeriesResidual, _FinerSurrogate | None], job: _TableJob
) -> Array:
    residual, finer = shared
    shape, k = (job.nets, job.net), job.task.k
    means = band_parts(job.protocol, _fill(data, residual, job).reshape(shape)) / job.net
    if finer is not None:
        explained = residual.explained_by(finer.surrogate, data, k, job.key, *shape)
        means[0] += finer.gains[k] - explained.reshape(shape).mean(1)
    return means


class ResidualTables(OracleTables):
    """For one control variate. `growth` is a typical |V|."""

    def __init__(
        self, run: Run, control: ControlVariate, options: SummationOptions, growth: float
    ) -> None:
        super().__init__(run, options)
        self._control, self._growth = control, growth
        self._residual = SeriesResidual(control.normalization, control.surrogate)
        self._shared: tuple[SeriesResidual, _FinerSurrogate | None] = self._residual, None
        self._batches = 0

    def prepare(self, tasks: list[SummationTask]) -> None:
        """Build a finer surrogate for the stand-ins, if it pays. The method never sees it."""
        run, own = self._run, self._control.surrogate
        long = [task for task in tasks if not self.fills(task) and task.points > _LONG_TABLE]
        self._shared = self._residual, None
        if not long or not isinstance(own, GridSurrogate):
            return
        # With α = 1, g times the nodes divide the points by g², and the least work is at this g.
        nodes = max(field[-1].values.size for field in (own.initial, own.potential))
        gain = (2 * sum(task.points for task in long) / (_POINTS_PER_NODE * nodes)) ** (1 / 3)
        gain = min(gain, MAX_NODES / nodes, run.evaluations_left / (_POINTS_PER_NODE * nodes))
        if gain < 2:
            return
        accuracy = _INTEGRATION_SHARE * min(task.sampling_error for task in long)
        terms, before = tasks[-1].k + 1, run.data.evaluations
        try:
            finer = with_finer_grids(run, self._control.normalization, own, gain, terms)
        finally:
            run.oracle_evaluations += run.data.evaluations - before
        integrals, error = finer.integrals(run, accuracy, self._growth)
        if error <= accuracy / _INTEGRATION_SHARE:
            gains = integrals - self._control.smolyak[:terms]
            self._shared = self._residual, _FinerSurrogate(finer, gains, error)

    def _evaluations(self, task: SummationTask) -> float:
        return float(evaluations_per_sample(self._run.data)[task.k])

    def _values(self, task: SummationTask) -> Array:
        jobs = self._jobs(task, task.points, 1)
        return np.concatenate(list(self._run.map(_fill, self._residual, jobs, oracle=True)))

    def _net_size(self, task: SummationTask) -> int:
        return min(largest_net(self._run.data.dim, task.k), _STAND_IN_NET)

    def _net_means(self, task: SummationTask, nets: int) -> Array:
        jobs = self._jobs(task, nets, self._net_size(task))
        return np.hstack(list(self._run.map(_nets, self._shared, jobs, oracle=True)))

    def _jobs(self, task: SummationTask, count: int, net: int) -> Iterator[tuple[Any, int]]:
        key, protocol = self._run.key("oracle"), self._options.protocol(task)
        evaluations = int(self._evaluations(task))
        for size in batch_sizes(self._run.data.dim, task.k, count, net):
            self._batches += 1
            job = _TableJob(task, protocol, batch_key(key, self._batches), size, net)
            yield job, size * net * evaluations

    @property
    def integration_error(self) -> float:
        """Of the finer surrogate, which is a bias of the stand-ins."""
        return 0.0 if self._shared[1] is None else self._shared[1].error
