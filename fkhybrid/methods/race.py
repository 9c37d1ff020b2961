"""Several engines on one problem, in turns, until one of them meets the tolerance.

No cheap test tells which engine will succeed on rough data. The one that promises to finish first
gets most of the work and the others a share, so a failing engine delays the answer by a bounded
factor. Work is counted, never timed, so that a seed fixes the result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from fkhybrid.estimate import Estimate
from fkhybrid.runtime import OutOfBudget, Rounds, Run, Stop

Lineup = TypeVar("Lineup")  # has the conditions and the engines of a table of routes

# Work is in the grid's units of about a nanosecond. An evaluation comes with its path's upkeep.
EVALUATION_WORK = 100.0
# However little an engine promises, it gets one part in this many of the favourite's work.
_LARGEST_HANDICAP = 30.0
# Estimates this many combined errors apart cannot both be right.
DISAGREEMENT = 5.0
# An error of more tolerances than this counts as infinite, so that its square is a float.
_LARGEST_EXCESS, _LEAST_TOLERANCE = 1e100, 1e-300
_DISAGREE = "two engines disagree by more than their errors, so one has missed a narrow feature"


class Contender:
    """An engine, its latest estimate, and its work so far. `name` is the method that it reports;
    if it is empty, the engine says that itself.

    If it leads, it runs alone for `head_start` units of work. As a rival, it starts once no other
    engine expects to finish within `patience()` units.
    """

    def __init__(
        self,
        run: Run[Any],
        name: str,
        rounds: Rounds,
        *,
        head_start: float = 0.0,
        patience: Callable[[], float] = lambda: 0.0,
    ) -> None:
        self._run, self.name, self._rounds = run, name, rounds
        self.head_start, self.patience = head_start, patience
        self.estimate, self.evaluations = Estimate(0.0, math.inf, method=name), 0
        self.finished = False
        self.stop: Stop | None = None  # what ended it early

    @property
    def work(self) -> float:
        return EVALUATION_WORK * self.evaluations

    @property
    def conclusive(self) -> bool:
        """No other engine could do better, even if the tolerance is not met."""
        return False

    @property
    def excess(self) -> float:
        """The error in tolerances."""
        ratio = self.estimate.error / max(
            self._run.tolerance(self.estimate.value), _LEAST_TOLERANCE
        )
        return ratio if ratio < _LARGEST_EXCESS else math.inf

    def forecast(self) -> float:
        """The work at which it would meet the tolerance, at the rate of Monte Carlo."""
        return (self.work + 1) * self.excess**2

    def reviewed(self, rival: "Contender") -> Estimate:
        """A rival's estimate, with what this engine has seen and the rival may have missed."""
        return rival.estimate

    def advance(self) -> None:
        run, evaluations = self._run, self._run.data.evaluations
        run.checkpoint(self.estimate)
        try:
            next(self._rounds)
        except StopIteration as end:
            self.finished = True
            run.checkpoint(end.value)
        except Stop as stop:  # the others may still afford a round
            self.finished, self.stop = True, stop
            run.checkpoint(stop.applied_to(run.latest))
        finally:
            self.estimate = replace(run.latest, method=self.name or run.latest.method)
            self.evaluations += run.data.evaluations - evaluations


@dataclass(frozen=True)
class Route(Generic[Lineup]):
    """If `condition` holds, `lead` starts, and `rivals` take turns with it while it is slow."""

    condition: Callable[[Lineup], bool]
    lead: Callable[[Lineup], Contender]
    rivals: tuple[Callable[[Lineup], Contender], ...] = ()


def follow(routes: tuple[Route[Lineup], ...], lineup: Lineup, run: Run[Any]) -> Estimate:
    """The race of the first route whose condition holds."""
    route = next(route for route in routes if route.condition(lineup))
    return race(run, route.lead(lineup), [rival(lineup) for rival in route.rivals])


def race(run: Run[Any], lead: Contender, rivals: list[Contender]) -> Estimate:
    """The best estimate that any engine made."""
    limited: OutOfBudget | None = None
    try:
        while running := [contender for contender in (lead, *rivals) if not contender.finished]:
            alone = not rivals or lead.conclusive or lead.work < lead.head_start
            turn = lead if alone and lead in running else _next(running)
            turn.advance()
            if isinstance(turn.stop, OutOfBudget) and turn.stop.limit:
                limited = turn.stop
            if turn.finished and (lead.conclusive or run.meets(_best(lead, rivals))):
                break
    finally:
        run.checkpoint(estimate := _best(lead, rivals))
    # The limit that ended the last engine is why the solve goes no further.
    if limited is None or estimate.limit is limited.limit or run.meets(estimate):
        return estimate
    return limited.applied_to(estimate)


def _next(running: list[Contender]) -> Contender:
    """The engine that is furthest behind its share, which falls as the root of its forecast."""
    forecasts = [contender.forecast() for contender in running]
    least = min(forecasts)
    started = [contender for contender in running if contender.work]
    for contender in running:
        if not contender.work and (least > contender.patience() or not started):
            return contender

    def weighted_work(contender: Contender) -> float:
        forecast = forecasts[running.index(contender)]
        handicap = 1 if forecast == least else math.sqrt(forecast / max(least, 1))
        return contender.work * min(handicap, _LARGEST_HANDICAP)

    return min(started, key=weighted_work)


def _best(lead: Contender, rivals: list[Contender]) -> Estimate:
    entries = [*(lead.reviewed(rival) for rival in rivals if not lead.conclusive), lead.estimate]
    # Among infinite errors, a sample's value is a better guess than an unresolved mesh's.
    best = min(entries, key=lambda entry: (entry.error, not entry.value, not entry.reason))
    gaps = [
        gap
        for other in entries
        if (gap := abs(other.value - best.value))
        > DISAGREEMENT * math.hypot(other.error, best.error)
    ]
    if not gaps:
        return best
    return replace(best, error=max(gaps), half_width=None, reason=_DISAGREE, limit=None)
