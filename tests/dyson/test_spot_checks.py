"""Features that Quantum's pilot misses."""

import numpy as np
import pytest
from dyson.solving import IDEAL
from reference.problems import assert_honest
from scipy.special import gamma
from scipy.stats import norm

import fkhybrid as fk

BAND = norm.cdf(1.355) - norm.cdf(1.35)  # one path in 1,250


@pytest.mark.parametrize("seed", range(5))
def test_a_narrow_band_on_top_of_a_payoff(seed):
    task = fk.Problem("max(x, 0) + 3 * (1.35 < x < 1.355)", 0, 1, 0)
    assert_honest(fk.solve(task, IDEAL, rtol=1e-4, seed=seed), norm.pdf(0) + 3 * BAND)


@pytest.mark.parametrize("power", [0.3, 0.45])
def test_a_pole_is_not_taken_for_a_jump(power):
    task, z = fk.Problem(f"abs(x)^(-{power})", 0, 1, 0), gamma((1 - power) / 2)
    z /= 2 ** (power / 2) * np.sqrt(np.pi)
    results = [fk.solve(task, IDEAL, rtol=1e-3, seed=seed) for seed in range(8)]
    assert np.sqrt(np.mean([((r.value - z) / r.error) ** 2 for r in results])) < 1.5
