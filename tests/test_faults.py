"""Weight in several places, walls and other easy problems, through solve(problem)."""

import math

import numpy as np
import pytest
from reference.faults import FAULTS
from reference.problems import assert_honest
from reference.runs import solve_quietly
from scipy.special import erfc, gamma, hyp1f1

import fkhybrid as fk


@pytest.mark.parametrize("name", [name for name in FAULTS if name != "two_wells"])
def test_converges_without_spending_the_budget(name):
    case = FAULTS[name]
    result = fk.solve(case.problem, rtol=case.rtol, seed=0, max_evaluations=20_000_000)
    assert result.converged
    assert_honest(result, case.exact)


def test_tunnelling_to_a_second_well_is_in_the_error():
    case = FAULTS["two_wells"]
    result = solve_quietly(case.problem, rtol=case.rtol, seed=0, max_evaluations=5_000_000)
    assert_honest(result, case.exact)
    assert result.error < 0.05 * case.exact


@pytest.mark.parametrize("method", ["deterministic", "randomized", fk.Quantum(backend="ideal")])
@pytest.mark.parametrize("name", ["hot_spot", "peaks_8d", "infinite_wall"])
def test_the_series_is_honest_about_what_it_cannot_see(name, method):
    case = FAULTS[name]
    result = solve_quietly(case.problem, method, rtol=case.rtol, seed=0, max_evaluations=10**6)
    assert_honest(result, case.exact)


@pytest.mark.parametrize(("dim", "width"), [(2, 0.003), (3, 0.012), (4, 0.03)])
def test_a_narrow_source_on_a_flat_background(dim, width):
    centre, spread = np.linspace(0.3, -0.7, dim), 1 + width**2
    square = " + ".join(f"(x{i} - {c})^2" for i, c in enumerate(centre))
    initial = f"1 + exp(-({square}) / {2 * width**2}) / {width**dim}"
    z = 1 + math.exp(-(centre @ centre) / (2 * spread)) / spread ** (dim / 2)
    result = fk.solve(fk.Problem(initial, 0, 1, np.zeros(dim)), seed=0)
    assert result.converged
    assert_honest(result, z)


def test_a_background_with_one_distant_source_is_not_periodic():
    result = fk.solve(fk.Problem("1 + 100 * exp(-r^2 / 2e-4)", 0, 1, [3, 0]), rtol=2e-5, seed=0)
    assert_honest(result, 1 + 0.01 / 1.0001 * math.exp(-4.5 / 1.0001))


@pytest.mark.parametrize(("dim", "weight"), [(10, 0.02), (30, 0.01)])
def test_lobes_too_many_to_follow_stay_in_the_error(dim, weight):
    """v is a product of sums of two Gaussians, and so has 2^d lobes."""

    def initial(x):
        return (np.exp(-8 * (x - 2) ** 2) + weight * np.exp(-8 * (x + 2) ** 2)).prod(1)

    problem = fk.Problem(initial, 0, 1, np.zeros(dim))
    result = solve_quietly(problem, rtol=1e-3, seed=0, max_evaluations=2_000_000)
    assert_honest(result, ((1 + weight) * math.exp(-32 / 17) / math.sqrt(17)) ** dim)


@pytest.mark.parametrize(
    ("potential", "time", "start", "z"),
    [
        ("30 * exp(-r^2 / 2)", 2, [4] + [0] * 9, 1.9510),
        ("300 * exp(-r^2 / 0.01)", 0.5, [1.5, 0, 0], 127.08),
        ("200 * exp(-r^2 / 0.004)", 1, [2, 0], 69.095),
    ],
)
def test_a_distant_well_that_traps_rare_paths_is_in_the_error(potential, time, start, z):
    """The values are from finite differences in r. Paths that never reach the well give 1."""
    problem = fk.Problem(1, potential, time, start)
    assert_honest(solve_quietly(problem, rtol=1e-2, seed=0, max_evaluations=2_000_000), z)


def test_a_source_between_the_rays_is_in_the_box():
    centres = 6 * np.array([[1, 0], [math.cos(3.53), math.sin(3.53)]])

    def initial(x):
        return np.exp(-((x[:, None] - centres) ** 2).sum(2) / 0.18).sum(1)

    result = fk.solve(fk.Problem(initial, 0, 1, [0, 0]), seed=0)
    assert result.converged
    assert_honest(result, 2 * 0.09 / 1.09 * math.exp(-18 / 1.09))


@pytest.mark.parametrize("dim", [1, 4])
def test_initial_need_not_be_a_number_inside_a_wall(dim):
    """By images, z = ∫ √y (φ(y - 1) - φ(y + 1)) dy over y > 0."""
    z = math.exp(-0.5) * 2**0.75 / math.sqrt(math.pi) * gamma(1.25) * hyp1f1(1.25, 1.5, 0.5)
    problem = fk.Problem(
        lambda x: np.sqrt(x[:, 0]), lambda x: np.where(x[:, 0] < 0, -np.inf, 0), 1, np.ones(dim)
    )
    result = fk.solve(problem, rtol=3e-2, seed=0)
    assert result.converged
    assert_honest(result, z)


@pytest.mark.parametrize("dim", [1, 4])
def test_a_start_inside_a_wall_gives_zero(dim):
    result = fk.solve(fk.Problem(1, "where(x0 > 1, -inf, 0)", 1, [2] * dim), seed=0)
    assert (result.value, result.error, result.converged) == (0, 0, True)
    with pytest.warns(fk.AccuracyWarning, match="range of a float"):
        assert fk.solve(fk.Problem(1, "-1e30 * (x0 > 1)", 1, [2] * dim), seed=0).value == 0


@pytest.mark.parametrize(
    ("potential", "z"),
    [
        ("where(abs(x0 - 1.001) < 1e-3, -inf, 0)", 1 - erfc(0.5**0.5)),
        ("where((x0 - 0.5)^2 + x1^2 + x2^2 < 0.03^2, -inf, 0)", 1 - 0.06 * erfc(0.47 * 0.5**0.5)),
    ],
)
def test_a_wall_that_steps_jump_over_is_not_taken_for_none(potential, z):
    problem = fk.Problem(1, potential, 1, np.zeros(4))
    assert_honest(solve_quietly(problem, rtol=1e-2, seed=0, max_evaluations=2_000_000), z)
