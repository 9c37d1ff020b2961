"""The result of a quantum summation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fkhybrid.arguments import DEFAULT_CONFIDENCE, Array

from .costs import half_width
from .protocol import Measurements, SummationProtocol, runs_of

if TYPE_CHECKING:
    import cirq


@dataclass(frozen=True)
class MeanEstimate:
    """An estimate of a mean with its error and its cost, as `mean` returns it.

    Attributes
    ----------
    value : float
        The estimate.
    error : float
        A bound on its root-mean-square error, whatever the mean is. It counts the randomness of the
        measurement, the oracle's rounding and qsim's single precision, but not a sampler's noise.
    queries : int
        The number of oracle calls, summed over all shots.
    estimator : str
        The name of the algorithm.
    oracle : str
        The name of the oracle.
    backend : str
        What ran: ``"qsim"``, ``"cirq"`` where Cirq's own simulator stood in for qsim, ``"ideal"``,
        or the class name of a sampler.
    qubits : int
        The number of qubits in the widest circuit.
    bound : float
        The bound on the values that was given. With ``rms`` it is the outer edge of the last band;
        larger values are clipped, and the error counts that.
    outcomes : tuple of tuple of int
        For each circuit, the number measured in each repetition.
    rms : float or None
        The bound on the root mean square, if the values were summed in bands.
    """

    value: float
    error: float
    queries: int
    estimator: str
    oracle: str
    backend: str
    qubits: int
    bound: float
    outcomes: tuple[tuple[int, ...], ...] = field(repr=False)
    _drift: float = field(repr=False)
    _table: Array | None = field(repr=False, compare=False)
    rms: float | None = None
    _weights: Array | None = field(default=None, repr=False, compare=False)

    def interval(self, confidence: float = DEFAULT_CONFIDENCE) -> tuple[float, float]:
        """Give a confidence interval for the mean.

        It comes from the quantiles of the outcomes' exact distribution, or for ``"likelihood"``
        and with ``rms`` from Chebyshev's inequality.

        Parameters
        ----------
        confidence : float, default 0.95
            The least probability with which it holds the mean.

        Returns
        -------
        low, high : float
            The ends of the interval. Without ``rms`` they lie within ``[-bound, bound]``.
        """
        protocol, unit = self._protocol, None if self.rms is None else 1.0
        width = half_width(
            confidence, self.queries, estimator=self.estimator, oracle=self.oracle, rms=unit
        )
        width = protocol.scale * (width + self._drift * protocol.layout.sensitivity)
        largest = self.bound if self.rms is None else math.inf
        return max(self.value - width, -largest), min(self.value + width, largest)

    def circuits(self) -> list[tuple[cirq.Circuit, int]]:
        """Build the circuits behind this estimate.

        Only a ``cirq.Sampler`` runs them whole. The fast path, ``backend="qsim"``, simulates one
        step of them on qsim, applied repeatedly, and derives their outcome law from it.
        ``"ideal"`` draws from that law with no simulation.

        Returns
        -------
        list of (cirq.Circuit, int)
            Each circuit with its number of repetitions. With ``rms`` there is one for each band:
            the central one, and then outwards, the positive before the negative.

        Raises
        ------
        ValueError
            If the estimate came from `ideal_mean`, which has no values.
        TooLarge
            If the circuits would not fit in memory.
        """
        if self._table is None:
            raise ValueError("circuits need the values, which ideal_mean never saw; use mean")
        from .circuits import build

        return build(runs_of(self._protocol.oracles(len(self._table), self._table, self._weights)))

    @property
    def _protocol(self) -> SummationProtocol:
        return SummationProtocol.checked(
            self.queries, self.estimator, self.oracle, self.rms, self.bound
        )


def decoded(
    protocol: SummationProtocol,
    measured: Measurements,
    size: int,
    table: Array | None = None,
    weights: Array | None = None,
) -> MeanEstimate:
    """Return the estimate that the outcomes give. The `table` is kept only to build circuits."""
    return MeanEstimate(
        protocol.decode(measured.outcomes),
        protocol.error(measured.drift),
        protocol.layout.queries,
        protocol.estimator,
        protocol.oracle,
        measured.backend,
        protocol.qubits(size),
        protocol.scale * protocol.layout.reach,
        tuple(tuple(shots) for band in measured.outcomes for shots in band),
        measured.drift,
        table,
        protocol.scale if protocol.by_rms else None,
        weights,
    )
