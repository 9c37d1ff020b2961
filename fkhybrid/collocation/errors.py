"""Errors of the mesh, by dual weights: each is a residual, summed against the adjoint's masses."""

import math

import numpy as np

from fkhybrid.arguments import Array

from .axis import End, gauss_rule, legendre_modes
from .equation import face_lines
from .mesh import ElementMesh
from .solution import DualWeights, ElementSolution

TOP_MODES = 2  # one of each parity
# Relative rounding: of one row of the operator, whose parts round independently; and of the solves.
_ROW_ROUNDING, _SOLVE_ROUNDING = 5e-17, 4e-13
_OUTER_PARTS = 3  # in a steady state, z is held against a cut-off over this part of the elements


def top_modes(table: Array, axis: int, order: int, *, masses: bool = False) -> Array:
    """(before, elements, modes, after): the last Legendre coefficients along an axis of Gauss points.

    For `masses` they are those of their density, so that products with a table's sum to integrals.
    """
    matrix = legendre_modes(order)[-TOP_MODES:] / (gauss_rule(order)[1] if masses else 1)
    shape = math.prod(table.shape[:axis]), -1, order, math.prod(table.shape[axis + 1 :])
    return np.asarray(matrix @ table.reshape(shape))


def by_element(table: Array, order: int) -> Array:
    """Sums over the Gauss points of each element. An axis of length 1 stays as it is."""
    shape = [n for size in table.shape for n in ((size // order, order) if size > 1 else (1, 1))]
    return np.asarray(table.reshape(shape).sum(tuple(range(1, len(shape), 2))))


def marginal(table: Array, axis: int) -> Array:
    return np.asarray(table.sum(tuple(a for a in range(table.ndim) if a != axis)))


def element_errors(solution: ElementSolution, dual: DualWeights) -> list[Array]:
    """For each axis, the error of its elements.

    The residual vanishes at the Gauss points, so only what the density has beyond their degree meets
    it. The two last modes of both give the error of elements that have two points fewer.
    """
    mesh, states, order = solution.mesh, solution.states, solution.mesh.axes[0].order
    parts = {
        k: mesh.on_gauss(c * mesh.derivative(k, states))
        for k, c in solution.operator.tables.items()
    }
    masses, found = mesh.on_gauss(dual.masses), []
    load, initial = mesh.on_gauss(solution.operator.load), mesh.on_gauss(solution.initial[None])
    for a, axis in enumerate(mesh.axes):
        own = sum((part for term, part in parts.items() if a in term), np.zeros_like(masses))
        rest = sum((part for term, part in parts.items() if a not in term), load + 0 * own)
        density = top_modes(masses, a + 1, order, masses=True)
        ends = top_modes(mesh.on_gauss(dual.ends[None]), a + 1, order, masses=True)
        products = [density * top_modes(table, a + 1, order) for table in (own, rest)]
        products.append(ends * top_modes(initial, a + 1, order))
        shape = (*mesh.gauss_shape[:a], len(axis.widths), TOP_MODES, *mesh.gauss_shape[a + 1 :])
        errors = np.zeros(len(axis.widths))
        for product in products:
            table = np.moveaxis(product.reshape(-1, *shape).sum(0), (a, a + 1), (0, 1))
            blocks = table.reshape(
                *table.shape[:2], *(n for s in table.shape[2:] for n in (s // order, order))
            )
            errors += marginal(abs(blocks.sum(tuple(range(3, blocks.ndim, 2)))), 0)
        found.append(errors)
    return found


def magnitude(solution: ElementSolution, dual: DualWeights) -> float:
    """Z: the solution for |v|, |f| and |g|."""
    paid = (dual.masses * abs(solution.operator.load)).sum(0)
    return float(abs(dual.ends) @ abs(solution.initial) + abs(paid).sum())


def rounding_error(solution: ElementSolution, dual: DualWeights, size: float) -> float:
    """The weights of a derivative do not sum to exactly zero. `size` is Z."""
    mesh, states, masses = solution.mesh, solution.rounded_states(), abs(dual.masses)
    rows = sum(
        abs(c) * mesh.derivative_bound(k, states) for k, c in solution.operator.tables.items()
    )
    return float(_ROW_ROUNDING * (masses * rows).sum() + _SOLVE_ROUNDING * size)


def leaks(solution: ElementSolution, dual: DualWeights, size: float) -> Array:
    """(d, 2): the weight that reaches each cut-off, times what it may have been worth."""
    mesh, found = solution.mesh, np.zeros((solution.mesh.dim, 2))
    is_steady = solution.discrete.fields.data.is_steady
    for a, side in np.ndindex(found.shape):
        partition, axis = solution.discrete.partitions[a], mesh.axes[a]
        if not partition.is_cut(side):
            continue
        elements = math.ceil(len(axis.widths) / _OUTER_PARTS) if is_steady else 1
        masses = abs(_outermost(mesh, dual.masses, a, side, 0)[0])
        if partition.end(side) == End.VALUE:
            z = _outermost(mesh, solution.states, a, side, elements)
            # Over a finite time they may also have come back, and been worth as much as the others.
            usual = 0 if is_steady else size / max(abs(dual.ends).sum(), masses.sum(), 1e-300)
            found[a, side] = (masses * (abs(z - z[0]).max(0) + usual)).sum()
        else:
            slopes = _outermost(mesh, mesh.derivative((a,), solution.states), a, side, 1)
            found[a, side] = (masses * (abs(slopes).max(0) + _growth_of_v(solution, a, side))).sum()
    return found


def _outermost(mesh: ElementMesh, tables: Array, axis: int, side: int, elements: int) -> Array:
    """(nodes along the axis, rows, the others): in that many elements, from the face inwards."""
    planes = np.moveaxis(tables.reshape(-1, *mesh.shape), axis + 1, 0)[:: 1 - 2 * side]
    planes = planes[: elements * (mesh.axes[axis].order + 1) + 1]
    return planes.reshape(len(planes), len(tables), -1)


def _growth_of_v(solution: ElementSolution, axis: int, side: int) -> Array | float:
    """The slope of |v| towards a reflecting cut-off. Paths that are far out at any time collect it."""
    fields, breaks = solution.discrete.fields, solution.mesh.axes[axis].breaks[:: 1 - 2 * side]
    if not fields.data.varies("initial"):
        return 0.0
    lines = face_lines(solution.mesh.lines, 2 * axis + side)
    outer = abs(fields("initial", lines, np.zeros(1)))
    lines[axis] = breaks[1:2]
    rise = np.nan_to_num(outer - abs(fields("initial", lines, np.zeros(1))), nan=np.inf)
    return np.asarray(np.maximum(rise, 0) / abs(breaks[1] - breaks[0]))
