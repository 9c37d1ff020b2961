"""Whether z has a limit in time, as a population shows it; and how long paths must be followed."""

import math
from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array, Mask
from fkhybrid.problem import Diffusion
from fkhybrid.runtime import NotApplicable

from .kernel import constant_of, face_values
from .long_time import DOUBLINGS, Fate, Generation, History

# What the last third of the doublings adds, over what the third before did. The first ratio is
# that of a growth like t^0.1. At the second, a growth like log t cannot be ruled out.
_GROWING, _UNDECIDED = 10.0, 0.75
_LATE_SHARE = 1e-3  # of z: a last third that adds less is too noisy for those ratios
# With a tail like 1 / log t, as in the plane, all later times add twice what that third does.
_REMAINDER_FACTOR = 3.0
_ONE_SIGNED = 0.5  # of the size of a sum: with less, its parts may cancel
_FIRM_GROWTH = 0.05  # of the rate at which paths die: a slower growth may be the time step's bias
_STEADY_PAYOFF = 0.2  # v has a limit if its mean size changes by less, far out
_RAREST_PAYOFF = 1e-9  # no sample can hold a payoff that paths reach less often
_STEADY_GROWTH = 4.0  # a sum that still grows by this over the last 7/8 of the time has no end

# Russian roulette begins when this share of z is left. A doubling of the time then keeps a path
# with the root of its discount, within these bounds. The upper one keeps the variance finite for
# a tail like 1/√t, and the lower one halves the cost of each doubling.
_ROULETTE_SHARE, _CHANCES = 0.1, (0.25, 2**-0.25)
_FIRST_STEP = 1 / 16  # of the horizon: the bridge of a first step spares a sample that rarity
_MEETINGS = 3.0  # a part of z counts as met when so many paths are expected in it

GROWING_WEIGHT = (
    "z is infinite: potential makes the weight grow faster than paths leave. Lower it, or "
    "shrink the domain"
)
UNENDING_INCOME = (
    "z is infinite: what paths collect grows without end, as a mean exit time does in most "
    "unbounded domains. Bound the domain, or lower potential"
)
_GROWING_PAYOFF = "z is infinite: paths escape to where initial grows without end"
UNDECIDED = (
    "z may be infinite or have no limit: it still changes at the longest times that paths were "
    "followed to. Use a finite time, or add a negative potential"
)
_LINGERING = (
    "paths do not leave within the steps that can be taken, so z may be infinite, or rest on a "
    "rare exit. Use a finite time, or in up to three dimensions the grid"
)
_RARE_PAYOFF = (
    "the limit rests on ever rarer paths with ever larger values of initial or source, which no "
    "sample can hold, and it may be infinite. Use a finite time"
)


class InfiniteLimit(Exception):
    """z grows without end. The text gives the evidence."""

    def __init__(self, reason: str, sign: float) -> None:
        super().__init__(reason)
        self.value = math.copysign(math.inf, sign)


@dataclass(frozen=True)
class LongTimePlan:
    """`horizon` holds most of z. Each of `chances` keeps a path for one more doubling of it.

    `remainder` is what lies past them all. The part `masses[k]` of z needs paths of `rarities[k]`.
    """

    horizon: float
    chances: Array
    remainder: float
    masses: Array
    rarities: Array
    total: float  # a rough value of z
    fades: bool  # no weight is left in the end

    def unmet(self, paths: int) -> float:
        """The part of z that a sample of so many paths has probably not met."""
        return float(self.masses @ np.exp(-paths / _MEETINGS * self.rarities))


def plan_long_time(
    data: Diffusion, history: History, logarithmic: Mask, least_horizon: float
) -> LongTimePlan:
    """Raises InfiniteLimit, or NotApplicable if it cannot tell."""
    stages = history.stages
    if history.fate is Fate.GROWS:
        raise _growth(stages)
    if history.fate is Fate.LINGERS:
        raise _lingering(data, history)
    if history.fate is Fate.OVERFLOWS:
        raise _unending_income(stages) or NotApplicable(_RARE_PAYOFF)
    remainder = 0.0 if history.fate is Fate.FADES else _remainder(data, stages, logarithmic)
    times, last, done = history.times, stages[-1], _progress(history)
    horizon = max(2 * float(times[np.searchsorted(done, 0.5)]), least_horizon)
    doublings = DOUBLINGS - min(math.log2(horizon / times[0]), DOUBLINGS / 3)
    ends = horizon * 2.0 ** np.arange(doublings)
    discounts = np.array([stage.log_mass - stage.log_alive for stage in stages])
    rates = np.interp(ends, times, discounts / times)
    chances = np.clip(np.exp(np.minimum(rates * ends / 2, 0)), *_CHANCES)
    # A dropped path is paid a constant v, and one that varies has no such value.
    lasting = data.varies("initial") and history.fate is Fate.PERSISTS and last.payoff.size > 0
    chances[(1 - np.interp(ends, times, done) > _ROULETTE_SHARE) | lasting] = 1
    amounts = [*(stage.income for stage in stages), last.payoff]
    log_alive = np.interp(_FIRST_STEP * horizon, [0, *times], [0, *(s.log_alive for s in stages)])
    return LongTimePlan(
        horizon,
        chances,
        remainder,
        np.array([amount.size for amount in amounts]),
        np.minimum(np.array([amount.chance for amount in amounts]) / math.exp(log_alive), 1),
        sum(amount.value for amount in amounts),
        history.fate is Fate.FADES,
    )


def _progress(history: History) -> Array:
    """For each stage, the share of z that is decided by its end."""
    stages = history.stages
    masses = np.exp([0.0, *(stage.log_mass for stage in stages)])
    changes, losses = np.array([stage.income.size for stage in stages]), abs(np.diff(masses))
    if history.fate is Fate.PERSISTS and masses[-1] > 0:
        # A payoff that lasts is decided by the paths that are lost on the way.
        changes += losses * stages[-1].payoff.size / masses[-1]
    changes = changes if changes.any() else losses
    return np.asarray(changes.cumsum() / changes.sum()) if changes.any() else np.ones(len(stages))


def _infinite_if_one_signed(reason: str, value: float, size: float) -> Exception:
    return (
        InfiniteLimit(reason, value)
        if abs(value) > _ONE_SIGNED * size
        else NotApplicable(UNDECIDED)
    )


def _growth(stages: list[Generation]) -> Exception:
    last, middle = stages[-1], stages[len(stages) // 2]
    if last.log_mass - middle.log_mass < _FIRM_GROWTH * (middle.log_alive - last.log_alive):
        return NotApplicable(UNDECIDED)
    # What is collected may cancel the change of the payoff, so the sum itself must grow.
    value = sum(stage.income.value for stage in stages) + last.payoff.value
    size = sum(stage.income.size for stage in stages) + last.payoff.size
    before = sum(stage.income.size for stage in stages if stage.time <= middle.time)
    if size < _GROWING * (before + middle.payoff.size):
        return NotApplicable(UNDECIDED)
    return _infinite_if_one_signed(GROWING_WEIGHT, value, size)


def _lingering(data: Diffusion, history: History) -> Exception:
    """With no way out and no killing, a source that keeps its sign adds up without end."""
    closed = not any(face_values(data)) and constant_of(data, "potential") == 0
    found = _unending_income(history.stages) if closed and history.stages else None
    return found or NotApplicable(_LINGERING)


def _unending_income(stages: list[Generation]) -> Exception | None:
    early = sum(stage.income.size for stage in stages if 8 * stage.time <= stages[-1].time)
    value, size = np.sum([(stage.income.value, stage.income.size) for stage in stages], axis=0)
    if size > _STEADY_GROWTH * early > 0:
        return _infinite_if_one_signed(UNENDING_INCOME, value, size)
    return None


def _remainder(data: Diffusion, stages: list[Generation], logarithmic: Mask) -> float:
    """What times past the last may add."""
    last = stages[-1]
    thirds = [last.time * 2.0 ** (-DOUBLINGS * share) for share in (2 / 3, 1 / 3)]
    middle = [stage for stage in stages if thirds[0] < stage.time <= thirds[1]]
    late = [stage for stage in stages if thirds[1] < stage.time]
    before, after = (sum(stage.income.size for stage in part) for part in (middle, late))
    total = sum(stage.income.size for stage in stages) + last.payoff.size
    if after > _LATE_SHARE * total and after > _UNDECIDED * before:
        if after < _GROWING * (total - last.payoff.size - after) or before == 0:
            raise NotApplicable(UNDECIDED)
        value = sum(stage.income.value for stage in late)
        raise _infinite_if_one_signed(UNENDING_INCOME, value, after)
    if (
        data.delta is not None
        and not np.ptp(last.states, axis=0).max() > _GROWING * np.ptp(late[0].states, axis=0).max()
    ):
        raise NotApplicable(UNDECIDED)
    if last.payoff.size > _LATE_SHARE * total:
        _require_steady_payoff(data, last, late[0], logarithmic)
    lost = abs(math.expm1(min(late[0].log_mass - last.log_mass, 1)))
    return _REMAINDER_FACTOR * (after + lost * last.payoff.size)


def _require_steady_payoff(
    data: Diffusion, last: Generation, earlier: Generation, logarithmic: Mask
) -> None:
    """v is compared with its values at the root of each distance from the start."""
    if last.payoff.size > _GROWING * earlier.payoff.size and last.payoff.chance > _RAREST_PAYOFF:
        raise _infinite_if_one_signed(_GROWING_PAYOFF, last.payoff.value, last.payoff.size)
    if last.payoff.chance < _RAREST_PAYOFF and last.log_alive < earlier.log_alive - 1:
        raise NotApplicable(_RARE_PAYOFF)
    if not data.varies("initial"):
        return
    moves = np.where(logarithmic, 0, last.states - data.start)
    lengths = np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1)
    prices = np.copysign(np.sqrt(abs(last.states * data.start)), data.start)
    nearer = np.where(logarithmic, prices, data.start + moves / np.sqrt(lengths))
    far, near = (data.initial(x, finite=False) for x in (last.states, nearer))
    with np.errstate(all="ignore"):
        ratio = abs(far).mean() / abs(near).mean()
    if not abs(ratio - 1) < _STEADY_PAYOFF:
        raise NotApplicable(UNDECIDED)
