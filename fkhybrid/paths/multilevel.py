"""The multilevel loop on Brownian paths, with the terms of levels.py."""

import math
from typing import Any

from fkhybrid.exploration import divergence
from fkhybrid.exploration.action_scan import ActionScan
from fkhybrid.runtime import Run

from .error_breakdown import MultilevelErrorBreakdown, PilotEvidence, assess
from .levels import LevelTerm, StratumSampler, first_terms
from .loop import MAX_PATH_COORDINATES, MultilevelLoop
from .proposals.gaussian import MAX_LEVEL

_STEP = (
    "the time step's bias falls too slowly, as it does where potential is rough or singular; "
    "loosen the tolerance, or smooth potential"
)
_THIN_WALL = (
    "potential has a wall or a deep dip so thin that paths jump over it at every time step tried; "
    "thicken it"
)


class MultilevelSampler(MultilevelLoop):
    def __init__(
        self,
        run: Run,
        scan: ActionScan,
        samplers: tuple[StratumSampler, ...],
        pilots: PilotEvidence,
        attempt: int,
    ) -> None:
        # The strata share their unit and their skeleton, so these are read from the first.
        self._scan, self._sampler = scan, samplers[0]
        stratum = self._sampler.scheme.stratum
        divisors = (1,) if stratum is None else stratum.mixture.divisors
        terms = first_terms(run.data, self._sampler)
        super().__init__(run, samplers, divisors, terms, pilots, attempt)

    def assess(self) -> MultilevelErrorBreakdown:
        return assess(self.terms, self._sampler, self.pilots)

    def next_level(self) -> LevelTerm | None:
        level = self.terms[-1].term.level
        allowed = level < MAX_LEVEL and self._run.data.dim << level < MAX_PATH_COORDINATES
        return LevelTerm(level + 1, "level") if allowed else None

    def bias_reason(self, bias: float) -> str:
        return _STEP if bias < math.inf else _THIN_WALL

    def _heavy_tail_reason(self) -> str:
        return divergence.heavy_tail_reason(self._scan)

    def _details(self) -> dict[str, Any]:
        return {
            "fitted": not self._sampler.scheme.proposal.is_brownian or len(self.samplers) > 1,
            "components": len(self.samplers),
            "control_variate": self._sampler.hermite_control is not None,
        }
