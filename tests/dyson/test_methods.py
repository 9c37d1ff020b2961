"""What Deterministic, Randomized and Quantum share, and the forecast that auto makes of them."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
from dyson.solving import solved
from reference.cases import CASES
from reference.problems import Counter, problem

import fkhybrid as fk
from fkhybrid.exploration.action_scan import lazy_scan
from fkhybrid.methods.series_forecast import applicable_series, cheap_sparse_surrogate
from fkhybrid.runtime import Run, Settings


@pytest.mark.parametrize("name", ["wedge_1d", "lattice_8d"])
@pytest.mark.parametrize("method", ["deterministic", "randomized", fk.Quantum(backend="ideal")])
def test_every_row_is_counted(name, method):
    case, counter = CASES[name], Counter()
    task = fk.Problem(*map(counter.wrap, (case.initial, case.potential)), case.time, case.point)
    result = solved(task, method, rtol=1e-3, workers=2)
    assert result.evaluations + result.oracle_evaluations == counter.rows


def test_workers_and_processes_give_the_same_bits():
    jobs = [
        ("rough_r2_2d", fk.Randomized(level=4), 1e-4),
        ("lattice_8d", fk.Randomized(), 1e-5),
        ("rough_r2_1d", fk.Quantum(backend="ideal"), 1e-5),
    ]
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for name, method, rtol in jobs:
            places = {}, {"workers": 3}, {"executor": pool}
            results = [solved(problem(name), method, rtol=rtol, **place) for place in places]
            assert len({(r.value, r.error, r.evaluations) for r in results}) == 1


@pytest.mark.parametrize(
    ("name", "pays", "reachable"),
    [
        ("lattice_8d", True, True),
        ("rotors_10d", False, True),
        ("rotors_50d", False, True),
        ("well_10d", False, True),
        ("hydrogen_3d", False, True),
        ("double_well_1d", False, False),
    ],
)
def test_the_probes_for_auto(name, pays, reachable):
    run = Run(problem(name, declared=False), Settings(rtol=1e-6, seed=0, workers=1))
    run.start()
    scan = lazy_scan(run.data)
    assert (cheap_sparse_surrogate(run, scan) is not None) is pays
    assert run.data.evaluations < 6000
    assert (applicable_series(run, scan) is not None) is reachable


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: fk.Randomized(schedule="papr"), "schedule"),
        (lambda: fk.Randomized(surrogate="no"), "surrogate"),
        (lambda: fk.Randomized(sampling="halton"), "sampling"),
        (lambda: fk.Randomized("paper", sampling="sobol"), "sampling"),
        (lambda: fk.Randomized(surrogate=False, level=3), "level"),
        (lambda: fk.Deterministic(level=-1), "level"),
        (lambda: fk.solve(problem("well_3d"), fk.Deterministic(level=9)), "level"),
        (lambda: fk.Quantum(estimator="sin"), "estimator"),
        (lambda: fk.Quantum(backend="gpu"), "backend"),
    ],
)
def test_bad_options_are_named(make, name):
    with pytest.raises((TypeError, ValueError), match=f"^{name}"):
        make()
