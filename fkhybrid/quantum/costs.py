"""Error bounds, budgets and gate counts. None needs the values, and none imports Cirq."""

import math
from dataclasses import dataclass
from functools import lru_cache

from fkhybrid import arguments

from .bands import Band
from .bisection import last_true
from .choices import (
    DEFAULT_ESTIMATOR,
    ESTIMATORS,
    MAX_COUNT,
    TooLarge,
)
from .oracles import MERGING_RATIO, Oracle
from .protocol import SummationProtocol, runs_of

# qsim's gates and states take about 200 bytes an amplitude: about 0.8 GB in all at this limit.
_MAX_AMPLITUDES = 2**22
_WEIGHTED_MEMORY = 2  # the gates that load weights, and unload them, take as much again
# Past this many steps, single-precision drift would rival the estimator's error.
_MAX_STEPS = 2**19
_MAX_SECONDS = 3600.0  # of modelled time; an hour is a convention
# A rough model of qsim's time on one core: the overhead of a step, the translation of the oracle
# for each amplitude, and the work of a step for each amplitude.
_STEP_SECONDS, _WEIGHTED_STEP_SECONDS = 1e-4, 3e-4
_TRANSLATE_SECONDS = 2e-6
_AMPLITUDE_SECONDS = 3e-7


@dataclass(frozen=True)
class Resources:
    """What an estimate needs of a quantum computer with all-to-all coupling.

    Attributes
    ----------
    qubits : int
        The number of qubits in the largest circuit.
    depth : int
        The number of moments in the deepest circuit, the measurement included.
    two_qubit_gates : int
        The number of two-qubit gates, summed over all shots.
    queries : int
        The number of oracle calls, summed over all shots.
    shots : int
        The number of circuit executions.
    """

    qubits: int
    depth: int
    two_qubit_gates: int
    queries: int
    shots: int


def worst_error(
    queries: int,
    *,
    estimator: str = DEFAULT_ESTIMATOR,
    oracle: str = "rotation",
    rms: float | None = None,
) -> float:
    """Give the root-mean-square error that a budget achieves, whatever the mean is.

    Parameters
    ----------
    queries : int
        The budget of oracle calls.
    estimator : {"twoway", "sine", "hkw", "likelihood"}, default "twoway"
        The algorithm, as in `mean`.
    oracle : {"rotation", "bits"}, default "rotation"
        How a query returns a value, as in `mean`.
    rms : float or None, default None
        The bound on the values' root mean square, as in `mean`. By default they lie in [-1, 1].

    Returns
    -------
    float
        A bound on the error, the oracle's rounding included.
    """
    return SummationProtocol.checked(queries, estimator, oracle, rms).error()


def queries_for(
    error: float,
    *,
    estimator: str = DEFAULT_ESTIMATOR,
    oracle: str = "rotation",
    rms: float | None = None,
) -> int:
    """Find the smallest budget whose `worst_error` is at most a given error.

    Parameters
    ----------
    error : float
        The root-mean-square error wanted.
    estimator : {"twoway", "sine", "hkw", "likelihood"}, default "twoway"
        The algorithm, as in `mean`.
    oracle : {"rotation", "bits"}, default "rotation"
        How a query returns a value, as in `mean`.
    rms : float or None, default None
        The bound on the values' root mean square, as in `mean`. By default they lie in [-1, 1].

    Returns
    -------
    int
        The number of oracle calls. The estimator uses all of them.

    Raises
    ------
    ValueError
        If ``error`` is not positive, or needs more than 1e150 queries.
    """
    error = arguments.real("error", error, minimum=0, strict=True)

    def too_few(queries: int) -> bool:
        return worst_error(queries, estimator=estimator, oracle=oracle, rms=rms) > error

    if too_few(MAX_COUNT):
        raise ValueError(f"error of {error} needs over {MAX_COUNT:g} queries; ask for less")
    return last_true(too_few, MAX_COUNT) + 1


def half_width(
    confidence: float,
    queries: int,
    *,
    estimator: str = DEFAULT_ESTIMATOR,
    oracle: str = "rotation",
    rms: float | None = None,
) -> float:
    """Give the half-width of a confidence interval that is valid for every mean.

    Parameters
    ----------
    confidence : float
        The least probability with which the estimate lies within this distance of the mean.
    queries : int
        The budget of oracle calls.
    estimator : {"twoway", "sine", "hkw", "likelihood"}, default "twoway"
        The algorithm, as in `mean`.
    oracle : {"rotation", "bits"}, default "rotation"
        How a query returns a value, as in `mean`.
    rms : float or None, default None
        The bound on the values' root mean square, as in `mean`. By default they lie in [-1, 1].

    Returns
    -------
    float
        The half-width, the oracle's rounding included.
    """
    protocol = SummationProtocol.checked(queries, estimator, oracle, rms)
    confidence = arguments.confidence(confidence)
    if protocol.by_rms:  # Chebyshev's inequality
        width = protocol.layout.error / math.sqrt(1 - confidence)
    else:
        width = _half_width(confidence, protocol.queries, estimator)
    return protocol.scale * (width + protocol.rounding_bias)


@lru_cache(maxsize=1024)
def _half_width(confidence: float, queries: int, estimator: str) -> float:
    return ESTIMATORS[estimator](queries).half_width(confidence)


def resources(
    size: int,
    *,
    queries: int,
    estimator: str = DEFAULT_ESTIMATOR,
    oracle: str = "rotation",
    rms: float | None = None,
    weighted: bool = False,
) -> Resources:
    """Count the qubits and gates of an estimate exactly, without building its circuits.

    Parameters
    ----------
    size : int
        The number of values in the table.
    queries : int
        The budget of oracle calls.
    estimator : {"twoway", "sine", "hkw", "likelihood"}, default "twoway"
        The algorithm, as in `mean`.
    oracle : {"rotation", "bits"}, default "rotation"
        How a query returns a value, as in `mean`.
    rms : float or None, default None
        The bound on the values' root mean square, as in `mean`. By default they lie in [-1, 1].
    weighted : bool, default False
        Whether `mean` is given ``weights``.

    Returns
    -------
    Resources
        The counts, which do not depend on the values.

    Examples
    --------
    A table of 1024 values needs 10 index qubits and one flag. This budget adds 10 phase qubits.

    >>> import fkhybrid as fk
    >>> cost = fk.quantum.resources(1024, queries=512)
    >>> cost.qubits, cost.queries, cost.shots
    (21, 512, 1)

    The ``"likelihood"`` estimator has no phase register, and runs many shorter circuits.

    >>> shallow = fk.quantum.resources(1024, queries=512, estimator="likelihood")
    >>> shallow.qubits, shallow.depth < cost.depth / 10
    (11, True)
    """
    protocol = SummationProtocol.checked(queries, estimator, oracle, rms)
    runs = runs_of(protocol.oracles(size, weighted=arguments.flag("weighted", weighted)))
    return Resources(
        qubits=protocol.qubits(size),
        depth=max(run.body.depth for run in runs) + 1,
        two_qubit_gates=sum(run.repetitions * run.body.two_qubit_gates for run in runs),
        queries=protocol.layout.queries,
        shots=sum(run.repetitions for run in runs),
    )


def simulation_seconds(
    size: int,
    *,
    queries: int,
    estimator: str = DEFAULT_ESTIMATOR,
    oracle: str = "rotation",
    rms: float | None = None,
    weighted: bool = False,
) -> float:
    """Predict roughly how long `mean` takes with ``backend="qsim"``.

    Parameters
    ----------
    size : int
        The number of values in the table.
    queries : int
        The budget of oracle calls.
    estimator : {"twoway", "sine", "hkw", "likelihood"}, default "twoway"
        The algorithm, as in `mean`.
    oracle : {"rotation", "bits"}, default "rotation"
        How a query returns a value, as in `mean`.
    rms : float or None, default None
        The bound on the values' root mean square, as in `mean`. By default they lie in [-1, 1].
    weighted : bool, default False
        Whether `mean` is given ``weights``.

    Returns
    -------
    float
        Seconds on one core with qsim's raw binding, not counting imports.
    """
    protocol = SummationProtocol.checked(queries, estimator, oracle, rms)
    return _seconds(protocol.oracles(size, weighted=arguments.flag("weighted", weighted)))


def check_simulable(
    size: int,
    *,
    queries: int,
    estimator: str = DEFAULT_ESTIMATOR,
    oracle: str = "rotation",
    rms: float | None = None,
    weighted: bool = False,
) -> None:
    """Check that `mean` would accept a run with ``backend="qsim"``.

    Parameters
    ----------
    size : int
        The number of values in the table.
    queries : int
        The budget of oracle calls.
    estimator : {"twoway", "sine", "hkw", "likelihood"}, default "twoway"
        The algorithm, as in `mean`.
    oracle : {"rotation", "bits"}, default "rotation"
        How a query returns a value, as in `mean`.
    rms : float or None, default None
        The bound on the values' root mean square, as in `mean`. By default they lie in [-1, 1].
    weighted : bool, default False
        Whether `mean` is given ``weights``.

    Raises
    ------
    TooLarge
        If the run needs too many amplitudes, steps or seconds. The message gives the number of
        queries or of values that would fit.
    """
    most_amplitudes = _MAX_AMPLITUDES // (_WEIGHTED_MEMORY if weighted else 1)

    def fits(size: int, queries: int) -> bool:
        protocol = SummationProtocol.checked(queries, estimator, oracle, rms)
        bands = protocol.oracles(size, weighted=arguments.flag("weighted", weighted))
        return (
            sum(band.algorithm.steps for band, _ in bands) <= _MAX_STEPS
            and max(_amplitudes(table) for _, table in bands) <= most_amplitudes
            and _seconds(bands) <= _MAX_SECONDS
        )

    if fits(size, queries):
        return
    remedy = 'use backend="ideal", which draws from the same outcome law at any size'
    if not fits(1, queries):
        limit = last_true(lambda budget: fits(1, budget), int(queries))
        raise TooLarge(
            f"queries: {queries} is too many for qsim, where {limit} would fit; {remedy}"
        )
    limit = last_true(lambda count: fits(count, queries), int(size))
    raise TooLarge(
        f"values: {size} are too many for qsim at {queries} queries, where {limit} would fit; "
        + remedy
    )


def _amplitudes(oracle: Oracle) -> int:
    """Return the number of amplitudes that the fast path simulates."""
    return oracle.size * len(oracle.work_amplitudes())


def _seconds(bands: list[tuple[Band, Oracle]]) -> float:
    total = 0.0
    for band, oracle in bands:
        # An outer band's empty entries are merged. Weights do not say how many those are.
        factor = MERGING_RATIO if oracle.weighted else min(MERGING_RATIO * band.occupancy, 1)
        amplitudes = factor * _amplitudes(oracle)
        overhead = _STEP_SECONDS if factor == 1 else _WEIGHTED_STEP_SECONDS
        step = overhead + _AMPLITUDE_SECONDS * amplitudes
        total += _TRANSLATE_SECONDS * amplitudes + band.algorithm.steps * step
    return total
