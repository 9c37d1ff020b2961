r"""
The paper's three settings
==========================

A rough problem and one in ten dimensions, in the worst-case, randomized and quantum settings.

With :math:`v = e^g` and :math:`V = E - (g'' + g'^2) / 2`, the solution is
:math:`z(u, t) = e^{Et + g(u)}`. Here :math:`g(s) = \sum_j a_j \cos(\omega_j s + j)` along the
diagonal :math:`s`, so the frequencies :math:`\omega_j` set how rough :math:`V` is.

The rough problem gives all three settings the same interpolant, so they differ only in what they do
with its residual. The other takes none. ``make demo`` runs this script with ``--no-plot``.
"""

import sys
import time
import warnings

import numpy as np

import fkhybrid as fk

ENERGY, TIME, POINT = 0.1, 1.0, 0.3


def example(frequencies, amplitudes, dim, space):
    """The problem, and its exact value."""

    def angles(x):
        return x.sum(axis=1, keepdims=True) / np.sqrt(dim) * frequencies + np.arange(
            len(frequencies)
        )

    def initial(x):
        return np.exp(np.cos(angles(x)) @ amplitudes)

    def potential(x):
        slope = -np.sin(angles(x)) @ (amplitudes * frequencies)
        curvature = -np.cos(angles(x)) @ (amplitudes * frequencies**2)
        return ENERGY - (curvature + slope**2) / 2

    exact = np.exp(ENERGY * TIME) * initial(np.full((1, dim), POINT))[0]
    return fk.Problem(initial, potential, TIME, [POINT] * dim, space), exact


def compare(title, problem, exact, rtol, methods):
    """Prints a row for each setting, and returns their costs."""
    costs = {}
    print(f"\n{title}, rtol={rtol:g}")
    print(
        f"{'method':13} {'value':>14} {'error':>8} {'exact':>14} {'true error':>10} "
        f"{'evaluations':>11} {'queries':>8} {'seconds':>7}"
    )
    for method in methods:
        begin = time.perf_counter()
        with warnings.catch_warnings():  # an interpolant alone misses the tolerance, as it shows
            warnings.simplefilter("ignore", fk.AccuracyWarning)
            result = fk.solve(problem, method, rtol=rtol, seed=0)
        seconds = time.perf_counter() - begin
        print(
            f"{method.name:13} {result.value:14.11f} {result.error:8.1e} {exact:14.11f} "
            f"{abs(result.value - exact):10.1e} {result.evaluations:11,} {result.queries:8,} "
            f"{seconds:7.2f}",
            flush=True,
        )
        if result.converged:
            costs[method.name] = result.evaluations + result.queries
    return costs


def draw(rough, costs):
    import matplotlib.pyplot as plt

    x = np.linspace(0, 2 * np.pi, 2000)
    _, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
    left.plot(x, rough.potential(x[:, None]))
    left.set(xlabel="x", title="The rough potential V")
    for offset, name in (-0.2, "randomized"), (0.2, "quantum"):
        heights = [cost[name] for cost in costs.values()]
        bars = right.bar(np.arange(len(costs)) + offset, heights, width=0.4, label=name)
        right.bar_label(bars, fmt="{:,.0f}", fontsize="small")
    right.set_xticks(range(len(costs)), costs)
    right.set(title="Evaluations + queries", yscale="log")
    right.margins(y=0.15)
    right.legend()
    plt.show()


def main():
    print(f"z(u, t) at u = {POINT} and t = {TIME}")
    octaves = 2.0 ** np.arange(16)
    rough = example(octaves, octaves**-3, 1, fk.Periodic(smoothness=1))
    title = "Rough: V is a Weierstrass function of smoothness 1, interpolated at 256 nodes"
    methods = (
        fk.Deterministic(level=8),
        fk.Randomized(sampling="random", level=8),
        fk.Quantum(level=8),
    )
    costs = {"rough": compare(title, *rough, 1e-5, methods)}
    space = fk.Periodic(2 * np.pi * np.sqrt(10), smoothness=4)
    wide = example(np.array([1.0, 2.0]), np.array([0.5, 0.1]), 10, space)
    methods = fk.Randomized(surrogate=False), fk.Quantum(surrogate=False)
    costs["ten dimensions"] = compare("Ten dimensions, with no interpolant", *wide, 2e-3, methods)
    print("\nThe circuits are simulated on qsim, so compare their queries, not their seconds.")
    if "--no-plot" not in sys.argv:
        draw(rough[0], costs)


if __name__ == "__main__":
    main()
