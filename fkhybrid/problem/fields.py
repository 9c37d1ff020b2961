"""The fields of a problem behind one checked interface, whatever form the user gave them in."""

import enum
import inspect
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fkhybrid import formula
from fkhybrid.arguments import Array, real

# What NumPy and Python say when an array reaches code that was written for one point.
_POINTWISE_SYMPTOMS = (
    "truth value of an array",
    "arrays can be converted to Python scalars",
    "values to unpack",
    "mismatch in its core dimension",
    "not aligned",
)


class Role(enum.Enum):
    """How a field enters the weight of a path."""

    LINEAR = enum.auto()  # as a factor, so that z is linear in it
    RATE = enum.auto()  # by the exponential of its integral along the path
    MOTION = enum.auto()  # not at all: it moves the path
    GEOMETRY = enum.auto()  # not at all: it says where the path may go


# The arguments of Problem that are fields with one value at a point.
FIELD_ROLES = {
    "initial": Role.LINEAR,
    "potential": Role.RATE,
    "source": Role.LINEAR,
    "diffusivity": Role.MOTION,
}
_NO_NAMES = formula.Scope()

Function = Callable[..., ArrayLike] | float | str  # a field as the user gives it


@dataclass(frozen=True)
class Field:
    """A function of (n, d) points. `constant` is its value if it is known to have only one."""

    name: str
    role: Role
    function: Callable[..., Any] | None
    constant: float | None = None
    native: bool = False  # a formula: pure, and safe on any thread
    timed: bool = False  # it depends on t
    calls: int = 1  # the user's functions that one call of it makes

    @property
    def varies(self) -> bool:
        return self.constant is None

    def uniform(self, count: int) -> Array:
        """Its values at `count` points, if it does not vary or there are none."""
        return np.full(count, self.constant, dtype=np.float64)

    def __call__(self, x: Array) -> Any:
        """What the function returns. It may overwrite x. If timed, the last column of x is t."""
        assert self.function is not None
        arguments = (x[:, :-1].copy(), x[:, -1].copy()) if self.timed else (x,)
        try:
            with np.errstate(all="ignore"):  # bad values are reported with their point instead
                return self.function(*arguments)
        except (TypeError, ValueError, IndexError) as error:
            if explained := self._explain(error, *arguments[0].shape):
                raise explained from error
            raise

    def _explain(self, error: Exception, n: int, dim: int) -> ValueError | None:
        """A better error, if the function took x for something other than (n, d) points."""
        text = str(error)
        if text.endswith(f"out of bounds for axis 1 with size {dim}"):
            return ValueError(
                f"{self.name} uses a variable past the dimension ({text}). The length of point "
                f"is the dimension, so the last variable is x[:, {dim - 1}]"
            )
        entered = error.__traceback__ is not None and error.__traceback__.tb_next is not None
        if (
            any(symptom in text for symptom in _POINTWISE_SYMPTOMS)
            or text.endswith(f"out of bounds for axis 0 with size {n}")
            or ("positional argument" in text and not entered)
        ):
            return self.not_vectorised(f"failed on an array of points ({text})")
        return None

    def numbers(self, output: Any) -> Array:
        """What the function returned, as an array of numbers of any shape and type."""
        try:
            values = np.asarray(output)
            if values.dtype.kind == "O" and output is not None:
                values = values.astype(np.float64)
        except (TypeError, ValueError):
            values = np.asarray(None)
        if values.dtype.kind not in "biufc":
            raise TypeError(f"{self.name} must return real numbers, not {output!r:.40}")
        if isinstance(output, np.ndarray) and hasattr(output, "mask"):
            values = np.where(output.mask, np.nan, values)  # a masked entry has no value
        return values

    def values(self, output: Any, shape: tuple[int, ...]) -> Array:
        """A fresh (n,) array from what the function returned for points of the given shape."""
        n, values = shape[0], self.numbers(output)
        if values.shape not in ((n,), (n, 1)):
            if values.size != 1:
                mixed = ". t has shape (n,): use x[:, 0] beside it" * self.timed
                symptom = f"returned shape {values.shape} for x of shape {shape}{mixed}"
                raise self.not_vectorised(symptom)
            if n > 1 and np.isfinite(values).all() and not self._ignores_points(values, shape):
                raise self.not_vectorised(f"returned one value for {n} different points")
            values = np.broadcast_to(values.reshape(()), (n,))
        kind = np.complex128 if values.dtype.kind == "c" else np.float64
        return np.array(values.reshape(n), dtype=kind)

    def _ignores_points(self, value: Any, shape: tuple[int, ...]) -> bool:
        """A constant is the same for no points at all; x[0] fails, and a sum changes."""
        try:
            return bool(np.all(self(np.empty((0, shape[1] + self.timed))) == value))
        except Exception:  # whatever fails on no points does look at them
            return False

    def not_vectorised(self, symptom: str) -> ValueError:
        return ValueError(
            f"{self.name} {symptom}. It must map an (n, d) array to n values, each from its own "
            "row: vectorise it with x[:, 0], axis=1 and np.where, or wrap a function f of one "
            "point as lambda x: np.apply_along_axis(f, 1, x)"
        )


def takes_time(function: Callable[..., Any]) -> bool:
    """Whether a function has two required positional parameters."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # a built-in may have no signature
        return False
    positional = (p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD))
    return sum(p.default is p.empty for p in positional) == 2


def make_field(
    name: str, role: Role, source: Any, dim: int, scope: formula.Scope = _NO_NAMES
) -> Field:
    if isinstance(source, str):
        compiled = formula.parse(source, dim, name, scope)
        if compiled.constant is not None:
            return Field(name, role, None, compiled.constant, native=True)
        return Field(name, role, compiled, native=True, timed=compiled.uses_time)
    if callable(source):
        return Field(name, role, source, timed=takes_time(source))
    if isinstance(source, numbers.Number) or getattr(source, "ndim", None) == 0:
        return Field(name, role, None, real(name, source), native=True)
    raise TypeError(
        f"{name} must be a function of an (n, d) array, a number or a formula, "
        f"not {type(source).__name__}"
    )
