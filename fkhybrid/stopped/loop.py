"""What walls and long times add to the error bar of the multilevel sum."""

import math
from dataclasses import replace

from fkhybrid.paths.error_breakdown import MultilevelErrorBreakdown, PilotEvidence
from fkhybrid.paths.log_space import TINY
from fkhybrid.problem import Diffusion
from fkhybrid.runtime import NotApplicable, Run
from fkhybrid.sde.extrapolation import Extrapolation
from fkhybrid.sde.levels import SchemeSampler
from fkhybrid.sde.multilevel import SchemeLoop, StepEvidence

from .limits import LongTimePlan

_DOMINANT = 3  # beside a remainder this many times the rest, more work cuts the error by only 5%
_TELLING_LOSSES = 8
# A level that is so many standard errors from 0, and over that share of the one before, has not
# begun to fall. The levels to come are then taken to add this many times as much.
_SIGNIFICANT, _STALLED_RATIO, _STALLED_LEVELS = 3, 0.8, 20

TOO_MANY_STEPS = (
    "paths need too many steps: the time is very long for so narrow a domain, or its boundary is "
    "not smooth. Shorten time, or in up to three dimensions use the grid"
)
_SLOW_LIMIT = (
    "z nears its limit in time too slowly, as it does where paths in a plane return ever more "
    "rarely; loosen the tolerance, or bound the domain"
)


class StoppedLoop(SchemeLoop):
    """`plan` is None for a finite time, and for an exact scheme.

    `misfit` is the most that a path may add to the surrogate, or infinite if there is none.
    """

    def __init__(
        self,
        run: Run[Diffusion],
        sampler: SchemeSampler,
        pilots: PilotEvidence,
        steps: StepEvidence,
        plan: LongTimePlan | None,
        misfit: float,
    ) -> None:
        self._plan, self._unit = plan, math.exp(sampler.log_unit)
        self._misfit = misfit
        self._remainder = 0.0 if plan is None else plan.remainder / self._unit
        super().__init__(run, sampler, pilots, steps)

    @property
    def weight_range(self) -> float:
        return min(super().weight_range, self._misfit / self._unit)

    def _breakdown(self, extrapolation: Extrapolation) -> MultilevelErrorBreakdown:
        found = super()._breakdown(extrapolation)
        if (stalled := self._stalled_bias()) > found.bias:
            found = replace(found, bias=stalled, bias_is_noise=False)
        if self._plan is None:
            return found
        # Rare paths carry the same share of what a surrogate leaves as they do of z.
        share = min(self._misfit / max(abs(self._plan.total), TINY), 1)
        unmet = share * self._plan.unmet(self.terms[0].paths) / self._unit
        # No number of paths or levels cuts the remainder, and in that it is like rounding.
        rounding = found.rounding + self._remainder
        return replace(found, unexplained=found.unexplained + unmet, rounding=rounding)

    def _stalled_bias(self) -> float:
        """Levels stay alike while steps are longer than a layer at a wall, for many halvings."""
        if len(self.terms) < 3:
            return 0.0
        before, last = self.terms[-2:]
        is_real = (
            abs(last.mean) > _SIGNIFICANT * last.standard_error and last.mean * before.mean > 0
        )
        is_alike = abs(last.mean) > _STALLED_RATIO * abs(before.mean)
        return _STALLED_LEVELS * abs(last.mean) if is_real and is_alike else 0.0

    def _largest_jump(self) -> float:
        return min(super()._largest_jump(), self._misfit / self._unit)

    def why_unreachable(self, breakdown: MultilevelErrorBreakdown, tolerance: float) -> str:
        rest = math.hypot(breakdown.sampling, breakdown.bias, breakdown.rare_events)
        if self._remainder > tolerance:
            return _SLOW_LIMIT if self._remainder > _DOMINANT * rest else ""
        return super().why_unreachable(breakdown, tolerance)

    def _require_paths_to_exist(self) -> None:
        last = self.terms[-1]
        if last.lost.place is None or not math.isnan(last.lost.place[-1]):
            super()._require_paths_to_exist()
        elif last.lost.number >= _TELLING_LOSSES and (
            last.lost.weight / last.paths > self._run.settings.rtol
        ):
            raise NotApplicable(TOO_MANY_STEPS)
