"""The mapped grid's error bar: one function for each source of error.

    error = mesh + time step + boundary + residuals + quadrature of v + walls + rounding

The time step's comes from evolution.py, the residuals' from residuals.py, and the quadrature's from
projection.py. Sums against the forward solution are in its unit.
"""

import math
from collections.abc import Sequence

import numpy as np

from fkhybrid.arguments import Array

from .equation import LOWEST_RATE, POTENTIAL, SOURCE, MeshEquation
from .evolution import SLABS, Backward, Forward

# A geometric series of gaps with the ratio r leaves r / (1 - r) of the last. That factor is kept
# between these: a margin where gaps fall fast, and the ratio 0.8 where they hardly fall.
_LEAST_FACTOR, _LARGEST_FACTOR = 0.4, 4.0
# The order that is assumed until two gaps have shown one, and the highest that is believed.
_FIRST_ORDER, _HIGHEST_ORDER = 4, 9
_SLOWEST_FALL = 0.7  # that is predicted from two earlier gaps, which may have been equal by chance
_FACE_NODES = 3  # z at a face is the largest of this many, since the last is frozen
# Where V would have made paths grow beyond a face, z beside it is too low. That growth counts up to
# this factor, since a drift may bring them back; the test of a growing bond needs 25.
_GROWTH_MARGIN = 1000
# Relative rounding: of a run and its extrapolation; and of one step's differences, per unit of
# the fastest rate on the mesh.
_RUN_ROUNDING, _DIFFERENCE_ROUNDING = 1e-13, 1e-15


def mesh_error(values: Sequence[Array], growth: float) -> Array:
    """From the values on successive meshes, each finer by the factor `growth`.

    Two meshes can agree by chance, so the gap that the earlier ones predict counts too.
    """
    if len(values) < 3:
        return np.full_like(values[-1], math.inf)
    *earlier, before, last = abs(np.diff(values[-4:], axis=0))
    fall = _ratio(before, earlier[-1]) if earlier else growth**-_FIRST_ORDER
    fall = np.clip(fall, growth**-_HIGHEST_ORDER, _SLOWEST_FALL)
    return np.maximum(_left(last, _ratio(last, before)), _left(before * fall, fall))


def _ratio(gap: Array, earlier: Array) -> Array:
    return np.divide(gap, earlier, out=np.ones_like(gap), where=earlier > gap)


def _left(gap: Array, ratio: Array) -> Array:
    factor = ratio / np.maximum(1 - ratio, 1 / _LARGEST_FACTOR)
    return np.asarray(gap * np.clip(factor, _LEAST_FACTOR, _LARGEST_FACTOR))


def absolute_value(
    equation: MeshEquation, forward: Forward, initial: Array, growth: float
) -> float:
    """Z: the solution for |v| and |f|. `growth` is the exponent that was taken out of z."""
    total = float(abs(forward.ends) @ abs(initial))
    if SOURCE in equation.pieces[0]:
        sizes = equation.overlaps(SLABS) @ np.maximum(
            equation.bounds(SOURCE), equation.bounds(SOURCE, -1)
        )
        factors = np.exp(-growth * (np.arange(SLABS) + 0.5) / SLABS)
        total += float(factors @ (forward.slabs * sizes).sum(1))
    return total


def boundary_error(
    equation: MeshEquation, forward: Forward, backward: Backward, initial: Array, magnitude: float
) -> tuple[Array, Array]:
    """(d, 2): the weight that stops at each face, times what it might have been worth; and a bound.

    That is z beside the face, or if paths would have come back, the mean over all paths. Where V
    kills the mass on a face, as much more has arrived.
    """
    mesh, time = equation.mesh, equation.timeline.breaks[-1]
    ends, typical = abs(forward.ends), magnitude / abs(forward.ends).sum()
    arrivals = forward.slabs * (
        1 / time
        + equation.overlaps(SLABS) @ np.maximum(equation.bounds(POTENTIAL, -1) + backward.shift, 0)
    )
    growth = time * ((equation.overlaps(1) @ equation.bounds(POTENTIAL))[0] - backward.shift)
    margins = np.exp(np.clip(growth, 0, math.log(_GROWTH_MARGIN)))
    leaks, bounds = np.zeros((2, mesh.dim, 2))
    for a, axis in enumerate(mesh.axes):
        masses, worths = (
            np.moveaxis(np.vstack(parts).reshape(-1, *mesh.shape), a + 1, 0)
            for parts in (
                [ends, arrivals],
                [abs(initial) + typical, abs(backward.slabs)],
            )
        )
        for face, inward in enumerate((1, -1)):
            if not axis.mirrors[face]:
                parts = (masses[::inward][0] * worths[::inward][:_FACE_NODES].max(0)).sum(0)
                leaks[a, face] = parts.sum()
                bounds[a, face] = (
                    parts * np.moveaxis(margins.reshape(mesh.shape), a, 0)[::inward][0]
                ).sum()
    return leaks, bounds


def wall_error(equation: MeshEquation, forward: Forward, backward: Backward) -> float:
    """Of raising V to its floor. Paths enter a wall by |V|^(-1/2), so that is 2 V ∂z/∂V there."""
    depths = equation.overlaps(SLABS) @ equation.bounds(POTENTIAL, -1)
    depths *= depths * equation.timeline.breaks[-1] > -LOWEST_RATE / 2
    return 2 * float((forward.slabs * abs(backward.slabs) * depths).sum())


def rounding_error(
    equation: MeshEquation, forward: Forward, backward: Backward, magnitude: float
) -> float:
    """ε Z + ε ∫∫ p |z| a / h²: the weights of a stencil do not sum to exactly zero."""
    mesh = equation.mesh
    rates = sum(
        equation.overlaps(SLABS) @ equation.bounds(("volatility", (a, a))) / mesh.slopes[a] ** 2
        for a in range(mesh.dim)
    )
    visits = float((forward.slabs * abs(backward.slabs) * rates).sum())
    return _RUN_ROUNDING * magnitude + _DIFFERENCE_ROUNDING * visits
