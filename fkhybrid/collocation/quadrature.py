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

_EXTRA_POINTS = 2  # a cell's rule has this many more than an element has Gauss points
_NUDGE = 1e-9  # of a cell: its ends are taken this far inside, so that a jump may lie on a break
_ROUNDING = 4e-15  # of the values in a cell: a smaller Legendre coefficient is noise


@functools.lru_cache(maxsize=64)
def _element_rule(order: int, cells: int, outer: tuple[bool, bool]) -> tuple[Array, Array, Array]:
    """On [0, 1]: the points, the projection, and each cell's two last Legendre coefficients.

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
    nodes, weights = gauss_rule(order)
    projection = lagrange_basis(nodes, points).T * to_modes[kinds, 0].ravel() / cells
    tails = to_modes[kinds, -2:] / math.sqrt(2 * count - 1)
    return points, projection / weights[:, None], tails


class FineAxis:
    """Each element is cut into `cells`, with a rule in each."""

    def __init__(self, breaks: Array, order: int, cells: int) -> None:
        last, self.breaks, self.cells = len(breaks) - 2, breaks, cells
        rules = [
            _element_rule(order, cells, (index == 0, index == last)) for index in range(last + 1)
        ]
        points, self._projection, self._tails = (
            np.array(part) for part in zip(*rules, strict=True)
        )
        self.line = (breaks[:-1, None] + np.diff(breaks)[:, None] * points).ravel()

    def project(self, values: Array, axis: int) -> Array:
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        blocks = values.reshape(math.prod(before), len(self._projection), -1, math.prod(after))
        return np.asarray((self._projection @ blocks).reshape(*before, -1, *after))

    def tails(self, values: Array, axis: int) -> Array:
        """For each cell, the size of what its rule may miss."""
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        blocks = values.reshape(math.prod(before), *self._tails.shape[:2], -1, math.prod(after))
        found = abs(self._tails @ blocks).sum(-2) - _ROUNDING * abs(blocks).max(-2)
        return np.asarray(np.maximum(found, 0).reshape(*before, -1, *after))


def cells_for(points: float, breaks: list[Array | None], order: int) -> int:
    """The cells in an element, for about that many points on the axes that have breaks."""
    counts = [(len(own) - 1) * (order + _EXTRA_POINTS) for own in breaks if own is not None]
    return max(round((points / math.prod(counts)) ** (1 / len(counts))), 1)


@dataclass(frozen=True)
class FineSample:
    """Tables are (*Gauss points, components). `tails[a]` has cells in place of axis a."""

    function: Callable[[Lines], Array]  # to (points, ...) values
    axes: list[FineAxis | None]  # None on the axis that a face lies across
    projection: Array
    tails: dict[int, Array]


def sample_finely(
    function: Callable[[Lines], Array], axes: list[FineAxis | None], place: float
) -> FineSample:
    """`place` is that of the face, if there is one. A value that is not finite counts as 0."""
    lines = [np.array([place]) if axis is None else axis.line for axis in axes]
    values = function(lines).reshape(*map(len, lines), -1)
    if not np.isfinite(values).all():
        values = np.nan_to_num(values, posinf=0, neginf=0)
    own = {a: axis for a, axis in enumerate(axes) if axis is not None}
    tails, projection = {}, values
    for a, axis in own.items():
        projection = values
        for b in own.keys() - {a}:
            projection = own[b].project(projection, b)
        tails[a], projection = axis.tails(projection, a), axis.project(projection, a)
    return FineSample(function, axes, projection, tails)


def lowered(table: Array, order: int, lower: int, face: int | None) -> Array:
    """A projection, onto elements of a lower order."""
    matrix = np.linalg.inv(legendre_modes(lower)) @ legendre_modes(order)[:lower]
    for a in range(table.ndim - 1):
        if face is None or a != face // 2:
            blocks = table.reshape(-1, order, math.prod(table.shape[a + 1 :]))
            table = (matrix @ blocks).reshape(*table.shape[:a], -1, *table.shape[a + 1 :])
    return table
