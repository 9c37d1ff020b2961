"""Follows paths to long times, by a population that is resampled as it dies (Fleming and Viot).

Plain paths cannot show a tail that is rarer than one in their number. A population can.
"""

import enum
import math
from dataclasses import dataclass, field

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import RegionGeometry
from fkhybrid.process.euler import raise_if_undefined
from fkhybrid.process.survey import EXPLODES
from fkhybrid.runtime import NotApplicable

from .euler import require_boundary_values
from .kernel import Ending, Schedule, StoppedPaths, StoppedStepper
from .survey import local_time_scales, pilot_noise, pilot_paths

# There are this few to that many particles: one for so many of the `evaluations` that are left,
# which is about four times what a particle takes.
_PARTICLES, _PARTICLE_COST = (64, 512), 30_000
_FINENESS = 1 / 8  # of the local time scale, for a step
DOUBLINGS = 99  # of the first stage: a tail like t^-0.3 has then fallen to 1e-9
LONGEST_SCALE = 1e13  # of the first stage: that of the whole domain, from 1e-6 beside a wall
_MOST_STAGES = 400
# A stage may take this many steps of a path, and all of them together that many.
_STAGE_STEPS, _MOST_STEPS = 2**12, 2**14
# A stage is too long if it leaves less than the first share of the population effective, and may
# be doubled if it leaves more than the second.
_FEWEST_EFFECTIVE, _AMPLY_EFFECTIVE = 1 / 8, 1 / 2
_SUDDEN = 1e-4  # of the time: no shorter stage is tried, if this one leaves no path alive
_LARGEST_LOG_CHANGE = 6.0  # of the total weight in a stage
# The first stage is sought in steps of this factor, up to so many of them from 1.
_STAGE_RATIO, _STAGE_TRIES = 16.0, 25
# The population is dropped once the last stages have each added this share, and its weight has
# fallen by the first logarithm; or by the second, if nothing was ever collected.
_NEGLIGIBLE, _QUIET_STAGES, _LOG_FALLEN, _LOG_VANISHED = 1e-7, 3, 12.0, 40.0
# Its growth is unending after this logarithm if it has settled in one place, and after that if not.
_LOG_GROWN, _LOG_OVERFLOWING = 30.0, 600.0
_FARTHEST = 1e50  # the root of the state at which the kernel lets a path rest
_SETTLED = 0.5  # of its spread: the most that its centre and its spread change in half the time


class Fate(enum.Enum):
    FADES = enum.auto()
    GROWS = enum.auto()
    PERSISTS = enum.auto()  # through all doublings of the time
    LINGERS = enum.auto()  # for more steps than can be taken
    OVERFLOWS = enum.auto()  # it follows a growing v or f out of the range of a float


@dataclass(frozen=True)
class Amount:
    """A part of z, the mean of its size, and about the chance that a plain path shares in it."""

    value: float
    size: float
    chance: float


@dataclass(frozen=True)
class Generation:
    """What was collected in a stage, and the population at its end."""

    time: float
    income: Amount
    payoff: Amount  # what v would add if the time ended here
    log_mass: float  # of the weights
    log_alive: float  # of the plain chance to live so long
    states: Array
    exits: Array


@dataclass
class History:
    stages: list[Generation] = field(default_factory=list)
    fate: Fate = Fate.LINGERS
    steps: float = 0.0  # of a path that lives through all stages

    @property
    def times(self) -> Array:
        return np.array([stage.time for stage in self.stages])

    def _halfway(self) -> Generation:
        return self.stages[int(np.searchsorted(self.times, self.times[-1] / 2, "right")) - 1]

    def late_fall(self) -> float:
        """Of the logarithm of the chance to live, in the last half of the time."""
        return self._halfway().log_alive - self.stages[-1].log_alive

    def has_settled(self) -> bool:
        """The population lies where it did at half the time."""
        last, earlier = self.stages[-1], self._halfway()
        spread = np.minimum(last.states.std(0), earlier.states.std(0))
        moved = abs(last.states.mean(0) - earlier.states.mean(0))
        grown = abs(last.states.std(0) - earlier.states.std(0))
        return earlier is not last and bool((moved + 2 * grown <= _SETTLED * spread).all())


class Population:
    """Particles are drawn in proportion to their weight, times the size of their v and f."""

    def __init__(
        self,
        data: Diffusion,
        stepper: StoppedStepper,
        time_scale: float,
        evaluations: float,
        rng: np.random.Generator,
    ) -> None:
        self._data, self._stepper, self._time_scale, self._rng = data, stepper, time_scale, rng
        self._count = pilot_paths(data, int(np.clip(evaluations / _PARTICLE_COST, *_PARTICLES)))
        self._states = np.tile(data.start, (self._count, 1))
        # Each particle stands for plain paths of this chance, which have that ∫V.
        self._log_chances = np.full(self._count, -math.log(self._count))
        self._log_weights = np.zeros(self._count)
        self._importances = np.ones(self._count)
        self._means: dict[str, float] = {}  # the largest mean sizes of v and f so far
        self._history = History()

    def follow(self) -> History:
        history, time = self._history, 0.0
        length = first = self._first_length()
        # Late stages must still resolve the boundary that the start sees.
        longest = LONGEST_SCALE * first
        walls = local_time_scales(self._data, self._stepper, self._data.start[None], longest)[0]
        if isinstance(self._data.domain, RegionGeometry) and walls < longest / 2:
            self._time_scale = min(self._time_scale, max(first, float(walls)))
        for _ in range(_MOST_STAGES):
            paths = self._walk(length)
            if (paths.endings == Ending.TOO_LONG).mean() > _FEWEST_EFFECTIVE:
                break
            effective = self._effective_share(paths)
            if not paths.survivals.any() and length < _SUDDEN * time:
                self._die(paths, time + length)
                break
            if effective < _FEWEST_EFFECTIVE:
                length /= 2
                continue
            time += length
            history.steps += paths.steps / self._count
            self._advance(paths, time)
            if (fate := self._fate(time >= first * 2.0**DOUBLINGS)) or history.steps > _MOST_STEPS:
                history.fate = fate or Fate.LINGERS
                break
            length = min(2 * length, time) if effective > _AMPLY_EFFECTIVE else length
        return history

    def _first_length(self) -> float:
        """About the longest that leaves most weights as they were, within one time scale."""

        def is_mild(length: float) -> bool:
            paths = self._walk(length)
            fits = length <= paths.time_scales.max()
            return bool(fits and abs(paths.weights - 1).mean() < 1 - _AMPLY_EFFECTIVE)

        length = min(self._time_scale, 1.0)
        upwards = is_mild(length)
        for _ in range(_STAGE_TRIES):
            trial = length * _STAGE_RATIO if upwards else length / _STAGE_RATIO
            if is_mild(trial) != upwards:
                return min(length, trial)
            length = trial
        return 1.0

    def _walk(self, length: float) -> StoppedPaths:
        data, scale = self._data, min(self._time_scale, length)
        schedule = Schedule(
            np.array([0, length]), np.zeros(2), _FINENESS, scale, data.start, _STAGE_STEPS, True
        )
        noise = pilot_noise(data, self._count, 1, self._rng)
        paths = self._stepper.walk(data, schedule, noise, self._states, traced=True)
        if (failed := paths.endings == Ending.UNDEFINED).any():
            require_boundary_values(data, paths)
            raise_if_undefined(data, data.points(paths.ends[failed], 0))
            if failed.all() and self._history.stages:
                raise NotApplicable(EXPLODES)
        lost = paths.endings != Ending.COMPLETED
        paths.survivals[lost] = paths.incomes[lost] = paths.log_weights[lost] = 0
        return paths

    def _sizes(self, name: str, paths: StoppedPaths) -> Array:
        """A field at the living ends."""
        data, values, alive = self._data, np.zeros(self._count), paths.survivals > 0
        if name in data.fields and (name != "initial" or data.delta is None):
            values[alive] = data.evaluate(name, data.points(paths.ends[alive], 0), finite=False)
        if np.isnan(values).any():
            data.evaluate(name, data.points(paths.ends[np.isnan(values)], 0))
        return np.clip(values, -math.exp(_LOG_OVERFLOWING / 2), math.exp(_LOG_OVERFLOWING / 2))

    def _importance(self, paths: StoppedPaths) -> tuple[Array, dict[str, float]]:
        """It gives the weights, and each of v and f, an equal share of the particles."""
        total, logarithms = np.ones(self._count), self._log_chances + self._log_weights
        weights, means = np.exp(logarithms - logarithms.max()) * paths.weights, {}
        for name in filter(self._data.varies, ("initial", "source")):
            sizes = abs(self._sizes(name, paths))
            # Against the largest mean so far, so that a field which fades draws no particles.
            mean = float((weights * sizes).sum() / weights.sum())
            means[name] = max(mean, self._means.get(name, 0.0))
            total += sizes / (means[name] or 1)
        return total, means

    def _effective_share(self, paths: StoppedPaths) -> float:
        weights = paths.weights
        if not 0 < weights.mean() < math.inf or abs(math.log(weights.mean())) > _LARGEST_LOG_CHANGE:
            return 0.0
        gains = weights * self._importance(paths)[0] / self._importances
        gains /= gains.max()
        return float(gains.mean() ** 2 / np.square(gains).mean())

    def _amount(self, values: Array) -> Amount:
        """Of values for each unit of a particle's weight."""
        with np.errstate(all="ignore"):
            parts = np.exp(self._log_chances + self._log_weights) * values
            size = float(abs(parts).sum())
            rarity = np.nansum(np.exp(2 * np.log(abs(parts) / size) - self._log_chances))
        return Amount(float(parts.sum()), size, float(1 / rarity) if rarity > 0 else 1.0)

    def _advance(self, paths: StoppedPaths, time: float) -> None:
        income = self._amount(paths.incomes)
        importances, self._means = self._importance(paths)
        with np.errstate(divide="ignore"):
            self._log_chances = self._log_chances + np.log(paths.survivals)
        self._log_weights = self._log_weights + paths.log_weights
        payoff = self._amount(self._sizes("initial", paths))
        logarithms = self._log_chances + self._log_weights
        shares = np.exp(logarithms - logarithms.max()) * importances
        shares /= shares.sum()
        places = (np.arange(self._count) + self._rng.random()) / self._count
        drawn = np.minimum(np.searchsorted(shares.cumsum(), places), np.flatnonzero(shares)[-1])
        log_mass, log_alive = map(np.logaddexp.reduce, (logarithms, self._log_chances))
        self._states, self._importances = paths.ends[drawn], importances[drawn]
        self._log_chances = self._log_chances[drawn] - np.log(self._count * shares[drawn])
        self._log_weights = self._log_weights[drawn]
        exits = paths.exits[np.isfinite(paths.exits).all(1)]
        self._history.stages.append(
            Generation(time, income, payoff, float(log_mass), float(log_alive), self._states, exits)
        )

    def _die(self, paths: StoppedPaths, time: float) -> None:
        """All at once, as paths do that no noise spreads."""
        last = self._history.stages[-1]
        masses = last.log_mass - _LOG_VANISHED, last.log_alive - _LOG_VANISHED
        income, exits = self._amount(paths.incomes), paths.exits[np.isfinite(paths.exits).all(1)]
        self._history.stages.append(
            Generation(time, income, Amount(0, 0, 1), *masses, last.states, exits)
        )
        self._history.fate = Fate.FADES

    def _fate(self, is_late: bool) -> Fate | None:
        stages = self._history.stages
        last, total = stages[-1], sum(stage.income.size for stage in stages)
        fallen = max(0, *(stage.log_mass for stage in stages)) - last.log_mass
        recent = max(stage.income.size + stage.payoff.size for stage in stages[-_QUIET_STAGES:])
        if total == 0:
            largest = max(stage.payoff.size for stage in stages)
            if fallen > _LOG_VANISHED and recent <= _NEGLIGIBLE * largest:
                return Fate.FADES
        elif fallen > _LOG_FALLEN and recent <= _NEGLIGIBLE * total:
            return Fate.FADES
        # A path rests out there while its discount goes on, so the product would seem to fade.
        is_discounted = abs(last.log_mass - last.log_alive) > 1
        sizes = abs(last.states[last.states != 0])
        is_far = bool((sizes > _FARTHEST).any() or (sizes < 1 / _FARTHEST).any())
        if is_discounted and is_far and recent > 0 and self._importances.max() > 1:
            return Fate.OVERFLOWS
        if last.log_mass > _LOG_OVERFLOWING or (
            last.log_mass > _LOG_GROWN and fallen == 0 and self._history.has_settled()
        ):
            return Fate.GROWS
        return Fate.PERSISTS if is_late else None
