"""The worst-case setting: the Smolyak part alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

from ..result import Estimate
from ..runtime import Run
from ..series.pilot import Profile
from ..series.reach import Outlook
from ..series.split import Splitter
from ..surrogate import Surrogate
from .series_method import SeriesMethod, smoothness


@dataclass(frozen=True)
class Deterministic(SeriesMethod):
    """Integrates a surrogate so fine that its residual can be left out.

    The error is the residual's size at a fixed set of check points, so no seed affects the result.
    """

    name: ClassVar[str] = "deterministic"

    def _pilot(self, run: Run) -> tuple[int, Callable[[int], int]]:
        return 1024 if smoothness(run.problem) is None else 128, lambda paths: paths

    def _sum(self, run: Run, outlook: Outlook) -> Estimate:
        split = Splitter(run, outlook, price, level=self.level, timed=False).split()
        estimate = split.alone()
        if split.bias > split.omitted().sum():
            return replace(estimate, reason=split.floor_reason())
        remedy = split.remedy
        if self.level is not None:
            remedy = "loosen the tolerance, or raise level"
        elif run.rows_left < run.data.rows:
            remedy = "loosen the tolerance, or raise max_evaluations"
        reason = f"no surrogate within the limits is fine enough; {remedy}"
        return replace(estimate, reason=split.caveat or reason)


def price(profile: Profile, surrogate: Surrogate, tolerance: float) -> float:
    """A residual is free if it can be left out, and otherwise cannot be bought."""
    excess = float(2 * profile.size.sum() / (0.7 * tolerance))
    return 0.0 if excess <= 1 and surrogate.depths else 1e18 * (1 + excess)
