r"""
First-passage times of a decision
=================================

In the drift-diffusion model, evidence drifts and diffuses until it meets one of two thresholds.
With the value 1 on one threshold and 0 on the other, :math:`z(u, t)` is the chance of that choice
by the time :math:`t`. So one sweep over times gives the whole distribution of its response time.
"""

import matplotlib.pyplot as plt
import numpy as np

import fkhybrid as fk

times = np.linspace(0.02, 3, 150)
no, yes = fk.Absorbing(0), fk.Absorbing(1)

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
for name, faces in {"right choice": (no, yes), "wrong choice": (yes, no)}.items():
    decision = fk.Problem(0, 0, 3, 0, drift=0.8, domain=fk.Box(-1, 1, boundary=[faces]))
    chances = fk.sweep(decision, times=times, atol=1e-8, rtol=1e-8, seed=0).values[:, 0]
    ever = fk.sweep(decision, times=[np.inf], rtol=1e-8, seed=0).values.item()
    print(f"{name}: {chances[-1]:.6f} by the time 3, and {ever:.6f} in the end")
    left.plot(times, chances, label=name)
    right.plot(times, np.gradient(chances, times))
left.set(xlabel="time", title="distribution function")
right.set(xlabel="time", title="density")
left.legend()
plt.show()
