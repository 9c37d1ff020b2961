"""The time steps against matrix exponentials and SciPy's integrator, and their adjoint."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from fkhybrid.collocation.axis import ElementAxis, End
from fkhybrid.collocation.equation import Operator
from fkhybrid.collocation.mesh import ElementMesh
from fkhybrid.collocation.radau import RadauStepper, Steps, tableau

# With no end nodes and no joints, every node has a differential equation.
AXIS = ElementAxis(np.array([-1.0, 1]), (End.FREE, End.FREE), 5)
MESH = ElementMesh([AXIS])
START = np.cos(3 * AXIS.w)


def tables(factors):
    """Legendre's operator, times a factor at each stage."""
    return {(0, 0): np.outer(factors, 1 - AXIS.w**2), (0,): np.outer(factors, -2 * AXIS.w)}


def stepper(steps, factors):
    return RadauStepper(Operator(MESH, tables(factors), np.zeros((1, 5))), steps, lambda: None)


MATRIX = (1 - AXIS.w**2)[:, None] * AXIS.derivatives[1] - 2 * AXIS.w[:, None] * AXIS.derivatives[0]


def test_four_stages_have_the_order_seven():
    misses = [
        abs(stepper(Steps(np.full(n, 0.2 / n), tableau(4)), [1]).march(START)[-1, -1] - exact).max()
        for exact in [expm(0.2 * MATRIX) @ START]
        for n in (8, 16)
    ]
    assert np.log2(misses[0] / misses[1]) == pytest.approx(7, abs=0.3)


@pytest.mark.parametrize("factor", [lambda t: 1 + t / 3, lambda t: 0.01 + 30 * t**4])
def test_an_operator_that_changes_slowly_or_fast(factor):
    steps = Steps(np.full(10, 0.05), tableau(6))
    found = stepper(steps, factor(steps.nodes[:, 1:].ravel())).march(START)[-1, -1]
    exact = solve_ivp(lambda t, z: factor(t) * MATRIX @ z, (0, 0.5), START, rtol=1e-12, atol=1e-13)
    np.testing.assert_allclose(found, exact.y[:, -1], atol=1e-9)


def test_the_adjoint_gives_the_same_sum():
    steps, rng = Steps(np.array([0.1, 0.3, 0.2]), tableau(4)), np.random.default_rng(0)
    load, sources = rng.random((12, 5)), rng.random((3, 5, 5))
    operator = Operator(MESH, tables(1 + steps.nodes[:, 1:].ravel()), load)
    marcher = RadauStepper(operator, steps, lambda: None)
    masses, ends = marcher.adjoint(dict(enumerate(sources)))
    forward = (marcher.march(START) * sources).sum()
    assert forward == pytest.approx((masses.reshape(12, 5) * load).sum() + ends @ START, rel=1e-6)
