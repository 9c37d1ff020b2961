"""PyDDM on the case "decision": its two grids, and its series for this one model."""

import itertools
import logging
from collections.abc import Callable

import numpy as np
import paranoid
import pyddm

from benchmarks.peers import Runs, Timing, fastest
from benchmarks.report import timed

DRIFT, BOUND, START, TIME = 1.5, 1, 0.2, 0.6
paranoid.settings.Settings.set(enabled=False)  # its checks at run time cost more than its solves
logging.getLogger("pyddm").setLevel(logging.ERROR)


def _run(
    solver: str, cells: int, steps: int, read: Callable[..., float]
) -> tuple[str, float, float]:
    """`cells` lie between 0 and the start, so that both it and the bounds are nodes."""

    def solve() -> float:
        model = pyddm.Model(
            drift=pyddm.DriftConstant(drift=DRIFT),
            noise=pyddm.NoiseConstant(noise=1),
            bound=pyddm.BoundConstant(B=BOUND),
            IC=pyddm.ICPoint(x0=START),
            overlay=pyddm.OverlayNone(),
            dx=START / cells,
            dt=TIME / steps,
            T_dur=TIME,
        )
        return read(getattr(model, solver)(), model.dt)

    return f"dx = {START / cells:.2g}, dt = {TIME / steps:.2g}", *timed(
        solve, repeats=3, budget=0.5
    )


def _own_sum(solution: pyddm.Solution, dt: float) -> float:
    return float(solution.prob("correct"))


def _trapezoid(solution: pyddm.Solution, dt: float) -> float:
    return float(np.trapezoid(solution.pdf("correct"), dx=dt))


def implicit(exact: float, rtol: float) -> Timing:
    """Its default grid, in C. The error is of order dt + dx², so dt falls as dx² does."""

    def runs(shape: float) -> Runs:
        for power in itertools.count():
            cells = round(10 * 2 ** (power / 4))
            yield _run("solve_numerical_c", cells, round(shape * cells**2), _own_sum)

    return fastest(map(runs, (2, 1, 4, 0.5)), exact, rtol)


def crank_nicolson(exact: float, rtol: float) -> Timing:
    """Its own sum over time is of first order, so the density is summed by the trapezoid rule."""

    def runs(shape: float) -> Runs:
        for power in itertools.count():
            cells = round(10 * 2 ** (power / 4))
            yield _run("solve_numerical_cn", cells, round(shape * cells), _trapezoid)

    return fastest(map(runs, (2, 1, 4)), exact, rtol)


def series() -> tuple[float, float]:
    return _run("solve_analytical", 10, 600, _trapezoid)[1:]
