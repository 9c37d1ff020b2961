"""The fast path: compile the Grover operator W once, and apply it to ψ repeatedly.

Every circuit here is a combination of the states W^j ψ, so their orbit fixes the distribution of
its outcomes, and the phase register never has to be simulated.
"""

import hashlib
import math
from collections.abc import Callable

import numpy as np

from fkhybrid.arguments import Array

from .estimator import Orbit
from .grover_operator import GroverOperator
from .oracles import Oracle
from .simulators.simulator import Simulator

# The most by which single-precision gates move the angle of one step: about eight times float32's
# epsilon. tests/quantum/test_orbit.py pins it.
DRIFT = 1e-6
# What is left of a unit vector after a projection is taken for rounding if it is shorter than this.
# The value lies well between the epsilons of double and of single precision.
_NEGLIGIBLE_NORM = 1e-12

# Enough for the bands of the largest run that can be simulated. Each takes at most 8 MB.
_KEPT_ORBITS = 12

# The latest orbits by their keys. Threads share it, so it is read and replaced only as a whole.
_latest: dict[object, Orbit] | None = None


def simulate(
    simulator: Simulator, oracle: Oracle, steps: int, threads: int, poll: Callable[[], object]
) -> Orbit:
    """Return W^j ψ for j = 0 … steps. The latest are cached, for use with another seed."""
    global _latest
    arrays = (array for array in (oracle.table, oracle.weights) if array is not None)
    digests = [hashlib.sha256(array.data).digest() for array in arrays]
    key, latest = (simulator, *digests, len(oracle.work), steps), _latest or {}
    if key in latest:
        return latest[key]
    orbit = _iterate(GroverOperator(simulator, oracle.merged(), threads, poll), steps)
    orbit.flags.writeable = False
    _latest = dict([*latest.items(), (key, orbit)][-_KEPT_ORBITS:])
    return orbit


def _iterate(grover: GroverOperator, steps: int) -> Orbit:
    """Apply W repeatedly, and project each state on the plane that ψ and Wψ span."""
    state = grover.start.copy()
    along = _unit(state.real.astype(np.float64))
    orbit = np.ones(steps + 1, np.complex128)
    for power in range(1, steps + 1):
        state = grover(state)
        real = state.real.astype(np.float64)
        if power == 1:
            across = _dot(real, along) * along - real
            across = _unit(across - _dot(across, along) * along)
        point = complex(_dot(real, along), _dot(real, across))
        # Rounded gates are not quite unitary; without this the norm would drift.
        state *= np.float32(-1 / abs(point))
        orbit[power] = -point / abs(point)
    return orbit


def _dot(left: Array, right: Array) -> float:
    # Not BLAS, whose sums depend on its thread count.
    return float(np.einsum("i,i", left, right))


def _unit(vector: Array) -> Array:
    """Normalise `vector`, or return zero if it is only double-precision rounding."""
    norm = math.sqrt(_dot(vector, vector))
    return vector / norm if norm > _NEGLIGIBLE_NORM else np.zeros_like(vector)
