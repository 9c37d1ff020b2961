"""The paper's rates, measured: cost against the tolerance and against the dimension."""

import argparse
import itertools
import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import fkhybrid as fk
from benchmarks import report
from tests.reference import rates
from tests.reference.exact import line

SETTINGS = "deterministic", "randomized", "quantum"
PAPER_SEEDS = range(3)
# The paper's schedule is solved at these, which its grids allow. Past them it is planned.
PAPER_SOLVED = {
    "d = 1, r = 1": (1e-3, 1e-4),
    "d = 2, r = 2": (1e-2, 1e-3),
    "d = 1, r = 1.5": (1e-3, 1e-4),
}
PLAIN = {
    "randomized": fk.Randomized(surrogate=False),
    "quantum": fk.Quantum(surrogate=False, backend="ideal"),
}
PLAIN_TOLERANCE = 4e-3


class Curve(NamedTuple):
    """Mean costs, the cost at ε = 1, and the true root-mean-square errors over ε."""

    tolerances: np.ndarray
    costs: np.ndarray
    pilot: float
    errors: np.ndarray


def trial(problem, method, z, tolerance, seeds):
    """The mean of evaluations + queries, and the true root-mean-square error over the tolerance."""
    options = {"rtol": 0, "atol": tolerance, "workers": 1, "max_seconds": None, "progress": False}
    results = [fk.solve(problem, method, seed=seed, **options) for seed in seeds]
    cost = np.mean([result.evaluations + result.queries for result in results])
    return float(cost), math.sqrt(np.mean([(r.value - z) ** 2 for r in results])) / tolerance


def rough_trial(name, setting, schedule, tolerance, seeds):
    method, z = rates.method(setting, schedule), rates.ROUGH[name].exact()
    return trial(rates.rough_problem(name), method, z, tolerance, seeds)


def wave(x):
    """Its sup norm is 1, and z is the same, in every dimension."""
    return np.cos(x.sum(1) / math.sqrt(x.shape[1]))


def plain_trial(setting, dim, seeds):
    problem = fk.Problem(wave, wave, 1.0, np.zeros(dim))
    return trial(
        problem, PLAIN[setting], line(np.cos, np.cos, 1.0, 0.0), PLAIN_TOLERANCE, range(seeds)
    )


def adaptive_curves(pool, names, quick):
    """(name, setting) -> Curve."""
    jobs = {}
    for name, setting in itertools.product(names, SETTINGS):
        eps = rates.tolerances(name, setting)[: 4 if quick else None]
        trials = [
            pool.submit(rough_trial, name, setting, "adaptive", tolerance, [seed])
            for seed, tolerance in enumerate([1, *eps])
        ]
        jobs[name, setting] = eps, trials
    curves = {}
    for key, (eps, trials) in jobs.items():
        costs, errors = np.transpose([job.result() for job in trials])
        curves[key] = Curve(eps, costs[1:], costs[0], errors[1:])
    return curves


def paper_curve(name, setting):
    """The planned costs; and of the solves, the errors and the largest gap from the plan."""
    problem, method = rates.rough_problem(name), rates.method(setting, "paper")
    costs = [fk.plan(problem, method, rtol=0, atol=eps).cost for eps in rates.PAPER_TOLERANCES]
    gaps, errors = [], []
    for eps in PAPER_SOLVED[name]:
        cost, error = rough_trial(name, setting, "paper", eps, PAPER_SEEDS)
        plans = (fk.plan(problem, method, rtol=0, atol=eps, seed=s) for s in PAPER_SEEDS)
        gaps.append(abs(cost / np.mean([plan.cost for plan in plans]) - 1))
        errors.append(error)
    pilot = rates.paper_pilot(name, setting)
    return Curve(rates.PAPER_TOLERANCES, np.array(costs, float), pilot, np.array(errors)), max(gaps)


def rates_table(curves):
    header = "problem", "setting", "ε", "cost", "pilot's share", "exponent", "95% interval"
    rows = []
    for (name, setting), (eps, costs, pilot, errors) in curves.items():
        slope = rates.fitted_slope(eps, costs)
        rows.append(
            [
                *(name, setting, f"{eps[0]:.0e} to {eps[-1]:.0e}"),
                *(
                    f"{report.digits(costs[0])} to {report.digits(costs[-1])}",
                    f"{pilot / costs[0]:.1%}",
                ),
                *(f"{slope.value:.3f}", f"{slope.low:.3f} to {slope.high:.3f}"),
                *(f"{rates.exponent(name, setting):.3f}", f"{np.sqrt(np.mean(errors**2)):.2f}"),
            ]
        )
    return report.table([*header, "paper's", "true error / ε"], rows)


def plot_rates(curves, names):
    figure = Figure(figsize=(3.4 * len(names), 3.6), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for panel, name in zip(panels, names, strict=True):
        for colour, setting in enumerate(SETTINGS):
            eps, costs, _, _ = curves[name, setting]
            panel.loglog(1 / eps, costs, f"C{colour}o-", label=setting)
            papers = costs[-1] * (eps[-1] / eps) ** rates.exponent(name, setting)
            panel.loglog(1 / eps, papers, f"C{colour}:")
        panel.set(title=name, xlabel="1 / ε")
    panels[0].set_ylabel("evaluations + queries")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside right upper", title="dotted: the paper"
    )
    return figure


def plot_dimensions(dims, found):
    figure = Figure(figsize=(5, 3.6), layout="constrained")
    panel = figure.subplots()
    for setting in PLAIN:
        panel.loglog(dims, [found[setting, dim][0] for dim in dims], "o-", label=setting)
    panel.set(xlabel="d", ylabel="evaluations + queries", title="surrogate=False")
    panel.legend()
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run that writes no files")
    parser.add_argument("--workers", type=int, help="processes; the default is one for each core")
    arguments = parser.parse_args()
    quick = arguments.quick
    names = list(rates.ROUGH)[: 1 if quick else None]
    dims = (2, 100) if quick else (2, 5, 10, 30, 100)
    with ProcessPoolExecutor(arguments.workers, mp_context=get_context("spawn")) as pool:
        jobs = {
            (s, d): pool.submit(plain_trial, s, d, 1 if quick else 5) for s in PLAIN for d in dims
        }
        papers = {key: pool.submit(paper_curve, *key) for key in itertools.product(names, PLAIN)}
        curves = adaptive_curves(pool, names, quick)
        found = {key: job.result() for key, job in jobs.items()}
        papers = {key: job.result() for key, job in papers.items()}
    report.publish(
        "rates",
        "The paper's rates",
        "V is a lacunary series of smoothness r, whose octaves go on past the finest grid. Cost is "
        "evaluations + queries at the absolute tolerance ε, and the exponent is that of 1/ε, by "
        "least squares. The pilot's share is of the loosest cost. The true error is a root mean "
        'square over all the solves of a row. Quantum uses `backend="ideal"`, and Randomized '
        "independent points.",
        "## The adaptive schedule",
        "There are six tolerances a decade, and each is solved with a seed of its own. The pilot "
        "is taken as the whole cost at ε = 1. Deterministic has a shorter range, since it soon "
        "passes the largest grid. Grids double, so the cost rises in steps, and the intervals "
        "count those as scatter.",
        rates_table(curves),
        "Quantum lies a little above the paper, which takes the residual's bound as known. Here it "
        "comes from a pilot, and its margin over the pilot's peak grows at least as the ninth root "
        "of the queries, so that clipping stays within its share. That makes 1/2 at least 9/17.",
        "![Cost against the tolerance](rates.png)",
        "## The paper's schedule",
        "Its grids soon pass 2²⁰ nodes, so these costs are the counts of `fk.plan`. The "
        f"true error is from {len(PAPER_SEEDS)} solves at each of two looser tolerances. "
        f"Their costs were within {max(gap for _, gap in papers.values()):.1%} of the plans'.",
        rates_table({key: curve for key, (curve, _) in papers.items()}),
        "What is left above the paper's exponent is its own factor ε^-δ. The number of terms grows "
        "as log(1/ε), each takes the same number of samples, and a sample of term k takes k + 1 "
        "evaluations.",
        "## Without a surrogate",
        f"v = V = cos((x₁ + … + x_d) / √d) at ε = {PLAIN_TOLERANCE:g}.",
        report.table(
            ["d", *(f"{setting} cost" for setting in PLAIN)],
            [[dim, *(round(found[setting, dim][0]) for setting in PLAIN)] for dim in dims],
        ),
        "![Cost against the dimension](rates_dimension.png)",
        quick=quick,
    )
    figures = {"rates": plot_rates(curves, names), "rates_dimension": plot_dimensions(dims, found)}
    if not quick:
        for name, figure in figures.items():
            figure.savefig(report.RESULTS / f"{name}.png", dpi=110)


if __name__ == "__main__":
    main()
