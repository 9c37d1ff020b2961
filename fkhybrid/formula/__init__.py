"""Formulas: text is compiled for a small machine in C++, and is never run as Python."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

from fkhybrid.arguments import Array, real

from .assembly import MAX_OPERATIONS, Assembly, for_each_axis, has_inputs, uses_point
from .parser import FormulaParser
from .postfix import Code, constant, constant_value, is_condition
from .scope import Scope, make_scope
from .tokens import FormulaSyntaxError

__all__ = [
    "Formula",
    "Scope",
    "make_scope",
    "parse",
    "parse_each",
    "parse_entries",
    "require_time_alone",
]

# A cap on the parser's work. It admits a sum with a term for each axis of the largest dimension,
# which tests/formula/test_values.py checks.
MAX_LENGTH = 500_000
# A message quotes this many characters of a formula, so that it stays one readable line.
_QUOTED_FORMULA = 60
_NO_NAMES = Scope()
_OUTPUT = ("output", 0.0)


class Formula:
    """Compiled formulas, as `parse`, `parse_each` and `parse_entries` return them.

    `constants` holds the value of each output that depends on neither the point nor the time, and
    None for the others. `constant` is the value that all outputs share, or None. `numbers` are the
    sizes of the numbers that it holds. `is_condition` says that it can only give 0 or 1.
    """

    def __init__(
        self,
        assembly: Assembly,
        code: Code,
        constants: Sequence[float | None],
        source: tuple[Callable[..., "Formula"], tuple[Any, ...]],
        *,
        scalar: bool = False,
    ) -> None:
        self.program, self.numbers = assembly.program(code), assembly.numbers(code)
        self.uses_time = self.program.uses_time
        self.is_condition = is_condition(code)
        self.constants = tuple(constants)
        self.constant = constants[0] if len(set(constants)) == 1 else None
        self._source, self._scalar = source, scalar

    def __call__(self, x: Array, t: Array | None = None) -> Array:
        """Map (n, d) points and (n,) times to (n, outputs) values, or for `parse` to (n,)."""
        values = self.program.evaluate(x, t)
        return values.reshape(-1) if self._scalar else values

    def __reduce__(self) -> tuple[Any, ...]:
        return self._source


@functools.lru_cache(maxsize=32)
def parse(text: str, dim: int, name: str, scope: Scope = _NO_NAMES) -> Formula:
    """Compile a formula in `dim` variables, or with 0 a number. `name` begins every message."""
    assembly = Assembly(dim)
    code = _compile(text, name, scope, assembly)
    source = parse, (text, dim, name, scope)
    return Formula(assembly, code, [constant_value(code)], source, scalar=True)


@functools.lru_cache(maxsize=32)
def parse_each(text: str, dim: int, name: str, scope: Scope = _NO_NAMES) -> Formula:
    """Compile one formula into an output for each axis, where x[i] is that axis's coordinate."""
    assembly = Assembly(dim)
    body = _compile(text, name, scope, assembly, each=True)
    if not assembly.count(dim * len(body)):
        raise _too_many_operations(name)
    code = for_each_axis([*body, _OUTPUT])
    constants: list[float | None] = [None] * dim
    if not has_inputs(body):
        constants = [_finite(float(c), text, name) for c in assembly.evaluate_constant(code)]
    return Formula(assembly, code, constants, (parse_each, (text, dim, name, scope)))


def parse_entries(
    entries: Sequence[str | float], dim: int, names: Sequence[str], scope: Scope = _NO_NAMES
) -> Formula:
    """Compile an output for each formula or number. `names[k]` begins the messages of entry k."""
    assembly = Assembly(dim)
    # Each entry is at least one operation, so too many entries are refused before any is read.
    if not assembly.count(len(entries)):
        raise _too_many_operations(names[MAX_OPERATIONS])
    code: Code = []
    constants = []
    for entry, name in zip(entries, names, strict=True):
        if isinstance(entry, str):
            body = _compile(entry, name, scope, assembly)
        else:
            is_plain = type(entry) is float and math.isfinite(entry)  # `real` is slow for a table
            body = constant(entry if is_plain else real(name, entry))
        if not assembly.count(len(body) - 1):
            raise _too_many_operations(name)
        constants.append(constant_value(body))
        code += [*body, _OUTPUT]
    source = parse_entries, (tuple(entries), dim, tuple(names), scope)
    return Formula(assembly, code, constants, source)


def require_time_alone(text: str, name: str, dim: int, scope: Scope = _NO_NAMES) -> None:
    """Raise if a formula uses a coordinate."""
    if uses_point(_compile(text, name, scope, Assembly(dim))):
        raise ValueError(
            f"{name} may depend on the time t, but not on the point; "
            "for a curved or slanted boundary use fk.Region"
        )


def _compile(text: str, name: str, scope: Scope, assembly: Assembly, *, each: bool = False) -> Code:
    """Return the code of one text, or raise a ValueError that begins with `name`."""
    if len(text) > MAX_LENGTH:
        raise ValueError(
            f"{name} has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Pass a Python function instead"
        )
    try:
        code = FormulaParser(text, scope, assembly).formula(each=each)
    except FormulaSyntaxError as error:
        raise ValueError(f"{name}, {error.describe(text)}") from None
    if (value := constant_value(code)) is not None:
        _finite(value, text, name)
    return code


def _finite(value: float, text: str, name: str) -> float:
    if not math.isfinite(value):
        raise ValueError(
            f"{name} must be finite, but {text!r:.{_QUOTED_FORMULA}} is {value}; "
            "look for an overflow, a division by zero or an argument out of range"
        )
    return value


def _too_many_operations(name: str) -> ValueError:
    return ValueError(
        f"{name} passes the limit of {MAX_OPERATIONS:,} operations for all entries together; "
        "pass a Python function instead"
    )
