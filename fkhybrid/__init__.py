"""Feynman-Kac path integrals with error bars."""

from . import _moved, quantum
from ._version import __version__
from .dyson.rule import SmolyakRule, path_weight
from .estimate import Term
from .methods import Deterministic, Grid, Multilevel, Paths, Quantum, Randomized
from .planning import Plan, plan
from .problem import (
    Absorbing,
    Ball,
    Box,
    Delta,
    GaussianDecay,
    Periodic,
    Problem,
    Reflecting,
    Region,
)
from .result import AccuracyWarning, Interrupted, Result
from .solver import solve
from .sweeps import Sweep, sweep

__all__ = [
    "Absorbing",
    "AccuracyWarning",
    "Ball",
    "Box",
    "Delta",
    "Deterministic",
    "GaussianDecay",
    "Grid",
    "Interrupted",
    "Multilevel",
    "Paths",
    "Periodic",
    "Plan",
    "Problem",
    "Quantum",
    "Randomized",
    "Reflecting",
    "Region",
    "Result",
    "SmolyakRule",
    "Sweep",
    "Term",
    "__version__",
    "path_weight",
    "plan",
    "quantum",
    "solve",
    "sweep",
]

_moved.register()
