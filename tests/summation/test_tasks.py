"""The estimator, the queries and the points that each term is given."""

import math

import numpy as np
import pytest

from fkhybrid import quantum
from fkhybrid.summation import Summand, SummationOptions, SummationTask, planned_tasks
from fkhybrid.summation.tables import _sum_table

OPTIONS = SummationOptions("twoway", "rotation", "ideal")
# Flat, spiked, of unknown height, and dear with a weight.
SUMMANDS = [
    Summand(0, 1.0, 0.6, 0.6, 1),
    Summand(1, 30.0, 0.2, 0.2, 2),
    Summand(2, math.inf, 0.05, 0.01, 3),
    Summand(3, 0.1, 0.05, 0.05, 50, query_cost=50, weight=2),
]


@pytest.mark.parametrize("estimator", ["twoway", "sine"])
@pytest.mark.parametrize("allowed", [1e-3, 1e-6, 1e-12])
def test_the_tasks_meet_the_error_with_little_to_spare(estimator, allowed):
    tasks = planned_tasks(SUMMANDS, allowed, SummationOptions(estimator, "rotation", "ideal"))
    variance = 0
    for task, summand in zip(tasks, SUMMANDS, strict=True):
        error = quantum.worst_error(task.queries, estimator=estimator, rms=task.rms)
        error *= 1 if task.rms else task.bound
        variance += summand.weight**2 * (error**2 + summand.deviation**2 / task.points)
    assert 0.93 * allowed < math.sqrt(variance) < 1.03 * allowed


def test_each_term_gets_the_estimator_that_takes_fewer_queries():
    tasks = planned_tasks(SUMMANDS, 1e-4, OPTIONS)
    assert [task.rms is not None for task in tasks] == [False, True, True, False]
    for task, summand in zip(tasks, SUMMANDS, strict=True):
        errors = (
            quantum.worst_error(task.queries) * summand.bound,
            quantum.worst_error(task.queries, rms=summand.rms),
        )
        assert OPTIONS.protocol(task).error() == pytest.approx(min(errors))


def test_an_estimator_that_takes_no_rms_gets_bounds():
    options = SummationOptions("hkw", "rotation", "ideal")
    assert not any(task.rms for task in planned_tasks(SUMMANDS[:2], 1e-4, options))


def test_the_backend_is_no_part_of_the_plan():
    on_qsim = SummationOptions("twoway", "rotation", "qsim")
    assert planned_tasks(SUMMANDS, 1e-3, on_qsim) == planned_tasks(SUMMANDS, 1e-3, OPTIONS)


class Idle:
    def poll(self):
        pass


@pytest.mark.parametrize("rms", [None, 1.0])
def test_the_oracles_rounding_has_no_bias_and_leaves_few_values(rms):
    rng = np.random.default_rng(0)
    task = SummationTask(0, 10**7, 200_000, 8.0, 1.0, rms)
    for values in np.full(task.points, 0.07), rng.laplace(size=task.points).clip(-9, 9) / 2:
        found = _sum_table(Idle(), OPTIONS, (task, values, 0))
        assert abs(found.value - values.mean()) < 4 * task.spacing / 2 / math.sqrt(task.points)
        assert len(np.unique(found._table)) <= task.distinct_values < 400
    assert 1 < task.sampling_error * math.sqrt(task.points) < 1.01
