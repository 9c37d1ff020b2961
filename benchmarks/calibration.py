"""Whether the error bars hold over many seeds: coverage, and true against reported error."""

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import fkhybrid as fk
from benchmarks.report import publish, table
from tests.reference.boundaries import BOUNDARIES
from tests.reference.cases import CASES
from tests.reference.diffusions import DIFFUSIONS
from tests.reference.problems import exact, problem

EVALUATIONS = 3 * 10**8  # for a general diffusion; it ends those that sampling cannot finish
# By option: the cases that state their own problems, and the words for them.
FAMILIES = {
    "diffusions": (DIFFUSIONS, "general diffusions"),
    "boundaries": (BOUNDARIES, "problems with boundaries"),
}


def trial(name: str, method: str, rtol: float, seed: int) -> tuple[float, ...]:
    """(covered, miss, error, converged, by the grid)."""
    if case := (DIFFUSIONS | BOUNDARIES).get(name):
        statement, z, limit = case.problem(), case.exact, EVALUATIONS
    else:
        statement, z, limit = problem(name, declared=False), exact(name), None
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", fk.AccuracyWarning)
        result = fk.solve(statement, method, rtol=rtol, seed=seed, workers=1, max_evaluations=limit)
    (low, high), grid = result.interval(0.95), result.method == "grid"
    return low <= z <= high, abs(result.value - z), result.error, result.converged, grid


def row(name: str, trials: np.ndarray) -> list[object]:
    covered, miss, error, converged, grid = trials.T
    ratios = miss / error
    return [
        name,
        f"{covered.mean():.1%}",
        float(np.sqrt((ratios**2).mean())),
        float(ratios.max()),
        f"{converged.mean():.0%}",
        f"{grid.mean():.0%}",
    ]


def measured(names: list[str], method: str, rtol: float, count: int) -> str:
    found = {}
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for name in names:
            fixed = [[value] * count for value in (name, method, rtol)]
            found[name] = np.array(list(pool.map(trial, *fixed, range(count), chunksize=5)))
    pooled = np.concatenate(list(found.values()))
    for label, on_grid in (("**all on the grid**", 1), ("**all sampled**", 0)):
        if len(part := pooled[pooled[:, -1] == on_grid]):
            found[label] = part
    header = [
        "case",
        "95% intervals that hold z",
        "true / reported error, RMS",
        "worst",
        "converged",
        "on the grid",
    ]
    return table(header, [row(name, trials) for name, trials in found.items()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="names or groups")
    for family, (_, words) in FAMILIES.items():
        text = f"the {words}; with any other option, nothing is written"
        parser.add_argument(
            f"--{family}", dest="family", action="store_const", const=family, help=text
        )
    parser.add_argument("--method")
    parser.add_argument("--rtol", type=float, default=1e-3)
    parser.add_argument("--seeds", type=int)
    options = parser.parse_args()
    wanted, quick = (
        set(options.cases),
        options != parser.parse_args([f"--{options.family}"] * bool(options.family)),
    )
    ratios = "A ratio of 1 is exact; below 1, the error bar is cautious."
    if options.family:
        cases, words = FAMILIES[options.family]
        names, seeds = (
            [name for name in cases if not wanted or name in wanted],
            options.seeds or 100,
        )
        blocks = [
            f"At `rtol={options.rtol:g}`, over {seeds} seeds a case, with at most {EVALUATIONS:,} "
            f"evaluations. {ratios}"
        ]
        for method in [options.method] if options.method else ["auto", "multilevel"]:
            blocks += [f'## `method="{method}"`', measured(names, method, options.rtol, seeds)]
        publish(
            f"calibration_{options.family}",
            f"Calibration on {words}",
            *blocks,
            quick=quick,
            command=f"calibration --{options.family}",
        )
        return
    names = [name for name, case in CASES.items() if not wanted or wanted & {name, case.group}]
    method, seeds = options.method or "auto", options.seeds or 200
    publish(
        "calibration",
        "Calibration of the error bars",
        f'`method="{method}"` at `rtol={options.rtol:g}`, with no `space`, over {seeds} seeds a '
        f"case. {ratios}",
        "The grid's error is mostly a bound, so its intervals nearly always hold, and say little "
        "of calibration. These are the problems that the package was developed on, at one loose "
        "tolerance; [others](lobes.md) are harder.",
        measured(names, method, options.rtol, seeds),
        quick=quick,
    )


if __name__ == "__main__":
    main()
