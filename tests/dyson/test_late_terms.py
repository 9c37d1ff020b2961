"""Deep wells that a pilot does not reach."""

import pytest
from dyson.solving import IDEAL, diagnosed
from reference.problems import assert_honest, problem
from reference.runs import solve_quietly

import fkhybrid as fk

WELL = fk.Problem(1, "32 * exp(-((x - 4) / 0.4)^2)", 1, 0)


@pytest.fixture(scope="module")
def z():
    return fk.solve(WELL, "grid", rtol=1e-6, seed=0).value


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["deterministic", "randomized", IDEAL])
def test_the_series_does_not_stop_before_the_terms_that_hold_the_well(method, seed, z):
    assert z > 1.13  # the first three terms give 1.00
    assert_honest(solve_quietly(WELL, method, rtol=1e-2, seed=seed, max_evaluations=10**6), z)


def test_with_no_surrogate_the_well_is_error_and_is_named(z):
    with pytest.warns(fk.AccuracyWarning, match="deep well"):
        result = fk.solve(WELL, fk.Randomized(surrogate=False), rtol=1e-2, seed=0)
    assert_honest(result, z)


@pytest.mark.parametrize("name", ["well_1d", "pendulum_1d", "harmonic_1d", "ho_lee_bond_1d"])
def test_ordinary_problems_have_none(name):
    assert not len(diagnosed(problem(name))[1].wells.masses)
