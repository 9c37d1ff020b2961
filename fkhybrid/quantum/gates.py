"""Circuits as plain data, so that they can be counted without Cirq and without being built.

Qubits are integers, and a register lists its most significant qubit first.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from fkhybrid.arguments import Array


class Gate(NamedTuple):
    """A one- or two-qubit gate. "ry", "rz" and "cphase" take an angle in radians."""

    name: Literal["h", "x", "cx", "ry", "rz", "cphase"]
    qubits: tuple[int, ...]
    angle: float = 0.0


class GateBlock:
    """A short sequence of gates, each scheduled as early as its qubits allow."""

    def __init__(self, gates: Iterable[Gate]) -> None:
        self._layers: list[list[Gate]] = []
        self.two_qubit_gates = 0
        free: dict[int, int] = defaultdict(int)
        for gate in gates:
            layer = max(free[qubit] for qubit in gate.qubits)
            if layer == len(self._layers):
                self._layers.append([])
            self._layers[layer].append(gate)
            free.update(dict.fromkeys(gate.qubits, layer + 1))
            self.two_qubit_gates += len(gate.qubits) == 2
        self.depth = len(self._layers)

    def layers(self) -> list[list[Gate]]:
        return self._layers


@dataclass(frozen=True, eq=False)
class Multiplexor:
    """A uniformly controlled rotation: of `target` by `angles()[x]`, where `controls` hold x.

    It is decomposed into rotations and CNOTs in Gray-code order. The angles of those rotations are
    the Walsh-Hadamard transform of `angles()`, which is called only when the gates are built.
    """

    axis: Literal["ry", "rz"]
    controls: Sequence[int]
    target: int
    angles: Callable[[], Array]

    @property
    def two_qubit_gates(self) -> int:
        return 1 << len(self.controls) if self.controls else 0

    @property
    def depth(self) -> int:
        return max(1, 2 * self.two_qubit_gates)

    def layers(self) -> list[list[Gate]]:
        width = len(self.controls)
        spectrum = self.angles().reshape((2,) * width)
        for axis in range(width):
            low, high = spectrum.take(0, axis), spectrum.take(1, axis)
            spectrum = np.stack([low + high, low - high], axis) / 2
        walsh = spectrum.ravel().tolist()
        gates = []
        for step in range(1, len(walsh) + 1):
            gates.append(Gate(self.axis, (self.target,), walsh[(step - 1) ^ ((step - 1) >> 1)]))
            if width:
                changed = min((step & -step).bit_length(), width)
                gates.append(Gate("cx", (self.controls[-changed], self.target)))
        return [[gate] for gate in gates]


@dataclass(frozen=True, eq=False)
class QuantumFourierTransform:
    """The transform without its final swaps, so the result is in the register in reverse order."""

    register: Sequence[int]
    inverted: bool = False

    @property
    def two_qubit_gates(self) -> int:
        return math.comb(len(self.register), 2)

    @property
    def depth(self) -> int:
        return max(0, 2 * len(self.register) - 1)

    def layers(self) -> list[list[Gate]]:
        gates = []
        for place, qubit in enumerate(self.register):
            gates.append(Gate("h", (qubit,)))
            for distance, lower in enumerate(self.register[place + 1 :], start=1):
                gates.append(Gate("cphase", (lower, qubit), math.ldexp(math.pi, -distance)))
        return GateBlock(inverse(gates) if self.inverted else gates).layers()


@dataclass(frozen=True, eq=False)
class Subcircuit:
    """`parts` in sequence, repeated `times` times. `is_query` marks one call of the oracle."""

    parts: Sequence[Stage]
    times: int = 1
    is_query: bool = False

    @cached_property
    def depth(self) -> int:
        return self.times * sum(part.depth for part in self.parts)

    @cached_property
    def two_qubit_gates(self) -> int:
        return self.times * sum(part.two_qubit_gates for part in self.parts)


# Any part of a circuit. Each knows its depth and its number of two-qubit gates.
Stage = GateBlock | Multiplexor | QuantumFourierTransform | Subcircuit


class CircuitRun(NamedTuple):
    """One circuit: `body`, then a measurement of `measured` as `key`."""

    body: Subcircuit
    measured: Sequence[int]
    key: str
    repetitions: int


def on_each(name: Literal["h", "x"], qubits: Iterable[int]) -> list[Gate]:
    """Apply a one-qubit gate to each of `qubits`."""
    return [Gate(name, (qubit,)) for qubit in qubits]


def inverse(gates: Sequence[Gate]) -> list[Gate]:
    """Return the gates that undo `gates`."""
    return [Gate(name, qubits, -angle) for name, qubits, angle in reversed(gates)]


def add_constant(amount: int, register: Sequence[int], control: int | None = None) -> Subcircuit:
    """Add `amount` modulo the register's range, by phases in Fourier space (Draper's adder)."""
    phases = []
    for bits, qubit in enumerate(reversed(register), start=1):
        angle = 2 * math.pi * (amount % 2**bits / 2**bits)
        if control is None:
            phases.append(Gate("rz", (qubit,), angle))
        else:
            phases.append(Gate("cphase", (control, qubit), angle))
    return Subcircuit(
        [
            QuantumFourierTransform(register),
            GateBlock(phases),
            QuantumFourierTransform(register, inverted=True),
        ]
    )


def multi_controlled_z(qubits: Sequence[int]) -> Stage:
    """Multiply |1…1⟩ by -1, with no ancilla and about 2 len(qubits)² two-qubit gates.

    All qubits but the last form a counter. A phase linear in the counter is applied, the counter
    is incremented, and the phase is undone. What remains is constant except where the counter wraps
    round, at |1…1⟩.
    """
    *counter, last = qubits
    if len(counter) == 1:
        return GateBlock([Gate("cphase", (counter[0], last), math.pi)])
    ramp = [
        Gate("cphase", (qubit, last), math.ldexp(math.pi, -place))
        for place, qubit in enumerate(counter, start=1)
    ]
    constant = Gate("rz", (last,), math.ldexp(math.pi, -len(counter)))
    return Subcircuit(
        [
            GateBlock([constant, *ramp]),
            add_constant(1, counter),
            GateBlock(inverse(ramp)),
            add_constant(-1, counter),
        ]
    )


def controlled_ry(control: int, target: int, angle: float) -> list[Gate]:
    """Decompose a controlled Ry into two rotations and two CNOTs."""
    flip = Gate("cx", (control, target))
    return [Gate("ry", (target,), angle / 2), flip, Gate("ry", (target,), -angle / 2), flip]


def uniform_superposition(size: int, register: Sequence[int]) -> list[Gate]:
    """Prepare equal amplitudes on 0 … size - 1, so that padding has no weight.

    The range splits into one aligned power-of-two piece for each set bit of `size`. Going up
    through those bits, a qubit left at 0 marks the larger pieces, whose lower bits are then freed.
    """
    qubit = register[::-1]
    places = [place for place in range(size.bit_length()) if size >> place & 1]
    gates = on_each("h", qubit[: places[0]]) + on_each("x", (qubit[p] for p in places[1:]))
    for low, high in pairwise(places):
        angle = -2 * math.acos(math.sqrt(2**low / (size >> low << low)))
        if low == places[0]:
            gates.append(Gate("ry", (qubit[high],), angle))
        else:
            gates += _where_zero(qubit[low], controlled_ry(qubit[low], qubit[high], angle))
        spread = [gate for free in qubit[low:high] for gate in _controlled_h(qubit[high], free)]
        gates += _where_zero(qubit[high], spread)
    return gates


def _where_zero(control: int, gates: list[Gate]) -> list[Gate]:
    """Make gates that are controlled on `control` being 1 act where it is 0."""
    return [Gate("x", (control,)), *gates, Gate("x", (control,))]


def _controlled_h(control: int, target: int) -> list[Gate]:
    # H = Ry(-π/4) X Ry(π/4)
    tilt = Gate("ry", (target,), math.pi / 4)
    return [tilt, Gate("cx", (control, target)), *inverse([tilt])]


def load_amplitudes(
    register: Sequence[int], amplitudes: Callable[[], Array], *, inverted: bool = False
) -> Subcircuit:
    """Prepare the state with the given non-negative amplitudes, one qubit at a time; or undo it."""

    def angles(place: int) -> Array:
        halves = np.linalg.norm(amplitudes().reshape(2**place, 2, -1), axis=2)
        return np.asarray((-2 if inverted else 2) * np.arctan2(halves[:, 1], halves[:, 0]))

    cascade = _cascade("ry", register, angles)
    return Subcircuit(cascade.parts[::-1]) if inverted else cascade


def diagonal(register: Sequence[int], phases: Callable[[], Array]) -> Subcircuit:
    """Multiply |x⟩ by exp(i phases()[x]), up to a global phase."""

    def angles(place: int) -> Array:
        halves = phases().reshape(2**place, 2, -1).mean(axis=2)
        return np.asarray(halves[:, 1] - halves[:, 0])

    return _cascade("rz", register, angles)


def _cascade(
    axis: Literal["ry", "rz"], register: Sequence[int], angles: Callable[[int], Array]
) -> Subcircuit:
    """Rotate each qubit in turn, uniformly controlled by the qubits before it."""
    return Subcircuit(
        [
            Multiplexor(axis, register[:place], qubit, partial(angles, place))
            for place, qubit in enumerate(register)
        ]
    )
