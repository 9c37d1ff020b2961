"""Infinite times on stepped paths: surrogates, escapes, and limits that are infinite."""

import math

import pytest
from reference.boundaries import BOUNDARIES
from reference.diffusions import integral
from reference.runs import solve_quietly
from reference.stopped import assert_solves
from scipy.special import erf, j0

import fkhybrid as fk

INF = math.inf
ONE = fk.Absorbing(1)
PRICE = {"drift": "0.05*x", "volatility": "0.2*x"}
QUADRANT = fk.Box([0, 0], [INF, INF])

SURROGATES = {
    "an ellipse": (BOUNDARIES["ellipse_exit"].problem(), BOUNDARIES["ellipse_exit"].exact),
    "an annulus": (
        fk.Problem(
            0, 0, INF, [0.5, 0], domain=fk.Region("min(1 - r, r - 0.2)", fk.Absorbing("r < 0.5"))
        ),
        math.log(0.5) / math.log(0.2),
    ),
    "a well": (
        fk.Problem(0, 0, INF, 0, drift="-x", source=1, domain=fk.Box(-1, 1)),
        integral(lambda y: math.exp(y * y) * math.sqrt(math.pi) * erf(y), 0, 1),
    ),
    "weights of infinite variance": (
        fk.Problem(0, 2.5, INF, [0, 0], domain=fk.Ball([0, 0], 1, boundary=ONE)),
        1 / j0(5**0.5),
    ),
    "correlated noises": (
        fk.Problem(
            0, 0, INF, [0.3, 0.4], source=1, volatility=[2, 0.1], correlation=0.9,
            domain=fk.Ball([0, 0], 1),
        ),
        0.75 / 4.01,
    ),
}  # fmt: skip

UNBOUNDED = {
    "escape": (
        fk.Problem(
            1, 0, INF, [1, 0], drift=0.5, volatility=1, correlation=0.3,
            domain=fk.Box([0, -INF], [INF, INF]),
        ),
        1 - math.exp(-1),
    ),
    "capture against a killing rate": (
        fk.Problem(0, -0.5, INF, [2, 0, 0], domain=fk.Ball([0] * 3, 1, True, ONE)),
        math.exp(-1) / 2,
    ),
    "a resolvent": (fk.Problem(0, -1, INF, 0.2, drift="-x", source="x^2"), 1.04 / 3),
    "no noise towards the wall": (
        fk.Problem(
            0, -1, INF, [0, 0], drift=[1, 0], volatility=[0, 1],
            domain=fk.Box([-1, -INF], [2, INF], ONE),
        ),
        math.exp(-2),
    ),
}  # fmt: skip

INFINITE = {
    "a half-line": fk.Problem(0, 0, INF, 1, source=1, domain=fk.Box(0, INF)),
    "a quadrant": fk.Problem(0, 0, INF, [1, 1], source=1, domain=QUADRANT),
    "a wide wedge": fk.Problem(
        0, 0, INF, [1, 1], source=1, volatility=1, correlation=0.5, domain=QUADRANT
    ),
    "outside a ball": fk.Problem(0, 0, INF, [2, 0, 0], source=1, domain=fk.Ball([0] * 3, 1, True)),
    "no exit": fk.Problem(0, 0, INF, 0.5, source=1, domain=fk.Box(0, 1, fk.Reflecting())),
    "V above the eigenvalue": fk.Problem(0, 5, INF, 0.5, domain=fk.Box(0, 1, ONE)),
    "the same in a disc": fk.Problem(0, 3.5, INF, [0, 0], domain=fk.Ball([0, 0], 1, False, ONE)),
    "dividends that grow like the discount": fk.Problem(0, -0.05, INF, 100, source="x", **PRICE),
}

# Every path dies or is discounted away, and yet the limit is not 0; or it hangs on a rare event.
UNKNOWN = {
    "a martingale": fk.Problem("x", 0, INF, 1, domain=fk.Box(0, INF)),
    "a discounted price": fk.Problem("x", -0.05, INF, 100, domain=fk.Box(70, INF), **PRICE),
    "a deep well": fk.Problem(1, 0, INF, 0, drift="-x", domain=fk.Box(-6, 6)),
}


@pytest.mark.parametrize("name", SURROGATES)
def test_a_surrogate_leaves_little_to_sample(name):
    assert assert_solves(*SURROGATES[name], rtol=2e-3).details["paths"] < 30_000


@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded_domains(name):
    assert assert_solves(*UNBOUNDED[name], rtol=1e-2).details["scheme"] == "StoppedEuler"


@pytest.mark.parametrize("name", INFINITE)
def test_an_infinite_limit_is_reported(name):
    result = solve_quietly(INFINITE[name], "multilevel", seed=0)
    assert (result.value, result.error, result.converged) == (INF, INF, False)
    assert "z is infinite" in result.reason


@pytest.mark.parametrize("name", UNKNOWN)
def test_a_limit_that_no_sample_holds_has_no_error_bar(name):
    result = solve_quietly(UNKNOWN[name], "multilevel", seed=0)
    assert math.isfinite(result.value)
    assert result.error == INF
    assert "Use a finite time" in result.reason


def test_a_rare_large_boundary_value_is_not_missed():
    faces = [(fk.Absorbing(0), fk.Absorbing(1e6))]
    problem = fk.Problem(0, 0, INF, 0.5, drift="-5 - x/1e9", source=1, domain=fk.Box(0, 2, faces))
    method = fk.Multilevel(importance_sampling=False)
    result = solve_quietly(problem, method, rtol=1e-2, seed=0, max_evaluations=10**7)
    assert abs(result.value - 0.1 - (1e6 - 0.4) * math.expm1(5) / math.expm1(20)) < 4 * result.error
