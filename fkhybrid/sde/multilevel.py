"""The multilevel loop on a scheme's levels, and their error bar."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fkhybrid.exploration.divergence import HEAVY_TAIL
from fkhybrid.paths import error_breakdown as sources
from fkhybrid.paths.error_breakdown import MultilevelErrorBreakdown, PilotEvidence
from fkhybrid.paths.level_estimate import LevelEstimate
from fkhybrid.paths.levels import LevelTerm
from fkhybrid.paths.loop import MAX_PATH_COORDINATES, MultilevelLoop
from fkhybrid.problem import Diffusion
from fkhybrid.process.euler import raise_if_undefined
from fkhybrid.process.survey import EXPLODES
from fkhybrid.runtime import NotApplicable, Run

from .extrapolation import Extrapolation
from .levels import SchemeSampler

_FEWEST_LEVELS = 3  # above the coarsest: they give two changes of the extrapolated sum
_STEP_ROUNDING = 1e-14  # of z, times the root of the number of steps
_CONDITIONING_PARTS = 10  # a coordinate itself is rounded to a few machine epsilons
_SMALL_CHANGE = 0.1  # of a large weight: a path that changes by less has crossed no jump
# Paths that are lost as often after this many halvings of the step are no fault of the scheme. It
# takes that many of them to tell.
_LOSS_LEVELS, _TELLING_LOSSES = 3, 8

_STEP = (
    "the time step's bias falls too slowly, as it does where a field is rough, stiff or singular; "
    "loosen the tolerance"
)
_NOT_FALLING = (
    "the levels do not yet fall with the time step, so a field has a feature that paths jump over"
)
BRIDGES_FAIL = (
    "sampled paths cannot give this density, since they touch a place where the noise vanishes or "
    "is degenerate. Use the grid, or a narrow normal density as initial"
)


@dataclass(frozen=True)
class StepEvidence:
    """What the fields show of the time step's bias and of rounding, and the levels may not."""

    unresolved: dict[int, float]  # as `resolution.unresolved_effects` gives it
    rough: bool  # a coefficient has a jump or a pole
    jumps: bool  # v does
    conditioning: float  # the size of a coordinate over its spread


class SchemeLoop(MultilevelLoop):
    def __init__(
        self,
        run: Run[Diffusion],
        sampler: SchemeSampler,
        pilots: PilotEvidence,
        steps: StepEvidence,
    ) -> None:
        self.sampler, self.steps, self.extrapolation = sampler, steps, Extrapolation()
        finest = sampler.base
        if sampler.scheme.orders:
            finest = max(sampler.base + _FEWEST_LEVELS, pilots.least_level)
        terms: list[LevelTerm] = [
            sampler.term(run.data, level) for level in range(sampler.base, finest + 1)
        ]
        divisors = sampler.mixture.divisors
        self.strata = tuple(replace(sampler, stratum=index) for index in range(len(divisors)))
        super().__init__(run, self.strata, divisors, terms, pilots, 0)

    @property
    def weight_range(self) -> float:
        return self.pilots.weight_range

    @property
    def relative_error(self) -> float:
        """Of the value, in the samplers' unit."""
        return self._breakdown(self.extrapolation).error

    @property
    def singular(self) -> bool:
        return self.steps.rough or any(term.singular for term in self.terms[-2:])

    def assess(self) -> MultilevelErrorBreakdown:
        """With the extrapolation that has the least error.

        If that misses the tolerance, one whose bias is only noise comes first: more paths then do
        better than more levels.
        """
        self._require_paths_to_exist()
        choices = [Extrapolation()]
        # Each extrapolation needs one more level. A bias like a root has no second power to remove.
        most = 1 if self.singular else len(self.terms) - _FEWEST_LEVELS
        for order in self.sampler.scheme.orders[:most]:
            choices.append(choices[-1].then(order))
        with np.errstate(invalid="ignore", over="ignore"):
            found = {choice: self._breakdown(choice) for choice in choices}
        tolerance = self._run.tolerance.in_units(self.log_unit)

        def rank(choice: Extrapolation) -> tuple[bool, float]:
            breakdown = found[choice]
            serves = breakdown.bias_is_noise or tolerance.met(breakdown.value, breakdown.error)
            return not serves, breakdown.error

        self.extrapolation = min(found, key=rank)
        return found[self.extrapolation]

    def _breakdown(self, extrapolation: Extrapolation) -> MultilevelErrorBreakdown:
        main, *levels = terms = self.terms
        corrections = map(sources.correction_sampling_error, levels, terms)
        own = [sources.main_sampling_error(main)]
        own += map(max, corrections, map(self._unmet_jump, levels))
        errors = np.array(sources.with_summations(terms, own))
        means = np.array([term.mean for term in terms])
        factors, weight_range = extrapolation.factors(len(terms)), self.pilots.weight_range
        value, bias, is_noise = float(factors @ means), 0.0, False
        if levels:
            bias, is_noise = extrapolation.bias(means[1:], errors[1:], self.singular)
        if (unseen := self._unseen_share() * max(abs(value), 1)) > 0:
            bias, is_noise = bias + unseen, is_noise and unseen < bias
        exponents = (
            2 ** (terms[-1].term.level / 2)
            + abs(self.log_unit)
            + self.steps.conditioning / _CONDITIONING_PARTS
        )
        return MultilevelErrorBreakdown(
            value=value,
            sampling_errors=(factors * errors).tolist(),
            bias=bias,
            bias_is_noise=is_noise,
            noise_shares=extrapolation.noise_shares(errors),
            rounding=_STEP_ROUNDING * exponents + sources.SOBOL_SPACING * weight_range,
            rare_events=sources.rare_event_error(main, weight_range),
            unexplained=sources.unexplained_error(main, self.pilots.references),
            standard_errors=[
                (factor * term.standard_error, term.replicates)
                for factor, term in zip(factors, terms, strict=True)
            ],
            own_errors=own,
        )

    def _unmet_jump(self, level: LevelEstimate) -> float:
        """Where v jumps, a level is 0 on all but a few paths, and on those a whole weight."""
        jump = self._largest_jump()
        sparse = level.average.tail_range[0] <= jump * (_SMALL_CHANGE if self.steps.jumps else 0)
        return jump / level.paths if sparse else 0.0

    def _largest_jump(self) -> float:
        return self.terms[0].average.tail_range[1] * min(self.pilots.weight_range, 1)

    def _unseen_share(self) -> float:
        """Of z: the paths that the finest levels lose, and the features that they jump over."""
        finest = self.terms[-1].term.level
        unseen = max(
            (share for level, share in self.steps.unresolved.items() if level > finest), default=0.0
        )
        unseen += self.sampler.timeline.unresolved
        return unseen + max(term.lost.weight / term.paths for term in self.terms[-2:])

    def _require_paths_to_exist(self) -> None:
        last, data = self.terms[-1], self._run.data
        if last.lost.place is None:
            return
        if self.sampler.scheme.orders:
            # Plain shares, since a shift may lead to where paths seldom go.
            shares = [term.lost.weight / term.paths for term in self.terms[-_LOSS_LEVELS - 1 :]]
            finer = last.term.level >= self.pilots.least_level + _LOSS_LEVELS - 1
            if not (finer and last.lost.number >= _TELLING_LOSSES and 2 * shares[-1] > max(shares)):
                return
        if last.lost.weight / last.paths > self._run.settings.rtol / 10:
            raise_if_undefined(data, last.lost.place[None])
            raise NotApplicable(EXPLODES if data.delta is None else BRIDGES_FAIL)

    def next_level(self) -> LevelTerm | None:
        level, data = self.terms[-1].term.level, self._run.data
        small = (
            level < self.sampler.scheme.finest_level
            and self.sampler.scheme.noises(data) << level < MAX_PATH_COORDINATES
        )
        return self.sampler.term(data, level + 1) if small and self.sampler.scheme.orders else None

    def bias_reason(self, bias: float) -> str:
        return _STEP if bias < math.inf else _NOT_FALLING

    def _heavy_tail_reason(self) -> str:
        return HEAVY_TAIL

    def _details(self) -> dict[str, Any]:
        return {"scheme": type(self.sampler.scheme).__name__, "components": len(self.strata)}
