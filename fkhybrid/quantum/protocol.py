"""The circuits that estimate one mean, fixed before any value is seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fkhybrid.arguments import Array, real

from .bands import Band, BandLayout, bounded_layout, rms_layout
from .choices import ESTIMATORS, Backend, as_count, backend_label, check_choices
from .estimator import Outcomes
from .gates import CircuitRun
from .oracles import ORACLES, Oracle
from .phase import SineEstimator

# The rounding of the scaling, arccos and cos in double precision, as an angle.
ROUNDING_ERROR = 2 * float(np.finfo(float).eps)


class Measurements(NamedTuple):
    """The outcomes of each band, what produced them, and the most by which it moves an angle."""

    outcomes: list[Outcomes]
    backend: str
    drift: float = ROUNDING_ERROR


@dataclass(frozen=True)
class SummationProtocol:
    """For values up to `scale` in size; or with `by_rms`, whose root mean square is at most that.

    The methods take values in units of `scale`, and check no promise about them.
    """

    queries: int
    estimator: str
    oracle: str
    scale: float = 1.0
    by_rms: bool = False

    @classmethod
    def checked(
        cls, queries: int, estimator: str, oracle: str, rms: float | None = None, bound: float = 1.0
    ) -> "SummationProtocol":
        """Return the protocol for a user's arguments: by `rms` if it is given, else by `bound`."""
        check_choices(estimator, oracle)
        name, scale = ("bound", bound) if rms is None else ("rms", rms)
        scale = real(name, scale, minimum=0, strict=True)
        if rms is not None and not takes_rms(estimator):
            raise ValueError(
                f'estimator must be "twoway" or "sine" with rms, not {estimator!r}, '
                "whose error is known only for a bound"
            )
        return cls(as_count("queries", queries), estimator, oracle, scale, rms is not None)

    @cached_property
    def layout(self) -> BandLayout:
        kind = ESTIMATORS[self.estimator]
        if not self.by_rms:
            return bounded_layout(kind(self.queries))
        assert issubclass(kind, SineEstimator)
        return rms_layout(kind, self.queries)

    @property
    def rounding_bias(self) -> float:
        """The most by which the oracles' rounding moves the mean, in units of `scale`."""
        return sum(band.rounding_bias(oracle.rounding) for band, oracle in self.oracles(1))

    def error(self, drift: float = 0.0) -> float:
        """Return the worst root-mean-square error, on a backend with that drift."""
        layout = self.layout
        return self.scale * (layout.error + self.rounding_bias + drift * layout.sensitivity)

    def oracles(
        self,
        size: int,
        values: Array | None = None,
        weights: Array | None = None,
        *,
        weighted: bool = False,
    ) -> list[tuple[Band, Oracle]]:
        """Return each band with its oracle. Without `values`, those can only be counted."""
        kind, size = ORACLES[self.oracle], as_count("size", size)
        tables = (None if values is None else band.table(values) for band in self.layout.bands)
        return [
            (band, kind(size, band.algorithm.error, table, weights, weighted=weighted))
            for band, table in zip(self.layout.bands, tables, strict=True)
        ]

    def qubits(self, size: int) -> int:
        """Return the width of the widest circuit."""
        return max(band.algorithm.qubits(oracle) for band, oracle in self.oracles(size))

    def measure(
        self,
        values: Array,
        weights: Array | None,
        backend: Backend,
        rng: np.random.Generator,
        threads: int,
        poll: Callable[[], object],
    ) -> Measurements:
        """Run the circuits. Nothing else reads the values."""
        bands = self.oracles(len(values), values, weights)
        poll()
        if not isinstance(backend, str):
            from .circuits import sample

            shots = iter(sample(backend, runs_of(bands), self.qubits(len(values)), poll))
            counts = (len(band.algorithm.runs(oracle)) for band, oracle in bands)
            outcomes = [[next(shots) for _ in range(count)] for count in counts]
            return Measurements(outcomes, backend_label(backend))
        if backend == "ideal":
            return self.draw([oracle.angle() for _, oracle in bands], rng)
        from .orbit import DRIFT, simulate
        from .simulators.selection import simulator

        chosen, outcomes = simulator(), []
        for band, oracle in bands:
            orbit = simulate(chosen, oracle, band.algorithm.steps, threads, poll)
            outcomes.append(band.algorithm.draw_from_orbit(orbit, rng))
        return Measurements(outcomes, chosen.label, DRIFT)

    def draw(self, angles: Sequence[float], rng: np.random.Generator) -> Measurements:
        """Draw outcomes from their exact law, given the angle θ of each band."""
        pairs = zip(self.layout.bands, angles, strict=True)
        return Measurements([band.algorithm.draw_from_angle(a, rng) for band, a in pairs], "ideal")

    def decode(self, outcomes: list[Outcomes]) -> float:
        """Return the estimate of the mean, from the measured outcomes alone."""
        pairs = zip(self.layout.bands, outcomes, strict=True)
        return self.scale * sum(band.decode(own) for band, own in pairs)


def takes_rms(estimator: str) -> bool:
    """Return whether the estimator's error is known near θ = 0, where outer bands lie."""
    return issubclass(ESTIMATORS[estimator], SineEstimator)


def runs_of(bands: list[tuple[Band, Oracle]]) -> list[CircuitRun]:
    """Return the circuits of all the bands, in order."""
    return [run for band, oracle in bands for run in band.algorithm.runs(oracle)]
