r"""
Quantum summation
=================

A small circuit and its outcomes, and what such circuits save on a payoff with a kink.

The circuit estimates the mean of two values with 3 phase qubits and 4 queries. Its outcome
:math:`j` stands for :math:`\cos(2 \pi j / 8)`. The last panel solves for
:math:`E \max(W_1 - 0.2, 0)` in the randomized and the quantum setting. Both interpolate the payoff,
and then sum what the interpolant misses: by Monte Carlo, or by such circuits.
"""

import cirq
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import fkhybrid as fk

VALUES, PHASE_BITS, SEEDS = [0.9, 0.1], 3, 8

circuit = fk.quantum.summation_circuit(VALUES, phase_bits=PHASE_BITS)
shots = cirq.Simulator(seed=0).run(circuit, repetitions=1000).data["phase"]
estimates = np.cos(2 * np.pi * shots / 2**PHASE_BITS).round(6)

problem = fk.Problem("max(x - 0.2, 0)", 0, time=1, point=0)
exact = norm.pdf(0.2) - 0.2 * norm.sf(0.2)
methods = {"randomized": fk.Randomized(sampling="random"), "quantum": fk.Quantum(backend="ideal")}
curves = {name: [] for name in methods}
for name, method in methods.items():
    for rtol in 1e-5, 1e-6, 1e-7, 1e-8:
        results = [fk.solve(problem, method, rtol=rtol, seed=seed) for seed in range(SEEDS)]
        cost = np.mean([result.evaluations + result.queries for result in results])
        error = np.sqrt(np.mean([(result.value - exact) ** 2 for result in results]))
        curves[name].append((cost, error))
        print(f"{name:10} rtol={rtol:.0e}  cost {cost:9,.0f}  true error {error:.1e}")

figure = plt.figure(figsize=(9, 6), layout="constrained")
panels = figure.subplot_mosaic("aa;bc", height_ratios=[2, 3])

# One wire for each qubit, and one column for each moment. The first gate of a query is red.
wires = panels["a"]
names = ["index", "flag", *(f"phase {bit}" for bit in range(PHASE_BITS))]
wires.hlines(range(len(names)), 0, len(circuit), color="0.8", zorder=0)
for column, moment in enumerate(circuit):
    for operation in moment:
        rows = [qubit.x for qubit in operation.qubits]
        colour = "C3" if "oracle" in operation.tags else "C0" if len(rows) == 1 else "k"
        marker = "s" if len(rows) == 1 else "."
        wires.plot([column] * len(rows), rows, marker=marker, markersize=3, color=colour, lw=0.7)
wires.set_yticks(range(len(names)), names)
wires.invert_yaxis()
wires.set(xlabel="moment", title="The circuit: squares act on one qubit, and red starts a query")

levels, counts = np.unique(estimates, return_counts=True)
panels["b"].bar(levels, counts, width=0.12)
panels["b"].axvline(np.mean(VALUES), color="k", ls="--", label="the mean")
panels["b"].set(xlabel="estimate", ylabel="shots", title="Its outcomes")
panels["b"].legend()

for name, curve in curves.items():
    panels["c"].loglog(*np.transpose(curve), "o-", label=name)
panels["c"].set(xlabel="evaluations + queries", ylabel="true error", title="A payoff with a kink")
panels["c"].legend()
plt.show()
