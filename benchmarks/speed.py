"""Time to a given accuracy: whole solve calls with Python callables, beside each peer."""

import argparse
import functools
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

import fkhybrid as fk
from benchmarks.peers import STOP_SECONDS, Timing, sobol, spectral
from benchmarks.report import RESULTS, digits, duration, publish, speedup, table
from tests.reference.cases import CASES, Case
from tests.reference.problems import exact, problem

Peer = Callable[[Case, float, float], Timing]  # of the case, its exact value and rtol

SEEDS = 5
PLOTTED = {"pendulum_1d": 1e-10, "well_3d": 1e-8, "rough_r2_2d": 1e-6, "rotors_50d": 1e-5}
# The Sobol script's curves end with the first run that takes this long, which keeps the plot quick.
CURVE_SECONDS = 0.3
# The fitted Gaussian law is exact for a quadratic V, so these say nothing about sampling.
QUADRATIC = frozenset({"springs_100d"})
METHOD = f"""\
Times of fkhybrid are whole `solve` calls with `method="auto"`, Python callables and no `space`: the
median over {SEEDS} seeds, after one warm-up call. They include the checks and the error estimate.
Each seed runs on one thread and then on all; the gain from threads is the median of those {SEEDS}
paired ratios, with their range.

Each peer is tuned with knowledge of the exact value, is charged one run with no error estimate, and
may use every core through BLAS. The Sobol script doubles its paths until the root-mean-square error
of {sobol.SEEDS} scramblings meets the tolerance. It starts with {sobol.STEPS[0]} time steps, and
doubles them until noise alone is in the way, or until that no longer shortens the run.

Every time is measured. A ratio above 1 means that fkhybrid is faster. "At least" marks a peer that
was stopped after {STOP_SECONDS:.0f} s or more, short of the tolerance, and any mean that includes
one. A peer that ran out of settings sooner gets no ratio. Means leave out those cases, and the
quadratic problem in high dimension, for which the fitted Gaussian law is exact."""


@dataclass(frozen=True)
class Solves:
    """Seconds for each seed, and the true relative root-mean-square error."""

    one_thread: list[float]
    all_threads: list[float]
    miss: float


@functools.cache
def ours(name: str, rtol: float) -> Solves:
    statement, misses = problem(name, declared=False), []
    seconds: dict[int | None, list[float]] = {1: [], None: []}
    fk.solve(statement, rtol=max(rtol, 1e-4), seed=SEEDS)
    for seed in range(SEEDS):
        for workers, times in seconds.items():
            with threadpool_limits(workers):
                begin = time.perf_counter()
                result = fk.solve(statement, rtol=rtol, seed=seed, workers=workers)
                times.append(time.perf_counter() - begin)
            misses.append(result.value / exact(name) - 1)
            assert result.converged, (name, result)
    return Solves(seconds[1], seconds[None], float(np.sqrt(np.mean(np.square(misses)))))


def ratio_text(ratio: float, reached: bool) -> str:
    return f"{'' if reached else 'at least '}{digits(ratio)}×"


def compare(title: str, names: Sequence[str], rtol: float, peer: Peer) -> str:
    """A table of the peer's time over ours, for each case and in geometric mean."""
    rows, averaged, all_reached = [], [], True
    for name in names:
        theirs, solves = peer(CASES[name], exact(name), rtol), ours(name, rtol)
        medians = [statistics.median(solves.one_thread), statistics.median(solves.all_threads)]
        ratios = [theirs.seconds / seconds for seconds in medians]
        in_mean = theirs.comparable and name not in QUADRATIC
        if in_mean:
            averaged.append(ratios)
            all_reached &= theirs.reached
        rows.append(
            [
                name if in_mean else f"{name} (not in the mean)",
                f"{'' if theirs.reached else 'stopped at '}{duration(theirs.seconds)}",
                theirs.settings,
                *map(duration, medians),
                speedup(np.divide(solves.one_thread, solves.all_threads).tolist()),
                *(ratio_text(r, theirs.reached) if theirs.comparable else None for r in ratios),
                f"{solves.miss:.0e}",
            ]
        )
    if averaged:
        means = map(statistics.geometric_mean, zip(*averaged, strict=True))
        cells = [f"**{ratio_text(mean, all_reached)}**" for mean in means]
        rows.append(["geometric mean", "", "", "", "", "", *cells, ""])
    header = [
        "case",
        "peer",
        "its settings",
        "one thread",
        "all threads",
        "gain from threads",
        "ratio, one",
        "ratio, all",
        "true error",
    ]
    return f"## {title}, rtol = {rtol:.0e}\n\n" + table(header, rows)


def py_pde(case: Case, z: float, rtol: float) -> Timing:
    from benchmarks.peers.py_pde import cost

    return cost(case, z, rtol)


def sobol_curve(name: str) -> list[tuple[float, float]]:
    """The best (seconds, error) over step counts, for growing budgets."""
    points = []
    for steps in (4, 16, 64):
        runs = [sobol.Run(CASES[name], exact(name), steps, seed) for seed in range(sobol.SEEDS)]
        paths, seconds = sobol.FIRST_PATHS, 0.0
        while seconds < CURVE_SECONDS:
            for run in runs:
                run.extend(paths)
            seconds, paths = statistics.median(run.seconds for run in runs), 2 * paths
            points.append((seconds, statistics.fmean(run.miss**2 for run in runs) ** 0.5))
    points.sort()
    return [p for i, p in enumerate(points) if all(p[1] < q[1] for q in points[:i])]


def plot() -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.2), layout="constrained")
    for ax, (name, finest) in zip(figure.subplots(1, 4), PLOTTED.items(), strict=True):
        solves = [ours(name, rtol) for rtol in np.geomspace(1e-3, finest, 5)]
        curves = {"fkhybrid": [(statistics.median(s.all_threads), s.miss) for s in solves]}
        curves["Sobol script"] = sobol_curve(name)
        if CASES[name].group == "smooth":
            curves["SciPy spectral"] = []
            for seconds, miss, _ in spectral.ladder(CASES[name], exact(name)):
                curves["SciPy spectral"].append((seconds, miss))
                if miss < finest / 10:
                    break
        for label, points in curves.items():
            ax.loglog(*np.maximum(points, 1e-13).T, "o-", label=label, markersize=4)
        ax.set(title=name, xlabel="seconds")
        ax.grid(alpha=0.3)
    figure.axes[0].set_ylabel("true relative error")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(RESULTS / "speed.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one case a table; writes nothing")
    quick = parser.parse_args().quick

    def group(*groups: str) -> list[str]:
        return [name for name, case in CASES.items() if case.group in groups][
            : 1 if quick else None
        ]

    blocks = [
        METHOD,
        "![True error against time](speed.png)",
        compare("Smooth cases against the Sobol script", group("smooth"), 1e-6, sobol.cost),
        compare(
            "Rough and sparse cases against the Sobol script",
            group("rough", "sparse"),
            1e-6,
            sobol.cost,
        ),
        compare("High dimension against the Sobol script", group("high"), 1e-5, sobol.cost),
        compare(
            "Smooth and unbounded cases against SciPy",
            group("smooth", "unbounded"),
            1e-8,
            spectral.cost,
        ),
        compare("Smooth cases against py-pde", group("smooth"), 1e-6, py_pde),
    ]
    publish("speed", "Time to a given accuracy", *blocks, quick=quick)
    if not quick:
        plot()


if __name__ == "__main__":
    main()
