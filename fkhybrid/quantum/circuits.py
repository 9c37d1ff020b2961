"""Cirq circuits of one- and two-qubit gates, and their execution on any sampler."""

import math
from collections.abc import Callable

import cirq

from .choices import TooLarge
from .estimator import Outcomes
from .gates import CircuitRun, Gate, Stage, Subcircuit

# A repeated moment costs one reference and a distinct one about a kilobyte, so each of these
# limits stands for a few hundred megabytes.
_MAX_MOMENTS = 2**25
_MAX_DISTINCT_MOMENTS = 2**19
# A simulator's state of 2^28 entries takes 2 GB, and Cirq keeps a second copy.
_MAX_SIMULATED_QUBITS = 28


def operation(gate: Gate) -> cirq.Operation:
    """Translate a gate to Cirq."""
    qubits = [cirq.LineQubit(qubit) for qubit in gate.qubits]
    match gate.name:
        case "ry":
            return cirq.ry(gate.angle).on(*qubits)
        case "rz":
            return cirq.rz(gate.angle).on(*qubits)
        case "cphase":
            return cirq.CZPowGate(exponent=gate.angle / math.pi).on(*qubits)
        case name:
            fixed: dict[str, cirq.Gate] = {"h": cirq.H, "x": cirq.X, "cx": cirq.CNOT}
            return fixed[name].on(*qubits)


def build(runs: list[CircuitRun]) -> list[tuple[cirq.Circuit, int]]:
    """Build each circuit, paired with its repetitions. A query's first gate is tagged "oracle"."""
    _check_buildable(runs)
    built: dict[Stage, list[cirq.Moment]] = {}
    circuits = []
    for run in runs:
        measure = cirq.measure(*map(cirq.LineQubit, run.measured), key=run.key)
        moments = [*_moments(run.body, built), cirq.Moment(measure)]
        circuits.append((cirq.Circuit.from_moments(*moments), run.repetitions))
    return circuits


def sample(
    sampler: cirq.Sampler, runs: list[CircuitRun], qubits: int, poll: Callable[[], object]
) -> Outcomes:
    """Run the whole circuits, of which the widest has that many `qubits`, on `sampler`."""
    if isinstance(sampler, cirq.SimulatesSamples):
        limit = _MAX_SIMULATED_QUBITS // (1 + isinstance(sampler, cirq.DensityMatrixSimulator))
        if qubits > limit:
            raise TooLarge(
                f"backend: the circuit has {qubits} qubits, and {limit} would fit in "
                f'{type(sampler).__name__}; use fewer values or queries, "qsim" or "ideal"'
            )
    outcomes = []
    for run, (circuit, repetitions) in zip(runs, build(runs), strict=True):
        poll()
        shots = sampler.run(circuit, repetitions=repetitions).measurements[run.key]
        outcomes.append([cirq.big_endian_bits_to_int(bits) for bits in shots])
    return outcomes


def _moments(stage: Stage, built: dict[Stage, list[cirq.Moment]]) -> list[cirq.Moment]:
    """Return the moments of `stage`. `built` caches them, so that repeats share their objects."""
    if stage.depth == 0:
        return []
    if not isinstance(stage, Subcircuit):
        if stage not in built:
            built[stage] = [cirq.Moment(map(operation, layer)) for layer in stage.layers()]
        return built[stage]
    moments = [moment for part in stage.parts for moment in _moments(part, built)]
    if stage.is_query:
        first, *others = moments[0]
        moments[0] = cirq.Moment(first.with_tags("oracle"), *others)
    return moments * stage.times


def _check_buildable(runs: list[CircuitRun]) -> None:
    total = sum(run.body.depth for run in runs)
    leaves = set().union(*(_leaves(run.body) for run in runs))
    distinct = sum(leaf.depth for leaf in leaves)
    excess = max(total / _MAX_MOMENTS, distinct / _MAX_DISTINCT_MOMENTS)
    if excess > 1:
        raise TooLarge(
            f"values and queries give circuits of {total} moments, {excess:.2g} times what would "
            'fit; use fewer of either, count them with resources(), or use backend="ideal"'
        )


def _leaves(stage: Stage) -> set[Stage]:
    """Return the distinct stages in `stage` that hold gates directly."""
    if not isinstance(stage, Subcircuit):
        return {stage}
    return set().union(*(_leaves(part) for part in stage.parts if part.depth))
