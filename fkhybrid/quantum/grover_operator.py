"""The Grover operator W = R O, compiled for a state-vector simulator."""

from collections.abc import Callable
from functools import lru_cache

import cirq
import numpy as np

from fkhybrid.arguments import Array

from . import gates
from .circuits import operation
from .oracles import Oracle
from .simulators.simulator import CompiledCircuit, Simulator, State

# The reflection is a controlled gate, and the raw binding's blocks take two qubits.
_MIN_QUBITS = 2
# Below this width, threads cost more than they save. The value affects speed alone.
_THREADED_QUBITS = 19


class GroverOperator:
    """W on the index register and on those states of the work register that W can reach."""

    def __init__(
        self, simulator: Simulator, oracle: Oracle, threads: int, poll: Callable[[], object]
    ) -> None:
        self._poll = poll
        work = oracle.work_amplitudes()
        width = max(len(oracle.index) + len(work).bit_length() - 1, _MIN_QUBITS)
        self._threads = threads if width >= _THREADED_QUBITS else 1
        if oracle.weights is None:
            self._mark, self._prepare = _reflection(simulator, oracle.size, tuple(work), width)
        else:
            amplitudes = np.outer(np.sqrt(oracle.weights), work).ravel()
            loader = _StateLoader(simulator, amplitudes, width, poll)
            self._mark, self._prepare = loader.mark, loader.prepare
        zero = np.zeros(1 << width, simulator.dtype)
        zero[0] = 1
        self.start = self._prepare(zero, self._threads)
        self._query = _Sliced(simulator, oracle.pairs(), width, poll)

    def __call__(self, state: State) -> State:
        """Return -W applied to `state`, which is overwritten."""
        marked = self._mark(self._query(state), self._threads)
        self._poll()
        return self._prepare(marked, self._threads)


class _Sliced:
    """The matrix with the 2×2 `pairs` down its diagonal, applied a slice of the state at a time."""

    def __init__(
        self, simulator: Simulator, pairs: Array, width: int, poll: Callable[[], object]
    ) -> None:
        slice_width = min(width, simulator.slice_qubits)
        self._poll, self._span, self._slices = poll, 1 << slice_width, []
        for first in range(0, len(pairs), self._span // 2):
            poll()
            part = pairs[first : first + self._span // 2]
            self._slices.append(simulator.block_diagonal(part, slice_width))

    def __call__(self, state: State) -> State:
        """Apply it in place, to a contiguous state."""
        for circuit, part in zip(self._slices, state.reshape(-1, self._span), strict=False):
            self._poll()
            part[:] = circuit(part, 1)
        return state


class _StateLoader:
    """The two halves of -R for any ψ with non-negative amplitudes, by a tree of rotations.

    Each level of the tree turns one qubit, where all later ones are 0. R depends only on ψ, so it
    is the same as with the circuits' own rotations, which also act on the rest of the state.
    """

    def __init__(
        self, simulator: Simulator, amplitudes: Array, width: int, poll: Callable[[], object]
    ) -> None:
        self._levels: list[tuple[int, _Sliced, _Sliced]] = []  # a stride, a rotation, its inverse
        for level in range(width):
            low, high = np.pad(amplitudes, (0, len(amplitudes) % 2)).reshape(-1, 2).T
            amplitudes, angles = np.hypot(low, high), np.arctan2(high, low)
            if angles.any():
                cosine, sine = np.cos(angles), np.sin(angles)
                turns = np.stack([cosine, -sine, sine, cosine], axis=1).reshape(-1, 2, 2)
                qubits = max(width - level, _MIN_QUBITS)
                both = (_Sliced(simulator, m, qubits, poll) for m in (turns, turns.swapaxes(1, 2)))
                self._levels.append((1 << level, next(both), next(both)))

    def mark(self, state: State, threads: int) -> State:
        for stride, _, undo in self._levels:
            self._apply(undo, state[::stride])
        state[0] *= -1
        return state

    def prepare(self, state: State, threads: int) -> State:
        for stride, turn, _ in reversed(self._levels):
            self._apply(turn, state[::stride])
        return state

    @staticmethod
    def _apply(rotations: _Sliced, view: State) -> None:
        packed = np.zeros(max(len(view), 1 << _MIN_QUBITS), view.dtype)
        packed[: len(view)] = view
        view[:] = rotations(packed)[: len(view)]


@lru_cache(maxsize=16)
def _reflection(
    simulator: Simulator, size: int, work: tuple[float, ...], width: int
) -> tuple[CompiledCircuit, CompiledCircuit]:
    """Compile the two halves of -R, which take ψ to -|0…0⟩ and |0…0⟩ to ψ."""
    qubits = cirq.LineQubit.range(width)
    index = range(width - len(work).bit_length() + 1)
    prepare = [operation(gate) for gate in gates.uniform_superposition(size, index)]
    mirror = np.array(work) - np.eye(len(work))[0]
    if mirror.any():
        householder = np.eye(len(work)) - 2 * np.outer(mirror, mirror) / (mirror @ mirror)
        prepare.append(cirq.MatrixGate(householder).on(*qubits[len(index) :]))
    negate_zero = cirq.ControlledGate(
        cirq.MatrixGate(np.diag([-1.0, 1.0])), control_values=[0] * (width - 1)
    ).on(*qubits)
    mark = [*cirq.flatten_to_ops(cirq.inverse(prepare)), negate_zero]
    return simulator.circuit(mark, width), simulator.circuit(prepare, width)
