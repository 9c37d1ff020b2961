"""The randomized setting: the Smolyak part, and the residual by Monte Carlo."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arguments import choice
from ..plateau import find_plateau
from ..problem.periods import find_periods
from ..result import Estimate
from ..runtime import Rounds, Run, finish
from ..series import allocation
from ..series.monte_carlo import Tally
from ..series.paper import PaperSchedule
from ..series.reach import Outlook
from ..series.split import Splitter
from ..surrogate import Frame
from ..surrogate.base import FIELDS
from ..surrogate.sparse_grid import MAX_DIMENSION, fit
from .series_method import ScheduledMethod, smoothness


@dataclass(frozen=True)
class Randomized(ScheduledMethod):
    """The paper's Φ^rand.

    `schedule` is "adaptive", which measures variances, or "paper", which needs the smoothness r.
    Without a `surrogate` the cost grows as ε^-2, whatever the dimension. `sampling` is "random",
    the paper's independent points, or "sobol", independently scrambled nets for terms that need
    many samples. "auto" is "sobol" with an adaptive surrogate, and otherwise "random".
    """

    name: ClassVar[str] = "randomized"
    sampling: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("sampling", self.sampling, ("auto", "random", "sobol"))
        if self.schedule == "paper" and self.sampling == "sobol":
            raise ValueError('sampling must be "random" with schedule="paper"')

    def _offer_early(self, outlook: Outlook) -> None:
        outlook.offer()

    def splitter(self, run: Run) -> Splitter:
        """This run's, made once."""
        name = f"splitter {self.level}"
        if name not in run.cache:
            price = functools.partial(allocation.price, run.data)
            run.cache[name] = Splitter(run, self.outlook(run), price, level=self.level, timed=True)
        found: Splitter = run.cache[name]
        return found

    def _sum(self, run: Run, outlook: Outlook) -> Estimate:
        if self.schedule == "paper":
            schedule = PaperSchedule(run, outlook, surrogate=self.surrogate, quantum=False)
            return Tally(run, schedule.split(), outlook.pilot.plain).fill(schedule.counts)
        return finish(self._adaptive(run, outlook))

    def rounds(self, run: Run) -> Rounds:
        """The adaptive schedule, a round of samples at a time."""

        def whole() -> Rounds:
            return (yield from self._adaptive(run, self._begin(run)))

        rounds = whole()
        try:
            while True:
                with np.errstate(all="ignore"):  # not across a pause, when other engines run
                    next(rounds)
                yield
        except StopIteration as end:
            estimate: Estimate = end.value
            return estimate

    def _adaptive(self, run: Run, outlook: Outlook) -> Rounds:
        splitter = self.splitter(run)
        checks = 2048 if smoothness(run.problem) is None else 128
        attempt, may_restart = 0, True
        while True:
            split = splitter.split() if self.surrogate else splitter.plain()
            nets = None
            if self.sampling == "sobol" or (self.sampling == "auto" and self.surrogate):
                nets = allocation.net_sizes(run, split, splitter.tolerance)
            tally = Tally(run, split, outlook.pilot.plain, attempt, nets)
            estimate = yield from tally.converge(checks, may_restart=may_restart)
            if estimate is not None:
                return estimate
            attempt, may_restart = attempt + 1, outlook.grow()


def within_reach(run: Run) -> bool:
    """Whether the series converges without ruinous cancellation, on paths that can be sampled."""
    with np.errstate(all="ignore"):
        outlook = Randomized().outlook(run)
        return not (outlook.obstacle() or outlook.caveat or outlook.unseen())


def sparse_surrogate_pays(run: Run) -> bool:
    """For d >= 4: whether Randomized will beat quasi-random paths. What it builds is kept."""
    if not 3 < run.data.dim <= MAX_DIMENSION or run.settings.rtol > 1e-4 or run.rows_left < 2e4:
        return False
    with np.errstate(all="ignore"):
        if not (_few_modes(run) and within_reach(run)):
            return False
        splitter = Randomized().splitter(run)
        rival = sobol_evaluations(splitter.tolerance / splitter.outlook.guess())
        splitter.effort_limit = rival / 8
        surrogate, price = splitter.choose()
        splitter.effort_limit = np.inf
        return bool(surrogate.depths) and price + surrogate.effort(price) < rival / 2


def sobol_evaluations(rtol: float) -> float:
    """About what Sobol paths were measured to spend on a smooth problem."""
    return float(4e6 * (1e-6 / rtol) ** 0.8)


def _few_modes(run: Run) -> bool:
    """Whether v and V are periodic, and small sparse grids capture both."""
    y = run.rng("periods").standard_normal((8, run.data.dim))
    v, V = (run.data.evaluate(name, y) for name in FIELDS)
    periods = find_periods(run.data, {"initial": (y, v), "potential": (y, V)})
    frame = Frame(float(abs(v).max()) or 1.0, float(V.mean()))
    if periods is None or not 1e-300 < frame.unit < 1e300:
        return False
    # A constant background repeats with any period, and may still hide a peak. A Python function
    # that is constant beside one that varies is ordinary, and not worth the evaluations.
    rng, flat = run.rng("periods", "plateau"), np.ptp(v) == np.ptp(V) == 0
    for name, values in zip(FIELDS, (v, V), strict=True):
        if (flat or run.data.fields[name].native) and len(
            find_plateau(run, name, values, rng).values
        ):
            return False
    rtol = max(run.tolerance(frame.unit) / frame.unit, 1e-12)
    budget = min(max(sobol_evaluations(rtol) / 2000, 1000), 10_000)
    return all(fit(run, name, frame, periods, rtol / 3, budget).complete for name in FIELDS)
