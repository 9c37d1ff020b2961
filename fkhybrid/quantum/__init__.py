"""Quantum summation: the mean of a table of values, with an error that falls as 1/queries.

`mean` makes an estimate, `summation_circuit` builds a Cirq circuit, and `resources` counts qubits
and gates. Cirq and qsim are imported only when a circuit is built or simulated.
"""

from .choices import DEFAULT_ESTIMATOR, TooLarge, check_choices
from .costs import (
    Resources,
    check_simulable,
    half_width,
    queries_for,
    resources,
    simulation_seconds,
    worst_error,
)
from .mean_estimate import MeanEstimate
from .summation import ideal_mean, mean, summation_circuit, to_qasm

__all__ = [
    "DEFAULT_ESTIMATOR",
    "MeanEstimate",
    "Resources",
    "TooLarge",
    "check_choices",
    "check_simulable",
    "half_width",
    "ideal_mean",
    "mean",
    "queries_for",
    "resources",
    "simulation_seconds",
    "summation_circuit",
    "to_qasm",
    "worst_error",
]
