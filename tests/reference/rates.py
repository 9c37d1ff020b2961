"""Rough problems with octaves to spare, and the fit of a rate to their costs."""

from typing import NamedTuple

import numpy as np
from scipy import stats

import fkhybrid as fk

from .cases import eigenfunction


def self_similar(r, dim, octaves):
    """V has the smoothness r. Each octave has a wave that leans towards each axis.

    The waves keep their place in the octave. Random ones would lie now inside a grid and now past
    it, and the uneven steps of the cost would hide its slope.
    """
    shapes = [[1]] if dim == 1 else [[1, 0.5], [-0.5, 1]]
    waves = np.rint(0.7 * np.multiply.outer(2.0 ** np.arange(octaves), shapes)).reshape(-1, dim)
    squares = (waves**2).sum(1)
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, len(waves))
    weights = 0.5 / dim * np.abs(waves).max(1) ** -float(r) / squares

    def derivatives(x):
        angles = x @ waves.T + phases
        return -(weights * np.sin(angles)) @ waves, -np.cos(angles) @ (weights * squares)

    def exponent(x):
        return np.cos(x @ waves.T + phases) @ weights

    return eigenfunction("rough", exponent, derivatives, 0.1, 1.0, (0.3,) * dim, smoothness=r)


# The finest grid has 2^20 nodes, so the octaves go on well past any that it resolves.
ROUGH = {
    "d = 1, r = 1": self_similar(1, 1, 26),
    "d = 2, r = 2": self_similar(2, 2, 14),
    "d = 1, r = 1.5": self_similar(1.5, 1, 24),
}
# The exponent of 1/ε in the paper, as a function of α = d/r.
EXPONENTS = {
    "deterministic": lambda alpha: alpha,
    "randomized": lambda alpha: 2 * alpha / (alpha + 2),
    "quantum": lambda alpha: alpha / (alpha + 1),
}
# The loosest ε of each adaptive fit: there the pilot is under a tenth of the cost.
LOOSEST = {
    "d = 1, r = 1": {"deterministic": 1e-4, "randomized": 1.3e-6, "quantum": 3.5e-7},
    "d = 2, r = 2": {"deterministic": 1.5e-4, "randomized": 2e-6, "quantum": 5e-7},
    "d = 1, r = 1.5": {"deterministic": 1e-6, "randomized": 1.5e-8, "quantum": 1e-8},
}
PAPER_TOLERANCES = np.logspace(-6, -15, 28)


def tolerances(name, setting):
    """Six a decade, over three decades; or over as much as a grid alone can reach."""
    return LOOSEST[name][setting] * 10 ** -(np.arange(9 if setting == "deterministic" else 19) / 6)


def rough_problem(name):
    case = ROUGH[name]
    space = fk.Periodic(smoothness=case.smoothness)
    return fk.Problem(case.initial, case.potential, case.time, case.point, space)


def exponent(name, setting):
    return EXPONENTS[setting](ROUGH[name].dim / ROUGH[name].smoothness)


def method(setting, schedule="adaptive"):
    """With independent points, as in the paper."""
    if setting == "deterministic":
        return fk.Deterministic()
    if setting == "randomized":
        return fk.Randomized(schedule, sampling="random")
    return fk.Quantum(schedule, backend="ideal")


def paper_pilot(name, setting):
    """The evaluations of a plan that are neither nodes nor samples: the pilot and the norms."""
    plan = fk.plan(rough_problem(name), method(setting, "paper"), rtol=0, atol=1e-4)
    sampled = sum(term.samples * (term.k + 1) for term in plan.terms if not term.queries)
    return plan.evaluations - sampled - 2 * max(term.nodes for term in plan.terms)


class Slope(NamedTuple):
    """The exponent of 1/ε, with its 95% interval."""

    value: float
    low: float
    high: float


def fitted_slope(tolerances, costs):
    """By least squares. Grids double, and the steps that this makes count as scatter."""
    line = stats.linregress(-np.log(tolerances), np.log(costs))
    half = stats.t.ppf(0.975, len(costs) - 2) * line.stderr
    return Slope(line.slope, line.slope - half, line.slope + half)
