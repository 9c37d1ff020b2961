"""Quantum summation of the levels of sampled paths, through Quantum."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import cirq
import numpy as np
import pytest
from quantum.laws import count_queries
from reference.boundaries import BOUNDARIES
from reference.diffusions import DIFFUSIONS
from reference.problems import Counter, assert_honest, exact, problem

import fkhybrid as fk

CASES = DIFFUSIONS | BOUNDARIES
IDEAL = fk.Quantum(backend="ideal")


@pytest.mark.parametrize("name", ["call", "heston", "geometric_basket_10d", "down_and_out"])
def test_converges_on_qsim(name):
    result = fk.solve(CASES[name].problem(), "quantum", rtol=1e-2, seed=0)
    assert result.converged and result.queries > 0 and result.method == "quantum"
    assert result.details["backend"] == "qsim" and "departure" not in result.details
    assert_honest(result, CASES[name].exact)


@pytest.mark.parametrize("name", [name for name in CASES if name != "heston"])
def test_takes_every_problem_that_multilevel_takes(name):
    result = fk.solve(CASES[name].problem(), IDEAL, rtol=2e-2, seed=1)
    assert result.converged and result.queries > 0
    assert_honest(result, CASES[name].exact)


@pytest.mark.parametrize("name", ["harmonic_long_1d", "double_well_1d"])
def test_levels_take_over_where_the_series_fails(name):
    result = fk.solve(problem(name), IDEAL, rtol=2e-2, seed=0)
    assert result.queries == sum(level["queries"] for level in result.details["levels"])
    assert_honest(result, exact(name))


def test_errors_and_intervals_hold_over_seeds():
    case = CASES["double_out"]
    results = [fk.solve(case.problem(), IDEAL, rtol=3e-3, seed=seed) for seed in range(30)]
    assert 0.3 < np.sqrt(np.mean([((r.value - case.exact) / r.error) ** 2 for r in results])) < 1.3
    assert all(low <= case.exact <= high for low, high in (r.interval(0.99) for r in results))
    assert pickle.loads(pickle.dumps(results[0])).interval() == results[0].interval()


def test_queries_grow_as_one_over_the_tolerance():
    case = CASES["geometric_basket_10d"]
    loose, tight = (fk.solve(case.problem(), IDEAL, rtol=rtol, seed=0) for rtol in (3e-3, 3e-5))
    assert 50 < tight.queries / loose.queries < 250
    assert_honest(tight, case.exact)


def test_a_level_is_added_where_the_outcomes_show_a_bias():
    case = CASES["hull_white"]
    loose, tight = (fk.solve(case.problem(), IDEAL, rtol=rtol, seed=0) for rtol in (3e-2, 3e-4))
    assert len(tight.details["levels"]) > len(loose.details["levels"])
    assert_honest(tight, case.exact)


def wavy(counter):
    drift = counter.wrap(lambda x: np.tanh(x))
    return fk.Problem(counter.wrap(lambda x: 1 / np.cosh(x[:, 0])), 0, 1, 0, drift=drift)


def test_every_row_is_counted_and_a_query_has_its_price():
    counter = Counter()
    result = fk.solve(wavy(counter), IDEAL, rtol=1e-2, seed=0)
    assert result.evaluations + result.oracle_evaluations == counter.rows
    levels = result.details["levels"]
    assert all(level["evaluations"] > level["steps"] and level["queries"] for level in levels)
    assert result.details["query_evaluations"] > levels[0]["steps"] * result.queries


def test_the_circuits_hold_the_queries_that_are_reported():
    result = fk.solve(CASES["down_and_out"].problem(), IDEAL, rtol=0.1, seed=0)
    assert sum(shots * count_queries(c) for c, shots in result.circuits()) == result.queries


def test_a_sampler_runs_the_whole_circuits():
    case = CASES["insulated_rod"]
    result = fk.solve(case.problem(), fk.Quantum(backend=cirq.Simulator(seed=0)), rtol=0.1, seed=0)
    assert result.details["backend"] == "Simulator" and result.queries
    assert_honest(result, case.exact)


@pytest.mark.parametrize(("estimator", "oracle"), [("hkw", "bits"), ("likelihood", "rotation")])
def test_estimators_that_need_a_bound_serve_too(estimator, oracle):
    method = fk.Quantum(estimator=estimator, oracle=oracle, backend="ideal")
    result = fk.solve(CASES["moving_wall"].problem(), method, rtol=2e-2, seed=0)
    assert {(s.estimator, s.oracle) for s in result._estimate.summations} == {(estimator, oracle)}
    assert_honest(result, CASES["moving_wall"].exact)


def test_workers_and_processes_give_the_same_bits():
    task = fk.Problem("1 / cosh(x)", 0, 1, 0, drift="tanh(x)")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        places = {"workers": 1}, {"workers": 3}, {"executor": pool}
        results = [fk.solve(task, IDEAL, rtol=3e-3, seed=0, **place) for place in places]
    assert len({(r.value, r.error, r.evaluations, r.queries) for r in results}) == 1


def test_a_tolerance_past_the_simulator_gives_an_honest_best_effort():
    with pytest.warns(fk.AccuracyWarning, match='backend="ideal"'):
        result = fk.solve(CASES["cev"].problem(), "quantum", rtol=1e-5, seed=0)
    assert result.queries and result.error < 0.05
    assert sum(level["planned_queries"] for level in result.details["levels"]) > 10**6
    assert_honest(result, CASES["cev"].exact)


def test_the_budget_is_kept():
    with pytest.warns(fk.AccuracyWarning, match="max_evaluations"):
        result = fk.solve(
            CASES["cev"].problem(), IDEAL, rtol=1e-4, seed=0, max_evaluations=3 * 10**6
        )
    assert result.evaluations + result.oracle_evaluations <= 3 * 10**6
    assert_honest(result, CASES["cev"].exact)


@pytest.mark.parametrize("method", [fk.Quantum("paper", False), fk.Quantum(level=3)])
@pytest.mark.parametrize("name", ["cev", "down_and_out"])
def test_options_of_the_series_are_refused_where_there_is_none(name, method):
    with pytest.raises(ValueError, match=r'^method "quantum" cannot take .* Dyson series'):
        fk.solve(CASES[name].problem(), method, seed=0)


def test_levels_whose_first_pilots_are_all_zero_are_still_summed_with_care():
    # Paths reach the step once in 16,000. The grid gives 0.99999709.
    result = fk.solve(fk.Problem(1, "-(x > 4)", 1, 0), IDEAL, rtol=1e-6, seed=1)
    assert all(level["queries"] > 1000 for level in result.details["levels"])
    assert abs(result.value - 0.99999709) < 2 * result.error
