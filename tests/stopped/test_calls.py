"""What the user's functions are handed, and that the bits do not depend on who calls them."""

import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from reference.runs import solve_quietly

import fkhybrid as fk
from fkhybrid import formula

INF = math.inf
INSIDE = "0.8 - r + 0.1*x^3"


def in_box(x, t=0.0):
    return (x[:, 0] >= 0.1) & (x[:, 0] <= 1 + t / 3) & (x[:, 1] >= -0.7)


def in_ball(x, t=0.0):
    return np.linalg.norm(x - [0.3, 0.1], axis=1) <= 0.7


def in_region(x):
    """By the formula itself, since NumPy would round it otherwise."""
    return formula.parse(INSIDE, 2, "inside")(x) >= 0


DOMAINS = {
    "box": (lambda boundary: fk.Box([0.1, -0.7], [1, INF], boundary), in_box),
    "ball": (lambda boundary: fk.Ball([0.3, 0.1], 0.7, boundary=boundary), in_ball),
    "region": (lambda boundary: fk.Region(INSIDE, boundary), in_region),
}


class Watched:
    """Makes functions that count their points, and fail on one outside the domain."""

    def __init__(self, holds):
        self.holds, self.points = holds, 0

    def __call__(self, function):
        def watched(x):
            assert self.holds(x).all()
            self.points += len(x)
            return function(x)

        return watched


@pytest.mark.parametrize("shape", DOMAINS)
@pytest.mark.parametrize(("reflects", "time"), [(False, 0.3), (True, 0.3), (False, INF)])
def test_functions_are_called_inside_the_domain_only(shape, reflects, time):
    make, holds = DOMAINS[shape]
    watch = Watched(holds)
    value = watch(lambda x: 1 + x[:, 1] ** 2)
    problem = fk.Problem(
        value, watch(lambda x: -1 - x[:, 0]), time, [0.4, 0.2], source=value,
        drift=watch(lambda x: -x), volatility=watch(lambda x: 1 + x / 4 / (1 + x**2)),
        domain=make(fk.Reflecting() if reflects else fk.Absorbing(value)),
    )  # fmt: skip
    method = fk.Multilevel(importance_sampling=time == INF)
    result = fk.solve(problem, method, rtol=5e-2, seed=0, workers=1, derivatives=int(time < INF))
    assert result.converged
    assert (
        result.evaluations >= watch.points
        if shape == "region"
        else result.evaluations == watch.points
    )


@pytest.mark.parametrize("shape", ["box", "ball"])
def test_the_exact_schemes_keep_to_the_domain(shape):
    make, holds = DOMAINS[shape]
    value = Watched(holds)(lambda x: 1 + np.sin(x[:, 1]))
    problem = fk.Problem(0, 0, INF, [0.4, 0.2], source=value, domain=make(fk.Absorbing(value)))
    assert fk.solve(problem, "multilevel", rtol=1e-2, seed=0).details["steps"] == 1


@pytest.mark.parametrize("clock", ["path", "equation"])
def test_a_moving_box_holds_the_points_at_their_times(clock):
    def value(x, t):
        assert in_box(x, t).all()
        return 1 + t * x[:, 0]

    box = fk.Box([0.1, -0.7], [lambda t: 1 + t / 3, INF], fk.Absorbing(value))
    problem = fk.Problem(1, 0, 0.5, [0.8, 0], source=value, clock=clock, domain=box)
    assert fk.solve(problem, "multilevel", rtol=3e-2, seed=0).converged


def test_a_formula_is_not_evaluated_outside_either():
    """Its root would be NaN there."""
    problem = fk.Problem(
        1, "-sqrt(1 - r^2)", 0.3, [0.5, 0],
        domain=fk.Region("1 - r^2", fk.Absorbing("1 + sqrt(1 - r^2)")),
    )  # fmt: skip
    assert fk.solve(problem, "multilevel", rtol=1e-2, seed=0).converged


def test_the_seed_fixes_the_bits_on_threads_and_processes():
    ellipse = fk.Region("1 - x^2/4 - y^2", fk.Absorbing("x^2"))
    problems = [
        fk.Problem(0, 0, INF, [0.5, 0.3], domain=ellipse),
        fk.Problem(0, 0, 1, 0.4, source="x", domain=fk.Box(0, 1)),
    ]
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        for problem in problems:
            results = [
                fk.solve(problem, "multilevel", rtol=5e-3, seed=3, **where)
                for where in ({"workers": 1}, {"workers": 3}, {"executor": pool})
            ]
            assert (
                len({(result.value, result.error, result.evaluations) for result in results}) == 1
            )


@pytest.mark.parametrize("limit", [300, 30_000, 2_000_000])
@pytest.mark.parametrize("time", [1, INF])
def test_the_limit_on_evaluations_holds(limit, time):
    problem = fk.Problem(1, "-x^2", time, [0.5, 0.3], source=1, domain=fk.Region("1 - x^4 - y^2"))
    result = solve_quietly(problem, "multilevel", rtol=1e-6, seed=0, max_evaluations=limit)
    assert result.evaluations <= limit
    assert "max_evaluations" in result.reason
