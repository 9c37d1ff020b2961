"""Memory, growth with samples and dimension, start-up, sweeps, deadlines and worker processes."""

import multiprocessing
import resource
import statistics
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import fkhybrid as fk
from benchmarks.report import digits, duration, publish, speedup, table, timed
from tests.reference.cases import CASES, rotor_ring
from tests.reference.problems import exact, problem, target

_PEAK = "A peak is an upper bound: it starts from that of the benchmark's own process."
SPAWN = multiprocessing.get_context("spawn")
# Interleaved runs on one and on two processes: an odd number of pairs, so that the median is one of
# them, each of enough evaluations to take seconds.
PAIRS, PAIR_EVALUATIONS = 5, 400_000


def measured(statement: fk.Problem, options: dict[str, Any]) -> tuple[fk.Result, float, float]:
    """(result, seconds, the process's peak MiB)."""
    warnings.simplefilter("ignore", fk.AccuracyWarning)
    begin = time.perf_counter()
    result = fk.solve(statement, seed=0, **options)
    return result, time.perf_counter() - begin, peak_mebibytes()


def peak_mebibytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def alone(statement: fk.Problem, **options: Any) -> tuple[fk.Result, float, float]:
    with ProcessPoolExecutor(1, SPAWN) as pool:
        return pool.submit(measured, statement, options).result()


def cases() -> str:
    rows = []
    for name in CASES:
        result, seconds, peak = alone(problem(name, declared=False), rtol=target(name))
        miss = abs(result.value - exact(name)) / result.error
        rows.append(
            [
                name,
                f"{target(name):.0e}",
                result.method,
                result.converged,
                miss,
                result.evaluations,
                duration(seconds),
                round(peak),
            ]
        )
    header = [
        "case",
        "rtol",
        "method",
        "converged",
        "true / reported error",
        "evaluations",
        "first call",
        "peak MiB",
    ]
    return "\n\n".join(["## Every case, each in a new process", _PEAK, table(header, rows)])


def growth() -> str:
    rows = []
    for dim, evaluations in ((100, 200_000), (100, 2_000_000), (1000, 200_000)):
        case = rotor_ring(dim, 0.2 / dim**0.5, 0.5)
        ring = fk.Problem(case.initial, case.potential, case.time, case.point)
        result, seconds, peak = alone(
            ring, rtol=1e-12, max_evaluations=evaluations, max_seconds=None
        )
        each = duration(seconds / result.evaluations / dim)
        rows.append([dim, result.evaluations, duration(seconds), each, round(peak)])
    header = ["d", "evaluations", "time", "time per coordinate evaluated", "peak MiB"]
    return "## A ring of rotors, at ten times the samples and the dimension\n\n" + table(
        header, rows
    )


def costly_potential(x: np.ndarray) -> np.ndarray:
    """About 20 µs a point, holding the GIL."""
    return np.array([sum(np.cos(c) for c in row for _ in range(16)) / 160 for row in x.tolist()])


def processes() -> list[object]:
    costly = fk.Problem(1, costly_potential, 0.5, np.zeros(6))

    def seconds(pool: ProcessPoolExecutor) -> float:
        budget = {"max_evaluations": PAIR_EVALUATIONS, "max_seconds": None}
        begin = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=fk.AccuracyWarning):
            fk.solve(costly, "paths", rtol=1e-12, seed=0, executor=pool, **budget)
        return time.perf_counter() - begin

    with ProcessPoolExecutor(1, SPAWN) as one, ProcessPoolExecutor(2, SPAWN) as two:
        for pool in (one, two):
            fk.solve(costly, "paths", rtol=1e-3, seed=0, executor=pool)
        pairs = [(seconds(one), seconds(two)) for _ in range(PAIRS)]
    times = " and ".join(duration(statistics.median(side)) for side in zip(*pairs, strict=True))
    return [
        f"a costly V on one and on two worker processes: median (range) of {PAIRS} interleaved "
        f"pairs, each with a budget of {PAIR_EVALUATIONS:,} evaluations",
        f"{times}: {speedup([single / double for single, double in pairs])}",
    ]


def others() -> str:
    command = [
        sys.executable,
        "-m",
        "fkhybrid",
        "solve",
        "--initial",
        "1",
        "--potential=-x^2/2",
        "--time",
        "1",
        "--point",
        "0.5",
    ]
    start = timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]
    pendulum, points = problem("pendulum_1d", declared=False), np.linspace(-3, 3, 100)
    single, one = timed(lambda: fk.solve(pendulum, rtol=1e-8, seed=0), repeats=20)
    swept, many = timed(lambda: fk.sweep(pendulum, points=points, rtol=1e-8, seed=0), repeats=20)
    cut, seconds, _ = alone(problem("rotors_50d"), rtol=1e-12, max_seconds=2)
    miss = abs(cut.value - exact("rotors_50d")) / cut.error
    rows = [
        ["a small solve from the command line, imports included", duration(start)],
        [
            "a sweep of `pendulum_1d` over 100 points at 1e-8, in single solves",
            f"{digits(swept / single)} by time, "
            f"{digits(many.evaluations / one.evaluations)} by evaluations",
        ],
        [
            "`rotors_50d` at `rtol=1e-12`, `max_seconds=2`",
            f"{duration(seconds)}, true / reported error {digits(miss)}",
        ],
        processes(),
    ]
    return "## Start-up, sweeps, deadlines and processes\n\n" + table(["what", "measured"], rows)


if __name__ == "__main__":
    publish("scaling", "Memory and scaling", cases(), growth(), others())
