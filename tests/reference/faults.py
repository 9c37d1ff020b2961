"""Ordinary problems that are easy to get confidently wrong, or to give up on.

Values are closed forms, or one-variable solves good to 1e-5.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

import fkhybrid as fk


@dataclass(frozen=True)
class Fault:
    rtol: float
    exact: float
    problem: fk.Problem


def case(rtol, exact, *arguments, **options):
    return Fault(rtol, exact, fk.Problem(*arguments, **options))


def peaks(rtol, sharpness, centres):
    """A sum of Gaussians of height 1, with V = 0, t = 1 and u = 0."""
    c, spread = np.array(centres, float), 1 + 2 * sharpness
    z = (np.exp(-sharpness * (c**2).sum(1) / spread) / spread ** (c.shape[1] / 2)).sum()
    return case(
        rtol,
        z,
        lambda x: np.exp(-sharpness * ((x[:, None] - c) ** 2).sum(2)).sum(1),
        0,
        1,
        0 * c[0],
    )


def strangle(x):
    price = np.exp(x.mean(1))
    return np.maximum(price - 130, 0) + np.maximum(50 - price, 0)


def ring(x):
    return -0.5 * ((x - np.roll(x, 1, 1)) ** 2 + x**2).sum(1)


TWO_WELLS = "-2*min((x0 + 2)^2, (x0 - 2)^2) - (x1^2 + x2^2 + x3^2)/2"
HOT_SPOT = "20 + 1e6/(2pi)*exp(-((x - 0.6)^2 + (y - 0.8)^2)/2e-4)"
BASKET = 0.045 * (0.6 * np.eye(5) + 0.4)

# The weight lies in two regions.
LOBES = {
    "two_tails": case(1e-4, 0.08369762490473402, "max(abs(x0) - 2, 0)", 0, 1, [1, 0, 0, 0]),
    "strangle": case(1e-4, 1.692286458462628, strangle, 0, 1, [np.log(100)] * 5, None, BASKET),
    "peaks_4d": peaks(1e-4, 100, [[1 / 3] * 4, [2 / 3] * 4]),
    "peaks_8d": peaks(1e-4, 100, [[-0.5] * 8, [0.5] * 8]),
    "peaks_10d": peaks(1e-3, 2, [[0] * 10, [1] * 10]),
    "cosh_100d": case(
        1e-4, np.cosh(1) * np.exp(10), lambda x: np.cosh(x.sum(1)), 0, 0.2, [0.01] * 100
    ),
    "two_wells": case(1e-3, 5.623106853238122e-11, 1, TWO_WELLS, 10, [-2, 0, 0, 0]),
    "hot_spot": case(
        1e-4,
        20 + 100 * np.exp(-1 / 8.0002) / (2 * np.pi * 4.0001),
        HOT_SPOT,
        0,
        10,
        [0, 0],
        None,
        0.2,
    ),
}

# Finite and easy, though they may look infinite, zero or out of reach.
EASY = {
    "cosh": case(1e-4, np.cosh(1) * np.exp(2), "cosh(2*x0)", 0, 1, [0.5, 0, 0, 0]),
    "far_tails": case(1e-4, 0.002062618097549633, "max(abs(x0) - 3, 0)", 0, 1, [0.5, 0, 0, 0]),
    "lennard_jones_2d": case(1e-3, 0.5911171249541458, 1, "-4*(r^-12 - r^-6)", 1, [1.2, 0]),
    "inverse_square": case(1e-3, 0.2752215409938937, 1, "-1/x^2", 1, 1),
    "wall": case(1e-2, 2 * norm.cdf(1) - 1, 1, "-1e30*(x > 1)", 1, 0),
    "infinite_wall": case(1e-2, 2 * norm.cdf(1) - 1, 1, "where(x > 1, -inf, 0)", 1, 0),
    "pulse": case(1e-4, np.exp(-2 / 1001) / 1001**1.5, "exp(-r^2/2)", 0, 1000, [2, 0, 0]),
    "far_interval": case(1e-3, norm.sf(7.5) - norm.sf(8.5), "abs(x) < 0.5", 0, 1, 8),
    "loose_ring": case(1e-2, 1.4390587929283114e-45, 1, ring, 1, [0] * 200),
    "on_the_nucleus": case(1e-2, np.exp(0.5), "exp(-r)", "1/r", 1, [0, 0, 0]),
}

FAULTS = LOBES | EASY
