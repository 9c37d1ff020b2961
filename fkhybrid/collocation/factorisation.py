"""Sparse LU factorisations of the matrices that the time steps and the steady state need."""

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

Numbers = NDArray[np.float64] | NDArray[np.complex128]


class SingularOperator(Exception):
    """The discrete equation has no unique solution."""


class Factorisation:
    """Of the block matrix coupling ⊗ diag(masses) - diag(L₁, …, Lₖ). Vectors are (k, nodes).

    L is the `operator` at its k times, or at its only one.
    """

    def __init__(self, operator: Operator, coupling: Numbers, masses: Array) -> None:
        from scipy.sparse import csc_array  # slow to import, and only domains need it
        from scipy.sparse.linalg import splu

        mesh, count = operator.mesh, len(coupling)
        i, j = np.nonzero(coupling)
        # Blocks that are coupled are eliminated together, node by node, and others one by one.
        strides = (1, count) if (i != j).any() else (mesh.size, 1)
        blocks = np.arange(count, dtype=np.int32)[:, None] * strides[0]
        places = np.empty(mesh.size, dtype=np.int32)
        places[mesh.elimination_order] = np.arange(mesh.size) * strides[1]
        self._places = (places + blocks).astype(np.intp)
        nodes = np.flatnonzero(masses)
        rows, columns = [places[nodes] + blocks[i]], [places[nodes] + blocks[j]]
        values = [coupling[i, j, None] * masses[nodes]]
        for term, table in operator.tables.items():
            row, column, weights = mesh.entries(term)
            kept = table.any(0)[row]
            rows.append(places[row[kept]] + blocks)
            columns.append(places[column[kept]] + blocks)
            values.append(np.broadcast_to(-table[:, row[kept]] * weights[kept], rows[-1].shape))
        row, column, entries = (
            np.concatenate([part.ravel() for part in parts]) for parts in (rows, columns, values)
        )
        size = mesh.size * count
        sums = np.bincount(row, abs(entries), size)
        if not (np.isfinite(sums).all() and sums.all()):
            raise SingularOperator
        self._scales = 1 / sums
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
        return flat[self._places]
