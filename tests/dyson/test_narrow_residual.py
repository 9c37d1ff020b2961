"""The size of a narrow residual from the grid's own values, against a large sample of it."""

import numpy as np
import pytest
from dyson.solving import IDEAL, cost
from reference.kinks import KINKED
from reference.problems import assert_honest, problem
from scipy.stats import norm

import fkhybrid as fk
from fkhybrid.dyson.builder import SurrogateBuilder
from fkhybrid.dyson.narrow_residual import narrow_residual
from fkhybrid.dyson.residual import SeriesResidual
from fkhybrid.runtime import Run, Settings

# v, V, the start, a term and a level. The parameter a moves the feature between the nodes.
NARROW = {
    "a kink of v": ("max(x - a, 0)", -0.05, 0, 0, 10),
    "a kink in the tail": ("1 + max(x - 2 - a, 0)", 0, 0, 0, 10),
    "a jump of v": ("x > a", 0, 0, 0, 10),
    "a kink of V": (1, "abs(sin(x - a))", 0.3, 1, 10),
    "a kink of V, in a late term": (1, "abs(sin(x - a))", 0.3, 3, 10),
    "a jump of V": ("cos(x)", "-(x > a)", 0.3, 2, 10),
    "a cone": (1, "-sqrt((x - a)^2 + y^2)", [0, 0], 1, 8),
}


def surrogate_of(task, level):
    run = Run(task, Settings(rtol=1e-9, seed=0, workers=1))
    run.start()
    diagnostics = fk.Randomized().diagnose(run)
    return run, diagnostics, SurrogateBuilder(run, diagnostics, level).hierarchy(1e9).surrogate(5)


@pytest.mark.parametrize("name", NARROW)
def test_it_is_never_far_below_the_true_rms(name):
    initial, potential, start, k, level = NARROW[name]
    for a in np.random.default_rng(0).random(5):
        task = fk.Problem(initial, potential, 1, start, parameters={"a": a})
        run, diagnostics, surrogate = surrogate_of(task, level)
        before = run.data.evaluations
        found = narrow_residual(surrogate)
        assert run.data.evaluations == before and found.resolved
        values = SeriesResidual(diagnostics.normalization, surrogate).sample(run.data, k, 1, 10**5)
        assert 0.85 < found.rms[k] / np.sqrt(np.mean(values**2)) < 4


def test_a_pole_is_not_called_resolved():
    for a in np.random.default_rng(0).random(5):
        pole = fk.Problem("abs(x - a)^(-0.45)", 0, 1, 0, parameters={"a": a})
        assert not narrow_residual(surrogate_of(pole, 10)[2]).resolved


def test_a_jump_that_few_paths_reach_is_seen():
    near, far = (
        narrow_residual(surrogate_of(fk.Problem(f"1 + (x > {a})", 0, 1, 0), 12)[2]).rms[0]
        for a in (3.5, 5)
    )
    # A block is a quarter to a half deviation wide, over which the density there falls tenfold.
    assert 0.5 < far / near / np.sqrt(norm.pdf(5) / norm.pdf(3.5)) < 10


def test_a_residual_that_is_everywhere_is_left_to_the_pilot():
    assert not narrow_residual(surrogate_of(problem("rough_r1_1d"), 10)[2]).rms.any()


@pytest.mark.parametrize(("rtol", "share"), [(1e-6, 1), (1e-8, 0.7)])
@pytest.mark.parametrize("name", KINKED)
def test_quantum_beats_randomized_at_a_kink_with_every_seed(name, rtol, share):
    task, z = KINKED[name]
    quantum, randomized = (
        [fk.solve(task, method, rtol=rtol, seed=seed, workers=1) for seed in range(20)]
        for method in (IDEAL, fk.Randomized(sampling="random"))
    )
    for result in quantum:
        assert result.converged and result.details["rms_terms"]
        assert_honest(result, z)
    costs = [cost(result) for result in quantum]
    assert max(costs) <= 3 * np.median(costs)
    assert np.mean(costs) <= share * np.mean([cost(result) for result in randomized])
