"""Quantum summation: error against queries beside Monte Carlo and Qiskit, and seconds on qsim."""

import argparse
import itertools
from collections.abc import Callable
from dataclasses import astuple
from functools import partial
from typing import NamedTuple

import numpy as np
import qiskit_algorithms
import qsimcirq
from matplotlib.figure import Figure
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

from benchmarks import report
from fkhybrid import quantum

ESTIMATORS = ("twoway", "sine", "hkw", "likelihood")
MEANS = (-1.0, -0.83, -0.41, -0.02, 0.0, 0.13, 0.5, 1.0)
PEAKS, RMS_TRIALS = (1, 3, 10, 30, 100, 300, 1000), 4000
# Qiskit's iterative estimator sometimes never stops. Such trials are left out, in its favour.
MOST_ROUNDS = 60

# (true mean, generator) -> (estimate, queries used)
Trial = Callable[[float, np.random.Generator], tuple[float, int]]


class Score(NamedTuple):
    """The root-mean-square error at the worst of MEANS, and over all of them."""

    queries: int
    worst: float
    overall: float


def score(trial: Trial, trials: int) -> Score:
    rng = np.random.default_rng(0)
    found = np.array([[trial(mean, rng) for _ in range(trials)] for mean in MEANS])
    misses = np.ma.masked_invalid(found[..., 0] - np.array(MEANS)[:, None])
    squares = (misses**2).mean(axis=1)
    # An adaptive method's cost depends on the mean, so each error is scaled by its own cost.
    costs = np.ma.array(found[..., 1], mask=misses.mask).mean(axis=1)
    queries = round(costs.mean())
    squares *= (costs / queries) ** 2
    return Score(queries, float(np.sqrt(squares.max())), float(np.sqrt(squares.mean())))


def ours(estimator: str, queries: int, mean: float, rng: np.random.Generator) -> tuple[float, int]:
    result = quantum.ideal_mean(mean, queries=queries, estimator=estimator, seed=rng)
    return result.value, result.queries


def monte_carlo(queries: int, mean: float, rng: np.random.Generator) -> tuple[float, int]:
    """On values of ±1, its worst case."""
    return 2 * rng.binomial(queries, (1 + mean) / 2) / queries - 1, queries


def grover_circuit(mean: float, steps: int) -> QuantumCircuit:
    """State preparation and `steps` Grover steps, multiplied out into one rotation for speed."""
    circuit = QuantumCircuit(1, 1)
    circuit.ry((2 * steps + 1) * np.arccos(-mean), 0)
    circuit.measure(0, 0)
    return circuit


def qiskit_problem(mean: float) -> qiskit_algorithms.EstimationProblem:
    prepare = grover_circuit(mean, 0).remove_final_measurements(inplace=False)
    return qiskit_algorithms.EstimationProblem(prepare, objective_qubits=[0])


def qiskit_iterative(
    shots: int, epsilon: float, mean: float, rng: np.random.Generator
) -> tuple[float, int]:
    sampler = StatevectorSampler(default_shots=shots, seed=rng)
    method = qiskit_algorithms.IterativeAmplitudeEstimation(epsilon, 0.05, sampler=sampler)
    rounds = itertools.count()

    def construct(problem: object, k: int, measurement: bool) -> QuantumCircuit:
        if next(rounds) == MOST_ROUNDS:
            raise TimeoutError
        return grover_circuit(mean, k)

    method.construct_circuit = construct
    try:
        result = method.estimate(qiskit_problem(mean))
    except TimeoutError:
        return np.nan, 0
    return 2 * result.estimation - 1, shots * sum(k + 1 for k in result.powers[1:])


def qiskit_likelihood(
    shots: int, octaves: int, mean: float, rng: np.random.Generator
) -> tuple[float, int]:
    def minimize(function: Callable[[np.ndarray], np.ndarray], ranges: list[list[float]]) -> float:
        grid = np.linspace(*ranges[0], 10_000)  # Qiskit's own search, in one vectorised call
        return float(grid[np.argmin(function(grid))])

    powers = [0, *(2**octave for octave in range(octaves))]
    sampler = StatevectorSampler(default_shots=shots, seed=rng)
    method = qiskit_algorithms.MaximumLikelihoodAmplitudeEstimation(powers, minimize, sampler)
    method.construct_circuits = lambda *_, **__: [grover_circuit(mean, k) for k in powers]
    with np.errstate(divide="ignore", invalid="ignore"):
        result = method.estimate(qiskit_problem(mean))
    return 2 * result.estimation - 1, shots * sum(k + 1 for k in powers)


def measure_accuracy(quick: bool) -> dict[str, list[Score]]:
    budgets = (255, 1000) if quick else (255, 1000, 4095, 16_000)
    fast, slow = (20, 3) if quick else (1000, 60)
    curves = {}
    for name in ESTIMATORS:
        trials = fast // 4 if name == "likelihood" else fast
        curves[f'"{name}"'] = [score(partial(ours, name, budget), trials) for budget in budgets]
    curves["Monte Carlo"] = [score(partial(monte_carlo, budget), fast) for budget in budgets]
    for shots, octaves in ((16, 6), (32, 6), (64, 6), (128, 6)):
        trial = partial(qiskit_likelihood, shots, octaves)
        curves[f"Qiskit maximum likelihood, {shots} shots"] = [score(trial, slow)]
    for shots in (10, 30, 100):
        trial = partial(qiskit_iterative, shots, 0.003)
        curves[f"Qiskit iterative, {shots} shots"] = [score(trial, slow)]
    return curves


def accuracy_table(curves: dict[str, list[Score]]) -> str:
    rows = [
        (name, queries, worst, worst * queries, overall * queries)
        for name, scores in curves.items()
        for queries, worst, overall in scores
    ]
    header = ("method", "queries", "worst error", "worst × queries", "overall × queries")
    return report.table(header, rows)


def rms_table(quick: bool) -> str:
    """Spikes of one sign, whose share of the table makes the root mean square 1."""
    rng, rows = np.random.default_rng(0), []
    for queries in (100,) if quick else (100, 1000, 10_000, 100_000):
        cells = []
        for peak in (*PEAKS, queries**0.5):
            options = {"rms": 1, "weights": [peak**2 - 1, 1], "backend": "ideal", "seed": rng}
            found = [
                quantum.mean([0, peak], queries=queries, **options).value
                for _ in range(20 if quick else RMS_TRIALS)
            ]
            cells.append(queries * float(np.sqrt(np.mean((np.array(found) - 1 / peak) ** 2))))
        rows.append((queries, *cells, queries * quantum.worst_error(queries, rms=1)))
    return report.table(("queries", *map(str, PEAKS), "√queries", "`error`"), rows)


def plot(curves: dict[str, list[Score]]) -> Figure:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    for name, scores in curves.items():
        queries, worst, _ = zip(*scores, strict=True)
        axes.loglog(queries, worst, "x" if name.startswith("Qiskit") else "o-", label=name)
    axes.set(xlabel="queries", ylabel="worst root-mean-square error of the mean")
    figure.legend(loc="outside right upper", fontsize="small")
    return figure


def speed_table(quick: bool) -> str:
    rng = np.random.default_rng(0)

    # Every call gets new values, or it would reuse the last simulation.
    def fast(levels: int) -> object:
        return quantum.mean(rng.uniform(-1, 1, levels**2), queries=levels - 1, estimator="sine")

    def whole(levels: int) -> object:
        values, sampler = rng.uniform(-1, 1, levels**2), qsimcirq.QSimSimulator()
        return quantum.mean(values, queries=levels - 1, estimator="sine", backend=sampler)

    rows = []
    for levels in (8, 16) if quick else (16, 32, 64, 128, 256):
        seconds = report.timed(partial(fast, levels))[0]
        rival = report.timed(partial(whole, levels))[0] if levels <= 32 else None
        model = quantum.simulation_seconds(levels**2, queries=levels - 1, estimator="sine")
        rows.append((levels, levels**2, seconds, model, rival, rival and rival / seconds))
    header = ("M", "values", '"qsim", s', "cost model, s", "whole circuit on qsim, s", "ratio")
    return report.table(header, rows)


def resource_table() -> str:
    rows = []
    for oracle in ("rotation", "bits"):
        for estimator in ESTIMATORS:
            choices = {"estimator": estimator, "oracle": oracle}
            counts = quantum.resources(
                1000, queries=quantum.queries_for(0.01, **choices), **choices
            )
            rows.append((estimator, oracle, *astuple(counts)))
    header = ("estimator", "oracle", "qubits", "depth", "two-qubit gates", "queries", "shots")
    return report.table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run that writes no files")
    quick = parser.parse_args().quick
    curves = measure_accuracy(quick)
    figure = plot(curves)
    report.publish(
        "summation",
        "Quantum summation",
        "## Error against queries",
        f"Root-mean-square errors of a mean in [-1, 1], sampled at the means {MEANS}: at the worst "
        "of them, and over all. Every method pays one query for each Grover step and one for each "
        f"shot's state preparation or read-out. Qiskit is qiskit-algorithms "
        f"{qiskit_algorithms.__version__}. Its rows have 60 trials a mean, "
        '"likelihood" 250 and the others 1,000, so the worst figures carry sampling noise. '
        f"Iterative trials that had not stopped after {MOST_ROUNDS} rounds are left out.",
        accuracy_table(curves),
        "![Error against queries](summation.png)",
        "## Error × queries with `rms=1`, by the height of the peak",
        "Each table is 0 but for a spike, whose share is one over the square of its height. So "
        f"the spike of height √queries has the share 1/queries. There are {RMS_TRIALS:,} trials.",
        rms_table(quick),
        '## Seconds for "sine" with M levels and M² values',
        speed_table(quick),
        "## Resources for 1,000 values and an error of 0.01",
        resource_table(),
        quick=quick,
    )
    if not quick:
        figure.savefig(report.RESULTS / "summation.png", dpi=120)


if __name__ == "__main__":
    main()
