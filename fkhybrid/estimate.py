"""What a method hands back: a value or a table of values, with its error."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from .arguments import Array

if TYPE_CHECKING:
    import typing_extensions

    Value = typing_extensions.TypeVar("Value", float, Array, default=float)
else:  # Python 3.11 has no defaults for type variables
    Value = TypeVar("Value")

# A sum of like-signed terms with a larger relative error rests on a few of them, and rarer ones may
# outweigh them all. Its error is reported as infinite.
LARGEST_RELATIVE_ERROR = 0.3


class Limit(enum.Enum):
    """The user's limits on a solve."""

    SECONDS = enum.auto()
    EVALUATIONS = enum.auto()


@dataclass(frozen=True)
class Term:
    """One term of the Dyson series, whose estimate is ``smolyak + residual``.

    Attributes
    ----------
    k : int
        The order of the term: its number of factors V.
    smolyak : float
        The exact integral of its surrogate.
    residual : float
        The estimate of what the surrogate misses.
    error : float
        The error of that estimate.
    cost : int
        The evaluations and queries spent on the residual.
    queries : int
        The queries among them.
    """

    k: int
    smolyak: float
    residual: float
    error: float
    cost: int
    queries: int = 0


class UnresolvedFeature(NamedTuple):
    """What a grid's residual in one field tells a sampling method that takes over."""

    chance: float  # that a point of a path meets it
    effect: float  # on z


@dataclass(frozen=True)
class Derivatives:
    """By the start. The last axis holds the gradient, and then the Hessian row by row if wanted."""

    values: Array
    errors: Array

    @staticmethod
    def count(dim: int, order: int) -> int:
        """The length of the last axis."""
        return sum([dim, dim**2][:order])

    @classmethod
    def filled(
        cls, dim: int, order: int, value: float, error: float, shape: tuple[int, ...] = ()
    ) -> Self:
        """With every entry the same, for a table of that shape."""
        shape = (*shape, cls.count(dim, order))
        return cls(np.full(shape, float(value)), np.full(shape, float(error)))

    def by_name(self, dim: int, order: int) -> dict[str, Any]:
        """The attributes of a result, up to that order."""
        named = {}
        for suffix, array in ("", self.values), ("_error", self.errors):
            if order >= 1:
                named["gradient" + suffix] = array[..., :dim]
            if order == 2:
                named["hessian" + suffix] = array[..., dim:].reshape(*array.shape[:-1], dim, dim)
        return named


@dataclass(frozen=True)
class Estimate(Generic[Value]):
    """A method's answer, final or so far, with its root-mean-square error from every source.

    `value` and `error` are numbers, or for a sweep arrays of shape (times, points).
    """

    value: Value
    error: Value
    # Finite where `error` was itself measured from few replicates.
    degrees_of_freedom: float = math.inf
    # From a confidence to the interval's half-width, where the error is not Student or Gaussian.
    half_width: Callable[[float], float] | None = None
    terms: tuple[Term, ...] = ()
    # Why the tolerance was not met, and what to change.
    reason: str = ""
    # JSON-ready facts about the run, for the user alone.
    details: dict[str, Any] = field(default_factory=dict)
    # The fk.quantum.MeanEstimate of each quantum summation.
    summations: tuple[Any, ...] = ()
    # The name of the method that made it, where several were tried.
    method: str = ""
    # The limit that ended the work. `reason` then names it.
    limit: Limit | None = None
    # The part of `error` that is weight which pilot paths met, and the sample has not.
    unexplained: float = 0.0
    derivatives: Derivatives | None = None

    def because(self, cause: str) -> Self:
        """With one more reason."""
        return replace(self, reason="; ".join(filter(None, [self.reason, cause])))

    def only_entry(self: "Estimate[Array]") -> "Estimate[float]":
        """Of a table with one time and one point."""
        slopes = self.derivatives and Derivatives(
            self.derivatives.values[0, 0], self.derivatives.errors[0, 0]
        )
        return Estimate(
            self.value.item(), self.error.item(), details=self.details, derivatives=slopes
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "freedom" in state:  # its name in older pickles
            state["degrees_of_freedom"] = state.pop("freedom")
        vars(self).update(state)
