"""Errors of the mesh, by dual weights: each is a residual, summed against the adjoint's masses."""

import math

import numpy as np

from fkhybrid.arguments import Array, Mask

from .axis import TOP_MODES, End, gauss_rule, legendre_modes
from .mesh import ElementMesh
from .solution import DualWeights, ElementSolution

_NOISY = 0.03  # of the mass in an element: last modes of this size leave its density no digit
# Relative rounding: of one row of the operator, whose parts round independently; and of each time
# step, whose stages are separated by eigenvectors with a condition number near 1000.
_ROW_ROUNDING, _STEP_ROUNDING = 5e-17, 1.5e-13
# The noise vanishes on a wall if, over the element beside it, a changes by more than this factor.
_DEGENERATE = 20.0
_SINGULAR_MARGIN = 10  # a density like x^-0.95 has that many times its mass before the Gauss points


def top_modes(table: Array, axis: int, order: int, *, masses: bool = False) -> Array:
    """(before, elements, modes, after): the last Legendre coefficients along an axis.

    For `masses` they are those of their density, so that products with a table's sum to integrals.
    """
    matrix = legendre_modes(order)[-TOP_MODES:] / (gauss_rule(order)[1] if masses else 1)
    shape = math.prod(table.shape[:axis]), -1, order, math.prod(table.shape[axis + 1 :])
    return np.asarray(matrix @ table.reshape(shape))


def element_sums(table: Array, mesh: ElementMesh, *kept: int) -> Array:
    """Sums over the Gauss points of each element, but not along `kept` axes or those of a face."""
    for a, axis in enumerate(mesh.axes):
        if a not in kept and table.shape[a] > 1:
            table = table.reshape(*table.shape[:a], -1, axis.order, *table.shape[a + 1 :]).sum(
                a + 1
            )
    return table


def marginal(table: Array, axis: int) -> Array:
    return np.asarray(table.sum(tuple(a for a in range(table.ndim) if a != axis)))


def element_errors(solution: ElementSolution, dual: DualWeights) -> list[Array]:
    """For each axis, the error of its elements.

    The residual vanishes at the Gauss points, so only what the density has beyond their degree
    meets it. The two last modes of both give the error of elements that have two points fewer. The
    terms are taken apart, since their sum is what vanishes.
    """
    mesh, states, operator = solution.mesh, solution.states, solution.operator
    parts = {k: mesh.on_gauss(c * mesh.derivative(k, states)) for k, c in operator.tables.items()}
    masses, found = mesh.on_gauss(dual.masses), []
    ends, initial = mesh.on_gauss(dual.ends[None]), mesh.on_gauss(solution.initial[None])
    total = sum(parts.values(), mesh.on_gauss(operator.load) + np.zeros_like(masses))
    if solution.discrete.fields.chart.angles and mesh.axes[0].ends[0] == End.FREE and (0,) in parts:
        # At the centre of a polar chart this term has a pole, which the angles' terms cancel.
        parts[0,][:, : mesh.axes[0].order] = 0
    for a, axis in enumerate(mesh.axes):
        own = [parts[term] for term in ((a, a), (a,)) if term in parts]
        density = top_modes(masses, a + 1, axis.order, masses=True)
        products = [
            density * top_modes(part, a + 1, axis.order) for part in (*own, total - sum(own))
        ]
        if own and () in parts:
            products[0] = products[0] * _hidden_layers(solution, a)
        density = top_modes(ends, a + 1, axis.order, masses=True)
        products.append(density * top_modes(initial, a + 1, axis.order))
        shape = (*mesh.gauss_shape[:a], -1, *mesh.gauss_shape[a + 1 :])
        sums = (
            product.reshape(len(product) // math.prod(shape[:a]), *shape).sum(0)
            for product in products
        )
        errors = sum(marginal(abs(element_sums(part, mesh, a)), a) for part in sums)
        found.append(np.reshape(errors, (-1, TOP_MODES)).sum(1))
        for side in (0, 1):
            if own and _is_degenerate(solution, a, side):
                found[a][-side] += _singular_quadrature(solution, dual, masses * own[0], a, side)
    return found


def _is_degenerate(solution: ElementSolution, axis: int, side: int) -> bool:
    """Whether that end absorbs paths, although the noise vanishes there."""
    mesh, own = solution.mesh, solution.mesh.axes[axis]
    if own.ends[side] not in (End.VALUE, End.STICKY) or solution.discrete.partitions[axis].is_cut(
        side
    ):
        return False
    profile = marginal(mesh.on_gauss(solution.operator.tables[axis, axis].max(0)), axis)
    return bool(_DEGENERATE * profile[-side] < profile[:: 1 - 2 * side][own.order - 1])


def _singular_quadrature(
    solution: ElementSolution, dual: DualWeights, diffusion: Array, axis: int, side: int
) -> float:
    """Beside such an end the density has a pole, so Gauss's rule errs even where z is smooth.

    `diffusion` is the masses times that term. Paths that the rule misses get z on the end, not v.
    """
    mesh, order = solution.mesh, solution.mesh.axes[axis].order
    on_end = solution.states[0].reshape(mesh.shape).take([-side], axis)
    mismatch = solution.initial - np.broadcast_to(on_end, mesh.shape).ravel()
    tables = diffusion.sum(0), mesh.on_gauss(dual.ends * mismatch)
    modes = (top_modes(table, axis, order, masses=True)[:, -side] for table in tables)
    return _SINGULAR_MARGIN * float(sum(abs(part.sum((0, 2))).sum() for part in modes))


def _hidden_layers(solution: ElementSolution, axis: int) -> Array | float:
    """The factor on the error of elements in which V kills paths before their first Gauss point.

    If that is κ layers deep, the masses there are too low by κ², and the error is larger by κ.
    """
    mesh, tables, own = solution.mesh, solution.operator.tables, solution.mesh.axes[axis]
    if (axis, axis) not in tables:
        return 1.0
    rates = mesh.on_gauss(np.maximum(-tables[()], 0) / tables[axis, axis].max(0)).max(0)
    shape = -1, len(own.widths), own.order, math.prod(mesh.gauss_shape[axis + 1 :])
    depths = (
        rates.reshape(shape).max(2, keepdims=True) ** 0.5
        * (own.widths / own.order**2)[:, None, None]
    )
    return np.tile(np.maximum(depths, 1) ** 3, (len(solution.states), 1, 1, 1))


def unresolved_densities(solution: ElementSolution, dual: DualWeights) -> list[Mask]:
    """For each axis, the elements in which the paths' density is mere noise."""
    mesh, found = solution.mesh, []
    masses = mesh.on_gauss(dual.masses.sum(0))
    for a, axis in enumerate(mesh.axes):
        profile = marginal(masses, a)
        modes = abs(top_modes(profile, 0, axis.order, masses=True)).sum(2).ravel()
        found.append(modes > _NOISY * abs(profile).reshape(len(modes), -1).sum(1))
    return found


def fastest_growth(solution: ElementSolution, least: float) -> float:
    """Roughly the top of the spectrum: a level of V, less the loss from where V is higher.

    It is 0 if that is below `least`, or if `least` is.
    """
    mesh, tables = solution.mesh, solution.operator.tables
    rates = mesh.on_gauss(tables.get((), np.zeros((1, mesh.size))).max(0))
    fastest, level = 0.0, float(rates.max())
    while level > max(fastest, least) > 0:
        above, loss = rates > level / 2, 0.0
        for a, axis in enumerate(mesh.axes):
            if (a, a) in tables and (
                extent := marginal(above.astype(np.float64), a) > 0
            ).sum() < len(extent) / 2:
                loss += (
                    mesh.on_gauss(tables[a, a].min(0))[above].min() / (axis.weights @ extent) ** 2
                )
        fastest, level = max(fastest, level - loss), level / 2
    return fastest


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
    return float(
        _ROW_ROUNDING * (masses * rows).sum()
        + _STEP_ROUNDING * max(len(dual.step_errors), 1) * size
    )
