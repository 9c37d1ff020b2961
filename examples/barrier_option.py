r"""
A barrier option against its spot
=================================

A call that is void once the price falls to a barrier. The barrier is the face of a domain, and one
grid gives the price and the delta at every spot. Unlike a plain call's, the delta stays large right
up to the barrier, which is what makes such options hard to hedge.
"""

import matplotlib.pyplot as plt
import numpy as np

import fkhybrid as fk

barrier, spots = 90, np.linspace(90, 130, 81)
market = {"time": 1, "point": 100, "drift": "0.05*x", "volatility": "0.25*x"}
contracts = {
    "plain": fk.Problem("max(x - 100, 0)", -0.05, **market),
    "down and out": fk.Problem("max(x - 100, 0)", -0.05, **market, domain=fk.Box(barrier, np.inf)),
}

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
for name, problem in contracts.items():
    calls = fk.sweep(problem, spots, rtol=1e-6, derivatives=1, seed=0)
    print(f"{name}, at the money: {calls.values[0, 20]:.6f} ± {calls.errors[0, 20]:.0e}")
    left.plot(spots, calls.values[0], label=name)
    right.plot(spots, calls.gradient[0, :, 0])
left.set(xlabel="spot", title="price")
right.set(xlabel="spot", title="delta")
left.legend()
plt.show()
