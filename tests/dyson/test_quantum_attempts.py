"""What Quantum does where a simulator cannot run its plan, or the tolerance is out of reach."""

import pytest
from dyson.solving import IDEAL, cost
from reference.problems import assert_honest, exact, problem

import fkhybrid as fk


def test_a_run_too_large_for_qsim_points_to_the_ideal_backend():
    with pytest.warns(fk.AccuracyWarning, match='backend="ideal"'):
        result = fk.solve(problem("pendulum_1d"), fk.Quantum(surrogate=False), rtol=1e-6, seed=0)
    assert result.details["backend"] == "qsim"
    assert_honest(result, exact("pendulum_1d"))


@pytest.mark.parametrize("seed", range(3))
def test_the_backend_does_not_change_the_plan(seed):
    simulated, ideal = (
        fk.solve(problem("rough_r1_1d"), method, rtol=0, atol=1e-5, seed=seed)
        for method in (fk.Quantum(), IDEAL)
    )
    assert (simulated.evaluations, simulated.queries) == (ideal.evaluations, ideal.queries)
    assert simulated.queries > 1000 and "departure" not in simulated.details
    assert_honest(simulated, exact("rough_r1_1d"))


def test_a_plan_too_slow_to_simulate_gets_a_finer_surrogate_and_says_so(monkeypatch):
    monkeypatch.setattr("fkhybrid.summation.options._POINT_SECONDS", 1e-2)
    simulated, ideal, patient = (
        fk.solve(problem("rough_r1_1d"), method, rtol=0, atol=1e-5, seed=0, max_seconds=limit)
        for method, limit in ((fk.Quantum(), 120), (IDEAL, 120), (fk.Quantum(), 10_000))
    )
    assert cost(simulated) > cost(ideal) == cost(patient) and simulated.queries < ideal.queries
    assert "raise max_seconds" in simulated.details["departure"]
    assert "plan changed" in repr(simulated) and "plan changed" not in repr(patient)
    assert_honest(simulated, exact("rough_r1_1d"))


def test_stand_ins_that_run_out_of_budget_leave_a_best_effort():
    method = fk.Quantum(surrogate=False, backend="ideal")
    with pytest.warns(fk.AccuracyWarning, match="max_evaluations"):
        result = fk.solve(problem("pendulum_1d"), method, rtol=1e-5, seed=0, max_evaluations=10**7)
    assert result.error < 5e-3 and result.queries
    assert_honest(result, exact("pendulum_1d"))
