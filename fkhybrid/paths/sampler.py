"""Spends samples where they cut the error most, and adds levels until the time step is harmless."""

import itertools
import math
from collections.abc import Callable, Generator

import numpy as np

from .. import reasons
from ..arguments import Array
from ..result import VAGUE, Estimate
from ..runtime import Run
from ..survey import survey
from .budget import Budget, PilotEvidence, assess
from .gaussian import MAX_LEVEL
from .planning import first_terms
from .tally import REPLICATES, Tally, run_job
from .terms import Plan, Term
from .trial import exp_or_inf

_FIRST_COUNT = 32
_FLAT_COUNT = 4096  # where every weight so far was equal, more paths look for a narrow peak
_EXACT = 1e-6  # weights that differ by less owe it to rounding in the fit
_MAX_COUNT = 2**31
_MAX_PATH_NUMBERS = 2**22
_HEAVY_INDEX = 0.6
_HEAVY_PATHS = 2**17  # an infinite error is final from this many paths
# A path this many times heavier than the mean, that moves z by a tolerance, may lie in a lost lobe.
_SUSPECT_WEIGHT = 30.0

_STEP = (
    "the time step's bias falls too slowly, as it does where potential is rough or singular; "
    "loosen the tolerance, or smooth potential"
)
_THIN_WALL = (
    "potential has a wall so thin that paths jump over it at every time step tried; thicken it"
)
_ROUNDING = "rounding limits the accuracy; loosen the tolerance"
OUT_OF_RANGE = "z is outside the range of a float; add a constant to potential, or rescale initial"

Growth = dict[Tally, tuple[int, int]]  # the new replicates and count of each tally that grows


class Sampler:
    """Samples the plans' strata. Each `attempt` draws its own points."""

    def __init__(
        self, run: Run, plans: tuple[Plan, ...], pilots: PilotEvidence, attempt: int
    ) -> None:
        self._run, self._plans, self._plan = run, plans, plans[0]
        self._pilots, self._attempt = pilots, attempt
        self._sign, stratum = math.copysign(1, run.best.value), self._plan.stratum
        self._divisors = (1,) if stratum is None else stratum.mixture.divisors
        self._tallies = [self._tally(term) for term in first_terms(run, self._plan)]

    def _tally(self, term: Term) -> Tally:
        return Tally(self._run, term, self._divisors, self._attempt)

    def rounds(self, follow: Callable[[Array], bool]) -> Generator[None, None, Estimate | None]:
        """The estimate; or None as soon as `follow` finds a new lobe from a very heavy path."""
        main, suspect = self._tallies[0], _SUSPECT_WEIGHT
        run, fewest = self._run, max(*self._divisors, 2)
        room = fewest * run.rows_left / sum(t.cost(2 * REPLICATES, fewest) for t in self._tallies)
        flat = self._pilots.surprise == 0 and any(
            f.constant is None for f in run.data.fields.values()
        )
        most = max(_FLAT_COUNT // run.data.dim * flat, _FIRST_COUNT)
        self._first = 2 ** int(math.log2(min(max(room, fewest), most)))
        growth = dict.fromkeys(self._tallies, (REPLICATES, self._first))
        while True:
            self._grow(growth)
            budget = assess(self._tallies, self._plan, self._pilots)
            estimate = self._estimate(budget)
            run.offer(estimate)
            if run.meets(estimate):
                if not (growth := self._confirmation()):
                    return estimate
                continue
            atol = run.settings.atol and exp_or_inf(
                math.log(run.settings.atol) - self._plan.log_unit
            )
            tolerance = max(atol, run.settings.rtol * abs(budget.value))
            if main.heaviest.weight > max(suspect, tolerance * main.paths):
                if follow(main.heaviest.points):
                    return None
                suspect = _SUSPECT_WEIGHT * main.heaviest.weight
            if reason := self._obstacle(budget, tolerance):
                return self._estimate(budget, reason)
            if math.isfinite(budget.error):
                run.expect(budget.error / max(tolerance, run.settings.rtol * budget.error, 1e-300))
            yield
            growth = self._next(budget, tolerance)

    def _confirmation(self) -> Growth:
        """Twice the replicates, where that costs less than the pilots did.

        Eight can agree by luck, and sampling stops just when they do.
        """
        tallies = [tally for tally in self._tallies if tally.replicates < 2 * REPLICATES]
        rows = sum(tally.cost(2 * REPLICATES, tally.count) for tally in tallies)
        if self._pilots.surprise < _EXACT or rows > min(self._pilots.rows, self._run.rows_left / 2):
            return {}
        return {tally: (2 * REPLICATES, tally.count) for tally in tallies}

    def _grow(self, growth: Growth) -> None:
        jobs = [tally.jobs(*size) for tally, size in growth.items()]
        by_term = {tally.term: tally for tally in growth}
        for batch in self._run.map(run_job, self._plans, itertools.chain(*jobs)):
            by_term[batch.job.term].add(batch)
        for tally, size in growth.items():
            tally.close(*size)

    def _estimate(self, budget: Budget, reason: str = "") -> Estimate:
        unit, base = exp_or_inf(self._plan.log_unit), self._tallies[0]
        error = max(budget.error * unit, math.ulp(0.0))
        value = budget.value * unit
        one_signed = not self._run.data.initial_changes_sign
        if one_signed and error > max(VAGUE * abs(value), self._run.tolerance(value)):
            error = math.inf
            if not 0 < budget.value * self._sign < _SUSPECT_WEIGHT:  # one path has made it absurd
                value = self._sign * unit
        details = {
            "paths": sum(tally.paths for tally in self._tallies),
            "steps": 1 << self._tallies[-1].term.level,
            "time_step_error": budget.bias * unit,
            "unexplained": budget.unexplained * unit if budget.bias < math.inf else math.inf,
            "tail_index": base.tail_index,
            "fitted": not self._plan.law.is_brownian or len(self._plans) > 1,
            "components": len(self._plans),
            "control_variate": self._plan.control is not None,
        }
        reason = reason or (_THIN_WALL if budget.bias == math.inf else "")
        reason = reason or (self._heavy_tail() if base.tail_index > _HEAVY_INDEX else "")
        return Estimate(value, error, budget.freedom, reason=reason, details=details)

    def _heavy_tail(self) -> str:
        return reasons.heavy_tail(survey(self._run))

    def _obstacle(self, budget: Budget, tolerance: float) -> str:
        """Why more work cannot meet the tolerance, if so."""
        sampling = math.hypot(*budget.errors)
        if sampling == math.inf:
            return self._heavy_tail() if self._tallies[0].paths >= _HEAVY_PATHS else ""
        if budget.error <= tolerance or not -746 < self._plan.log_unit < 709:
            return OUT_OF_RANGE
        if budget.rounding > max(tolerance / 1.1, sampling, budget.bias, budget.resolution):
            return _ROUNDING
        if not self._can_refine() and budget.bias > max(tolerance / 1.1, 3 * sampling):
            return _STEP if budget.bias < math.inf else _THIN_WALL
        return _ROUNDING if max(t.count for t in self._tallies) >= _MAX_COUNT else ""

    def _can_refine(self) -> bool:
        level = self._tallies[-1].term.level
        return level < MAX_LEVEL and self._run.data.dim << level < _MAX_PATH_NUMBERS

    def _next(self, budget: Budget, tolerance: float) -> Growth:
        """The next round: a new level, or more of the terms whose error is cheapest to cut."""
        tallies, sampling = self._tallies, math.hypot(*budget.errors)
        if not budget.noisy and budget.bias > max(tolerance, sampling) / 2 and self._can_refine():
            term = Term(tallies[-1].term.level + 1, "level")
            tally = self._tally(term)
            self._run.poll(tally.cost(REPLICATES, self._first))
            tallies.append(tally)
            return {tally: (REPLICATES, self._first)}
        if budget.unexplained > max(budget.measured, budget.resolution) / 3:
            return self._affordable({t: (t.replicates, 2 * t.count) for t in tallies[:1]})
        if budget.resolution > budget.measured:
            base = tallies[0]
            replicates = 1.01 * base.replicates * budget.resolution / max(tolerance, 1e-300)
            if replicates > min(1.8 * base.replicates, 2 * REPLICATES):
                return self._affordable({base: (base.replicates, 2 * base.count)})
            return self._affordable({base: (math.ceil(replicates), base.count)})
        variances = np.square(budget.errors)
        variances[-1] += budget.noisy * budget.bias**2
        gains = variances / [tally.rows for tally in tallies]
        excess, growth = budget.measured**2 + budget.unexplained**2 - 0.95 * tolerance**2, {}
        for i in np.argsort(-gains):
            tally = tallies[i]
            if excess <= 0 or gains[i] < gains.max() / 2:
                break
            if excess < variances[i] / 3 and tally.replicates < 2 * REPLICATES:
                # Near the end, a few more replicates cost less than twice the points.
                more = math.ceil(tally.replicates * excess / (variances[i] - excess))
                growth[tally] = tally.replicates + more, tally.count
                break
            growth[tally] = tally.replicates, 2 * tally.count
            excess = excess - 0.6 * variances[i] if math.isfinite(excess) else excess
        # Rare features show in no variance until they are met, so no term falls far behind.
        behind = max(tally.rows for tally in tallies) / 64
        growth |= {t: (t.replicates, 2 * t.count) for t in tallies if t.rows < behind}
        return self._affordable(growth)

    def _affordable(self, growth: Growth) -> Growth:
        """The part of a round that the evaluations left can pay for, or else one more replicate."""
        left, kept = self._run.rows_left - 2 * REPLICATES**2, {}
        for tally, (replicates, count) in growth.items():
            if (rows := tally.cost(replicates, count)) <= left:
                kept[tally], left = (replicates, count), left - rows
        if kept:
            return kept
        tally = next(iter(growth))
        self._run.poll(tally.cost(tally.replicates + 1, tally.count))
        return {tally: (tally.replicates + 1, tally.count)}
