"""Domains and steady states through `solve` and `sweep`."""

import math

import numpy as np
import pytest
from reference.boundaries import BOUNDARIES
from reference.problems import Counter, assert_honest
from reference.runs import solve_quietly
from reference.walls import (
    HALF_LINE,
    HESTON_BARRIER,
    INF,
    MIRROR,
    MIXED_FACES,
    ONE,
    UNIT,
    WITHOUT_A_CHART,
    ZERO,
    disc_survival,
    passage,
)
from scipy.special import erf

import fkhybrid as fk


@pytest.mark.parametrize("name", BOUNDARIES | WITHOUT_A_CHART)
def test_auto_converges(name):
    case = (BOUNDARIES | WITHOUT_A_CHART)[name]
    result = fk.solve(problem := case.problem(), rtol=case.rtol, seed=0)
    assert result.method == ("grid" if name in BOUNDARIES and problem.dim <= 3 else "multilevel")
    assert_honest(result, case.exact)


@pytest.mark.parametrize("problem", [HESTON_BARRIER, MIXED_FACES], ids=["heston", "mixed"])
def test_the_engines_agree(problem):
    grid = fk.solve(problem, "grid", rtol=1e-4, seed=0)
    paths = fk.solve(problem, "multilevel", rtol=5e-3, seed=0)
    assert abs(grid.value - paths.value) < 3 * math.hypot(grid.error, paths.error)


# With the distance by which a point lies outside each.
DOMAINS = {
    "box": (
        lambda g: fk.Box([0, -INF], [1, 0.9], [(g, MIRROR), (ZERO, g)]),
        lambda x, t: np.maximum(abs(x[:, 0] - 0.5) - 0.5, x[:, 1] - 0.9),
    ),
    "moving box": (
        lambda g: fk.Box(["t/3", 0], [1, "1 - t*t/3"], g),
        lambda x, t: np.maximum(t / 3 - x[:, 0], x[:, 1] - (1 - t * t / 3)) - 1e-15,
    ),
    "ball": (
        lambda g: fk.Ball([0.3, 0.1], 1, False, g),
        lambda x, t: np.hypot(*(x - [0.3, 0.1]).T) - 1,
    ),
    "outside": (lambda g: fk.Ball([0, 0], 0.3, True, g), lambda x, t: 0.3 - np.hypot(*x.T)),
    "region": (lambda g: fk.Region("1 - x*x - 2y*y", g), lambda x, t: x**2 @ [1, 2] - 1 - 1e-15),
}


@pytest.mark.parametrize("method", ["grid", "multilevel"])
@pytest.mark.parametrize("name", DOMAINS)
def test_no_function_is_called_outside(name, method):
    make, excess = DOMAINS[name]
    worst = []

    def watched(function):
        def timed(x, t):
            worst.append(excess(x, t).max(initial=-1))
            return function(x)

        return timed if name == "moving box" else lambda x: timed(x, 0)

    def smooth(x):
        return 1 + np.sin(x[:, 0]) / 4

    problem = fk.Problem(
        watched(smooth),
        watched(lambda x: -smooth(x)),
        0.3,
        [0.5, 0.5],
        drift=watched(np.cos),
        diffusivity=watched(smooth),
        source=watched(smooth),
        clock="path",
        domain=make(fk.Absorbing(watched(smooth))),
    )
    assert fk.solve(problem, method, rtol=0.1, seed=0, derivatives=int(name == "box")).converged
    assert -0.01 < max(worst) <= 0


@pytest.mark.parametrize("method", ["grid", "multilevel"])
def test_initial_is_called_only_in_the_last_domain(method):
    def payoff(x):
        assert x.min() >= 1
        return np.sqrt(x - 1)

    problem = fk.Problem(payoff, 0, 1, 0.5, clock="path", domain=fk.Box(lambda t: t, INF))
    assert fk.solve(problem, method, rtol=1e-2, seed=0).converged


@pytest.mark.parametrize("method", ["grid", "multilevel"])
@pytest.mark.parametrize(
    "inside",
    [
        "1 - r^12",
        "min(1, 10*(1 - r))",
        "max(1 - r^2, 0)",
        "exp(-r^2) - exp(-1)",
        "tanh(20*(1 - r))",
    ],
)
def test_inside_need_not_be_a_distance(inside, method):
    problem = fk.Problem(1, 0, 0.2, [0.1, 0.2], domain=fk.Region(inside))
    assert_honest(fk.solve(problem, method, rtol=1e-2, seed=0), disc_survival(0.05**0.5, 0.2))


def test_sampled_paths_at_a_mirror_on_which_the_noise_vanishes():
    """The mean of x grows as 0.2 + 0.1 t."""
    mirror = fk.Box(0, INF, MIRROR)
    problem = fk.Problem(
        0, -1, INF, 0.2, drift=0.1, volatility="sqrt(x)", source="x", domain=mirror
    )
    assert_honest(fk.solve(problem, "multilevel", rtol=1e-2, seed=1), 0.3)


def test_every_call_is_counted():
    counter = Counter()
    region = fk.Region(
        counter.wrap(lambda x: 1 - (x**2).sum(1)), fk.Absorbing(counter.wrap(lambda x: 2 + x[:, 0]))
    )
    problem = fk.Problem(0, 0, INF, [0.1, 0.2], domain=region)
    assert fk.solve(problem, rtol=1e-2, seed=0).evaluations == counter.rows
    counter.rows = 0
    assert (
        fk.sweep(problem, [[0, 0], [1, 0], [0, 0.5]], rtol=1e-2, seed=0).evaluations == counter.rows
    )


@pytest.mark.parametrize("method", ["auto", "grid", "multilevel"])
@pytest.mark.parametrize("time", [0, 1, INF])
@pytest.mark.parametrize(
    ("make", "point"),
    [
        (lambda g: fk.Box([0, 0], [1, 1], [(MIRROR, MIRROR), (MIRROR, g)]), [0, 1]),
        (lambda g: fk.Ball([0, 0], 1, boundary=g), [math.cos(2), math.sin(2)]),
        (lambda g: fk.Region("1 - x^2 - y^2", g), [math.cos(0.1), math.sin(0.1)]),
    ],
)
def test_a_start_on_an_absorbing_face_returns_its_value(make, point, time, method):
    result = fk.solve(fk.Problem(7, 0, time, point, domain=make(fk.Absorbing("2 + y"))), method)
    assert (result.value, result.error) == (pytest.approx(2 + point[1], rel=1e-13), 0)


def test_a_start_on_a_wall_has_the_slope_there():
    result = fk.solve(fk.Problem(1, 0, 1, 0, domain=HALF_LINE), rtol=1e-7, derivatives=1, seed=0)
    assert result.value == 0
    assert abs(result.gradient[0] - math.sqrt(2 / math.pi)) <= 4 * result.gradient_error[0] < 1e-4


def test_a_sweep_takes_walls_and_all_times():
    points, problem = (
        np.linspace(0, 3, 13),
        fk.Problem(0, 0, 1, 1, drift=0.5, domain=fk.Box(0, INF, ONE)),
    )
    table = fk.sweep(problem, points, [1, INF, 0, 0.5], rtol=1e-8, seed=0)
    exact = [passage(points, -0.5, 1), np.exp(-points), points == 0, passage(points, -0.5, 0.5)]
    assert (abs(table.values - exact) <= 4 * table.errors + 1e-15).all()


@pytest.mark.parametrize("clock", ["path", "equation"])
def test_a_sweep_beside_a_moving_wall(clock):
    """With the equation's clock, the wall has come nearer by the time that the path starts."""
    points, times = np.array([1.0, 2]), np.array([[0.5], [1.5]])
    problem = fk.Problem(0, 0, 1, 1, clock=clock, domain=fk.Box("t/2", INF, ONE))
    table = fk.sweep(problem, points, times.ravel(), rtol=1e-7, seed=0)
    exact = (
        passage(points, 0.5, times) if clock == "path" else passage(points - times / 2, -0.5, times)
    )
    assert (abs(table.values - exact) <= 4 * table.errors).all()


def test_a_sweep_over_both_parts_of_a_region():
    problem = fk.Problem(1, 0, 1, 2, domain=fk.Region("x^2 - 1"))
    table = fk.sweep(problem, [-3, -2, 1.5, 2], rtol=1e-7, seed=0)
    np.testing.assert_allclose(table.values[0], erf(np.array([2, 1, 0.5, 1]) / 2**0.5), rtol=1e-6)


def test_a_sweep_checks_its_points_and_times_first():
    with pytest.raises(ValueError, match=r"^points has an entry outside the domain: x = \[2\]"):
        fk.sweep(fk.Problem(1, 0, 1, 0.5, domain=UNIT), [0.5, 2])
    with pytest.raises(ValueError, match=r"^domain has bounds that cross"):
        fk.sweep(
            fk.Problem(1, 0, 0.5, 0.5, clock="path", domain=fk.Box(0, "1 - t")), times=[0.1, 2]
        )
    with pytest.raises(ValueError, match=r"^time must be finite, unless"):
        fk.sweep(fk.Problem(1, 0, 1, 0.5), times=[1, INF])


@pytest.mark.parametrize("potential", ["-1e6*(x < 0)", "where(x < 0, -inf, 0)"])
@pytest.mark.parametrize("more", [{}, {"drift": "sin(x)"}])
def test_a_wall_made_of_potential_gets_a_hint(potential, more):
    with pytest.warns(fk.AccuracyWarning, match=r"State the wall with domain=fk.Box"):
        problem = fk.Problem(1, potential, 1, 0.5, **more)
        result = fk.solve(problem, rtol=1e-12, seed=0, max_evaluations=10**5)
    assert "domain" in result.details["hint"]


def test_a_wall_made_of_potential_gets_the_hint_also_when_it_converges():
    wall = {"initial": 1, "potential": "-1e6*(x < 0)", "time": 1, "point": 0.5, "drift": "sin(x)"}
    result = fk.solve(fk.Problem(**wall), rtol=1e-8, seed=0, max_evaluations=10**5)
    assert result.converged
    assert "domain" in result.details["hint"]
    # Paths get 0.03 into such a wall with probability e^-42, so a true wall there changes nothing.
    reference = fk.solve(fk.Problem(**wall, domain=fk.Box(-0.03, INF)), rtol=1e-9, seed=0)
    assert abs(result.value - reference.value) <= result.error + reference.error


@pytest.mark.parametrize("potential", ["-x^4", "-exp(3x)", "-1000 - x^2", "-5*(x < 0)"])
def test_an_ordinary_potential_gets_none(potential):
    result = solve_quietly(fk.Problem(1, potential, 0.6, 0.5), seed=0, max_evaluations=10**5)
    assert "hint" not in result.details
