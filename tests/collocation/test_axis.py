"""Piecewise polynomials on an axis, and their tensor products."""

import numpy as np
import pytest

from fkhybrid.collocation.axis import ElementAxis, End, lagrange_basis
from fkhybrid.collocation.mesh import ElementMesh
from fkhybrid.collocation.quadrature import FineAxis

BREAKS = np.array([-1, -0.2, 0.1, 2])


@pytest.mark.parametrize("low", [End.VALUE, End.FREE])
@pytest.mark.parametrize("high", [End.FLUX, End.FREE])
def test_polynomials_are_differentiated_and_interpolated_exactly(low, high):
    axis = ElementAxis(BREAKS, (low, high), 5)
    first, second = axis.derivatives @ axis.w**5
    inner = axis.w[axis.gauss]
    np.testing.assert_allclose(first[axis.gauss], 5 * inner**4, atol=1e-11)
    np.testing.assert_allclose(second[axis.gauss], 20 * inner**3, atol=1e-9)
    np.testing.assert_allclose(first[axis.joints], 0, atol=1e-11)
    places = np.linspace(-1, 2, 13)
    nodes, weights = axis.basis(places)
    np.testing.assert_allclose((axis.w[nodes] ** 5 * weights).sum(1), places**5, atol=1e-12)


def test_a_joint_measures_the_jump_of_the_derivative():
    axis = ElementAxis(BREAKS, (End.VALUE, End.VALUE), 4)
    jumps = (axis.derivatives[0] @ abs(axis.w - 0.1))[axis.joints]
    np.testing.assert_allclose(jumps, [0, -2], atol=1e-12)


@pytest.mark.parametrize("elements", [1, 3])
def test_a_periodic_axis_joins_its_ends(elements):
    axis = ElementAxis(np.linspace(0, 2 * np.pi, elements + 1), (End.PERIODIC,) * 2, 16)
    first, second = axis.derivatives @ np.sin(axis.w + 1)
    np.testing.assert_allclose(second[axis.gauss], -np.sin(axis.w[axis.gauss] + 1), atol=1e-7)
    assert len(axis.joints) == elements and abs(first[axis.joints]).max() < 1e-7


def test_a_place_beside_a_node_keeps_its_digits():
    weights = lagrange_basis(np.array([0, 0.3, 1]), np.array([1e-200]))[0]
    assert weights @ [0, 0.3, 1] == pytest.approx(1e-200, rel=1e-14, abs=0)


def test_spreading_is_the_transpose_of_interpolating():
    rng = np.random.default_rng(0)
    angle = ElementAxis(np.array([0.0, 1, 3]), (End.PERIODIC,) * 2, 4)
    mesh = ElementMesh([ElementAxis(BREAKS, (End.FREE, End.VALUE), 3), angle])
    w, table, masses = rng.random((5, 2)), rng.random((1, mesh.size)), rng.random((1, 5))
    w[2, 1] = np.nan
    read = (mesh.interpolate(table, w) * masses).sum()
    assert read == pytest.approx((mesh.spread(masses, w) * table).sum())
    assert sorted(mesh.elimination_order) == list(range(mesh.size))


@pytest.mark.parametrize("place", np.linspace(0.101, 1.9, 25))
def test_the_rule_bounds_its_error_at_a_jump(place):
    fine, axis = FineAxis(BREAKS, 6, 8), ElementAxis(BREAKS, (End.VALUE,) * 2, 6)
    values = (fine.line > place) * 1.0
    miss = abs(axis.weights @ fine.project(values, 0) - (2 - place))
    assert miss <= 2 * fine.tails(values, 0) @ fine.cell_masses(axis.weights, 0) < 0.2
