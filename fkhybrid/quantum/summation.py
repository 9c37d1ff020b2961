"""Quantum summation: the mean of a table of values, estimated from measured outcomes alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from fkhybrid.arguments import integer, real

from . import choices
from .choices import DEFAULT_ESTIMATOR, ESTIMATORS, Backend, Seed
from .costs import check_simulable
from .mean_estimate import MeanEstimate, decoded
from .phase import PhaseEstimator
from .protocol import SummationProtocol, runs_of

if TYPE_CHECKING:
    import cirq

# Far more than a circuit that can be built has. It keeps 2^phase_bits cheap to compute.
_MAX_PHASE_BITS = 64


def mean(
    values: ArrayLike,
    *,
    queries: int,
    bound: float | None = None,
    rms: float | None = None,
    weights: ArrayLike | None = None,
    estimator: str = DEFAULT_ESTIMATOR,
    oracle: str = "rotation",
    backend: Backend = "qsim",
    seed: Seed = None,
    threads: int | None = None,
    poll: Callable[[], object] | None = None,
) -> MeanEstimate:
    """Estimate the mean of a table of values by quantum amplitude estimation.

    The error falls as 1/queries, where that of Monte Carlo falls as 1/√queries. A simulation
    reads every value, so it shows the saving in queries and saves no time.

    Parameters
    ----------
    values : array_like, shape (m,)
        The table of real numbers. It may have any length.
    queries : int
        The budget of oracle calls. It is spent in full, except that ``"hkw"`` rounds a budget above
        five down to a multiple of five.
    bound : float or None, default None
        A bound on the absolute value of every entry; by default 1, unless ``rms`` is given. The
        error is about 1.57 ``bound / queries``.
    rms : float or None, default None
        A bound on the root mean square of the values, which may then be of any size. They are
        summed in bands of magnitude, and the error is about 13 ``rms / queries`` at 1,000 queries.
        It needs ``"twoway"`` or ``"sine"``. With ``bound`` too, the smaller error is taken.
    weights : array_like of shape (m,) or None, default None
        Numbers p that are not negative. The mean is then ``sum(p * values) / sum(p)``, and ``rms``
        refers to the same weights. They are loaded into the prepared state, and take no queries.
    estimator : {"twoway", "sine", "hkw", "likelihood"}, default "twoway"
        ``"sine"`` is phase estimation with a sine window. ``"twoway"`` also uses inverse powers,
        which halves the error. ``"hkw"`` is the median of five textbook phase estimations.
        ``"likelihood"`` runs many short circuits with no phase register.
    oracle : {"rotation", "bits"}, default "rotation"
        A query returns a value as an amplitude of one flag qubit, or as binary digits.
    backend : {"qsim", "ideal"} or cirq.Sampler, default "qsim"
        ``"qsim"`` simulates powers of the Grover operator, within the limits of `check_simulable`.
        Where qsimcirq is missing, Cirq's simulator does so, and the result says ``"cirq"``.
        ``"ideal"`` draws from the outcomes' exact distribution. A sampler runs the whole circuits.
    seed : int, numpy.random.SeedSequence, numpy.random.Generator or None, default None
        Fixes the result of ``"qsim"`` and ``"ideal"``. A sampler has its own seed.
    threads : int or None, default None
        The most threads that qsim may use; by default, one. The result does not depend on it.
    poll : callable or None, default None
        A function of no arguments that is called often while qsim works, and before each circuit on
        a sampler. It can raise an exception to stop the run.

    Returns
    -------
    MeanEstimate
        The estimate, a bound on its error, and its cost.

    Raises
    ------
    ValueError, TypeError
        For a bad argument. The message begins with the argument's name.
    TooLarge
        If the run is too large for the backend.

    Examples
    --------
    >>> import numpy as np
    >>> import fkhybrid as fk
    >>> values = np.linspace(0, 1, 101) ** 2  # their mean is 0.335
    >>> result = fk.quantum.mean(values, queries=500, seed=0)
    >>> print(f"{result.error:.4f}", result.queries)
    0.0031 500
    >>> low, high = result.interval(0.99)
    >>> low < 0.335 < high
    True

    A payoff under a normal law on a grid is large only where the weights are small.

    >>> x = np.linspace(-8, 8, 257)
    >>> options = {"queries": 2000, "weights": np.exp(-x**2 / 2), "seed": 0}
    >>> print(f"{fk.quantum.mean(np.exp(x), bound=3000, **options).error:.2f}")
    2.36
    >>> print(f"{fk.quantum.mean(np.exp(x), rms=3, **options).error:.2f}")
    0.02
    """
    choices.check_choices(estimator, oracle, backend)
    if rms is None and bound is None:
        bound = 1.0
    protocols = []
    if bound is not None:
        protocols.append(SummationProtocol.checked(queries, estimator, oracle, bound=bound))
    if rms is not None:
        protocols.append(SummationProtocol.checked(queries, estimator, oracle, rms))
    protocol, rng = min(protocols, key=SummationProtocol.error), choices.as_generator(seed)
    threads = 1 if threads is None else choices.as_count("threads", threads)
    if poll is not None and not callable(poll):
        raise TypeError(f"poll must be None or a function of no arguments, not {poll!r}")
    array = choices.as_values(values)
    if backend == "qsim":
        check_simulable(
            len(array),
            queries=queries,
            estimator=estimator,
            oracle=oracle,
            rms=rms if protocol.by_rms else None,
            weighted=weights is not None,
        )
    shares = choices.as_weights(weights, len(array))
    table = choices.as_table(array, bound, rms, shares)
    table /= protocol.scale
    measured = protocol.measure(table, shares, backend, rng, threads, poll or (lambda: None))
    return decoded(protocol, measured, len(table), table, shares)


def ideal_mean(
    true_mean: float,
    *,
    queries: int,
    bound: float = 1.0,
    estimator: str = DEFAULT_ESTIMATOR,
    oracle: str = "rotation",
    seed: Seed = None,
    size: int = 1,
) -> MeanEstimate:
    """Draw what `mean` would return for a table with a given mean, without the table.

    The outcomes come from their exact distribution. The rounding of the ``"bits"`` oracle counts in
    the error but is not applied, since it depends on the values.

    Parameters
    ----------
    true_mean : float
        The mean of the table, in ``[-bound, bound]``.
    queries : int
        The budget of oracle calls.
    bound : float, default 1
        A bound on the absolute value of every entry. The error is proportional to it.
    estimator : {"twoway", "sine", "hkw", "likelihood"}, default "twoway"
        The algorithm, as in `mean`.
    oracle : {"rotation", "bits"}, default "rotation"
        How a query returns a value, as in `mean`.
    seed : int, numpy.random.SeedSequence, numpy.random.Generator or None, default None
        Fixes the result.
    size : int, default 1
        The number of values in the table. It affects only the reported number of qubits.

    Returns
    -------
    MeanEstimate
        The estimate, with the backend ``"ideal"``. It cannot build circuits.
    """
    protocol = SummationProtocol.checked(queries, estimator, oracle, bound=bound)
    true_mean = real("true_mean", true_mean)
    if not abs(true_mean) <= protocol.scale:
        raise ValueError(f"true_mean must lie in [-bound, bound], not {true_mean}; raise bound")
    measured = protocol.draw([math.acos(true_mean / protocol.scale)], choices.as_generator(seed))
    return decoded(protocol, measured, size)


def summation_circuit(
    values: ArrayLike,
    *,
    phase_bits: int,
    bound: float = 1.0,
    weights: ArrayLike | None = None,
    estimator: str = DEFAULT_ESTIMATOR,
    oracle: str = "rotation",
) -> cirq.Circuit:
    r"""Build one run of phase estimation for a mean, in one- and two-qubit gates.

    With :math:`b` phase qubits, the outcome :math:`j` estimates the mean of the values as ``bound``
    times :math:`\cos(2 \pi j / 2^b)`.

    Parameters
    ----------
    values : array_like, shape (m,)
        The table of real numbers, each in ``[-bound, bound]``. It may have any length.
    phase_bits : int
        The number :math:`b` of phase qubits. The circuit makes :math:`2^b - 1` queries, or
        :math:`2^{b-1}` for ``"twoway"``.
    bound : float, default 1
        A bound on the absolute value of every entry. The error is proportional to it.
    weights : array_like of shape (m,) or None, default None
        The weights of the mean, as in `mean`.
    estimator : {"twoway", "sine", "hkw"}, default "twoway"
        The algorithm, as in `mean`. For ``"hkw"`` the circuit is one of its five runs.
    oracle : {"rotation", "bits"}, default "rotation"
        How a query returns a value, as in `mean`.

    Returns
    -------
    cirq.Circuit
        It ends by measuring the key ``"phase"``, most significant bit first. The first gate of
        every query has the tag ``"oracle"``.

    Raises
    ------
    ValueError
        For ``"likelihood"``, which has no phase register; use `MeanEstimate.circuits`.
    TooLarge
        If the circuit would not fit in memory.

    Examples
    --------
    >>> import cirq
    >>> import numpy as np
    >>> import fkhybrid as fk
    >>> circuit = fk.quantum.summation_circuit([0.9, -0.35, 0.5], phase_bits=4)
    >>> sum("oracle" in operation.tags for operation in circuit.all_operations())
    8
    >>> j = cirq.Simulator(seed=0).run(circuit, repetitions=100).data["phase"]
    >>> print(f"{np.median(np.cos(2 * np.pi * j / 2**4)):.2f}")  # the true mean is 0.35
    0.38
    """
    choices.check_choices(estimator, oracle)
    kind = ESTIMATORS[estimator]
    if not issubclass(kind, PhaseEstimator):
        raise ValueError(
            f"estimator {estimator!r} has no phase register; "
            "get its circuits from mean(...).circuits()"
        )
    budget = kind.for_register(
        integer("phase_bits", phase_bits, minimum=1, maximum=_MAX_PHASE_BITS)
    ).budget
    protocol = SummationProtocol.checked(budget, estimator, oracle, bound=bound)
    array = choices.as_values(values)
    shares = choices.as_weights(weights, len(array))
    table = choices.as_table(array, protocol.scale, None, shares) / protocol.scale
    from .circuits import build

    return build(runs_of(protocol.oracles(len(table), table, shares)))[0][0]


def to_qasm(circuit: cirq.AbstractCircuit) -> str:
    """Export a circuit of this package as OpenQASM 2.

    The text uses only the gates of the original ``qelib1.inc``, so ``qiskit.qasm2.loads`` reads it.

    Parameters
    ----------
    circuit : cirq.Circuit
        A circuit from `summation_circuit` or `MeanEstimate.circuits`.

    Returns
    -------
    str
        The program. The measurement ``"phase"`` becomes the register ``m_phase``, and ``"flag"``
        becomes ``m_flag``.

    Notes
    -----
    Bit 0 of a register is the most significant, and Qiskit prints it last. So a key of Qiskit's
    counts stands for the outcome ``int(key[::-1], 2)``.
    """
    import cirq

    from .qasm import export

    if not isinstance(circuit, cirq.AbstractCircuit):
        raise TypeError(
            f"circuit must be a cirq.Circuit, not {type(circuit).__name__}; "
            "circuits() gives pairs of a circuit and its repetitions"
        )
    return export(circuit)
