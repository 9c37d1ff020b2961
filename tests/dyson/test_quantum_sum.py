"""Quantum summation of the residual, through Quantum."""

import pickle

import numpy as np
import pytest
from dyson.solving import IDEAL
from reference.problems import assert_honest, exact, problem

import fkhybrid as fk
from fkhybrid.quantum.protocol import SummationProtocol


@pytest.mark.parametrize(
    ("name", "rtol"),
    [
        *[(name, 1e-6) for name in ("pendulum_1d", "well_1d", "rotors_2d", "well_3d")],
        ("rough_r1_1d", 1e-4),
    ],
)
def test_converges_on_qsim(name, rtol):
    result = fk.solve(problem(name), "quantum", rtol=rtol, seed=0)
    assert result.converged
    assert_honest(result, exact(name))
    assert result.queries == sum(term.queries for term in result.terms) > 0
    assert result.details["backend"] == "qsim"


def test_the_value_is_wrong_without_the_quantum_residual():
    result = fk.solve(problem("pendulum_1d"), fk.Quantum(level=1), rtol=4e-2, seed=0)
    assert_honest(result, exact("pendulum_1d"))
    smolyak = sum(term.smolyak for term in result.terms)
    assert abs(smolyak - exact("pendulum_1d")) > 4 * result.error


def test_the_residual_comes_from_the_outcomes_alone(monkeypatch):
    monkeypatch.setattr(SummationProtocol, "decode", lambda self, outcomes: 0.0)
    silent = fk.solve(problem("rough_r1_1d"), IDEAL, rtol=1e-4, seed=0)
    assert not any(term.residual for term in silent.terms)


def test_errors_and_intervals_hold_over_seeds():
    z = exact("rough_r2_1d")
    results = [fk.solve(problem("rough_r2_1d"), IDEAL, rtol=1e-5, seed=s) for s in range(60)]
    assert 0.3 < np.sqrt(np.mean([((r.value - z) / r.error) ** 2 for r in results])) < 1.3
    assert sum(low <= z <= high for low, high in (r.interval() for r in results)) >= 57
    assert pickle.loads(pickle.dumps(results[0])).interval() == results[0].interval()


def test_queries_grow_as_one_over_the_tolerance_without_a_surrogate():
    method = fk.Quantum(surrogate=False, backend="ideal")
    results = [fk.solve(problem("pendulum_1d"), method, rtol=t, seed=0) for t in (3e-3, 3e-4)]
    assert 7 < results[1].queries / results[0].queries < 20
    assert results[1].details["stand_in_terms"]
    assert_honest(results[1], exact("pendulum_1d"))


@pytest.mark.parametrize(("estimator", "oracle"), [("hkw", "bits"), ("sine", "rotation")])
def test_estimators_and_oracles_reach_the_circuits(estimator, oracle):
    method = fk.Quantum(estimator=estimator, oracle=oracle, backend="ideal")
    result = fk.solve(problem("rough_r1_1d"), method, rtol=1e-3, seed=0)
    assert_honest(result, exact("rough_r1_1d"))
    assert {(s.estimator, s.oracle) for s in result._estimate.summations} == {(estimator, oracle)}


@pytest.mark.parametrize("name", ["rough_r1_1d", "rough_r2_2d"])
def test_a_finer_surrogate_spares_the_stand_ins_and_adds_nothing_to_the_cost(name, monkeypatch):
    def solve():
        method = fk.Quantum(backend="ideal", level=4)
        return fk.solve(problem(name), method, rtol=0, atol=1e-4 / problem(name).dim ** 2, seed=0)

    monkeypatch.setattr("fkhybrid.dyson.residual_tables._LONG_TABLE", np.inf)
    plain = solve()
    monkeypatch.setattr("fkhybrid.dyson.residual_tables._LONG_TABLE", 0)
    helped = solve()
    assert (helped.evaluations, helped.queries) == (plain.evaluations, plain.queries)
    assert helped.oracle_evaluations < plain.oracle_evaluations
    assert helped.error == pytest.approx(plain.error, rel=0.1)
    assert_honest(helped, exact(name))
