"""The mapped grid on problems that need each of its adaptations."""

import math

import numpy as np
import pytest
from reference.diffusions import Case, call, cev, cir, density, heston, integral
from reference.problems import assert_honest
from reference.runs import solve_quietly
from scipy.integrate import solve_ivp
from scipy.stats import ncx2, norm

import fkhybrid as fk


def case(rtol, exact, *arguments, **more):
    return Case(rtol, exact, lambda: fk.Problem(*arguments, **more))


def growing_bond():
    def riccati(_, y):
        return [1.9 - y[0] + y[0] ** 2 / 8, 0.04 * y[0]]

    slope, constant = solve_ivp(riccati, (0, 10), [0, 0], rtol=1e-12, atol=1e-14).y[:, -1]
    return math.exp(constant + 0.04 * slope)


def growing_oscillator():
    rate = 0.1**0.5
    return math.exp(5) / math.sqrt(math.cosh(10 * rate) + math.sinh(10 * rate) / rate)


CIR_SCALE = 4 * 0.4 / (0.09 * -math.expm1(-0.4))
CASES = {
    "far out of the money": call(1e-6, 100, 300, 0.03, 0.2, 1),
    "a vast spread": call(1e-6, 100, 100, 0.03, 1.2, 5),
    "a tiny time": call(1e-6, 100, 100, 0.03, 0.2, 1e-4),
    "a stiff drift": cir(1e-6, 0.05, 50, 0.04, 0.5, 5),
    "paths that crowd at an edge": cir(1e-6, 0.01, 0.1, 0.02, 1, 30),
    "a root that is no square root": cev(1e-5, 1, 1, 0.6, 0.2, 2),
    "far in the tail of a density": density(1e-6, 1, 1, 0, 4, 1),
    "a short smile": heston(1e-5, 100, 120, 0.02, 0, 0.04, 2, 0.04, 0.3, -0.7, 0.25),
    "a density beside an edge": case(
        1e-6,
        CIR_SCALE * ncx2.pdf(CIR_SCALE * 0.05, 0.064 / 0.09, CIR_SCALE * 0.03 * math.exp(-0.4)),
        fk.Delta(0.05),
        0,
        1,
        0.03,
        drift="0.4*(0.04 - x)",
        volatility="0.3*sqrt(x)",
    ),
    "a drift that jumps": case(1e-5, 0.5, "abs(x)", 0, 40, 0, drift="-sign(x)"),
    "a source that jumps": case(
        1e-5, integral(lambda s: norm.cdf(s**0.5 / 2), 0, 2), 0, 0, 2, 0, drift=0.5, source="x > 0"
    ),
    "a narrow source": case(
        1e-4,
        integral(lambda s: norm.pdf(1, 0, (s + 1e-4) ** 0.5), 0, 1),
        0,
        0,
        1,
        0,
        source="exp(-(x - 1)^2 / 2e-4) / sqrt(2e-4 * pi)",
    ),
    "survival": case(1e-4, -math.expm1(-1), "x > 0", 0, 2, 1, volatility="sqrt(x)"),
    "extinction": case(1e-3, math.exp(-1), "x <= 0", 0, 2, 1, volatility="sqrt(x)"),
    "a lifetime": case(
        1e-4,
        integral(lambda s: -math.expm1(-2 / s), 0, 2),
        0,
        0,
        2,
        1,
        volatility="sqrt(x)",
        source="x > 0",
    ),
    "an edge that paths leave at once": case(
        1e-6, 1, "x > 0", 0, 2, 1, drift=0.1, volatility="sqrt(x)"
    ),
    "a payoff that grows over many cells": call(1e-5, 100, 100, 0, 1.5, 10),
    "a growing bond": case(
        1e-4, growing_bond(), 1, "1.9x", 10, 0.04, drift="0.04 - x", volatility="0.5*sqrt(x)"
    ),
    "a potential that outgrows the cells": case(
        1e-3, growing_oscillator(), 1, "0.45x^2", 10, 0, drift="-x"
    ),
    "a drift too stiff for the survey": case(
        1e-4, norm.pdf(0.3, 0, 0.5**0.5), fk.Delta(0.3), 0, 1e4, 2, drift="-x"
    ),
    "a pole in time": case(1e-4, math.exp(-2), 1, "-1 / sqrt(t)", 1, 0, drift="-x", clock="path"),
    "paths on a circle": case(
        1e-4, np.exp(-0.5), "x", 0, 1, [1, 0], drift="-x[i]/2", volatility=[["-y"], ["x"]]
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_converges(name):
    result = fk.solve(CASES[name].problem(), "grid", rtol=CASES[name].rtol, seed=0)
    assert result.converged
    assert_honest(result, CASES[name].exact)


def test_a_tolerance_below_rounding_ends_with_that_reason():
    with pytest.warns(fk.AccuracyWarning, match="rounding"):
        result = fk.solve(
            fk.Problem("1 / cosh(x)", 0, 1, 0, drift="tanh(x)"), "grid", rtol=1e-16, seed=0
        )
    assert_honest(result, math.exp(-0.5))


def test_random_digitals_under_a_growing_drift_and_noise():
    rng = np.random.default_rng(0)
    for strike, start, time, rate in rng.uniform([-1, -1, 2, 0.2], [2, 1, 8, 1.6], (40, 4)):
        problem = fk.Problem(
            f"x > {strike}",
            0,
            time,
            start,
            drift=f"-{rate}*t*x",
            volatility="0.2 + t",
            clock="path",
        )
        variance = integral(
            lambda s, a=rate, t=time: (0.2 + s) ** 2 * np.exp(a * (s**2 - t**2)), 0, time
        )
        exact = norm.sf(strike, start * math.exp(-rate * time**2 / 2), variance**0.5)
        assert_honest(fk.solve(problem, "grid", rtol=10.0 ** -rng.integers(2, 6), seed=0), exact)


def test_mass_that_lies_nearer_to_an_edge_than_any_node():
    problem = fk.Problem("x > 1e-12", 0, 2, 1, drift=0.05, volatility="sqrt(x)")
    result = solve_quietly(problem, "grid", rtol=1e-3, seed=0, max_evaluations=40_000)
    assert_honest(result, ncx2.sf(2e-12, 0.2, 2))


def test_the_depth_to_which_paths_enter_a_wall_is_in_the_error():
    """The drift makes 1 / cosh(x) a martingale's factor, so images give the value."""
    wall = fk.Problem("1 / cosh(x)", "where(x < 0, -inf, 0)", 1, 0.5, drift="tanh(x)")
    result = solve_quietly(wall, "grid", rtol=1e-8, seed=0)
    exact = math.exp(-0.5) * math.erf(0.5 / 2**0.5) / math.cosh(0.5)
    assert abs(result.value - exact) <= 4 * result.error < 2e-5
