"""Euler's scheme in a domain, as a scheme for the multilevel sum."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from fkhybrid._core import sde as core
from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion
from fkhybrid.process.euler import break_margins
from fkhybrid.sde.schemes import Scheme, SchemeWeights

from .kernel import Ending, Schedule, StoppedPaths, StoppedStepper, constant_of, face_values

LEAD = 4  # the level of so many steps, which is the usual coarsest, takes whole time scales
_BOOKED = 1.5  # times the mean work of a path: a batch seldom takes more
_LEAST_WEIGHT = 1e-30  # a path that was cut short with less is no loss


def independent_noise(data: Diffusion, normals: Array) -> Array:
    """(steps + 1, m, n) Brownian paths over a unit of time. The kernel correlates them."""
    return core.brownian_paths(normals.reshape(len(normals), -1, data.noises), None)


def collects(data: Diffusion) -> bool:
    """Whether paths can collect anything before their end."""
    return any(constant_of(data, name) != 0 for name in {"source", *face_values(data)})


def reaches_delta(data: Diffusion) -> bool:
    """Whether v is a Delta at a point that living paths reach."""
    return not data.is_steady and data.delta_counts()


@dataclass(frozen=True, eq=False)
class StoppedEuler(Scheme):
    """Level l takes steps of at most 2^-l of the time, and LEAD × 2^-l of the local time scale.

    `steps` and `work` are what a path takes for each of those 2^l: the most steps, and the mean
    evaluations.
    """

    orders = (1,)

    stepper: StoppedStepper
    time_scale: float
    steps: int
    work: float = 1.0
    breaks: Array = field(default_factory=lambda: np.zeros(0))
    chances: Array = field(default_factory=lambda: np.zeros(0))
    bridged: bool = False  # v is a Delta that paths reach
    smooth: bool = False

    def noise(self, data: Diffusion, normals: Array) -> Array:
        return independent_noise(data, normals)

    def smoothed(self) -> "StoppedEuler":
        return replace(self, smooth=True)

    def evaluations(self, data: Diffusion, steps: int) -> int:
        return math.ceil(_BOOKED * self.work * (steps + 1)) + 2

    def schedule(self, data: Diffusion, times: Array, start: Array) -> Schedule:
        roots = len(times) - 1
        baseline = 0.0 if self.stepper.surrogate or data.delta is not None else None
        return Schedule(
            times,
            break_margins(times, self.breaks),
            LEAD / roots,
            self.time_scale,
            start,
            self.steps * roots,
            data.is_steady,
            self.chances,
            (constant_of(data, "initial") or 0.0) if baseline is None else baseline,
            smooth=self.smooth,
        )

    def weigh(self, data: Diffusion, times: Array, noise: Array, start: Array) -> SchemeWeights:
        schedule = self.schedule(data, times, start)
        if not self.bridged:
            paths = self._walk(data, schedule, noise, start)
            return self._weights(data, paths, self._payoffs(data, paths), self._offset(start))
        assert data.delta is not None
        target = data.confined(data.points(data.delta[None], data.time))[0, :-1]
        stepper = replace(self.stepper, pays=False)
        bridges = stepper.walk(data, replace(schedule, target=target), noise, start)
        found = self._weights(data, bridges, np.ones(len(bridges.ends)), 0.0)
        if not collects(data):
            return found
        paths = self._walk(data, schedule, noise, start)
        rest = self._weights(data, paths, np.zeros(len(paths.ends)), 0.0)
        stops = np.vstack([found.stops, rest.stops])
        return replace(found, incomes=rest.incomes, lost=found.lost | rest.lost, stops=stops)

    def _walk(
        self, data: Diffusion, schedule: Schedule, noise: Array, start: Array
    ) -> StoppedPaths:
        paths = self.stepper.walk(data, schedule, noise, start)
        if not np.isfinite(paths.incomes).all() and not self.smooth:
            require_boundary_values(
                data, self.stepper.walk(data, schedule, noise, start, traced=True)
            )
        return paths

    def _offset(self, start: Array) -> float:
        return (
            float(self.stepper.surrogate[0](start[None])[0, 0]) if self.stepper.surrogate else 0.0
        )

    def _payoffs(self, data: Diffusion, paths: StoppedPaths) -> Array:
        payoffs = np.zeros(len(paths.ends))
        alive = (paths.survivals > 0) & (paths.endings == Ending.COMPLETED)
        if data.delta is None and not self.stepper.surrogate:
            payoffs[alive] = data.initial(paths.ends[alive], finite=False)
        return payoffs

    @staticmethod
    def _weights(
        data: Diffusion, paths: StoppedPaths, payoffs: Array, offset: float
    ) -> SchemeWeights:
        undefined = ~np.isfinite(payoffs)
        lost = undefined | (paths.endings == Ending.UNDEFINED)
        lost |= (paths.endings == Ending.TOO_LONG) & (paths.weights > _LEAST_WEIGHT)
        times = np.where(undefined, data.horizon, paths.times)
        times[paths.endings == Ending.TOO_LONG] = math.nan  # it tells the loop why they were lost
        counts = ~lost & (paths.survivals > 0)
        return SchemeWeights(
            np.where(counts, payoffs * paths.survivals, 0),
            np.where(counts, paths.log_weights, 0),
            np.where(lost, 0, paths.incomes + offset),
            lost,
            data.points(paths.ends[lost], times[lost]),
            paths.strays > 0,
        )


def require_boundary_values(data: Diffusion, paths: StoppedPaths) -> None:
    """Raises if a g is not finite where these traced paths failed on it."""
    rows = ~np.isfinite(paths.incomes) & np.isfinite(paths.exits).all(1)
    assert data.domain is not None
    for point in data.points(paths.exits[rows], paths.times[rows])[:1]:
        names = set(filter(None, face_values(data)))
        for name in (
            names if len(names) == 1 else filter(None, [data.domain.exit_value(data, point)])
        ):
            data.evaluate(name, point[None])
