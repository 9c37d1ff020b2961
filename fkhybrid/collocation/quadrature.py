"""A field on a much finer grid than the mesh: its projection onto the elements, and what is left.

z is the integral of v against the density of the paths, which is smooth. So a kink or a jump of v
costs no order if each Gauss point holds the L² projection of v, and not its value.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from fkhybrid.arguments import Array

from .axis import gauss_rule, lagrange_basis, legendre_modes
from .charts import Lines
from .layout import Partition

_EXTRA_POINTS = 2  # a cell's rule has this many more than an element has Gauss points
_NUDGE = 1e-9  # of a cell: its ends are taken this far inside, so that a jump may lie on a break
_ROUNDING = 4e-15  # of the values in a cell: a smaller Legendre coefficient is noise


@functools.lru_cache(maxsize=8)
def _element_rule(order: int, cells: int, outer: tuple[bool, bool]) -> tuple[Array, ...]:
    """On [0, 1]: points, weights, the Gauss points' basis there, and each cell's last two modes.

    Lobatto's points leave no gap at a break. At an `outer` end a field may have a pole, so the last
    cell there has Gauss's.
    """
    count = order + _EXTRA_POINTS
    lobatto = np.r_[
        _NUDGE, (legendre.Legendre.basis(count - 1).deriv().roots().real + 1) / 2, 1 - _NUDGE
    ]
    rules = np.array([lobatto, gauss_rule(count)[0]])
    to_modes = np.linalg.inv(legendre.legvander(2 * rules - 1, count - 1))
    kinds = np.zeros(cells, dtype=np.intp)
    kinds[0] |= outer[0]
    kinds[-1] |= outer[1]
    points = ((np.arange(cells)[:, None] + rules[kinds]) / cells).ravel()
    weights, tails = to_modes[kinds, 0].ravel() / cells, to_modes[kinds, -2:]
    return (
        points,
        weights,
        lagrange_basis(gauss_rule(order)[0], points),
        tails / math.sqrt(2 * count - 1),
    )


@functools.lru_cache(maxsize=8)
def _axis_rule(order: int, cells: int, elements: int) -> tuple[Array, ...]:
    """The same for each element of an axis; and then the projection."""
    rules = [_element_rule(order, cells, (k == 0, k == elements - 1)) for k in range(elements)]
    points, weights, basis, tails = map(np.array, zip(*rules, strict=True))
    projection = basis.swapaxes(1, 2) * weights[:, None] / gauss_rule(order)[1][:, None]
    return points, weights, basis, tails, projection


class FineAxis:
    """Each element is cut into `cells`, with a rule in each."""

    def __init__(self, breaks: Array, order: int, cells: int) -> None:
        self.breaks, self.order, self.cells = breaks, order, cells
        rule = _axis_rule(order, cells, len(breaks) - 1)
        points, self._weights, self._basis, self._tails, self._projection = rule
        self.line = (breaks[:-1, None] + np.diff(breaks)[:, None] * points).ravel()

    def _blocks(self, table: Array, axis: int, *more: int) -> Array:
        """(before, elements, *more, the rest of the axis, after)."""
        before, after = math.prod(table.shape[:axis]), math.prod(table.shape[axis + 1 :])
        return table.reshape(before, len(self._basis), *more, -1, after)

    def project(self, values: Array, axis: int) -> Array:
        return _like(self._projection @ self._blocks(values, axis), values, axis)

    def misfits(self, values: Array, projection: Array, axis: int) -> Array:
        """For each element, the root mean square of what the projection leaves."""
        blocks = self._blocks(values, axis)
        left = blocks - self._basis @ self._blocks(projection, axis)
        scale = abs(blocks).max(-2, keepdims=True) + 1e-300
        found = np.sqrt(self._weights[:, None] @ np.square(left / scale))
        return _like(np.maximum(found - _ROUNDING * self.order, 0) * scale, values, axis)

    def tails(self, values: Array, axis: int) -> Array:
        """For each cell, the size of what its rule may miss."""
        blocks = self._blocks(values, axis, self.cells)
        found = abs(self._tails @ blocks).sum(-2) - _ROUNDING * abs(blocks[..., 0, :])
        return _like(np.maximum(found, 0), values, axis)

    def cell_masses(self, masses: Array, axis: int) -> Array:
        """The size of the mass in each cell, from that at the Gauss points."""
        spread = abs(self._projection.swapaxes(1, 2) @ self._blocks(masses, axis))
        return _like(
            self._blocks(_like(spread, masses, axis), axis, self.cells).sum(-2), masses, axis
        )


def _like(blocks: Array, table: Array, axis: int) -> Array:
    return blocks.reshape(*table.shape[:axis], -1, *table.shape[axis + 1 :])


def fine_axes(
    partitions: list[Partition], face: int | None, points: float
) -> list[FineAxis | None]:
    """With about that many points in all. The axis that a face lies across has none."""
    spanned = [own for a, own in enumerate(partitions) if face is None or a != face // 2]
    counts = [(len(own.breaks) - 1) * (own.order + _EXTRA_POINTS) for own in spanned]
    # An axis that needs few elements is checked as closely as the others.
    share = points ** (1 / len(spanned))
    if max(counts) > share and len(counts) > 1:
        share = (points / max(counts)) ** (1 / (len(counts) - 1))
    axes: list[FineAxis | None] = [
        FineAxis(own.breaks, own.order, max(round(share / count), 1))
        for own, count in zip(spanned, counts, strict=True)
    ]
    return axes if face is None else [*axes[: face // 2], None, *axes[face // 2 :]]


@dataclass(frozen=True)
class FineSample:
    """Tables are (*Gauss points, components), but for axis a: `tails[a]` has cells along it, and
    `misfits[a]` elements.
    """

    function: Callable[[Lines], Array]  # to (points, ...) values
    axes: dict[int, FineAxis]
    projection: Array
    tails: dict[int, Array]
    misfits: dict[int, Array]


def sample_finely(
    function: Callable[[Lines], Array], axes: list[FineAxis | None], place: float
) -> FineSample:
    """`place` is that of the face, if there is one. A value that is not finite counts as 0."""
    lines = [np.array([place]) if axis is None else axis.line for axis in axes]
    values = function(lines).reshape(*map(len, lines), -1)
    if not np.isfinite(values).all():
        values = np.nan_to_num(values, posinf=0, neginf=0)
    own = {a: axis for a, axis in enumerate(axes) if axis is not None}
    tails, misfits, projection = {}, {}, values
    for a, axis in own.items():
        profiles = values
        for b in own.keys() - {a}:
            profiles = own[b].project(profiles, b)
        projection = axis.project(profiles, a)
        tails[a], misfits[a] = axis.tails(profiles, a), axis.misfits(profiles, projection, a)
    return FineSample(function, own, projection, tails, misfits)


def lowered(table: Array, partitions: list[Partition]) -> Array:
    """A projection, onto the elements of the `coarser` partitions."""
    for a, own in enumerate(partitions):
        if table.shape[a] > 1:
            lower = own.coarser().order
            matrix = np.linalg.inv(legendre_modes(lower)) @ legendre_modes(own.order)[:lower]
            table = _like(
                matrix @ table.reshape(-1, own.order, math.prod(table.shape[a + 1 :])), table, a
            )
    return table
