"""Whether the series suits a problem."""

import math

import pytest
from dyson.solving import diagnosed, solved
from reference.problems import problem

import fkhybrid as fk


@pytest.mark.parametrize("name", ["harmonic_long_1d", "double_well_1d"])
@pytest.mark.parametrize("method", ["deterministic", "randomized", fk.Quantum(level=4)])
def test_a_problem_out_of_reach_names_the_method_that_suits(name, method):
    with pytest.warns(fk.AccuracyWarning, match='method="paths"'):
        assert fk.solve(problem(name), method, seed=0).error == math.inf


def test_an_infinite_expectation_is_named():
    with pytest.warns(fk.AccuracyWarning, match="infinite"):
        fk.solve(fk.Problem(1, "x^2/2", 1.7, 0.0), "randomized", seed=0)


def test_zero_at_every_sample_is_not_reported_as_exact():
    with pytest.warns(fk.AccuracyWarning, match="zero wherever"):
        assert fk.solve(fk.Problem("x > 7", 0, 1.0, 0.0), "randomized", seed=0).error > 0
    assert solved(fk.Problem(0, "x", 1.0, 0.0)).error == 0


@pytest.mark.parametrize(("potential", "singular"), [("1/r", True), ("cos(x)", False)])
def test_early_times_are_favoured_only_for_a_singular_start(potential, singular):
    _, diagnostics = diagnosed(fk.Problem("exp(-r)", potential, 0.5, [0.0] * 3))
    assert diagnostics.normalization.early_times is singular


def test_a_far_leap_of_initial_is_not_missed():
    with pytest.warns(fk.AccuracyWarning, match="too rare to sample"):
        fk.solve(
            fk.Problem("max(x, 0) + 1e6 * (x > 4.6)", 0, 1, 0), "randomized", rtol=1e-3, seed=1
        )
