"""Puts a whole program together: first the values that it saves in registers, then its outputs."""

import math

import numpy as np

from fkhybrid._core import formula as machine
from fkhybrid.arguments import Array

from .postfix import Code, Instruction, constant

# A cap on the operations for one point that are not written out in the text, so that a short text
# can neither fill memory nor run for hours. It is not critical.
MAX_OPERATIONS = 1_000_000

# The value from which a reduction by each operation starts.
_IDENTITIES = {"add": 0.0, "multiply": 1.0, "maximum": -math.inf, "minimum": math.inf}
# The operations through which a point or a time enters.
_INPUTS = frozenset(("variable", "neighbour", "time", "load"))


class Assembly:
    """What the formulas of one program share.

    A reduction binds its own index, so it never depends on a loop around it. It is therefore
    computed once, ahead of the outputs, and read from a register. So is the norm.
    """

    def __init__(self, dim: int) -> None:
        self.dim = dim
        self._operations = 0
        self._preamble: Code = []
        self._saved: dict[str, Instruction] = {}

    def count(self, operations: int) -> bool:
        """Add to the count of operations, and return whether it is still within the limit."""
        self._operations += operations
        return self._operations <= MAX_OPERATIONS

    def radius(self) -> Code:
        """Return the code that pushes the norm."""
        if "radius" not in self._saved:
            register = len(self._saved)
            self._preamble += [("radius", 0.0), ("store", register)]
            self._saved["radius"] = "load", register
        return [self._saved["radius"]]

    def reduction(self, operation: str, body: Code) -> Code | None:
        """Return the code that pushes `body` reduced over the axes, or None past the limit."""
        key = repr((operation, body))  # unlike ==, this tells -0.0 from 0.0
        if key in self._saved:
            return [self._saved[key]]
        if not self.count(self.dim * (len(body) + 1)):
            return None
        if not has_inputs(body):
            code = [*_reduce_into(0, operation, body), ("load", 0)]
            return constant(float(self.evaluate_constant(code)[0]))
        register = len(self._saved)
        self._preamble += _reduce_into(register, operation, body)
        self._saved[key] = "load", register
        return [self._saved[key]]

    def evaluate_constant(self, code: Code) -> Array:
        """Return the outputs of a program that depends on neither the point nor the time."""
        return machine.Program(code, self.dim).evaluate(np.zeros((1, self.dim))).ravel()

    def numbers(self, outputs: Code) -> frozenset[float]:
        """Return the sizes of the numbers that the program pushes or adds."""
        code = self._preamble + outputs
        return frozenset(abs(number) for name, number in code if name in ("constant", "shift"))

    def program(self, outputs: Code) -> machine.Program:
        """Return the program whose last instructions are `outputs`."""
        return machine.Program(self._preamble + outputs, self.dim)


def has_inputs(code: Code) -> bool:
    """Return whether the code depends on the point or the time."""
    return any(operation in _INPUTS for operation, _ in code)


def uses_point(code: Code) -> bool:
    """Return whether the code depends on the point."""
    return any(operation in _INPUTS and operation != "time" for operation, _ in code)


def for_each_axis(code: Code) -> Code:
    """Return the loop that runs `code` for each axis i."""
    return [("loop", 0.0), *code, ("repeat", 0.0)]


def _reduce_into(register: int, operation: str, body: Code) -> Code:
    load, store = ("load", register), ("store", register)
    loop = for_each_axis([load, *body, (operation, 0.0), store])
    return [*constant(_IDENTITIES[operation]), store, *loop]
