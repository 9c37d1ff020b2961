"""The two ways to query a table of values f in [-1, 1].

Each gives a state ψ and a reflection O, one query, with ⟨ψ|O|ψ⟩ = mean(f). With R = 2|ψ⟩⟨ψ| - 1,
the Grover operator W = R O rotates a plane through ψ by the angle θ, where cos θ = mean(f). One
application of W is called a step. With weights p, ψ has the amplitude √p on each index, and the
mean is Σ p f.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from fkhybrid.arguments import Array

from . import gates
from .gates import Gate, GateBlock, Multiplexor, Stage, Subcircuit

# The bits oracle carries enough digits to round by at most this share of the estimator's error.
# Halving it costs one more qubit; the value is not critical.
_ROUNDING_SHARE = 1 / 16
# Weights are unloaded and loaded in each step, so a simulation takes this many times as long.
MERGING_RATIO = 3


class Oracle(ABC):
    """The circuits for a table of `size` values, for an estimator whose error is `error`.

    The index register comes first, then the work register. `weights` add up to 1. Counting gates
    needs no `table`, and of the weights only whether the mean is `weighted`.
    """

    def __init__(
        self,
        size: int,
        error: float,
        table: Array | None = None,
        weights: Array | None = None,
        *,
        weighted: bool = False,
    ) -> None:
        self.size = size
        self.error = error
        self._table, self.weights, self.weighted = table, weights, weighted or weights is not None
        self.index = range((size - 1).bit_length())
        self.work = range(len(self.index), len(self.index) + self._work_width())
        self.width = self.work.stop

    @property
    def table(self) -> Array:
        """The values, scaled to [-1, 1]."""
        assert self._table is not None
        return self._table

    def angle(self) -> float:
        """Return θ, to full relative precision where it is small."""
        stored = self.stored()
        below, above = (np.average(1 + sign * stored, weights=self.weights) for sign in (-1, 1))
        return 2 * math.atan2(math.sqrt(max(below, 0)), math.sqrt(max(above, 0)))

    def merged(self) -> "Oracle":
        """Return an oracle with the same orbit that is quicker to simulate, or else this one.

        W treats indices with equal values alike. So they can be one index, with all their weight.
        """
        values, places = np.unique(self.table, return_inverse=True)
        if len(values) * (1 if self.weighted else MERGING_RATIO) >= self.size:
            return self
        weights = np.bincount(places, self.weights)
        return type(self)(len(values), self.error, values, weights / weights.sum())

    @cached_property
    def prepare(self) -> Stage:
        """The circuit that takes |0…0⟩ to ψ."""
        return self._superposed([Gate("x", (self.work[0],))])

    @cached_property
    def step(self) -> Subcircuit:
        """The circuit of the Grover operator W, up to a global sign."""
        return Subcircuit([self.plain_query, self.reflect()])

    @cached_property
    def plain_query(self) -> Subcircuit:
        """The circuit of O with no control. It is cached, so that its gates are built once."""
        return self.query()

    def reflect(self, control: int | None = None) -> Subcircuit:
        """Return the circuit of R. Its global sign is kept only under a control."""
        to_ones, from_ones = self._reflection_basis
        marked = [*self.index, self.work[0]]
        if control is None:
            return Subcircuit([to_ones, gates.multi_controlled_z(marked), from_ones])
        sign = gates.multi_controlled_z([control])
        return Subcircuit([to_ones, gates.multi_controlled_z([*marked, control]), sign, from_ones])

    @cached_property
    def _reflection_basis(self) -> tuple[Stage, Stage]:
        """The circuits that take ψ to |1…1⟩|10…0⟩, and back."""
        flips = gates.on_each("x", self.index)
        return self._superposed(flips, inverted=True), self._superposed(flips)

    def _superposed(self, first: list[Gate], *, inverted: bool = False) -> Stage:
        """Return `first` and then the circuit that takes |0…0⟩|10…0⟩ to ψ; or its inverse."""
        uniform = [] if self.weighted else gates.uniform_superposition(self.size, self.index)
        fixed = [*first, *uniform, *self._superpose_work()]
        block = GateBlock(gates.inverse(fixed) if inverted else fixed)
        if not self.weighted:
            return block

        def amplitudes() -> Array:
            assert self.weights is not None
            return self._lookup(np.sqrt(self.weights), None)

        load = gates.load_amplitudes(self.index, amplitudes, inverted=inverted)
        return Subcircuit([load, block] if inverted else [block, load])

    def _selectors(self, control: int | None) -> list[int]:
        """Return the qubits that address the table: the control, if any, and then the index."""
        return list(self.index) if control is None else [control, *self.index]

    def _lookup(self, column: Array, control: int | None) -> Array:
        """Index `column` by the selectors, with zeros on padding and where the control is off."""
        span = 1 << len(self.index)
        return np.pad(column, (0 if control is None else span, span - self.size))

    @property
    @abstractmethod
    def rounding(self) -> float:
        """The most by which a stored value differs from the true one."""

    @abstractmethod
    def stored(self) -> Array:
        """Return the values as the oracle holds them, after any rounding."""

    @abstractmethod
    def query(self, control: int | None = None) -> Subcircuit:
        """Return the circuit of O, controlled by the qubit `control` if one is given."""

    @abstractmethod
    def readout(self) -> Subcircuit:
        """Return one uncontrolled query, after which `readout_flag` reads 1 where O was -1."""

    @property
    @abstractmethod
    def readout_flag(self) -> int:
        """The last qubit that `readout` uses."""

    @abstractmethod
    def work_amplitudes(self) -> Array:
        """Return the work register's part of ψ, over the 2^k basis states that W can reach."""

    @abstractmethod
    def pairs(self) -> Array:
        """Return O on those states as 2×2 diagonal blocks, of shape (size 2^(k-1), 2, 2)."""

    @abstractmethod
    def _work_width(self) -> int:
        """Return the number of qubits in the work register."""

    @abstractmethod
    def _superpose_work(self) -> list[Gate]:
        """Return the gates that take the work register from |10…0⟩ to its part of ψ."""


class RotationOracle(Oracle):
    """O acts on one flag qubit as [[f, s], [s, -f]], s = √(1 - f²)."""

    @property
    def rounding(self) -> float:
        return 0.0

    def stored(self) -> Array:
        return self.table

    def query(self, control: int | None = None) -> Subcircuit:
        flag = self.work[0]
        sign = gates.multi_controlled_z([flag] if control is None else [control, flag])
        return Subcircuit([sign, self._rotate_flag(2.0, control)], is_query=True)

    def readout(self) -> Subcircuit:
        # O = A Z A†, where A rotates the flag by half of O's angle.
        return Subcircuit([self._rotate_flag(-1.0, None)], is_query=True)

    @property
    def readout_flag(self) -> int:
        return self.work[0]

    def work_amplitudes(self) -> Array:
        return np.array([1.0, 0.0])

    def pairs(self) -> Array:
        cosine, sine = self.table, np.sqrt((1 - self.table) * (1 + self.table))
        return np.stack([cosine, sine, sine, -cosine], axis=1).reshape(-1, 2, 2)

    def _rotate_flag(self, factor: float, control: int | None) -> Multiplexor:
        def angles() -> Array:
            return self._lookup(factor * np.arccos(self.table), control)

        return Multiplexor("ry", self._selectors(control), self.work[0], angles)

    def _work_width(self) -> int:
        return 1

    def _superpose_work(self) -> list[Gate]:
        return gates.on_each("x", self.work)


class XorOracle(Oracle):
    """O is |x⟩|y⟩ → |x⟩|y XOR β(x)⟩, with β = round((2^B - 1)(1 - f)/2).

    This is the paper's query, with XOR in place of its addition modulo 2^B.

    The real sum is a Boolean sum over the B digits of β, digit i counted 2^i times:
    f = Σ p_i (-1)^(β_i), p_i = 2^i/(2^B - 1). With probability p_i, ψ has qubit i of y in |-⟩ and
    the others in |+⟩. So the query returns digit i as a sign, and leaves nothing to uncompute.
    """

    @property
    def rounding(self) -> float:
        return 1 / self._max_word

    def stored(self) -> Array:
        return 1 - self._words * (2 / self._max_word)

    def query(self, control: int | None = None) -> Subcircuit:
        selectors, basis = self._selectors(control), GateBlock(gates.on_each("h", self.work))

        def angles(place: int) -> Array:
            return self._lookup(math.pi * self._digits[:, place], control)

        def phases() -> Array:
            return self._lookup(math.pi / 2 * self._digits.sum(axis=1), control)

        # X = i H Rz(π) H: the diagonal supplies one factor i for each digit that is set.
        flips = [
            Multiplexor("rz", selectors, qubit, partial(angles, place))
            for place, qubit in enumerate(self.work)
        ]
        return Subcircuit([basis, *flips, basis, gates.diagonal(selectors, phases)], is_query=True)

    def readout(self) -> Subcircuit:
        # Note which digit was chosen, query, and copy that digit out. It started at 1.
        flag = self.readout_flag
        pointer = range(self.width, flag)
        note = gates.on_each("h", self.work)
        copy: list[Stage] = [GateBlock(gates.on_each("x", [flag]))]
        for place, qubit in enumerate(self.work):
            ones = [bit for shift, bit in enumerate(pointer) if place >> shift & 1]
            note += [Gate("cx", (qubit, bit)) for bit in ones]
            zeros = [bit for bit in pointer if bit not in ones]
            select = GateBlock([*gates.on_each("x", zeros), Gate("h", (flag,))])
            copy += [select, gates.multi_controlled_z([*pointer, qubit, flag]), select]
        return Subcircuit([GateBlock(note), self.plain_query, *copy])

    @property
    def readout_flag(self) -> int:
        return self.width + self._pointer_width

    def work_amplitudes(self) -> Array:
        weights = [2**shift / self._max_word for shift in reversed(range(len(self.work)))]
        return np.pad(np.sqrt(weights), (0, 2**self._pointer_width - len(weights)))

    def pairs(self) -> Array:
        spare = 2**self._pointer_width - len(self.work)
        signs = 1 - 2 * np.pad(self._digits, ((0, 0), (0, spare)))
        return np.asarray(signs.reshape(-1, 2, 1) * np.eye(2))

    @property
    def _max_word(self) -> int:
        return (1 << len(self.work)) - 1

    @property
    def _pointer_width(self) -> int:
        """The number of qubits that can name one of the B digits."""
        return (len(self.work) - 1).bit_length()

    @cached_property
    def _words(self) -> Array:
        """β for each value."""
        return np.rint((1 - self.table) * (self._max_word / 2))

    @cached_property
    def _digits(self) -> Array:
        """The binary digits of β, most significant first, of shape (size, B)."""
        return np.asarray(self._words[:, None] // 2.0 ** np.arange(len(self.work))[::-1] % 2)

    def _work_width(self) -> int:
        return math.ceil(1 / (_ROUNDING_SHARE * self.error)).bit_length()

    def _superpose_work(self) -> list[Gate]:
        # A single 1 moves down the register. All of W keeps the number of ones, which is why R
        # has to test only the first qubit.
        moves = []
        for place, (here, below) in enumerate(pairwise(self.work)):
            left = len(self.work) - place
            angle = 2 * math.acos(math.sqrt(2 ** (left - 1) / (2**left - 1)))
            back = Gate("cx", (below, here))
            moves += [back, *gates.controlled_ry(here, below, angle), back]
        return moves + gates.on_each("h", self.work)


ORACLES: dict[str, type[Oracle]] = {"rotation": RotationOracle, "bits": XorOracle}
