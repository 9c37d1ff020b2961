"""The choices of estimator, oracle and backend, and the checks that only this package needs."""

import importlib.util
import math
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fkhybrid.arguments import Array, choice, integer

from .estimator import AmplitudeEstimator
from .likelihood import LikelihoodEstimator
from .oracles import ORACLES
from .phase import MedianEstimator, SineEstimator, TwoWaySineEstimator

if TYPE_CHECKING:
    import cirq

Backend: TypeAlias = "str | cirq.Sampler"
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

ESTIMATORS: dict[str, type[AmplitudeEstimator]] = {
    "twoway": TwoWaySineEstimator,
    "sine": SineEstimator,
    "hkw": MedianEstimator,
    "likelihood": LikelihoodEstimator,
}
DEFAULT_ESTIMATOR = "twoway"
# Counts up to here, and their squares, are finite as floats.
MAX_COUNT = 10**150
# A table that was scaled to its rms may pass it by rounding, even in single precision.
_RMS_ROUNDING = 1e-6


class TooLarge(ValueError):
    """A run is too large to simulate, or its circuits are too large to build.

    It is raised before the memory is taken. The message says what to reduce.
    """


def check_choices(
    estimator: str = DEFAULT_ESTIMATOR, oracle: str = "rotation", backend: Backend = "qsim"
) -> None:
    """Check the names of an estimator, an oracle and a backend.

    Parameters
    ----------
    estimator : {"twoway", "sine", "hkw", "likelihood"}, default "twoway"
        The algorithm, as in `mean`.
    oracle : {"rotation", "bits"}, default "rotation"
        How a query returns a value, as in `mean`.
    backend : {"qsim", "ideal"} or cirq.Sampler, default "qsim"
        What produces the outcomes, as in `mean`.

    Raises
    ------
    ValueError
        If a name is unknown. The message suggests the nearest valid one.
    TypeError
        If an argument has the wrong type.
    """
    choice("estimator", estimator, ESTIMATORS)
    choice("oracle", oracle, ORACLES)
    if isinstance(backend, str) or not _is_sampler(backend):
        try:
            choice("backend", backend, ("qsim", "ideal"))
        except (TypeError, ValueError) as error:
            raise type(error)(f"{error}; a cirq.Sampler instance also serves") from None


def qsim_installed() -> bool:
    """Return whether qsimcirq, which some platforms lack, can be found. It is not imported."""
    try:
        return importlib.util.find_spec("qsimcirq") is not None
    except ImportError:
        return False


def backend_label(backend: Backend) -> str:
    """Return the name that a result is expected to give `backend`, without importing Cirq."""
    if not isinstance(backend, str):
        return type(backend).__name__
    return "cirq" if backend == "qsim" and not qsim_installed() else backend


def _is_sampler(backend: object) -> bool:
    # Unlike a look into sys.modules, an import waits for a thread that is still loading Cirq.
    import cirq

    return isinstance(backend, cirq.Sampler)


def as_count(argument: str, count: Any) -> int:
    """Check that `count` is a whole number from 1 to `MAX_COUNT`."""
    return integer(argument, count, minimum=1, maximum=MAX_COUNT)


def as_generator(seed: Seed) -> np.random.Generator:
    """Return NumPy's generator for `seed`, with an error that names the argument."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(f"seed must be None or a non-negative integer, not {seed!r}") from None


def as_values(values: ArrayLike, argument: str = "values") -> np.ndarray[Any, Any]:
    """Check that `values` is a non-empty real vector, without copying or reading an array."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(
            f"{argument} must be a flat sequence of numbers, not a ragged one"
        ) from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{argument} must be a sequence of real numbers, not of {array.dtype}")
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{argument} must have shape (m,) with m ≥ 1, not {array.shape}")
    if np.ma.is_masked(values):
        raise ValueError(f"{argument} has masked entries; pass {argument}.compressed()")
    return array


def as_weights(weights: ArrayLike | None, size: int) -> Array | None:
    """Return a copy of `weights` that adds up to 1, after checking them."""
    if weights is None:
        return None
    shares = as_values(weights, "weights").astype(np.float64)
    if len(shares) != size:
        raise ValueError(f"weights must have one entry for each value: {size}, not {len(shares)}")
    if not (shares.min() >= 0 and 0 < shares.max() < math.inf):
        raise ValueError("weights must be finite and not negative, and one must be positive")
    shares /= shares.max()  # so that the sum cannot overflow
    return np.asarray(shares / shares.sum())


def as_table(
    values: np.ndarray[Any, Any], bound: float | None, rms: float | None, weights: Array | None
) -> Array:
    """Return a copy of `values` in double precision, after checking what is promised of them."""
    table = values.astype(np.float64)
    largest = float(np.maximum(table.max(), -table.min()))
    if not math.isfinite(largest):
        raise ValueError("values must be finite; remove the NaN or infinite entries")
    if bound is not None and largest > bound:
        raise ValueError(
            f"values must lie in [-bound, bound], but one has size {largest} and bound is {bound}; "
            "raise bound or clip the values"
        )
    if rms is not None and largest:
        found = largest * math.sqrt(np.average(np.square(table / largest), weights=weights))
        if found > rms * (1 + _RMS_ROUNDING):
            raise ValueError(
                f"values must have a root mean square of at most rms, but theirs is {found} and "
                f"rms is {rms}; raise rms"
            )
    return table
