"""The multilevel loop: sample the terms, assess the error, and stop or grow the sample."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from typing import Any

from fkhybrid.arguments import Array
from fkhybrid.estimate import LARGEST_RELATIVE_ERROR, Estimate
from fkhybrid.runtime import Run

from .error_breakdown import MultilevelErrorBreakdown, PilotEvidence
from .level_estimate import REPLICATES, LevelEstimate, TermSampler, run_job
from .levels import LevelTerm
from .log_space import LOG_LARGEST, LOG_SMALLEST, TINY, exp_or_inf
from .sample_sizes import Growth, confirmation, first_count, next_growth

MAX_PATH_COORDINATES = 2**22  # one path is held whole, and this is 32 MB
_MAX_COUNT = 2**31  # points in a replicate; a Sobol sequence of 32 bits has only twice as many
# From a tail index of 1/2 the variance is infinite. The rest is a margin for the estimate's noise.
_HEAVY_INDEX = 0.6
_HEAVY_PATHS = 2**17  # a smaller sample may yet outgrow an infinite sampling error
# A path this many times heavier than the mean may lie in a lobe that the search missed. Each such
# path costs a climb, so the next must be as many times heavier again.
_SUSPECT_WEIGHT = 30.0
# With an estimate this many times the pilots' mean weight, one path has swamped the sample.
_ABSURD_VALUE = 30.0
# A source of error above tolerance / 1.1 leaves the others less than half the tolerance.
_TOLERANCE_MARGIN = 1.1
# Beside a bias this many times the sampling error, more paths could cut the error by only 5%.
_DOMINANT_BIAS = 3

_ROUNDING = "rounding limits the accuracy; loosen the tolerance"
OUT_OF_RANGE = "z is outside the range of a float; add a constant to potential, or rescale initial"


class MultilevelLoop(ABC):
    """Estimates each of some `terms` from the strata's `samplers`. A subclass knows the levels.

    Stratum s draws one path for every `divisors[s]` of the first. Each `attempt` has new points.
    """

    def __init__(
        self,
        run: Run[Any],
        samplers: tuple[TermSampler, ...],
        divisors: tuple[int, ...],
        terms: list[LevelTerm],
        pilots: PilotEvidence,
        attempt: int,
    ) -> None:
        self._run, self.pilots, self._attempt = run, pilots, attempt
        self.samplers, self.divisors, self.log_unit = samplers, divisors, samplers[0].log_unit
        self._pilot_sign = math.copysign(1, run.latest.value)
        self.terms = [self._new_term(term) for term in terms]
        self._first_count = first_count(run, self.terms, divisors, pilots)
        self._suspect = _SUSPECT_WEIGHT

    @abstractmethod
    def assess(self) -> MultilevelErrorBreakdown:
        """The value and the error of the terms as they stand."""

    @abstractmethod
    def next_level(self) -> LevelTerm | None:
        """The term with half the last time step, if that is allowed."""

    @abstractmethod
    def bias_reason(self, bias: float) -> str:
        """Why a bias of this size stays."""

    @abstractmethod
    def _heavy_tail_reason(self) -> str:
        """Why a few paths carry the sum."""

    @abstractmethod
    def _details(self) -> dict[str, Any]:
        """Facts about the samplers, for the user."""

    def rounds(self, finds_lobe: Callable[[Array], bool]) -> Generator[None, None, Estimate | None]:
        """The estimate; or None as soon as a very heavy path leads `finds_lobe` to a new lobe."""
        run, growth = self._run, self.first_growth()
        while True:
            self.sample(growth)
            breakdown = self.assess()
            estimate = self.estimate(breakdown)
            run.checkpoint(estimate)
            if run.meets(estimate):
                if not (growth := confirmation(run, self.terms, self.pilots)):
                    return estimate
                continue
            tolerance = run.tolerance.in_units(self.log_unit)(breakdown.value)
            if self.leads_to_lobe(finds_lobe, tolerance):
                return None
            if reason := self.why_unreachable(breakdown, tolerance):
                return self.estimate(breakdown, reason)
            if math.isfinite(error := breakdown.error):
                run.expect(error / max(tolerance, run.settings.rtol * error, TINY))
            yield
            if self._needs_level(breakdown, tolerance) and (level := self.next_level()):
                growth = self.add(level)
            else:
                growth = next_growth(run, self.terms, breakdown, tolerance)

    def first_growth(self) -> Growth:
        return dict.fromkeys(self.terms, (REPLICATES, self._first_count))

    def leads_to_lobe(self, finds_lobe: Callable[[Array], bool], tolerance: float) -> bool:
        """Whether a path is so heavy as to be followed up, and lies in a new lobe."""
        heaviest, paths = self.terms[0].heaviest, self.terms[0].paths
        if heaviest.weight <= max(self._suspect, tolerance * paths):
            return False
        self._suspect = _SUSPECT_WEIGHT * heaviest.weight
        return finds_lobe(heaviest.points)

    def _new_term(self, term: LevelTerm) -> LevelEstimate:
        return LevelEstimate(self._run, term, self.divisors, self._attempt)

    def sample(self, growth: Growth) -> None:
        jobs = [estimate.jobs(*size) for estimate, size in growth.items()]
        by_term = {estimate.term: estimate for estimate in growth}
        for batch in self._run.map(run_job, self.samplers, itertools.chain(*jobs)):
            by_term[batch.job.term].add(batch)
        for estimate, size in growth.items():
            estimate.close(*size)

    @staticmethod
    def _needs_level(breakdown: MultilevelErrorBreakdown, tolerance: float) -> bool:
        """Whether the bias is real, and above half of both the tolerance and the sampling error."""
        matters = breakdown.bias > max(tolerance, breakdown.sampling) / 2
        return matters and not breakdown.bias_is_noise

    def add(self, term: LevelTerm) -> Growth:
        level = self._new_term(term)
        self._run.poll(level.cost(REPLICATES, self._first_count))
        self.terms.append(level)
        return {level: (REPLICATES, self._first_count)}

    def why_unreachable(self, breakdown: MultilevelErrorBreakdown, tolerance: float) -> str:
        """Why more work cannot meet the tolerance that the estimate has missed; else nothing."""
        sampling, bias, room = breakdown.sampling, breakdown.bias, tolerance / _TOLERANCE_MARGIN
        if sampling == math.inf:
            return self._heavy_tail_reason() if self.terms[0].paths >= _HEAVY_PATHS else ""
        # An error that meets the tolerance in the samplers' unit was lost in the change of unit.
        if breakdown.error <= tolerance or not LOG_SMALLEST < self.log_unit < LOG_LARGEST:
            return OUT_OF_RANGE
        if breakdown.rounding > max(room, sampling, bias, breakdown.rare_events):
            return _ROUNDING
        if not self.next_level() and bias > max(room, _DOMINANT_BIAS * sampling):
            return self.bias_reason(bias)
        return _ROUNDING if max(term.count for term in self.terms) >= _MAX_COUNT else ""

    def estimate(self, breakdown: MultilevelErrorBreakdown, reason: str = "") -> Estimate:
        """The breakdown in the units of z, with the facts that the user is told."""
        unit, tail_index = exp_or_inf(self.log_unit), self.terms[0].average.tail_index
        value, error = self._value_and_error(breakdown, unit)
        unexplained = breakdown.unexplained * unit if breakdown.bias < math.inf else math.inf
        details = {
            "paths": sum(term.paths for term in self.terms),
            "steps": 1 << self.terms[-1].term.level,
            "time_step_error": breakdown.bias * unit,
            "unexplained": unexplained,
            "tail_index": tail_index,
            **self._details(),
        }
        reason = reason or (self.bias_reason(math.inf) if breakdown.bias == math.inf else "")
        reason = reason or (self._heavy_tail_reason() if tail_index > _HEAVY_INDEX else "")
        return Estimate(
            value,
            error,
            breakdown.degrees_of_freedom,
            reason=reason,
            details=details,
            unexplained=unexplained,
        )

    def _value_and_error(
        self, breakdown: MultilevelErrorBreakdown, unit: float
    ) -> tuple[float, float]:
        """The error is infinite where a few weights of one sign carry the sum."""
        value, error = breakdown.value * unit, max(breakdown.error * unit, math.ulp(0.0))
        if not self._run.data.changes_sign and error > max(
            LARGEST_RELATIVE_ERROR * abs(value), self._run.tolerance(value)
        ):
            plausible = 0 < breakdown.value * self._pilot_sign < _ABSURD_VALUE
            return value if plausible else self._pilot_sign * unit, math.inf
        return value, error


# Takes a loop to its end, as `MultilevelLoop.rounds` does by sampling.
LoopDriver = Callable[
    [MultilevelLoop, Callable[[Array], bool]], Generator[None, None, Estimate | None]
]
