"""Euler's scheme in a domain, on problems that need each of its parts."""

import math

import numpy as np
import pytest
from reference.boundaries import BOUNDARIES, down_and_out
from reference.diffusions import integral
from reference.runs import solve_quietly
from reference.stopped import assert_solves
from scipy.special import erf, erfc, j0, j1, jn_zeros, jnp_zeros
from scipy.stats import norm

import fkhybrid as fk

INF = math.inf
WAVE, DISC = jnp_zeros(0, 1)[0], BOUNDARIES["disc"].exact
PULLED = erf(1 / math.sqrt(math.e**2 - 1))  # survival from 1 with the drift -x


def mode(x):
    return 1 + j0(WAVE * np.hypot(*x.T))


CASES = {
    "a varying drift": (fk.Problem(1, 0, 1, 1, drift="-x", domain=fk.Box(0, INF)), PULLED),
    "beside a wall": (
        fk.Problem(1, 0, 1, 1e-6, drift="-x", domain=fk.Box(0, INF)),
        erf(1e-6 / math.sqrt(math.e**2 - 1)),
    ),
    "a rare hit of a moving wall": (
        fk.Problem(0, 0, 1, 0, clock="path", domain=fk.Box(-INF, "4 + t", fk.Absorbing(1))),
        norm.sf(5) + math.exp(-8) * norm.sf(3),
    ),
    "a wall that jumps": (
        fk.Problem(1, 0, 1, 0, clock="path", domain=fk.Box(-INF, "where(t < 0.5, 30, 0.5)")),
        integral(lambda y: norm.pdf(y, scale=0.5**0.5) * erf(0.5 - y), -9, 0.5),
    ),
    "a value that depends on time": (
        fk.Problem(
            0, 0, 1, [0, 0], clock="equation", volatility=[[1, 0], [1, 1]],
            domain=fk.Box([-INF, -INF], [1, INF], fk.Absorbing("t")),
        ),
        integral(lambda t: erfc(1 / math.sqrt(2 * t)), 0, 1),
    ),
    "a correlated corner": (
        fk.Problem(
            "x*y*(x + y)", 0, 1, [1, 0.5], volatility=1, correlation=-0.5,
            domain=fk.Box([0, 0], [INF, INF]),
        ),
        0.75,
    ),
    "reflection along the conormal": (
        fk.Problem(
            "y", 0, 1, [0, 0], volatility=1, correlation=0.6,
            domain=fk.Box([0, -INF], [INF, INF], fk.Reflecting()),
        ),
        0.6 * math.sqrt(2 / math.pi),
    ),
    "a mirror and a wall": (
        fk.Problem(
            0, 0, INF, 0.5, drift=1, source=1,
            domain=fk.Box(0, 1, [(fk.Reflecting(), fk.Absorbing())]),
        ),
        0.5 + (math.exp(-2) - math.exp(-1)) / 2,
    ),
    "a disc": (BOUNDARIES["disc"].problem(), DISC),
    "a disc as a region": (fk.Problem(1, 0, 0.5, [0.3, 0.4], domain=fk.Region("1 - r^2")), DISC),
    "outside a ball": (BOUNDARIES["capture_3d"].problem(), BOUNDARIES["capture_3d"].exact),
    "a reflecting disc": (
        fk.Problem(mode, 0, 0.1, [0.8, 0], domain=fk.Ball([0, 0], 1, boundary=fk.Reflecting())),
        1 + j0(0.8 * WAVE) * math.exp(-0.05 * WAVE**2),
    ),
    "a reflecting region": (
        fk.Problem(mode, 0, 0.1, [1, 0], domain=fk.Region("1 - r^2", fk.Reflecting())),
        1 + j0(WAVE) * math.exp(-0.05 * WAVE**2),
    ),
    "a thin wall": (
        fk.Problem(1, 0, 1, [0.5, 0], domain=fk.Region("abs(x) - 1e-2")), erf(0.49 / 2**0.5)
    ),
    "a curved barrier on prices": (
        fk.Problem(
            "max(sqrt(x*y) - 100, 0)", -0.03, 1, [100, 100], drift="0.0525*x[i]",
            volatility="0.3*x[i]", domain=fk.Region("sqrt(x*y) - 85"),
        ),
        down_and_out(0, 100, 100, 85, 0.03, 0.3 / 2**0.5, 1).exact,
    ),
    "a density": (
        fk.Problem(fk.Delta([0, 0]), 0, 0.5, [0.3, 0.4], domain=fk.Ball([0, 0], 1)),
        sum(j0(k / 2) / math.pi / j1(k) ** 2 * math.exp(-k * k / 4) for k in jn_zeros(0, 30)),
    ),
    "a diffusivity": (
        fk.Problem(
            0, 0, INF, 0.5, diffusivity="1 + x",
            domain=fk.Box(0, 1, [(fk.Absorbing(0), fk.Absorbing(1))]),
        ),
        math.log(1.5) / math.log(2),
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_closed_forms(name):
    assert assert_solves(*CASES[name], rtol=1e-2).details["scheme"] == "StoppedEuler"


def test_a_hole_that_inside_hides():
    """Steps pass over the dent, so without a landmark nearly every path reaches the rim."""
    ring = fk.Region("min(1 - r, 300*(r - 0.001))")
    problem = fk.Problem(0, 0, INF, [0.5, 0], source=1, domain=ring)
    exact = (0.75 - math.log(0.5) / math.log(0.001)) / 2
    assert_solves(problem, exact, rtol=2e-2, method=fk.Multilevel(importance_sampling=False))


def test_noise_that_vanishes_on_the_faces():
    problem = fk.Problem(
        0, 0, INF, 0.3, volatility="sqrt(x*(1 - x))", source=1, domain=fk.Box(0, 1)
    )
    assert_solves(problem, -2 * (0.3 * math.log(0.3) + 0.7 * math.log(0.7)), rtol=4e-2)


def test_first_levels_that_cancel_are_not_taken_for_a_small_bias():
    """The surrogate misses a layer at the wall, which is thinner than the first levels' steps."""

    def bent(x):
        return -2 * (x + 0.01) * math.log(x + 0.01)

    problem = fk.Problem(0, 0, INF, 0.5, volatility="sqrt(0.01 + x)", source=1, domain=fk.Box(0, 1))
    result = assert_solves(problem, bent(0.5) - (bent(0) + bent(1)) / 2, rtol=5e-3)
    assert result.details["steps"] >= 512


def test_a_survival_too_rare_to_sample_is_not_claimed():
    result = solve_quietly(
        fk.Problem(1, 0, 9, [0, 0], domain=fk.Ball([0, 0], 1)), "multilevel", seed=0
    )
    assert result.error == INF
    assert "survive a long time" in result.reason


def test_a_boundary_value_that_is_not_a_number_is_named():
    disc = fk.Ball([0, 0], 1, boundary=fk.Absorbing("sqrt(0.9 - x)"))
    with pytest.raises(ValueError, match="boundary value is NaN"):
        fk.solve(fk.Problem(0, 0, 1, [0, 0], domain=disc), "multilevel", seed=0)


@pytest.mark.parametrize("start", [1e-6, 1])
@pytest.mark.parametrize(("drift", "scale"), [(0, 2**0.5), ("-x", math.sqrt(math.e**2 - 1))])
def test_derivatives_in_a_box(start, drift, scale):
    problem = fk.Problem(1, 0, 1, start, drift=drift, domain=fk.Box(0, INF))
    result = assert_solves(problem, erf(start / scale), rtol=1e-2, derivatives=2)
    slope = 2 / math.sqrt(math.pi) / scale * math.exp(-((start / scale) ** 2))
    assert abs(result.gradient[0] - slope) < 4 * result.gradient_error[0] < slope / 2
    assert abs(result.hessian[0, 0] + 2 * start / scale**2 * slope) < 4 * result.hessian_error[0, 0]


def test_derivatives_beside_a_curved_wall():
    x, y = point = 0.6, 0.79999
    ball = fk.Ball([0, 0], 1, boundary=fk.Absorbing("exp(x)*cos(y)"))
    cosine, sine = math.exp(x) * math.cos(y), math.exp(x) * math.sin(y)
    problem = fk.Problem(0, 0, INF, point, domain=ball)
    result = assert_solves(problem, cosine, rtol=1e-3, derivatives=2)
    assert (abs(result.gradient - [cosine, -sine]) < 4 * result.gradient_error).all()
    assert (
        abs(result.hessian - [[cosine, -sine], [-sine, -cosine]]) < 4 * result.hessian_error
    ).all()
    assert result.gradient_error.max() < 0.1


@pytest.mark.parametrize(
    ("domain", "noise", "start"),
    [
        (fk.Box([0, -INF], [INF, INF], fk.Absorbing("x + 2y")), {"correlation": 0.7}, [0.5, 0.2]),
        (fk.Ball([0, 0], 1, boundary=fk.Absorbing("x + 2y")), {"volatility": [1, 0.3]}, [0.5, 0.2]),
    ],
    ids=["box", "ball"],
)
def test_an_exit_lies_along_the_conormal(domain, noise, start):
    # x + 2y is a martingale. Read at the wall's nearest point, it would need thousands of steps.
    task = fk.Problem("x + 2y", 0, 0.5, start, domain=domain, **noise)
    result = fk.solve(task, "multilevel", rtol=1e-3, seed=0)
    assert abs(result.value - 0.9) < 3 * result.error and result.details["steps"] <= 128
