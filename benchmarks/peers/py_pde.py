"""py-pde's compiled explicit solver, timed warm: compilation and set-up are not charged."""

import numpy as np
import pde

from benchmarks.peers import STOP_SECONDS, Timing
from benchmarks.report import timed
from tests.reference.cases import Case

# Cells an axis at which the search starts. These take about STOP_SECONDS, so one often decides.
_FIRST_CELLS = {1: 3201, 2: 421, 3: 121}
# Each grid is compiled anew, so the search aims a little past its goals, to need only one more:
# at this share of the tolerance, and at this multiple of STOP_SECONDS.
_ERROR_AIM, _TIME_AIM = 0.97, 1.2
# A grid that meets the tolerance is kept unless one with this share of its cells an axis may do.
_COARSER = 0.95


def _run(case: Case, n: int) -> tuple[float, float]:
    """(seconds, value) with n cells per axis, n odd so that the point is a cell's centre."""
    half = np.pi if case.periodic else 5 * np.sqrt(case.time)
    grid = pde.CartesianGrid([(u - half, u + half) for u in case.point], n, periodic=case.periodic)
    x = grid.cell_coords.reshape(-1, case.dim)
    potential = pde.ScalarField(grid, case.potential(x).reshape(grid.shape))
    start = pde.ScalarField(grid, case.initial(x).reshape(grid.shape))
    equation = pde.PDE({"f": "0.5 * laplace(f) + V * f"}, consts={"V": potential})
    # At this step, Euler's leading error cancels the stencil's along each axis; in three
    # dimensions it must be a little shorter to be stable.
    steps = int(np.ceil(max(3, 1.05 * case.dim) * case.time / (2 * half / n) ** 2))
    stepper = pde.solvers.EulerSolver(equation).make_stepper(start, case.time / steps)

    def evolve() -> float:
        state = start.copy()
        stepper(state, 0.0, case.time)
        return float(state.data[(n // 2,) * case.dim])

    stepper(start.copy(), 0.0, case.time / steps)  # compiles
    return timed(evolve)


def cost(case: Case, z: float, rtol: float) -> Timing:
    """The coarsest grid found that meets rtol, or one that takes STOP_SECONDS and still misses it.

    The error falls as n^-2 and the work grows as n^(d + 2). That only chooses the next grid to run.
    """
    n, too_coarse, best = _FIRST_CELLS[case.dim], 1, None
    while True:
        seconds, value = _run(case, n)
        miss = abs(value / z - 1)
        timing = Timing(seconds, f"{n:,} cells an axis, error {miss:.1e}", reached=miss <= rtol)
        accurate = n * (miss / (_ERROR_AIM * rtol)) ** 0.5
        if timing.reached:
            best = timing
            if not too_coarse + 1 < accurate < _COARSER * n - 1:
                return best
            n = int(accurate) | 1
        elif best or timing.comparable:
            return best or timing
        else:
            affordable = n * (_TIME_AIM * STOP_SECONDS / seconds) ** (1 / (case.dim + 2))
            too_coarse, n = n, max(n + 2, int(min(accurate, affordable)) | 1)
