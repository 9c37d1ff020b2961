"""Amplitude estimation by phase estimation of the Grover operator: "hkw", "sine" and "twoway"."""

import math
from abc import abstractmethod
from typing import TypeVar

import numpy as np

from fkhybrid.arguments import Array

from . import gates
from .estimator import AmplitudeEstimator, Orbit, Outcomes
from .gates import CircuitRun, QuantumFourierTransform, Stage, Subcircuit
from .oracles import Oracle
from .windows import RectangularWindow, SineWindow, Window

# Halvings of [0, 1] that find a probability to about the precision of a double.
_BISECTIONS = 50

_Budget = TypeVar("_Budget", int, Array)


class PhaseEstimator(AmplitudeEstimator):
    """The median of `repetitions` phase estimations with one window."""

    @property
    @abstractmethod
    def window(self) -> Window:
        """The initial state of the phase register."""

    @classmethod
    def for_register(cls, bits: int) -> "PhaseEstimator":
        """Return the estimator whose window fills a phase register of `bits` qubits."""
        return cls(2**bits - 1)

    @property
    def repetitions(self) -> int:
        """The number of runs whose median is taken."""
        return 1

    @property
    def steps(self) -> int:
        return self.window.levels // 2

    @property
    def queries(self) -> int:
        return self.repetitions * (self.window.levels - 1)

    def half_width(self, confidence: float) -> float:
        # |cos a - cos b| ≤ |a - b|
        angle = self.window.angle_within(self._miss_per_run(1 - confidence))
        return min(angle, super().half_width(confidence))

    def qubits(self, oracle: Oracle) -> int:
        return oracle.width + self.window.bits

    def runs(self, oracle: Oracle) -> list[CircuitRun]:
        window = self.window
        register = range(oracle.width, self.qubits(oracle))
        # Shortening the top qubit's power fits any budget. The adder then restores plain binary.
        top = window.levels - window.outcomes // 2
        powers = [*(2**place for place in range(window.bits - 1)), top]
        stages = [
            self._controlled_power(oracle, *pair)
            for pair in zip(register[::-1], powers, strict=True)
        ]
        if window.levels < window.outcomes:
            stages.append(gates.add_constant(top, register[1:], register[0]))
        body = Subcircuit(
            [window.prepare(register), oracle.prepare, *stages, QuantumFourierTransform(register)]
        )
        return [CircuitRun(body, register[::-1], "phase", self.repetitions)]

    def outcome_probabilities(self, orbit: Orbit) -> Array:
        """Return the probability of each outcome of one run."""
        # A common power of W leaves the distribution alone, so centre the powers on zero, where
        # W^-j ψ = R W^j ψ is the mirror image of W^j ψ.
        window = self.window
        states = np.concatenate([orbit[:0:-1].conj(), orbit])[: window.levels]
        # Squaring amplitudes keeps the simulator's rounding out of the tails, to first order.
        spectrum = np.fft.fft(window.amplitudes() * states, window.outcomes)
        forward = spectrum.real**2 + spectrum.imag**2
        both = forward + np.roll(forward[::-1], 1)  # ψ holds the eigenphases θ and -θ equally
        return np.asarray(both / both.sum())

    def draw_from_angle(self, angle: float, rng: np.random.Generator) -> Outcomes:
        signs = rng.integers(2, size=self.repetitions).tolist()
        window = self.window
        return [[(1 - 2 * sign) * window.draw(angle, rng) % window.outcomes for sign in signs]]

    def draw_from_orbit(self, orbit: Orbit, rng: np.random.Generator) -> Outcomes:
        return [
            rng.choice(
                self.window.outcomes, self.repetitions, p=self.outcome_probabilities(orbit)
            ).tolist()
        ]

    def decode(self, outcomes: Outcomes) -> float:
        count = self.window.outcomes
        # cos(2π median/count), written so that -1, 0 and 1 come out exactly.
        return math.sin(math.pi / 2 * ((count - 4 * self._median(outcomes)) / count))

    def angle(self, outcomes: Outcomes) -> float:
        """Return the estimate of θ, in [0, π]."""
        return 2 * math.pi * (self._median(outcomes) / self.window.outcomes)

    def _median(self, outcomes: Outcomes) -> int:
        count = self.window.outcomes
        return sorted(min(j, count - j) for j in outcomes[0])[self.repetitions // 2]

    def _miss_per_run(self, miss: float) -> float:
        """Return how often one run may miss an interval, if the median may with `miss`."""
        return miss

    def _controlled_power(self, oracle: Oracle, control: int, power: int) -> Stage:
        """Apply W^power where `control` is 1.

        Since O² = 1, only the reflections and an unpaired query need the control.
        """
        reflect = oracle.reflect(control)
        paired = Subcircuit([oracle.plain_query, reflect], power - power % 2)
        return Subcircuit([paired, oracle.query(control), reflect]) if power % 2 else paired


class MedianEstimator(PhaseEstimator):
    """The median of five textbook phase estimations (Heinrich, Kwas and Woźniakowski).

    This is the paper's estimator.
    """

    _RUNS = 5  # odd, so that the median is one of the runs; _ERROR_CONSTANT depends on it
    # A bound on error × outcomes, over all means and window lengths. It is compared with the exact
    # distribution in tests/quantum/test_error_bounds.py.
    _ERROR_CONSTANT = 3.5

    @classmethod
    def for_register(cls, bits: int) -> PhaseEstimator:
        return cls(cls._RUNS * (2**bits - 1))

    @property
    def repetitions(self) -> int:
        return self._RUNS if self.budget >= self._RUNS else 1

    @property
    def window(self) -> Window:
        return RectangularWindow(self.budget // self.repetitions + 1)

    @property
    def error(self) -> float:
        return self._ERROR_CONSTANT / self.window.outcomes if self.repetitions > 1 else 2.0

    def _miss_per_run(self, miss: float) -> float:
        # The median misses only if most runs do; bisect that binomial tail.
        count, low, high = self.repetitions, 0.0, 1.0
        for _ in range(_BISECTIONS):
            probability = (low + high) / 2
            majority = sum(
                math.comb(count, k) * probability**k * (1 - probability) ** (count - k)
                for k in range(count // 2 + 1, count + 1)
            )
            low, high = (probability, high) if majority <= miss else (low, probability)
        return low


class SineEstimator(PhaseEstimator):
    """One run with a sine window over the powers 0 … budget. Error × queries tends to π."""

    @staticmethod
    def _levels(budget: _Budget) -> _Budget:
        return budget + 1

    @property
    def window(self) -> Window:
        return SineWindow(self._levels(self.budget))

    @property
    def error(self) -> float:
        return float(self.error_at(np.array(float(self.budget))))

    @classmethod
    def error_at(cls, budgets: Array) -> Array:
        """Return `error` for each budget."""
        # At mean 0 the squared error is sin²(π/span) (span - 1)/span; aliasing adds under 6/span.
        span = cls._levels(budgets) + 1
        return np.asarray(np.sin(math.pi / span) * np.sqrt(1 + 5 / span))


class TwoWaySineEstimator(SineEstimator):
    """One run with a sine window over -budget … budget - 1. Error × queries tends to π/2.

    Since R W R = W⁻¹, a phase qubit can choose between W^k and W^-k, in place of W^k and the
    identity. Its two branches then end 2k steps apart, for k queries.
    """

    @classmethod
    def for_register(cls, bits: int) -> PhaseEstimator:
        return cls(2 ** (bits - 1))

    @staticmethod
    def _levels(budget: _Budget) -> _Budget:
        return 2 * budget

    @property
    def queries(self) -> int:
        return self.budget

    def _controlled_power(self, oracle: Oracle, control: int, power: int) -> Stage:
        if power == 1:
            return oracle.query(control)  # it comes first, and O ψ = W⁻¹ ψ
        reverse = oracle.reflect(control)
        return Subcircuit([reverse, Subcircuit([oracle.step], power // 2), reverse])
