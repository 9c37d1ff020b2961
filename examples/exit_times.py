r"""
A map of exit times
===================

The mean time that Brownian motion takes to leave a region solves Poisson's equation
:math:`\tfrac12 \Delta z = -1`, with :math:`z = 0` on the boundary. That is the steady state of a
unit source. The region is any set on which a formula is positive; here it is an oval of Cassini.
"""

import matplotlib.pyplot as plt
import numpy as np

import fkhybrid as fk


def oval(x: np.ndarray) -> np.ndarray:
    return 1.25**4 - ((x[:, 0] - 1) ** 2 + x[:, 1] ** 2) * ((x[:, 0] + 1) ** 2 + x[:, 1] ** 2)


exit_time = fk.Problem(0, 0, np.inf, [0, 0], source=1, domain=fk.Region(oval))
print(fk.solve(exit_time, rtol=1e-6, seed=0))

plane = np.mgrid[-1.7:1.7:103j, -0.9:0.9:55j].reshape(2, -1).T
table = fk.sweep(exit_time, plane[oval(plane) > 0], atol=1e-4, seed=0)
print(table)
table.plot().set(title="mean exit time", xlabel="x", ylabel="y")
plt.show()
