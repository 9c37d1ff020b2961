"""Problems whose weight lies in several places, or that are easy to give up on, over many seeds."""

import argparse
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import fkhybrid as fk
from benchmarks.report import publish, table
from tests.reference.faults import FAULTS
from tests.reference.lobes import lobed

SECONDS = 10
WRONG = 5  # reported errors
HEADER = ["runs", "converged", "over 5 errors off", "worst", "RMS", "median s", "longest s"]


def trial(problem: fk.Problem, z: float, rtol: float, seed: int) -> tuple[float, ...]:
    """(converged, true over reported error, seconds)."""
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", fk.AccuracyWarning)
        begin = time.perf_counter()
        result = fk.solve(problem, rtol=rtol, seed=seed, workers=1, max_seconds=SECONDS)
    return result.converged, abs(result.value - z) / result.error, time.perf_counter() - begin


def fixed(name: str, seed: int) -> tuple[float, ...]:
    case = FAULTS[name]
    return trial(case.problem, case.exact, case.rtol, seed)


def drawn(seed: int, needles: bool) -> tuple[str, tuple[float, ...]]:
    problem, z, shape = lobed(seed, needles)
    return shape, trial(problem, z, 1e-3, seed)


def row(name: str, trials: list[tuple[float, ...]]) -> list[object]:
    converged, ratios, seconds = np.array(trials).T
    sizes = ratios.max(), np.sqrt(np.mean(ratios**2)), np.median(seconds), seconds.max()
    return [
        name,
        len(trials),
        int(converged.sum()),
        int((ratios > WRONG).sum()),
        *map(float, sizes),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description="With any option, nothing is written.")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--problems", type=int, default=500)
    parser.add_argument("--needles", type=int, default=100)
    options = parser.parse_args()
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        seeds = range(options.seeds)
        cases = [row(name, list(pool.map(fixed, [name] * len(seeds), seeds))) for name in FAULTS]
        found = list(pool.map(drawn, range(options.problems), [False] * options.problems))
        needles = list(pool.map(drawn, range(options.needles), [True] * options.needles))
    shapes = sorted({shape for shape, _ in found})
    families = [row(name, [one for shape, one in found if shape == name]) for name in shapes]
    families.append(row("**all**", [one for _, one in found]))
    publish(
        "lobes",
        "Weight in several places",
        f'Each run is `method="auto"` on one thread with `max_seconds={SECONDS}`, beside a run on '
        'every other core. "Worst" and "RMS" are of the true over the reported error, converged '
        "or not.",
        "## Fixed problems\n\nThose of `tests/reference/faults.py`, each at its own `rtol`.",
        table(["case", *HEADER], cases),
        "## Random problems\n\nv is a sum of two or three lobes of one shape, along random "
        "directions in d = 4 to 50, with masses up to 100 times apart. V is constant, linear or "
        "harmonic, and `rtol=1e-3`. They are drawn by `tests/reference/lobes.py`.",
        table(["shape", *HEADER], families),
        "## Needles\n\nThe same with peaks of independent widths, up to 12 times apart. A narrow "
        "peak may then lie under a broad one, and change no digit of v at any point tried. Such a "
        "peak is missed, and the error bar does not show it.",
        table(["shape", *HEADER], [row("peak", [one for _, one in needles])]),
        quick=options != parser.parse_args([]),
    )


if __name__ == "__main__":
    main()
