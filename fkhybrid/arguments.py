"""Checks of users' arguments. Every message begins with the argument's name."""

import difflib
import math
import numbers
from collections.abc import Collection
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

DEFAULT_CONFIDENCE = 0.95  # of an interval, by convention
# A message quotes this many characters of a bad value, so that it stays one readable line.
QUOTED_LENGTH = 40
# How like a choice a word must be to have it suggested. This is looser than difflib's 0.6, since
# the choices are few and the message lists them all anyway.
_SUGGESTION_CUTOFF = 0.4
# From here on a message gives a whole number in scientific notation; 64-bit integers lie below.
_LONG_NUMBER = 10**20


class NotWholeNumberError(TypeError, ValueError):
    """A number such as 1.5 where a count is needed. Programs catch it as either base class."""


class FloatOverflowError(ValueError, OverflowError):
    """A number such as 10**400 that no float holds. Programs catch it as either base class."""


def real(name: str, value: Any, *, minimum: float = -math.inf, strict: bool = False) -> float:
    """A finite number of at least `minimum`, or above it if `strict`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    number = float(reals(name, value))
    if number < minimum or (strict and number == minimum):
        relation = "greater than" if strict else "at least"
        raise ValueError(f"{name} must be {relation} {minimum:g}, not {number:g}")
    return number


def integer(name: str, value: Any, *, minimum: int = 0, maximum: float = math.inf) -> int:
    """A whole number in [minimum, maximum]; 1e6 counts as one."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and -math.inf < value < math.inf and value == int(value)):
        kind = NotWholeNumberError if is_real else TypeError
        raise kind(f"{name} must be a whole number, not {value!r:.{QUOTED_LENGTH}}")
    number = int(value)
    if number < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {_readable(number)}")
    if number > maximum:
        raise ValueError(f"{name} must be at most {_readable(maximum)}, not {_readable(number)}")
    return number


def confidence(value: Any) -> float:
    """The probability that an interval is to hold, strictly between 0 and 1."""
    number = real("confidence", value)
    if not 0 < number < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, not {number}")
    return number


def reals(name: str, value: Any, *, limit: float = math.inf, infinite: bool = False) -> Array:
    """A read-only copy of at most `limit` finite numbers. With `infinite`, +inf is one too."""
    size = value.size if isinstance(value, np.ndarray) else 1
    if isinstance(value, list | tuple | range):
        size = len(value)
    if size > limit:
        raise ValueError(f"{name} has {size:,} entries; the limit is {limit:,}")
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iufO" or value is None:
            raise TypeError
        array = array.astype(np.float64)
    except OverflowError:
        raise FloatOverflowError(f"{name} must be finite; it is too large for a float") from None
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a real number or a regular array of them, "
            f"not {value!r:.{QUOTED_LENGTH}}"
        ) from None
    if not (allowed := np.isfinite(array) | (infinite & (array == math.inf))).all():
        raise ValueError(f"{name} must be finite, not {array[~allowed][0]}")
    array.flags.writeable = False
    return array


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """One of `choices`; the error suggests the nearest."""
    listed = ", ".join(map(repr, choices))
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {listed}, not {value!r:.{QUOTED_LENGTH}}")
    if value not in choices:
        nearest = difflib.get_close_matches(
            value[:QUOTED_LENGTH].lower(), choices, n=1, cutoff=_SUGGESTION_CUTOFF
        )
        hint = f"did you mean {nearest[0]!r}? Choose" if nearest else "choose"
        raise ValueError(f"{name} {value!r:.{QUOTED_LENGTH}} is unknown; {hint} from {listed}")
    return value


def flag(name: str, value: Any) -> bool:
    """True or False, and not just anything that has a truth value."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r:.{QUOTED_LENGTH}}")
    return bool(value)


def _readable(number: float) -> str:
    return f"{number:,}" if abs(number) < _LONG_NUMBER else f"{Decimal(number):.3g}"
