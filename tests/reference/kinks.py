"""Two problems with a kink, each with its value."""

import numpy as np
from scipy.stats import norm

import fkhybrid as fk

KINKED = {
    "call": (
        fk.Problem("max(x - 0.2, 0)", -0.05, 1, 0),
        float(np.exp(-0.05) * (norm.pdf(0.2) - 0.2 * norm.sf(0.2))),
    ),
    # From Galerkin matrices of 801 to 3,201 Fourier modes, which agree to about 1e-10.
    "abs(sin)": (fk.Problem(1, "abs(sin(x))", 1, 0.3, fk.Periodic(smoothness=1)), 1.6514281088),
}
