"""z = Smolyak part + residual: the choice of the surrogate, shared by the three settings."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arguments import Array
from ..result import VAGUE, Estimate, Term
from ..runtime import Run
from ..surrogate import Domain, Frame, GridLadder, Ladder, SparseLadder, Surrogate, box_around
from ..surrogate.base import FIELDS
from ..surrogate.full_grid import MAX_NODES, GridSurrogate
from ..surrogate.sparse_grid import MAX_DIMENSION, fit
from .pilot import MAX_TERMS, POINTS, Profile
from .reach import Outlook, remedy

# The cost, in evaluations and queries, of bringing a residual within a tolerance.
Price = Callable[[Profile, Surrogate, float], float]

# The share of the tolerance that each small source of bias may take.
SHARE = 0.03
# Relative to the terms' sizes, no finer tolerance is planned for.
_FINEST = 1e-13
_MOST_SPARSE_NODES = 30_000


@dataclass(frozen=True)
class Split:
    """A surrogate with its integrals. All numbers are in the frame; `bias` bounds their error."""

    frame: Frame
    surrogate: Surrogate
    profile: Profile
    smolyak: Array
    bias: float
    caveat: str
    remedy: str
    lopsided: bool  # with no surrogate, a few samples carry the sum

    def tolerance(self, run: Run, residual: float) -> float:
        return run.tolerance(self.frame.unit * (self.smolyak.sum() + residual)) / self.frame.unit

    def omitted(self) -> Array:
        """For each term, a bound on the residual if it is left out: twice its mean size."""
        return 2 * self.profile.size

    def estimate(
        self, error: float, parts: dict[int, tuple[float, float, int, int]], **extras: Any
    ) -> Estimate:
        """From the total error, and (residual, error, cost, queries) of each estimated term."""
        unit, omitted = self.frame.unit, self.omitted()
        terms = []
        for k in range(max(len(self.surrogate.depths), max(parts, default=0) + 1)):
            residual, own, cost, queries = parts.get(k, (0.0, omitted[k], 0, 0))
            smolyak, residual, own = (float(unit * x) for x in (self.smolyak[k], residual, own))
            terms.append(Term(k, smolyak, residual, own, cost, queries))
        details = {"shift": self.frame.shift, **self.surrogate.describe()}
        extras = {"reason": self.caveat, **extras, "details": details | extras.get("details", {})}
        value = math.fsum(term.smolyak + term.residual for term in terms)
        if self.lopsided and unit * error > VAGUE * abs(value):
            error = math.inf
        return Estimate(value, float(unit * error), terms=tuple(terms), **extras)

    def alone(self) -> Estimate:
        """The Smolyak part, with the whole residual counted as error."""
        return self.estimate(self.bias + self.omitted().sum(), {})

    def reason(self, cause: str) -> str:
        return "; ".join(filter(None, [self.caveat, cause]))

    def floor_reason(self) -> str:
        cause = "rounding, or paths too rare to sample, limit the series' accuracy"
        return self.caveat or f"{cause}; {self.remedy}"


class Splitter:
    """Refines the surrogate while that is cheaper than the residual that it would remove.

    With `timed`, arithmetic counts as well as evaluations. `level` fixes the surrogate.
    """

    def __init__(
        self, run: Run, outlook: Outlook, price: Price, *, level: int | None, timed: bool
    ) -> None:
        self.run, self.outlook = run, outlook
        self._price, self._level, self._timed = price, level, timed
        self._ladder: Ladder | None = None
        self._built_for = math.inf
        self._box_error = 0.0
        self._size = outlook.guess()
        self.effort_limit = math.inf

    @property
    def tolerance(self) -> float:
        total = self.outlook.pilot.plain.size.sum()
        return float(np.clip(self.outlook.tolerance(self._size), _FINEST * total, total))

    def plain(self) -> Split:
        """No surrogate at all."""
        outlook = self.outlook
        while self._price(outlook.pilot.plain, Surrogate(), self.tolerance) > self._worth_a_pilot():
            if not outlook.grow():
                break
        return self.integrate(Surrogate())

    def _unaided(self) -> Split:
        split = self.plain()
        if split.caveat or self.run.rows_left < 1e4:
            return split
        return replace(split, caveat=f"no surrogate helps the series here; {split.remedy}")

    def _worth_a_pilot(self) -> float:
        return 200.0 * self.outlook.pilot.paths * (POINTS + 1)

    def split(self) -> Split:
        for _ in range(4):
            planned = self.tolerance
            surrogate, price = self.choose()
            if self._worth_a_pilot() < price < 1e12 and self.outlook.grow():
                surrogate, price = self.choose()
            if not surrogate.depths:
                return self._unaided()
            split = self.integrate(surrogate)
            if not split.bias <= planned / 2 and self._timed and self._level is None:
                plain = self.outlook.pilot.plain
                if self._price(plain, Surrogate(), planned) < 3e8 or not split.bias < self._size:
                    return self._unaided()
            # The value is now known better, and with it what rtol asks for.
            noise = split.profile.deviation.sum() / math.sqrt(self.outlook.pilot.paths)
            value = abs(split.smolyak.sum() + split.profile.mean.sum())
            self._size = max(value - noise, noise / 3)
            if self.tolerance > 0.8 * planned:
                break
        return split

    def choose(self) -> tuple[Surrogate, float]:
        """The best surrogate and the price of its residual."""
        pilot, tolerance = self.outlook.pilot, self.tolerance
        plain = self._price(pilot.plain, Surrogate(), tolerance)
        if tolerance < self._built_for / 4:
            self._ladder, self._built_for = self._new_ladder(plain), tolerance
        if (ladder := self._ladder) is None:
            return Surrogate(), plain
        best, least, history = Surrogate(), math.inf, []
        while True:
            surrogate = ladder.surrogate(self.terms())
            price = self._price(pilot.profile(surrogate), surrogate, tolerance)
            if price <= least:
                best, least = surrogate, price
            rows, effort, refine = ladder.step(pilot.misfits(surrogate))
            cost = effort if self._timed or not rows else rows
            history.append(min(least, plain))
            # Two doublings of every axis of a large grid have hardly helped: a singularity.
            futile = rows > 5e4 and history[-1] > history[-1 - 2 * self.run.data.dim :][0] / 1.5
            worthwhile = cost < min(least, plain, self.effort_limit) and not futile
            if self._level is not None or not worthwhile or rows > self.run.rows_left / 2:
                break
            refine()
        total = least + (best.effort(least) if self._timed else 0)
        return (best, least) if total < plain or self._level is not None else (Surrogate(), plain)

    def terms(self) -> int:
        """Enough terms that the last, with all after it, is negligible."""
        tails = np.cumsum(self.outlook.pilot.plain.size[::-1])[::-1]
        return min(max(int((tails > SHARE * self.tolerance).sum()) + 1, 2), MAX_TERMS)

    def accuracies(self) -> tuple[float, float]:
        """Errors in v and in V that move z by a small share of the tolerance."""
        sizes = self.outlook.pilot.plain.size
        relative = SHARE * self.tolerance / sizes.sum()
        return float(relative * sizes[0]), float(relative)

    def domain(self) -> Domain:
        if self.outlook.periods is not None:
            return Domain.torus(self.outlook.periods)
        weight = self.run.data.dim * self.outlook.pilot.plain.size.sum() + self.outlook.unseen()
        drop = min(max(math.log(weight / (SHARE * self.tolerance)), 8), 40)
        self._box_error = weight * math.exp(-drop)
        return box_around(self.run, drop, self.outlook.frame, self.accuracies())

    def _new_ladder(self, plain: float) -> Ladder | None:
        run, frame, dim = self.run, self.outlook.frame, self.run.data.dim
        if dim > 3:
            return self._sparse_ladder(plain)
        domain = self.domain()
        if self._level is None:
            if 4 * GridLadder.first_side(domain) ** dim > run.rows_left:
                return None
            return GridLadder(run, frame, domain, self.accuracies())
        if 2 ** (self._level * dim) > MAX_NODES:
            most = (MAX_NODES.bit_length() - 1) // dim
            raise ValueError(f"level must be at most {most} for d = {dim}, not {self._level}")
        return GridLadder(run, frame, domain, self.accuracies(), 2**self._level)

    def _sparse_ladder(self, plain: float) -> Ladder | None:
        run, frame, periods = self.run, self.outlook.frame, self.outlook.periods
        budget = min(plain / 20, _MOST_SPARSE_NODES, run.rows_left / 6)
        if periods is None or run.data.dim > MAX_DIMENSION or budget <= 8 * run.data.dim:
            return None
        initial, potential = (
            fit(run, name, frame, periods, 10 * accuracy, budget)
            for name, accuracy in zip(FIELDS, self.accuracies(), strict=True)
        )
        ladder = SparseLadder(run, initial, potential, SHARE * self.tolerance)
        for _ in range(self._level or 0):
            ladder.step((0, 0))[2]()
        return ladder

    def integrate(self, surrogate: Surrogate) -> Split:
        outlook, accuracy = self.outlook, 3 * SHARE * self.tolerance
        outlook.insist()  # a larger pilot may have met an obstacle
        growth = outlook.pilot.growth(len(surrogate.depths))
        terms, bias = surrogate.integrals(self.run, accuracy, growth)
        if isinstance(surrogate, GridSurrogate):
            bias += self._box_error
        else:
            bias += outlook.unseen()
        if isinstance(surrogate, GridSurrogate) and self._ladder is not None:
            # An unbounded V lets rare paths, which the pilot lacks, keep late terms large.
            while abs(terms[-1]) > accuracy > bias / 4 and len(terms) < MAX_TERMS:
                longer = self._ladder.surrogate(min(len(terms) * 4 // 3 + 1, MAX_TERMS))
                more, rounding = longer.integrals(self.run, accuracy, growth)
                if rounding > 2 * (bias + abs(terms[-1])):  # the new terms are noise
                    break
                surrogate, terms, bias = longer, more, rounding + self._box_error
            bias += abs(terms[-1])
        bias += 1e-15 * (1 + abs(outlook.frame.shift)) * outlook.pilot.plain.size.sum()
        smolyak = np.pad(terms, (0, MAX_TERMS - len(terms)))
        profile = outlook.pilot.profile(surrogate)
        notes = outlook.caveat, remedy(self.run), outlook.lopsided and not surrogate.depths
        split = Split(outlook.frame, surrogate, profile, smolyak, float(bias), *notes)
        if (alone := split.alone()).error < self.run.best.error:
            self.run.offer(alone)
        return split
