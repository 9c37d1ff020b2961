"""Stating a domain, and what is refused."""

import pickle

import numpy as np
import pytest
from reference.walls import HALF_LINE, INF, MIRROR, ONE, UNIT, ZERO

import fkhybrid as fk
from fkhybrid.problem import Diffusion


def problem(domain, point=0.5, time=1, **more):
    return fk.Problem(1, 0, time, point, domain=domain, **more)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: fk.Box(1, 0), ValueError, "^lower of fk.Box .* cross"),
        (lambda: fk.Box(1, 1), ValueError, "^lower of fk.Box .* cross"),
        (lambda: fk.Box(INF, "t"), ValueError, "^lower of fk.Box .* cross"),
        (lambda: fk.Box(np.nan, 1), ValueError, "^lower of fk.Box must be finite"),
        (lambda: fk.Box(0, None), TypeError, "^upper of fk.Box .* write inf"),
        (lambda: fk.Box([0, 0], [1]), ValueError, "^lower and upper of fk.Box have 2 and 1"),
        (lambda: fk.Box([], []), ValueError, "^lower of fk.Box has 0 entries"),
        (lambda: fk.Box(range(10**9), 1), ValueError, "^lower of fk.Box has 1,000,000,000"),
        (lambda: fk.Box(0, 1, fk.Reflecting), TypeError, r"write fk.Reflecting\(\)"),
        (lambda: fk.Box(0, 1, "reflecting"), TypeError, "^boundary of fk.Box must be fk.Abs"),
        (lambda: fk.Box([0, 0], [1, 1], [ZERO, MIRROR]), ValueError, "^boundary .* 2 pairs"),
        (lambda: fk.Ball([0, 0], 0), ValueError, "^radius of fk.Ball must be greater than 0"),
        (lambda: fk.Ball([[0]], 1), ValueError, "^center of fk.Ball must be a flat list"),
        (lambda: fk.Ball(0, 1, ONE), TypeError, "^outside of fk.Ball must be True or False"),
        (lambda: fk.Region(1), TypeError, "^inside of fk.Region must be a formula"),
        (lambda: fk.Absorbing(np.nan), ValueError, "^value of fk.Absorbing must be finite"),
        (lambda: problem((0, 1)), TypeError, "^domain must be None, fk.Box"),
        (lambda: problem(UNIT, [0.5, 0.5]), ValueError, "^domain is an fk.Box in 1 dimension,"),
        (lambda: problem(fk.Ball([0, 0], 1)), ValueError, "^domain is an fk.Ball in 2 dim"),
        (lambda: problem(fk.Region("2")), ValueError, "^domain's inside is a constant"),
        (lambda: problem(fk.Region("r < 1")), ValueError, "^domain's inside is a condition"),
        (lambda: problem(fk.Region("1 - q")), ValueError, "^domain's inside, "),
        (lambda: problem(fk.Box(0, "1 + x")), ValueError, r"^domain's upper\[0\] may depend on"),
        (lambda: problem(fk.Box(0, "1 + t")), ValueError, "^clock is needed"),
        (lambda: problem(fk.Box("2", "1")), ValueError, "^domain has bounds that cross"),
        (lambda: problem(UNIT, 1 + 1e-12), ValueError, r"^point lies outside the domain: x = \[1"),
        (lambda: problem(fk.Ball(0, 1, outside=True)), ValueError, "^point lies outside"),
        (lambda: problem(fk.Region("x - 1")), ValueError, "^point lies outside"),
        (lambda: problem(fk.Box("t", 2), clock="equation"), ValueError, "outside .* at t = 1"),
        (lambda: problem(fk.Box(0, "1 - t"), time=2, clock="path"), ValueError, "cross at t = 1"),
        (
            lambda: problem(fk.Box(0, "1e4*(t - 0.31234)^2 - 1e-7"), clock="path"),
            ValueError,
            "cross at t = 0.3123",
        ),
        (lambda: problem(None, time=INF), ValueError, "^time must be finite, unless a domain"),
        (lambda: problem(UNIT, time=INF, source="t"), ValueError, "^time is inf.* source depends"),
        (lambda: problem(fk.Box(0, "1 + t"), time=INF, clock="path"), ValueError, "^time is inf"),
        (lambda: problem(UNIT, time=-INF), ValueError, "^time must be finite"),
    ],
)
def test_bad_input_names_its_cause(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_functions_are_checked_when_they_are_first_called():
    with pytest.raises(ValueError, match=r"^point lies outside"):
        fk.solve(problem(fk.Region(lambda x: x[:, 0] - 1)))
    with pytest.raises(ValueError, match=r"^domain's inside is a condition"):
        fk.solve(problem(fk.Region(lambda x: x[:, 0] < 1)))
    with pytest.raises(ValueError, match=r"^domain has bounds that cross at t = 0.75"):
        fk.solve(problem(fk.Box(0, lambda t: 0.75 - t), clock="path"))


def test_a_box_without_faces_is_no_domain():
    plain = fk.Problem("cos(x)", "cos(x)", 1, 0)
    boxed = fk.Problem("cos(x)", "cos(x)", 1, 0, domain=fk.Box(-INF, "inf"))
    assert fk.solve(boxed, "randomized", seed=0) == fk.solve(plain, "randomized", seed=0)


def test_parameters_serve_in_a_domain():
    box = fk.Box("B", "inf", fk.Absorbing("2R"))
    stated = fk.Problem(0, 0, INF, 3, domain=box, parameters={"B": 1, "R": 0.25})
    assert fk.solve(stated, seed=0).value == pytest.approx(0.5)


def test_a_problem_with_functions_in_its_domain_is_pickled():
    box = fk.Box(lambda t: -t, 2, [(fk.Absorbing(lambda x, t: t), MIRROR)])
    stated = problem(box, clock="path")
    assert fk.solve(pickle.loads(pickle.dumps(stated)), seed=0) == fk.solve(stated, seed=0)


@pytest.mark.parametrize(
    "domain",
    [
        fk.Box([0, "t/4 - 1"], [1, INF]),
        fk.Ball([0.1, 1e3], 1e3),
        fk.Ball([2, 2], 1, outside=True),
        fk.Region("sqrt(1 - x^2) - abs(y)"),
        fk.Region("1 - abs(x - 3t) - abs(y)"),
    ],
)
def test_confined_points_lie_in_the_domain(domain):
    data, rng = Diffusion(problem(domain, [0.3, 0.3], clock="path")), np.random.default_rng(0)
    y = data.points(3 * rng.standard_normal((500, 2)), rng.random(500))
    inside, moved = data.domain.level(data, y) > 1e-9, data.confined(y)
    assert 0 < inside.sum() < 500
    assert (data.domain.level(data, moved) >= 0).all() and (moved[inside] == y[inside]).all()


def test_a_diffusivity_has_its_true_slope_on_a_wall():
    data = Diffusion(problem(HALF_LINE, diffusivity="exp(x)"))
    data.prepare()
    x = np.array([[0], [1e-6], [1]])
    np.testing.assert_allclose(data.drift(data.points(x, 0)), np.exp(x), rtol=1e-9)
