"""The quantum method on kinks, diffusions and barriers: its cost, its time and its error bars."""

import argparse
import math
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import fkhybrid as fk
from benchmarks import report
from tests.reference.boundaries import BOUNDARIES
from tests.reference.diffusions import DIFFUSIONS
from tests.reference.kinks import KINKED
from tests.reference.problems import problem

CASES = DIFFUSIONS | BOUNDARIES
IDEAL = fk.Quantum(backend="ideal")
ON_QSIM = ("call", "heston", "geometric_basket_10d", "down_and_out")
CALIBRATION_RTOL = 1e-2
HESTON_SECONDS = 600  # a stand-in for Heston at 1e-3 takes minutes


def solve(task, method, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fk.AccuracyWarning)
        return fk.solve(task, method, progress=False, **options)


def cost(result):
    return result.evaluations + result.queries


def kink_table(seeds):
    rows = []
    for name, (task, z) in KINKED.items():
        for rtol in 1e-6, 1e-8:
            summed, sampled = (
                [solve(task, method, rtol=rtol, seed=seed) for seed in range(seeds)]
                for method in (IDEAL, fk.Randomized(sampling="random"))
            )
            costs, rival = [cost(r) for r in summed], np.mean([cost(r) for r in sampled])
            misses = [abs(r.value - z) / r.error for r in summed]
            rows.append(
                (
                    *(name, f"{rtol:.0e}", sum(r.converged for r in summed)),
                    *(float(np.mean(costs)), float(rival), float(np.mean(costs) / rival)),
                    *(float(max(costs) / np.median(costs)), max(misses)),
                )
            )
    header = "problem", "rtol", "converged", "quantum", "randomized", "ratio", "largest / median"
    return report.table((*header, "worst true error / error"), rows)


def qsim_table(names, seeds):
    jobs = [(name, CASES[name].problem(), {"rtol": 1e-2}) for name in names]
    jobs.append(("rough_r1_1d", problem("rough_r1_1d"), {"rtol": 0, "atol": 1e-5}))
    rows = []
    for name, task, options in jobs:
        results, seconds, same = [], [], 0
        for seed in range(seeds):
            begin = time.perf_counter()
            results.append(solve(task, "quantum", seed=seed, **options))
            seconds.append(time.perf_counter() - begin)
            same += cost(results[-1]) == cost(solve(task, IDEAL, seed=seed, **options))
        counts = np.median([(r.evaluations, r.queries) for r in results], axis=0).astype(int)
        converged = sum(r.converged and "departure" not in r.details for r in results)
        rows.append((name, converged, *counts.tolist(), max(seconds), same))
    header = "problem", "converged", "evaluations", "queries", "most seconds"
    return report.table((*header, 'seeds that cost the same on "ideal"'), rows)


def independent_samples(levels, tolerance):
    """The evaluations of Giles' allocation, or of the finest level alone if those are fewer.

    Sampling gets the whole tolerance, and nothing is spent on measuring the bias.
    """
    multilevel = sum(level["deviation"] * math.sqrt(level["evaluations"]) for level in levels) ** 2
    per_step = levels[0]["evaluations"] / levels[0]["steps"]
    single = levels[0]["deviation"] ** 2 * per_step * levels[-1]["steps"]
    return min(multilevel, single) / tolerance**2


def heston_table(tolerances):
    case, rows = CASES["heston"], []
    for rtol, seconds in tolerances.items():
        result = solve(case.problem(), IDEAL, rtol=rtol, seed=0, max_seconds=seconds)
        levels, key = result.details["levels"], "queries" if result.converged else "planned_queries"
        queries = sum(level[key] for level in levels)
        work = result.evaluations + sum(level[key] * level["evaluations"] for level in levels)
        rival = independent_samples(levels, rtol * case.exact)
        rows.append(
            (
                *(f"{rtol:.0e}", "run" if result.converged else "planned only"),
                *(levels[-1]["steps"], result.evaluations, queries, float(work)),
                *(rival, work / rival),
                abs(result.value - case.exact) / result.error if result.converged else None,
            )
        )
    header = "rtol", "", "steps", "evaluations", "queries", "with the queries' evaluations"
    return report.table((*header, "independent samples", "ratio", "true error / error"), rows)


def calibration_row(name, seeds):
    case = CASES[name]
    options = {"rtol": CALIBRATION_RTOL, "workers": 1}
    results = [solve(case.problem(), IDEAL, seed=seed, **options) for seed in range(seeds)]
    floor = 1e-10 * abs(case.exact)  # the accuracy of the reference
    misses = np.array([abs(r.value - case.exact) / max(r.error, floor) for r in results])
    held = (
        low - floor <= case.exact <= high + floor for low, high in map(fk.Result.interval, results)
    )
    return (
        *(name, sum(r.converged for r in results), int(np.median([r.queries for r in results]))),
        *(float(np.sqrt(np.mean(misses**2))), float(misses.max()), sum(held)),
    )


def calibration_table(names, seeds):
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        rows = list(pool.map(calibration_row, names, [seeds] * len(names)))
    header = "problem", "converged", "queries", "rms of true error / error", "worst"
    return report.table((*header, "95% intervals that held"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run that writes no files")
    quick = parser.parse_args().quick
    seeds, few = (2, 1) if quick else (20, 5)
    heston = {1e-2: None} if quick else {1e-2: None, 1e-3: HESTON_SECONDS, 1e-4: "auto"}
    report.publish(
        "quantum",
        "The quantum method, measured",
        "## Kinks",
        f'Mean evaluations + queries over {seeds} seeds, on `"ideal"` and with '
        '`sampling="random"`. The call is v = max(x - 0.2, 0), V = -0.05 and u = 0. The other is '
        "v = 1, V = |sin x| and u = 0.3, with `Periodic(smoothness=1)`. Both have t = 1.",
        kink_table(seeds),
        "## On qsim",
        f"{few} seeds at `rtol=1e-2`, and for `rough_r1_1d` at `atol=1e-5`. Counts are medians. "
        "No plan that converged was changed to fit the simulator. The levels' plans follow their "
        "outcomes, which two backends may draw differently from the same law.",
        qsim_table(ON_QSIM[:1] if quick else ON_QSIM, few),
        "## Heston against multilevel Monte Carlo",
        'Seed 0, on `"ideal"`. A query is a whole path, so the ratio charges it that path\'s '
        "evaluations. The count for independent samples is not a run. It is Giles' formula for the "
        "same levels and their measured variances, or the finest level alone if that is less, with "
        "the whole tolerance given to sampling. A row that is planned only is past what the "
        "simulator's stand-ins can reach. Its tolerance may need more levels, on both sides.",
        heston_table(heston),
        "## Error bars",
        f'{seeds} seeds at `rtol={CALIBRATION_RTOL:g}`, on `"ideal"`. Queries are medians.',
        calibration_table(list(CASES)[: 1 if quick else None], seeds),
        quick=quick,
    )


if __name__ == "__main__":
    main()
