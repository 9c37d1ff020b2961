"""The grid on problems with boundaries, against closed forms."""

import math

import numpy as np
import pytest
from reference import walls
from reference.problems import assert_honest
from reference.runs import python, solve_quietly
from reference.walls import HALF_LINE, INF, MIRROR, ONE, UNIT, passage

import fkhybrid as fk
from fkhybrid.collocation import refinement

SLOW_IN_SPACE = {"cube", "hot_face", "harmonic_in_a_ball", "slab"}
CASES = walls.ON_A_LINE | walls.IN_A_PLANE | walls.IN_SPACE


@pytest.mark.parametrize("name", CASES)
def test_each_kind_converges_honestly(name):
    case = CASES[name]
    rtol = 1e-2 if name in SLOW_IN_SPACE else case.rtol
    result = fk.solve(case.problem(), "grid", rtol=rtol, seed=0)
    assert result.converged
    assert_honest(result, case.exact)


@pytest.mark.parametrize("name", walls.ON_A_LINE | walls.IN_A_PLANE)
def test_the_first_meshes_are_honest_too(name):
    assert_honest(fk.solve(CASES[name].problem(), "grid", rtol=0.05, seed=1), CASES[name].exact)


@pytest.mark.parametrize("name", walls.ENDLESS)
def test_an_infinite_value_is_reported(name):
    with pytest.warns(fk.AccuracyWarning, match="z is infinite"):
        result = fk.solve(walls.ENDLESS[name].problem(), "grid", seed=0)
    assert (result.value, result.error) == (INF, INF)


def test_an_infinite_value_has_the_sign_of_its_source():
    for domain in HALF_LINE, fk.Box(0, 2, MIRROR):
        problem = fk.Problem(0, 0, INF, 1, source=-1, domain=domain)
        assert solve_quietly(problem, "grid", seed=0).value == -INF


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (fk.Problem(1, "pi^2/2", INF, 0.5, domain=UNIT), "principal eigenvalue"),
        (fk.Problem("max(x - 2, 0)", 0, 1, 0.5, domain=UNIT), "zero at every point tried"),
        (
            fk.Problem(
                "x > 0",
                0,
                INF,
                -1,
                drift="x - x^3 + 0.002",
                diffusivity=0.004,
                domain=fk.Box(-2, 2, MIRROR),
            ),
            "double precision cannot follow",
        ),
        # The limit is 1/2, and rests on ever rarer paths.
        (fk.Problem("x", 0, INF, 0.5, domain=HALF_LINE), "."),
        (fk.Problem("sqrt(2 - x)", 0, 1, 0.5, domain=HALF_LINE), "initial is not finite"),
    ],
)
def test_what_it_cannot_tell_has_no_finite_error(problem, reason):
    with pytest.warns(fk.AccuracyWarning, match=reason):
        assert fk.solve(problem, "grid", seed=0).error == INF


@pytest.mark.parametrize(
    "problem",
    [
        fk.Problem(1, 0, INF, 0.5, domain=UNIT),
        fk.Problem(fk.Delta(2), 0, 1, 0.5, domain=UNIT),
        fk.Problem(fk.Delta(1), 0, 1, 0.5, domain=UNIT),
    ],
)
def test_a_value_of_exactly_zero(problem):
    result = fk.solve(problem, "grid", seed=0)
    assert result.value == 0 and result.error < 1e-200


def test_a_nan_inside_a_bounded_domain_is_named():
    with pytest.raises(ValueError, match=r"^source is NaN"):
        fk.solve(fk.Problem(0, 0, INF, 0.5, source="sqrt(x - 0.2)", domain=UNIT), "grid", seed=0)


@pytest.mark.parametrize("name", ["beside_a_wall", "rare_survival", "density", "up_and_out"])
def test_rounding_is_in_the_error(name):
    result = solve_quietly(CASES[name].problem(), "grid", rtol=1e-14, seed=0)
    assert "rounding" in result.reason
    assert abs(result.value - CASES[name].exact) <= 4 * result.error < 1e-9 * result.value


@pytest.mark.parametrize(
    ("domain", "more", "feature"),
    [
        (fk.Region("(r - 0.1)*(2 - r)"), {}, "not star-shaped"),
        (fk.Region("min(2 - r, sqrt((x + 1)^2 + y^2) - 0.003)"), {}, "not star-shaped"),
        (fk.Region("x + y"), {}, "unbounded"),
        (fk.Region("2 + t - r"), {"clock": "path"}, "a region that moves"),
        (fk.Box(["where(t < 0.5, -1, -0.9) + t/2", 0], [2, 2]), {"clock": "path"}, "jumps in time"),
        (fk.Box([0, 0], [2, 2]), {"volatility": [0, 1], "drift": ["y", 0]}, "without noise"),
        (fk.Ball([0, 0], 2), {"drift": ["-x/(4 - r^2)", "-y/(4 - r^2)"]}, "cannot reach"),
    ],
)
def test_a_domain_without_a_chart_is_refused(domain, more, feature):
    with pytest.raises(ValueError, match=f'^method "grid" cannot take .*{feature}.*"multilevel"'):
        fk.solve(fk.Problem(1, 0, 1, [0.5, 0.5], domain=domain, **more), "grid", seed=0)


def test_one_mesh_gives_a_distribution_of_passage_times():
    times, problem = (
        np.linspace(0.05, 3, 120),
        fk.Problem(0, 0, 1, 1, drift="-0.5 + 0*x", domain=fk.Box(0, INF, ONE)),
    )
    table = fk.sweep(problem, times=times, rtol=1e-7, seed=0)
    assert (abs(table.values[:, 0] - passage(1, 0.5, times)) <= 4 * table.errors[:, 0]).all()
    assert table.evaluations < 20 * fk.solve(problem, rtol=1e-7, seed=0).evaluations


@pytest.mark.parametrize("point", [[0, 0], [0.004, 0.003], [0.3, 0.4], [0.6, 0.8]])
def test_derivatives_in_a_disc(point):
    harmonic = fk.Ball([0, 0], 1, boundary=fk.Absorbing("exp(x)*cos(y)"))
    result = fk.solve(
        fk.Problem(0, 0, INF, point, domain=harmonic), rtol=1e-8, derivatives=2, seed=0
    )
    c, s = math.exp(point[0]) * math.cos(point[1]), math.exp(point[0]) * math.sin(point[1])
    assert (abs(result.gradient - [c, -s]) <= 4 * result.gradient_error).all()
    assert (abs(result.hessian - [[c, -s], [-s, -c]]) <= 4 * result.hessian_error).all()
    assert result.gradient_error.max() < 2e-3


@pytest.mark.parametrize("u", [0.3, 0.5])
def test_derivatives_with_a_pole_on_the_wall(u):
    """The time to fixation. Its value is right on elements that resolve neither derivative."""
    problem = fk.Problem(0, 0, INF, u, source=1, volatility="sqrt(x*(1 - x))", domain=UNIT)
    result = fk.solve(problem, rtol=1e-3, derivatives=2, seed=0)
    assert abs(result.gradient[0] - 2 * math.log(1 / u - 1)) <= 4 * result.gradient_error[0] < 0.2
    assert abs(result.hessian[0, 0] + 2 / u / (1 - u)) <= 4 * result.hessian_error[0, 0] < 4


def test_the_first_mesh_admits_such_a_pole(monkeypatch):
    monkeypatch.setitem(refinement._POLISHES, 1, 0)
    problem = fk.Problem(0, 0, INF, 0.5, source=1, volatility="sqrt(x*(1 - x))", domain=UNIT)
    result = fk.solve(problem, rtol=1e-3, derivatives=2, seed=0)
    assert abs(result.hessian[0, 0] + 8) <= 4 * result.hessian_error[0, 0]


def test_a_potential_just_below_the_spectrum_is_not_called_infinite():
    problem = fk.Problem(0, 0.49, INF, 1, drift=-1, domain=fk.Box(0, INF, ONE))
    result = solve_quietly(problem, "grid", seed=0)
    assert abs(result.value - math.exp(1 - 0.02**0.5)) <= 4 * result.error < 1


def test_derivatives_beside_a_wall_that_moves():
    """The wall recedes as the drift does, and the far one is never met."""
    problem = fk.Problem(1, 0, 1, 0.5, drift=2, clock="path", domain=fk.Box("2t", "30 + t"))
    result = fk.solve(problem, rtol=1e-8, derivatives=2, seed=0)
    slope = math.sqrt(2 / math.pi) * math.exp(-1 / 8)
    assert abs(result.gradient[0] - slope) <= 4 * result.gradient_error[0] < 1e-5
    assert abs(result.hessian[0, 0] + slope / 2) <= 4 * result.hessian_error[0, 0] < 1e-3


def test_a_solve_on_a_line_needs_no_scipy():
    python("""
        import sys
        import fkhybrid as fk
        fk.solve(fk.Problem("max(x - 1, 0)", 0, 1, 1, volatility="x/4", domain=fk.Box(0.8, 2)))
        assert "scipy" not in sys.modules
    """)
