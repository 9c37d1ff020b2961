"""A Fourier collocation solve in SciPy, on the smallest grid and box that meet the tolerance.

The search knows the exact value and is not charged; only the final solve is timed.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.linalg import circulant, eigh
from scipy.sparse.linalg import LinearOperator, expm_multiply

from benchmarks.peers import Timing
from benchmarks.report import timed
from tests.reference.cases import Case

_HALF_WIDTHS = (2.5, 3.0, 3.5, 4.0, 4.5, 5.0, 6.0, 7.0, 8.0, 10.0, 14.0, 20.0, 28.0)
_SIZES = (
    8,
    10,
    12,
    14,
    16,
    18,
    20,
    24,
    28,
    32,
    36,
    40,
    48,
    56,
    64,
    80,
    96,
    128,
    192,
    256,
    384,
    512,
)
# Up to this many nodes, diagonalising beats expm_multiply.
_DENSE_NODES = 600


def solve(case: Case, n: int, half: float) -> float:
    """The grid is centred on the point, so the answer is one node's value."""
    d = case.dim
    line = half * (2 * np.arange(n) / n - 1)
    x = np.stack(np.meshgrid(*[line] * d, indexing="ij"), -1).reshape(-1, d) + case.point
    k = np.pi / half * fft.fftfreq(n, 1 / n)
    V, v, centre = case.potential(x), case.initial(x), np.ravel_multi_index([n // 2] * d, [n] * d)
    if n**d <= _DENSE_NODES:
        second, matrix = circulant(fft.ifft(-0.5 * k**2).real), np.diag(V)
        for a in range(d):
            matrix += np.kron(np.kron(np.eye(n**a), second), np.eye(n ** (d - 1 - a)))
        energy, mode = eigh(matrix, driver="evd", check_finite=False)
        return float(mode[centre] @ (np.exp(case.time * energy) * (v @ mode)))
    kinetic = -0.5 * sum(np.meshgrid(*[k**2] * d, indexing="ij", sparse=True))
    symbol, shape = kinetic[..., : n // 2 + 1], (n,) * d

    def apply(z: np.ndarray) -> np.ndarray:
        z = z.ravel()
        return case.time * (fft.irfftn(symbol * fft.rfftn(z.reshape(shape)), shape).ravel() + V * z)

    operator = LinearOperator((n**d, n**d), matvec=apply, rmatvec=apply, dtype=float)
    return float(expm_multiply(operator, v, traceA=case.time * (kinetic.sum() + V.sum()))[centre])


def ladder(case: Case, z: float) -> Iterator[tuple[float, float, int]]:
    """(seconds, relative error, nodes per axis) for growing grids, each with its best box."""
    halves = [np.pi] if case.periodic else list(_HALF_WIDTHS)
    for n in _SIZES:
        misses = [abs(solve(case, n, half) / z - 1) for half in halves]
        best = halves[int(np.argmin(misses))]
        yield timed(lambda n=n, half=best: solve(case, n, half))[0], min(misses), n
        if case.dim > 1 and not case.periodic:
            halves = [half for half in _HALF_WIDTHS if best - 1 <= half <= best + 1]


def cost(case: Case, z: float, rtol: float) -> Timing:
    """The smallest grid that meets rtol, or else the largest."""
    for seconds, miss, n in ladder(case, z):
        if miss <= rtol:
            return Timing(seconds, f"{n} nodes an axis", reached=True)
    return Timing(seconds, f"{n} nodes an axis, error {miss:.1e}", reached=False)
