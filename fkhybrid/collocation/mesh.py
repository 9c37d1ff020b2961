"""A tensor product of element axes. Tables on it are flat along their last axis."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from fkhybrid.arguments import Array, Indices

from .axis import ElementAxis, End

Derivative = tuple[int, ...]  # the axes that it is taken along
EQUATION = -1  # the kind of a node at which the differential equation holds
_PROBE_NUMBERS = 2**20  # the most weights of interpolation that are held at once


def along(matrix: Array, tables: Array, axis: int) -> Array:
    """Applies a matrix along one axis of an array, counted from its end as -1."""
    if axis == -1:
        return np.asarray(tables @ matrix.T)
    before, after = tables.shape[:axis], tables.shape[axis + 1 :]
    found = matrix @ tables.reshape(-1, tables.shape[axis], math.prod(after))
    return np.asarray(found.reshape(*before, len(matrix), *after))


class ElementMesh:
    """An operator on it is a table of coefficients for each of its `terms`.

    Each node has one equation. `fixed`, `joined` and `mirrored` give the face or the axis whose
    condition that is, or else EQUATION. A face is numbered 2 × axis + side.
    """

    def __init__(self, axes: Sequence[ElementAxis]) -> None:
        self.axes, self.dim = tuple(axes), len(axes)
        self.shape = tuple(axis.size for axis in axes)
        self.size, self.lines = math.prod(self.shape), [axis.w for axis in axes]
        pairs = itertools.combinations_with_replacement(range(self.dim), 2)
        self.terms: list[Derivative] = [(), *((a,) for a in range(self.dim)), *pairs]
        self._entries: dict[Derivative, tuple[Indices, Indices, Array]] = {}
        self._index = index = np.arange(self.size).reshape(self.shape)
        self.gauss_shape = tuple(len(axis.gauss) for axis in axes)
        self.gauss = index[np.ix_(*(axis.gauss for axis in axes))].ravel()
        self.fixed, self.joined, self.mirrored = np.full((3, self.size), EQUATION)
        for a, axis in reversed(list(enumerate(axes))):
            self.joined[index.take(axis.joints, a)] = a
            for side, end in enumerate(axis.ends):
                if end in (End.VALUE, End.FLUX):
                    kinds = self.fixed if end == End.VALUE else self.mirrored
                    kinds[self.face(2 * a + side)] = 2 * a + side
        self.joined[self.fixed != EQUATION] = EQUATION
        self.mirrored[(self.fixed != EQUATION) | (self.joined != EQUATION)] = EQUATION
        self.inner = np.maximum(np.maximum(self.fixed, self.joined), self.mirrored) == EQUATION

    def face(self, number: int) -> Indices:
        return np.asarray(self._index.take(-(number % 2), number // 2)).ravel()

    def _factors(self, term: Derivative) -> dict[int, Array]:
        return {a: self.axes[a].derivatives[term.count(a) - 1] for a in term}

    def derivative(self, term: Derivative, tables: Array, *, transposed: bool = False) -> Array:
        found = tables.reshape(-1, *self.shape)
        for a, matrix in self._factors(term).items():
            found = along(matrix.T if transposed else matrix, found, a - self.dim)
        return found.reshape(tables.shape)

    def derivative_bound(self, term: Derivative, tables: Array) -> Array:
        """The same sum with every part made positive, which sets the rounding error."""
        found = abs(tables).reshape(-1, *self.shape)
        for a, matrix in self._factors(term).items():
            found = along(abs(matrix), found, a - self.dim)
        return found.reshape(tables.shape)

    def entries(self, term: Derivative) -> tuple[Indices, Indices, Array]:
        """The rows, columns and values of a term's sparse matrix."""
        if term not in self._entries:
            rows = columns = np.zeros(1, dtype=np.intp)
            values, factors = np.ones(1), self._factors(term)
            for a, size in enumerate(self.shape):
                i, j = np.nonzero(factors[a]) if a in factors else (np.arange(size),) * 2
                rows = (rows[:, None] * size + i).ravel()
                columns = (columns[:, None] * size + j).ravel()
                weights = factors[a][i, j] if a in factors else np.ones(size)
                values = np.outer(values, weights).ravel()
            self._entries[term] = rows, columns, values
        return self._entries[term]

    @cached_property
    def elimination_order(self) -> Indices:
        """George's nested dissection: each joint comes after the two blocks that it separates."""
        joints = [set(axis.joints.tolist()) for axis in self.axes]

        def ordered(block: list[range]) -> Iterator[Indices]:
            cuts = [sorted(joints[a].intersection(span)) for a, span in enumerate(block)]
            a = max(range(self.dim), key=lambda a: len(cuts[a]) * (1 + (0 in cuts[a])))
            if not cuts[a] or self.dim == 1:
                yield self._index[tuple(slice(span.start, span.stop) for span in block)].ravel()
                return
            cut, span = cuts[a][0 if 0 in cuts[a] else len(cuts[a]) // 2], block[a]
            for part in range(span.start, cut), range(cut + 1, span.stop):
                yield from ordered([*block[:a], part, *block[a + 1 :]]) if part else ()
            plane = [slice(span.start, span.stop) for span in block]
            yield self._index[(*plane[:a], cut, *plane[a + 1 :])].ravel()

        return np.concatenate(list(ordered([range(size) for size in self.shape])))

    def on_gauss(self, tables: Array) -> Array:
        """(..., *gauss_shape)."""
        return np.asarray(tables[..., self.gauss].reshape(*tables.shape[:-1], *self.gauss_shape))

    def _weights(self, w: Array, gauss: bool) -> Iterator[tuple[slice, Indices, Array]]:
        step = max(_PROBE_NUMBERS // (self.axes[0].order + 2) ** max(self.dim, 2), 1)
        for begin in range(0, len(w), step):
            part = w[begin : begin + step]
            nodes, weights = np.zeros((len(part), 1), dtype=np.intp), np.ones((len(part), 1))
            for a, size in enumerate(self.gauss_shape if gauss else self.shape):
                own, factors = self.axes[a].basis(part[:, a], gauss=gauss)
                nodes = (nodes[:, :, None] * size + own[:, None]).reshape(len(part), -1)
                weights = (weights[:, :, None] * factors[:, None]).reshape(len(part), -1)
            yield slice(begin, begin + step), nodes, weights

    def interpolate(self, tables: Array, w: Array, *, gauss: bool = False) -> Array:
        """From (k, nodes) to (k, n) at (n, d) points. With `gauss`, of those nodes alone."""
        found = np.empty((len(tables), len(w)))
        for rows, nodes, weights in self._weights(w, gauss):
            step = max(_PROBE_NUMBERS // nodes.size, 1)
            for k in range(0, len(tables), step):
                found[k : k + step, rows] = (tables[k : k + step, nodes] * weights).sum(2)
        return found

    def spread(self, masses: Array, w: Array, *, gauss: bool = False) -> Array:
        """The transpose of `interpolate`."""
        found = np.zeros((len(masses), len(self.gauss) if gauss else self.size))
        for rows, nodes, weights in self._weights(w, gauss):
            for k in np.flatnonzero(masses[:, rows].any(1)):
                parts = (masses[k, rows, None] * weights).ravel()
                found[k] += np.bincount(nodes.ravel(), parts, found.shape[1])
        return found
