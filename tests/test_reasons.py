"""What a warning says must be true of the problem at hand."""

import time

import numpy as np
import pytest
from reference.faults import FAULTS
from reference.problems import Counter, problem
from reference.runs import solve_quietly

import fkhybrid as fk


def reason(initial, potential, dim, method="auto", **options):
    result = solve_quietly(
        fk.Problem(initial, potential, 1, np.zeros(dim)), method, seed=0, **options
    )
    assert not result.converged
    return result.reason


@pytest.mark.parametrize("dim", [1, 5])
def test_the_field_that_grows_is_the_one_blamed(dim):
    assert "initial grows" in (said := reason("exp(x0^2)", 0, dim))
    assert "potential" not in said
    assert "sign of potential" in reason("2 + cos(x0)", "2 * x0^2", dim)


@pytest.mark.parametrize("dim", [1, 5])
def test_an_overflow_is_not_called_infinite(dim):
    assert "too large for a float" in (said := reason("exp(40 * x0)", 0, dim))
    assert "infinite" not in said


def test_a_heavy_tail_with_no_growth_is_not_called_infinite():
    plain = fk.Paths(surrogate=False)
    said = reason("exp(5 * x0)", 0, 4, plain, max_evaluations=20_000)
    assert "a few paths" in said
    assert "infinite" not in said
    assert "potential" not in said


def test_only_a_value_that_can_be_zero_may_be_zero():
    assert "may be zero" in reason("sin(x0)", 0, 4, max_evaluations=2000)
    positive = solve_quietly(FAULTS["cosh"].problem, "deterministic")
    assert abs(positive.value) < positive.error < np.inf
    assert "zero" not in positive.reason


def test_a_slow_series_points_to_auto_and_auto_to_nothing():
    nucleus = FAULTS["on_the_nucleus"].problem
    assert 'method="auto"' in solve_quietly(problem("well_10d"), "deterministic").reason
    result = solve_quietly(nucleus, rtol=1e-6, seed=0, max_evaluations=3_000_000)
    assert "max_evaluations" in result.reason
    assert "method" not in result.reason


def test_a_sweep_uses_its_whole_time_and_cites_it(monkeypatch):
    """On a clock that only evaluations advance, 10 microseconds each."""
    counter = Counter()
    monkeypatch.setattr(time, "perf_counter", lambda: counter.rows * 1e-5)
    call = counter.wrap(lambda x: np.maximum(x.sum(1), 0))
    points = np.outer(np.linspace(-1, 9, 30), np.ones(4))
    with pytest.warns(fk.AccuracyWarning, match="time limit of 10 s"):
        sweep = fk.sweep(
            fk.Problem(call, 0, 1, points[0]), points, rtol=1e-5, seed=0, max_seconds=10, workers=1
        )
    assert 10 <= time.perf_counter() < 10.5
    assert np.isfinite(sweep.values).all()


def test_a_sweep_cites_its_own_limit_on_evaluations():
    with pytest.warns(fk.AccuracyWarning, match="limit of 50,000 evaluations"):
        fk.sweep(
            problem("well_10d"), times=[0.3, 0.4, 0.5], rtol=1e-7, max_evaluations=50_000, seed=0
        )
