"""Whole solves, timed over several seeds."""

import functools
import statistics

import fkhybrid as fk
from benchmarks.report import duration, table, timed
from tests.reference.diffusions import Case

SEEDS = 5


def ours(problem: fk.Problem, rtol: float, **options: int) -> tuple[float, list[fk.Result]]:
    """The median time over the seeds, and the results."""
    runs = [
        timed(functools.partial(fk.solve, problem, rtol=rtol, seed=seed, **options), repeats=1)
        for seed in range(SEEDS)
    ]
    return statistics.median(seconds for seconds, _ in runs), [result for _, result in runs]


def case_table(cases: dict[str, Case]) -> str:
    rows = []
    for name, case in cases.items():
        seconds, results = ours(problem := case.problem(), case.rtol)
        worst = max(abs(result.value - case.exact) / result.error for result in results)
        converged = all(result.converged for result in results)
        rows.append(
            [
                name,
                problem.dim,
                f"{case.rtol:.0e}",
                results[0].method,
                duration(seconds),
                converged,
                worst,
            ]
        )
    return table(
        ["case", "d", "rtol", "method", "time", "converged", "worst true / reported error"], rows
    )
