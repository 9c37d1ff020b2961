"""Every method, given every feature, is either right or refuses."""

import math

import numpy as np
import pytest
from reference.problems import assert_honest
from reference.runs import METHODS, solve_quietly
from reference.walls import (
    INF,
    MIRROR,
    ONE,
    ZERO,
    disc_survival,
    insulated_disc,
    killed,
    passage,
    survival,
)
from scipy.stats import norm

import fkhybrid as fk

DIFFERENTIATING = {"auto", "grid", "multilevel", "paths"}
GENERAL = {*DIFFERENTIATING, "quantum"}
EVERY = set(METHODS)
MEHLER = math.exp(0.25) / math.sqrt(math.cosh(0.5**0.5) + 0.5**0.5 * math.sinh(0.5**0.5))


def wave(**more):
    return fk.Problem(**{"initial": "cos(x)", "potential": 0, "time": 1, "point": 0} | more)


def planar(**more):
    return wave(**{"initial": 1, "time": 0.1, "point": [0.3, 0.4]} | more)


# A problem, its value, and the methods that take it. Without the feature each value would differ.
FEATURES = {
    "constant drift": (wave(drift=1), math.cos(1) / math.exp(0.5), EVERY),
    "drift and V": (wave(initial=1, potential="x / 4", drift=1), math.exp(1 / 8 + 1 / 96), EVERY),
    "linear drift": (wave(drift="-x"), math.exp(math.expm1(-2) / 4), EVERY),
    "linear drift and V": (wave(initial=1, potential="-x^2 / 8", drift="-x / 2"), MEHLER, EVERY),
    "nonlinear drift": (wave(initial="1 / cosh(x)", drift="tanh(x)"), math.exp(-0.5), GENERAL),
    "constant volatility": (wave(volatility=1.5), math.exp(-1.125), EVERY),
    "lognormal": (wave(initial="sqrt(x)", point=4, volatility="x"), 2 * math.exp(-1 / 8), EVERY),
    "root volatility": (wave(initial="x^2", point=2, volatility="sqrt(x)"), 6, GENERAL),
    "table": (wave(volatility=[[0.6, 0.3]]), math.exp(-0.225), EVERY),
    "correlation": (
        wave(initial="cos(x + y)", point=[0, 0], correlation=-0.5),
        math.exp(-0.5),
        EVERY,
    ),
    "singular correlation": (
        wave(initial="cos(x - 2y)", point=[0, 0], correlation=1),
        math.exp(-0.5),
        EVERY,
    ),
    "source": (wave(source="x^2"), math.exp(-0.5) + 0.5, GENERAL),
    "constant source": (wave(initial=0, source=3), 3, GENERAL),
    "diffusivity": (
        wave(initial="x", point=1, time=0.1, diffusivity="1 + x^2"),
        math.exp(0.2),
        GENERAL,
    ),
    "delta": (wave(initial=fk.Delta(1)), norm.pdf(1), GENERAL),
    "delta and source": (wave(initial=fk.Delta(1), source="x^2"), norm.pdf(1) + 0.5, GENERAL),
    "timed initial": (wave(initial="cos(x) * (1 + t)", clock="path"), 2 / math.exp(0.5), GENERAL),
    "timed V": (wave(potential="-t", clock="equation"), math.exp(-1), GENERAL),
    "timed drift": (
        wave(drift=lambda x, t: 2 * t, clock="path"),
        math.cos(1) / math.exp(0.5),
        GENERAL,
    ),
    "timed volatility": (wave(volatility="3t", clock="path"), math.exp(-1.5), GENERAL),
    "names": (
        wave(initial="cos(r * e)", variables=["e"], parameters={"r": 0.5}),
        math.exp(-1 / 8),
        EVERY,
    ),
    "absorbing box": (wave(initial=1, domain=fk.Box(-1, 2)), survival(0, 1, -1, 2), GENERAL),
    "absorbing value": (wave(initial=0, domain=fk.Box(-INF, 1, ONE)), 2 * norm.sf(1), GENERAL),
    "reflecting box": (wave(initial="x", domain=fk.Box(0, INF, MIRROR)), 2 * norm.pdf(0), GENERAL),
    "mixed faces": (
        wave(initial=1, domain=fk.Box(0, 1, [(MIRROR, ZERO)])),
        survival(0, 1, -1, 1),
        GENERAL,
    ),
    "moving bound": (
        wave(initial=0, clock="path", domain=fk.Box("t - 1", INF, ONE)),
        passage(1, 1, 1),
        GENERAL,
    ),
    "absorbing ball": (planar(domain=fk.Ball([0, 0], 1)), disc_survival(0.5, 0.1), GENERAL),
    "reflecting ball": (
        planar(initial="r^2", domain=fk.Ball([0, 0], 1, boundary=MIRROR)),
        insulated_disc(0.5, 0.1),
        GENERAL,
    ),
    "outside a ball": (
        wave(initial=0, point=[2, 0, 0], domain=fk.Ball([0, 0, 0], 1, True, ONE)),
        norm.sf(1),
        GENERAL,
    ),
    "absorbing region": (planar(domain=fk.Region("1 - r^4")), disc_survival(0.5, 0.1), GENERAL),
    "reflecting region": (
        planar(initial="r^2", domain=fk.Region("1 - r^4", MIRROR)),
        insulated_disc(0.5, 0.1),
        GENERAL,
    ),
    "delta in a box": (
        wave(initial=fk.Delta(1), point=0.5, domain=fk.Box(0, INF)),
        killed(1, 0.5, 1),
        GENERAL,
    ),
    "steady state in a box": (wave(time=INF, source=1, domain=fk.Box(-1, 2)), 2, GENERAL),
    "steady state by killing": (wave(time=INF, potential=-2, source="cos(x)"), 0.4, GENERAL),
}


def chosen(method):
    return fk.Quantum(backend="ideal") if method == "quantum" else method


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("feature", FEATURES)
def test_right_or_refused(feature, method):
    problem, exact, able = FEATURES[feature]
    if method not in able:
        with pytest.raises(
            ValueError, match=rf'^method "{method}" cannot take .*; use method="auto"'
        ):
            fk.solve(problem, chosen(method), seed=0)
        return
    result = solve_quietly(problem, chosen(method), rtol=1e-2, seed=0)
    assert result.error < 0.02 * exact and method in ("auto", result.method)
    assert_honest(result, exact)


@pytest.mark.parametrize("method", METHODS)
def test_derivatives_are_right_or_refused(method):
    problem = wave(point=1)
    if method not in DIFFERENTIATING:
        with pytest.raises(
            ValueError, match=rf'^method "{method}" cannot take the option derivatives'
        ):
            fk.solve(problem, method, derivatives=1)
        return
    result = fk.solve(problem, method, rtol=1e-3, seed=0, derivatives=2)
    exact = -np.array([math.sin(1), math.cos(1)]) / math.exp(0.5)
    errors = np.array([result.gradient_error[0], result.hessian_error[0, 0]])
    assert (abs([result.gradient[0], result.hessian[0, 0]] - exact) <= 4 * errors).all()
    assert errors.max() < 0.02


def test_plans_and_rules_ignore_no_field():
    assert fk.plan(wave(potential="cos(x)", drift=1)).terms
    with pytest.raises(ValueError, match=r'^method "randomized" cannot take a drift'):
        fk.plan(wave(drift="tanh(x)"))
    with pytest.raises(ValueError, match="depends on the time"):
        fk.SmolyakRule(fk.Periodic(), dim=1, order=1, level=0, time=1.0).apply(1, "t")
