"""The error of the sum of the terms, by source."""

import math
from dataclasses import dataclass

from .audit import Audit
from .tally import Tally
from .terms import Plan

# The ratio of one level to the last: at best, for an error like the step, and at worst.
_FOURTH_ORDER, _FIRST_ORDER, _SLOWEST = 1 / 16, 0.5, 0.8


@dataclass(frozen=True)
class PilotEvidence:
    """What the pilots know that a sample may not show."""

    audit: Audit
    # A path too rare to be met may differ from the mean weight by this share of it.
    surprise: float
    least_level: int  # below this, paths jump over thin walls
    rows: int  # what the pilots cost


@dataclass(frozen=True)
class Budget:
    """All in the plan's unit."""

    value: float
    errors: list[float]  # of sampling, by tally
    bias: float
    noisy: bool  # the bias may be no more than the last level's sampling error
    rounding: float
    resolution: float  # no sample can rule out an event rarer than one in its paths
    unexplained: float  # weight that pilot paths met, and the sample has not
    scatters: list[tuple[float, int]]  # what the replicates showed, and their number

    @property
    def measured(self) -> float:
        return math.hypot(*self.errors, self.bias, self.rounding)

    @property
    def error(self) -> float:
        return math.hypot(max(self.measured, self.resolution), self.unexplained)

    @property
    def freedom(self) -> float:
        """By Satterthwaite's formula."""
        shares = [(scatter / self.error) ** 4 / (count - 1) for scatter, count in self.scatters]
        return 1 / max(sum(shares), 1e-9)


def assess(tallies: list[Tally], plan: Plan, pilots: PilotEvidence) -> Budget:
    """`tallies` follow `first_terms`."""
    main, *others = tallies
    errors = [max(main.scatter, main.unseen(main.tail_index))]
    for tally, coarser in zip(others, [main, main, *others[1:]], strict=False):
        # What rare paths do to a correction is judged from the larger sample of the level before.
        rare = coarser.missed_by(tally.paths) / (8 if tally.term.kind == "linear" else 2)
        # A correction is often mostly zero, which overstates its tail index.
        errors.append(max(tally.scatter, rare, tally.unseen(min(tally.tail_index, 0.6))))
    bias, noisy = 0.0, False
    if others:
        sizes = [abs(tally.mean) for tally in others[1:]]
        bias, noisy = _bias(sizes, errors[-2:], any(tally.singular for tally in tallies))
    if others and others[-1].term.level < pilots.least_level:
        bias, noisy = math.inf, False
    exponents = 8 + abs(plan.law.log_mass) + abs(plan.trend).sum() + abs(plan.offset)
    return Budget(
        value=sum(tally.mean for tally in tallies),
        errors=errors,
        bias=bias,
        noisy=noisy,
        rounding=1e-15 * exponents + 2.0**-32 * pilots.surprise,  # Sobol points have 32 bits
        resolution=pilots.surprise / main.paths,
        unexplained=pilots.audit.unexplained(main.paths, main.heaviest.weight),
        scatters=[(tally.scatter, tally.replicates) for tally in tallies],
    )


def _bias(sizes: list[float], errors: list[float], singular: bool) -> tuple[float, bool]:
    """The sum of the levels past the last, and whether that rests on the last one's noise.

    They are taken to fall like the step, or as slowly as they seem to; at a wall or a pole, a
    little more slowly than its root.
    """
    (*earlier, before, last), noise = sizes, errors[-1]
    # The last level may be small by chance, so the ones before it predict a least size.
    trend = before / max(earlier[-1], 1e-300) if earlier else 0
    fall = min(max(trend, _FOURTH_ORDER), _FIRST_ORDER)
    predicted = 0.7 * before if singular else fall * (before - errors[-2])
    seen = (last - 2 * noise) / max(before, 1e-300)
    ratio = _SLOWEST if singular else min(max(seen, _FIRST_ORDER), _SLOWEST)
    return max(last, predicted, noise) * ratio / (1 - ratio), max(last / 3, predicted) <= noise
