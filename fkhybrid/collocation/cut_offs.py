"""The error of ending the mesh on a side that has no wall."""

import math

import numpy as np

from fkhybrid.arguments import Array, Mask

from .axis import End, gauss_rule
from .equation import face_lines
from .line_motion import FELLER_MARGIN, outward_exponents
from .solution import DualWeights, ElementSolution

_MARGIN = 10  # z beside a cut-off is itself too low; a perpetuity shows a factor of 5
_OUTER_PARTS = 3  # in a steady state, z is held against v over this part of the elements
_CONFINED = -1.0  # below this exponent paths keep coming back, and escape only by a rare climb


def leaks(solution: ElementSolution, dual: DualWeights, size: float) -> tuple[Array, Mask]:
    """(d, 2): the weight that reaches each cut-off, times what it may have been worth.

    Also the cut-offs that reflect paths which would have escaped. `size` is Z.
    """
    found, escaping = np.zeros((solution.mesh.dim, 2)), np.zeros((solution.mesh.dim, 2), dtype=bool)
    for axis, side in np.ndindex(found.shape):
        partition = solution.discrete.partitions[axis]
        if not partition.is_cut(side):
            continue
        cut = _CutOff(solution, dual, axis, side)
        if not solution.discrete.fields.data.is_steady:
            found[axis, side] = cut.in_a_finite_time(size)
        elif partition.end(side) == End.VALUE:
            found[axis, side] = cut.if_absorbing()
        else:
            escaping[axis, side] = cut.exponent() > 1 + FELLER_MARGIN
            found[axis, side] = cut.if_reflecting(bool(escaping[axis, side]))
    return _MARGIN * abs(found), escaping


class _CutOff:
    """Its masses keep their signs, so that the noise of an unresolved tail cancels."""

    def __init__(self, solution: ElementSolution, dual: DualWeights, axis: int, side: int) -> None:
        self._solution, self._dual, self._axis, self._side = solution, dual, axis, side
        self._partition = solution.discrete.partitions[axis]
        self._masses = self._planes(dual.masses)[0]
        self._place = float(self._partition.breaks[-side])
        self._origin = float(np.mean(solution.targets.w[:, axis]))
        ahead = abs(self._partition.faces[side].place - self._place)
        self._length = min(abs(self._place - self._origin), ahead)  # over which a tail may go on

    def _planes(self, tables: Array, elements: int = 1) -> Array:
        """(nodes along the axis, rows, the others): in that many elements from the face."""
        mesh = self._solution.mesh
        planes = np.moveaxis(tables.reshape(-1, *mesh.shape), self._axis + 1, 0)
        planes = planes[:: 1 - 2 * self._side][: elements * (self._partition.order + 1) + 1]
        return planes.reshape(len(planes), planes.shape[1], -1)

    def _derivative(self, order: int) -> Array:
        table = self._solution.mesh.derivative((self._axis,) * order, self._solution.states)
        return abs(self._planes(table))

    def _largest_value(self) -> float:
        tables = self._solution.states, self._solution.initial
        return float(max(abs(table).max() for table in tables))

    def exponent(self) -> float:
        """Feller's, where paths meet the cut-off. Above 1 they would go on to escape."""
        tables, a, sign = self._solution.operator.tables, self._axis, 2 * self._side - 1
        if (a,) not in tables:
            return 0.0
        inner = self._planes(self._solution.mesh.inner * 1.0)[1, 0] > 0
        drift, half = (self._planes(tables[term])[1, 0, inner] for term in ((a,), (a, a)))
        place = self._solution.mesh.axes[a].w[1 - 3 * self._side]
        exponents = outward_exponents(
            self._partition.faces[self._side], place, self._origin, sign * drift / half
        )
        masses = abs(self._masses).sum(0)[inner]
        return float(masses @ exponents / masses.sum()) if masses.any() else 0.0

    def in_a_finite_time(self, size: float) -> float:
        """Paths that stop there may also have come back, and been worth as much as the others."""
        z, survivors = self._planes(self._solution.states), abs(self._dual.ends.sum())
        usual = size / max(survivors, abs(self._masses.sum()), np.finfo(float).tiny)
        return float((self._masses * (abs(z - z[0]).max(0) + usual)).sum())

    def if_absorbing(self) -> float:
        """Paths collect v there. That is right if z and v agree far out, and f has died away."""
        solution, order = self._solution, self._partition.order
        elements = math.ceil((len(self._partition.breaks) - 1) / _OUTER_PARTS)
        initial = solution.initial * (solution.discrete.fields.data.delta is None)
        gaps = self._planes((solution.states - initial) * solution.mesh.inner, elements)[1:]
        # Each element's mean, since drift carries noise out to there that has none.
        blocks = gaps[: elements * (order + 1) - 1]
        blocks = np.concatenate([blocks, blocks[:1]]).reshape(elements, order + 1, *gaps.shape[1:])
        worth = abs(np.tensordot(gauss_rule(order)[1], blocks[:, :order], (0, 1))).max(0)
        if self.exponent() < _CONFINED:
            worth = worth + self._largest_value()
        return float((self._masses * worth).sum())

    def if_reflecting(self, escaping: bool) -> float:
        """The masses are the paths' local time, and the true slope of z is what they miss."""
        if escaping:
            return float(abs(self._masses).sum() * self._largest_value() / self._length)
        slopes = np.maximum(self._derivative(1).max(0), self._derivative(2)[0] * self._length)
        return float((self._masses * (slopes + self._growth_of_v())).sum())

    def _growth_of_v(self) -> Array | float:
        """The slope of |v| outwards. Paths that stay far out collect it."""
        fields, breaks = (
            self._solution.discrete.fields,
            self._partition.breaks[:: 1 - 2 * self._side],
        )
        if not fields.data.varies("initial"):
            return 0.0
        lines = face_lines(self._solution.mesh.lines, 2 * self._axis + self._side)
        outer = abs(fields("initial", lines, np.zeros(1)))
        lines[self._axis] = breaks[1:2]
        rise = np.nan_to_num(outer - abs(fields("initial", lines, np.zeros(1))), nan=np.inf)
        return np.asarray(np.maximum(rise, 0) / abs(breaks[1] - breaks[0]))
