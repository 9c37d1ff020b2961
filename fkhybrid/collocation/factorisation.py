"""Factorisations of the matrices that the time steps and the steady state need."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fkhybrid.arguments import Array

from .equation import Operator

# A diagonal pivot is kept unless it is this small beside its column, since exchanging rows would
# spoil the order of elimination.
_PIVOT_THRESHOLD = 1e-3
# Work is in units of about a nanosecond: for each entry of the factors when they are made, by
# dimension, and when they are used.
_FACTOR_WORK, _SOLVE_WORK = {1: 40.0, 2: 60.0, 3: 250.0}, 3.0
_DENSE_WORK = 0.5  # for each of the n³ operations of an inverse
# On a line, a matrix of up to this size is inverted in less time than a sparse one is set up. That
# also spares most such solves the third of a second that importing SciPy's solver takes.
_DENSE = 250

Numbers = NDArray[Any]  # real or complex


class SingularOperator(Exception):
    """The discrete equation has no unique solution."""


class Factorisation(ABC):
    """Of the block matrix coupling ⊗ diag(masses) - diag(L₁, …, Lₖ). Vectors are (k, nodes)."""

    work: float

    @abstractmethod
    def solve(self, right: Numbers, *, transposed: bool = False) -> Numbers: ...


def factorise(operator: Operator, coupling: Numbers, masses: Array) -> Factorisation:
    """L is the `operator` at its k times, or at its only one."""
    is_coupled = int(np.count_nonzero(coupling)) > len(coupling)
    if operator.mesh.dim == 1 and len(masses) * (len(coupling) if is_coupled else 1) <= _DENSE:
        return _DenseInverse(operator, coupling, masses, is_coupled)
    return _SparseFactors(operator, coupling, masses, is_coupled)


def _joined(parts: list[Any]) -> NDArray[Any]:
    return np.concatenate([part.ravel() for part in parts])


def _row_scales(sums: Array) -> Array:
    """Rows are scaled alike, since elements differ in size by many powers of ten."""
    if not (np.isfinite(sums).all() and sums.all()):
        raise SingularOperator
    return 1 / sums


class _DenseInverse(Factorisation):
    def __init__(
        self, operator: Operator, coupling: Numbers, masses: Array, is_coupled: bool
    ) -> None:
        size, count = len(masses), len(coupling)
        matrices = np.array([np.eye(size), *operator.mesh.axes[0].derivatives])
        blocks = -sum(table[..., None] * matrices[len(k)] for k, table in operator.tables.items())
        blocks = blocks + coupling.diagonal()[:, None, None] * np.diag(masses)
        if is_coupled:
            whole = np.kron(coupling, np.diag(masses)).reshape(count, size, count, size)
            whole[np.arange(count), :, np.arange(count)] = blocks
            blocks = whole.reshape(1, count * size, -1)
        scales = _row_scales(abs(blocks).sum(2, keepdims=True))
        try:
            self._inverse = np.linalg.inv(blocks * scales) * scales.swapaxes(1, 2)
        except np.linalg.LinAlgError as error:
            raise SingularOperator from error
        self.work = _DENSE_WORK * blocks.size * blocks.shape[1]

    def solve(self, right: Numbers, *, transposed: bool = False) -> Numbers:
        inverse = self._inverse.swapaxes(1, 2) if transposed else self._inverse
        self.work += _SOLVE_WORK * inverse.size
        return np.asarray(inverse @ right.reshape(len(inverse), -1, 1)).reshape(right.shape)


class _SparseFactors(Factorisation):
    def __init__(
        self, operator: Operator, coupling: Numbers, masses: Array, is_coupled: bool
    ) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        mesh, count = operator.mesh, len(coupling)
        # Blocks that are coupled are eliminated together, node by node, and others one by one.
        strides = (1, count) if is_coupled else (mesh.size, 1)
        blocks = np.arange(count, dtype=np.int32)[:, None] * strides[0]
        places = np.empty(mesh.size, dtype=np.int32)
        places[mesh.elimination_order] = np.arange(mesh.size) * strides[1]
        self._places = (places + blocks).astype(np.intp)
        nodes, (i, j) = np.flatnonzero(masses), np.nonzero(coupling)
        rows, columns = [places[nodes] + blocks[i]], [places[nodes] + blocks[j]]
        values = [coupling[i, j, None] * masses[nodes]]
        for term, table in operator.tables.items():
            row, column, weights = mesh.entries(term)
            kept = np.asarray(table.any(0))[row]
            rows.append(places[row[kept]] + blocks)
            columns.append(places[column[kept]] + blocks)
            values.append(np.broadcast_to(-table[:, row[kept]] * weights[kept], rows[-1].shape))
        row, column, entries = _joined(rows), _joined(columns), _joined(values)
        size = mesh.size * count
        self._scales = _row_scales(np.bincount(row, abs(entries), size).astype(np.float64))
        matrix = csc_array((entries * self._scales[row], (row, column)), shape=(size, size))
        try:
            self._factors = splu(
                matrix, "NATURAL", _PIVOT_THRESHOLD, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise SingularOperator from error
        self._kind = matrix.dtype
        self.work = _FACTOR_WORK[mesh.dim] * self._factors.nnz

    def solve(self, right: Numbers, *, transposed: bool = False) -> Numbers:
        flat = np.empty(right.size, dtype=self._kind)
        flat[self._places] = right
        if transposed:
            flat = self._factors.solve(flat, "T") * self._scales
        else:
            flat = self._factors.solve(flat * self._scales)
        self.work += _SOLVE_WORK * self._factors.nnz
        return np.asarray(flat[self._places])
