"""The paper's rates for α = 1, over three decades in which the pilot is under a tenth of the cost.

benchmarks/rates.py also fills the oracles' tables, and checks the true errors.
"""

import numpy as np
import pytest
from dyson.solving import cost
from reference import rates

import fkhybrid as fk
from fkhybrid.dyson.residual_tables import ResidualTables

NAMES, SETTINGS = ["d = 1, r = 1", "d = 2, r = 2"], ["quantum", "randomized"]


def assert_the_papers_rates(name, slopes):
    assert slopes["quantum"].high < slopes["randomized"].low
    for setting, slope in slopes.items():
        assert abs(slope.value - rates.exponent(name, setting)) <= 0.1


@pytest.mark.parametrize("name", NAMES)
def test_the_adaptive_schedule(name, monkeypatch):
    # The cost does not depend on the tables, as the tests of query honesty show. So none is filled.
    monkeypatch.setattr(ResidualTables, "prepare", lambda self, tasks: None)
    monkeypatch.setattr(ResidualTables, "fills", lambda self, task: False)
    monkeypatch.setattr(ResidualTables, "_net_size", lambda self, task: task.points)
    monkeypatch.setattr(
        ResidualTables,
        "_net_means",
        lambda self, task, nets: np.zeros((len(self._options.protocol(task).layout.bands), nets)),
    )
    task, slopes = rates.rough_problem(name), {}
    for setting in SETTINGS:
        tolerances = rates.tolerances(name, setting)
        pilot, *costs = (
            cost(fk.solve(task, rates.method(setting), rtol=0, atol=eps, seed=seed, workers=1))
            for seed, eps in enumerate([1, *tolerances])
        )
        assert pilot < costs[0] / 10
        slopes[setting] = rates.fitted_slope(tolerances, costs)
    assert_the_papers_rates(name, slopes)


@pytest.mark.parametrize("name", NAMES)
def test_the_papers_schedule(name):
    # Its plans are what its solves do, as test_paper_schedule.py shows.
    task, slopes = rates.rough_problem(name), {}
    for setting in SETTINGS:
        method = rates.method(setting, "paper")
        costs = [fk.plan(task, method, rtol=0, atol=eps).cost for eps in rates.PAPER_TOLERANCES]
        assert 0 < rates.paper_pilot(name, setting) < costs[0] / 10
        slopes[setting] = rates.fitted_slope(rates.PAPER_TOLERANCES, costs)
    assert_the_papers_rates(name, slopes)
