"""The arguments of quantum summation that a method fixes, and what a simulator can run."""

import math
from dataclasses import dataclass
from typing import Any, TypedDict

from fkhybrid import quantum
from fkhybrid.quantum.choices import backend_label
from fkhybrid.quantum.oracles import MERGING_RATIO
from fkhybrid.quantum.protocol import SummationProtocol, takes_rms

# Whole circuits on a sampler are this much slower than one step repeated on qsim.
_SAMPLER_SLOWDOWN = 300.0
_NEVER_SIMULATED = 1e12  # points or queries
# The model of the simulation's time is rough, and the solve has other work. So a simulation fits
# the time limit if the model gives it this share.
_TIME_SHARE = 0.75
_LONGEST_TABLE = 2**22  # with a copy for each band, it takes a few hundred megabytes
_POINT_SECONDS = 1e-6  # to draw, evaluate and sort a point, if the fields are cheap
# An oracle's values are this many spacings to a deviation, which adds under 1% to the error of its
# table. A deviation below the second share of the values is rounding already.
_SPACINGS, _FINEST_SPACING = 4, 1e-12


@dataclass(frozen=True)
class SummationTask:
    """Sum term k over `points` random points, in `queries` queries.

    The values are clipped to ±`bound`; or with an `rms`, they are summed in bands. The mean of m of
    them has the error `deviation` / √m.
    """

    k: int
    queries: int
    points: int
    bound: float
    deviation: float
    rms: float | None = None

    @property
    def spacing(self) -> float:
        """The oracle has a finite precision. It rounds at random to a multiple of this, or 0."""
        scale = self.rms or self.bound
        if not self.deviation > _FINEST_SPACING * scale:
            return 0.0
        return scale / math.ceil(_SPACINGS * scale / self.deviation)

    @property
    def sampling_error(self) -> float:
        """Of the table's mean. Rounding adds no bias, and at most spacing²/4 to the variance."""
        return math.hypot(self.deviation, self.spacing / 2) / math.sqrt(self.points)

    @property
    def distinct_values(self) -> int:
        """The most that the table holds. K multiples of s have squares that add up to K³s²/12."""
        if not self.spacing:
            return self.points
        if self.rms is None:
            return min(2 * round(self.bound / self.spacing) + 1, self.points)
        most = math.cbrt(12 * self.points * (self.rms / self.spacing) ** 2)
        return min(math.ceil(most) + 1, self.points)


class AlgorithmNames(TypedDict):
    estimator: str
    oracle: str


@dataclass(frozen=True)
class SummationOptions:
    """The arguments of fk.quantum.mean that a method fixes."""

    estimator: str
    oracle: str
    backend: Any

    @property
    def names(self) -> AlgorithmNames:
        """The keywords that fk.quantum's planning functions take."""
        return {"estimator": self.estimator, "oracle": self.oracle}

    @property
    def takes_rms(self) -> bool:
        return takes_rms(self.estimator)

    def protocol(self, task: SummationTask) -> SummationProtocol:
        scale, by_rms = task.rms or task.bound, task.rms is not None
        return SummationProtocol(task.queries, self.estimator, self.oracle, scale, by_rms)

    def seconds(self, tasks: list[SummationTask]) -> float:
        """A model of the simulation's time, which depends on no clock."""
        if self.backend == "ideal":
            return 0.0
        if any(max(task.points, task.queries) > _NEVER_SIMULATED for task in tasks):
            return math.inf
        total = sum(
            quantum.simulation_seconds(**self._simulated(task)) + _POINT_SECONDS * task.points
            for task in tasks
        )
        return total if self.backend == "qsim" else _SAMPLER_SLOWDOWN * total

    def why_unsimulable(self, tasks: list[SummationTask], max_seconds: float) -> str:
        """Why the backend cannot run the tasks within that limit, or ""."""
        if self.backend == "ideal":
            return ""
        if (points := max((task.points for task in tasks), default=0)) > _LONGEST_TABLE:
            return (
                f"the tolerance is too tight to simulate (a table of {points:.2g} values, where "
                f'{_LONGEST_TABLE:,} would fit); loosen it, or use backend="ideal"'
            )
        try:
            for task in tasks:
                quantum.check_simulable(**self._simulated(task))
        except quantum.TooLarge as error:
            return f"the tolerance is too tight to simulate ({error})"
        if (seconds := self.seconds(tasks)) > _TIME_SHARE * max_seconds:
            return (
                f"the simulation would take about {seconds:.0f} s; "
                'raise max_seconds, loosen the tolerance, or use backend="ideal"'
            )
        return ""

    def _simulated(self, task: SummationTask) -> dict[str, Any]:
        """The arguments of fk.quantum's planning. The fast path merges a table's equal values."""
        merged = self.backend == "qsim" and MERGING_RATIO * task.distinct_values <= task.points
        size = task.distinct_values if merged else task.points
        known = {"size": size, "queries": task.queries, "rms": task.rms, "weighted": merged}
        return {**known, **self.names}

    def details(self, summations: list[quantum.MeanEstimate]) -> dict[str, Any]:
        """What ran, for a result's `details`."""
        # The workers of an executor may differ from this process, and each other, in having qsim.
        backends = sorted({summation.backend for summation in summations})
        return {
            "backend": " and ".join(backends) or backend_label(self.backend),
            **self.names,
            "qubits": max((summation.qubits for summation in summations), default=0),
        }
