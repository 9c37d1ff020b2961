"""The schemes with no time step: independent axes in a box, and one jump in a ball."""

import math

import numpy as np
import pytest
from reference.boundaries import BOUNDARIES, strip
from reference.stopped import assert_solves
from scipy.special import erf, erfc
from scipy.stats import norm

import fkhybrid as fk

INF = math.inf
ONE = fk.Absorbing(1)
HARMONIC = fk.Absorbing("exp(x0)*cos(x1)")
INSIDE = [0.3, 0.2, 0.1, 0.1, -0.4]

BOXES = {
    "beside a wall": (fk.Problem(1, 0, 1, 1e-6, domain=fk.Box(0, INF)), erf(1e-6 / 2**0.5)),
    "a rare hit": (fk.Problem(0, 0, 1, 0, domain=fk.Box(-INF, 5.3, ONE)), erfc(5.3 / 2**0.5)),
    "a long time in a strip": (
        fk.Problem("x^2", 0, 3, 0.3, drift=1, domain=fk.Box(0, 1)),
        strip(np.square, 1, 1, 0, 1, 0.3, 3),
    ),
    "escape": (fk.Problem(1, 0, INF, 1, drift=0.5, domain=fk.Box(0, INF)), 1 - math.exp(-1)),
    "rare ruin": (fk.Problem(0, 0, INF, 1, drift=8, domain=fk.Box(0, INF, ONE)), math.exp(-16)),
    "a resolvent": (fk.Problem(0, -1, INF, 0.3, source="cos(x)"), math.cos(0.3) / 1.5),
    "nearly critical": (fk.Problem(0, 4, INF, 0.5, domain=fk.Box(0, 1, ONE)), 1 / math.cos(2**0.5)),
    "an equilibrium": (fk.Problem("x^2", 0, INF, 0.1, domain=fk.Box(0, 1, fk.Reflecting())), 1 / 3),
    "a perpetual put": (
        fk.Problem(
            0, -0.05, INF, 100, drift="0.05*x", volatility="0.3*x",
            domain=fk.Box(70, INF, fk.Absorbing(30)),
        ),
        30 * 0.7 ** (0.1 / 0.09),
    ),
    "a density": (
        fk.Problem(fk.Delta(0.5), 0, 1, 1, domain=fk.Box(0, INF, fk.Reflecting())),
        norm.pdf(0.5) + norm.pdf(1.5),
    ),
    "harmonic data": (
        fk.Problem(0, 0, INF, INSIDE[:3], domain=fk.Box([-1] * 3, [1] * 3, HARMONIC)),
        math.exp(0.3) * math.cos(0.2),
    ),
}  # fmt: skip

BALLS = {
    "capture": (fk.Problem(0, 0, INF, [2, 0, 0], domain=fk.Ball([0] * 3, 1, True, ONE)), 0.5),
    "capture in a plane": (fk.Problem(0, 0, INF, [9, 0], domain=fk.Ball([0, 0], 1, True, ONE)), 1),
    "escape": (fk.Problem(1, 0, INF, [2, 0, 0, 0, 0], domain=fk.Ball([0] * 5, 1, True)), 7 / 8),
    "a dipole": (
        fk.Problem(0, 0, INF, [2, 1, 2], domain=fk.Ball([0] * 3, 1, True, fk.Absorbing("x"))),
        2 / 27,
    ),
    "an exit time": (
        fk.Problem(0, 0, INF, [1, 0, 0], source=1, diffusivity=2, domain=fk.Ball([0] * 3, 2)),
        3 / 12,
    ),
    **{
        f"a source in {dim} dimensions": (
            fk.Problem(
                0, 0, INF, INSIDE[:dim], source="cos(x0 + x1)",
                domain=fk.Ball([0.2] * dim, 2, boundary=fk.Absorbing("cos(x0 + x1)")),
            ),
            math.cos(0.5),
        )
        for dim in (2, 5)
    },
}  # fmt: skip


@pytest.mark.parametrize("name", BOXES)
def test_a_separable_box(name):
    assert assert_solves(*BOXES[name], rtol=1e-3).details["scheme"] == "SeparableBox"


@pytest.mark.parametrize("name", BALLS)
def test_one_jump_in_a_ball(name):
    assert assert_solves(*BALLS[name], rtol=1e-3).details["scheme"] == "SphereJump"


@pytest.mark.parametrize("name", ["cube_10d", "harmonic_in_ball_30d", "double_out", "decision"])
def test_the_standard_cases_to_four_digits(name):
    assert_solves(BOUNDARIES[name].problem(), BOUNDARIES[name].exact, rtol=1e-4)


def test_a_density_on_an_absorbing_face_is_zero():
    result = fk.solve(fk.Problem(fk.Delta(0), 0, 1, 1, domain=fk.Box(0, INF)), "multilevel", seed=0)
    assert (result.value, result.error) == (0, 0)
