"""The grid as the first engine of a race."""

import math
from dataclasses import replace
from typing import Any

from fkhybrid.collocation import ElementRefinement
from fkhybrid.estimate import Estimate
from fkhybrid.grid import Refinement
from fkhybrid.mapped_grid import MappedRefinement
from fkhybrid.runtime import Run

from .race import Contender

# Nearly every smooth problem takes less work than this, in the grid's units of about a nanosecond.
USUAL_WORK = 3e8
NEARLY_DONE = 2e9  # a grid that expects to finish within this much work is left to do so alone
# A sampling method's error bar accounts for a feature once it has met it about this often.
_MEETINGS = 1000
# A missed feature that is this many times smaller than the error is left out of it.
_NEGLIGIBLE = 10
# The forecast expects no error to fall by more than this over two meshes.
_FASTEST_FALL = 100.0
_MOST_MESHES = 100  # keeps the forecast within the range of a float


class GridContender(Contender):
    def __init__(
        self,
        run: Run[Any],
        refinement: Refinement | MappedRefinement | ElementRefinement,
        head_start: float = USUAL_WORK,
    ) -> None:
        self.refinement = refinement
        super().__init__(run, "grid", refinement.rounds(), head_start=head_start)
        self._errors = [math.inf, math.inf, math.inf]  # of the last three meshes
        # A rival that climbs to the peaks of v that the grid has seen, and so meets them often.
        self.informed_rival: Contender | None = None

    def advance(self) -> None:
        super().advance()
        if not self.finished:
            self._errors = [*self._errors[1:], self.estimate.error]

    @property
    def work(self) -> float:
        """With that of the next mesh, which is most of it."""
        return super().work + self.refinement.work * (1 + self.refinement.work_ratio)

    @property
    def conclusive(self) -> bool:
        return self.refinement.final

    def forecast(self) -> float:
        """At the rate of the last two meshes, or at first order; at most all that it may spend."""
        earlier, _, last = self._errors
        fall = earlier / last if 0 < last < earlier < math.inf else 1
        fall = min(max(fall, self.refinement.growth**2), _FASTEST_FALL)
        meshes = min(2 * math.log(max(self.excess, 1)) / math.log(fall), _MOST_MESHES)
        needed = self.work * (1 + self.refinement.work_ratio) ** max(meshes - 1, 0)
        return float(min(needed, max(self.refinement.most_work, self.work)))

    def reviewed(self, rival: Contender) -> Estimate:
        """A feature that the grid saw, and that the samples are too few to meet, stays as error."""
        estimate = rival.estimate
        missed = sum(
            feature.effect
            for name, feature in self.refinement.unresolved_features.items()
            if feature.chance * rival.evaluations < _MEETINGS
            and not (name == "initial" and rival is self.informed_rival)
        )
        if missed <= estimate.error / _NEGLIGIBLE:
            return estimate
        reason = estimate.reason or "a feature of initial or potential is too narrow to resolve"
        return replace(estimate, error=estimate.error + missed, reason=reason)
