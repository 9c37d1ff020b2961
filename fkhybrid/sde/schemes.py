"""Schemes: maps from normal numbers to the weight of a path."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fkhybrid.arguments import Array, Mask
from fkhybrid.paths.log_space import LOG_SQUARABLE
from fkhybrid.problem import Diffusion
from fkhybrid.process.euler import WALLED, EulerStepper, brownian_paths, evaluations_per_node
from fkhybrid.reductions.gaussian_process import GaussianProcess

_LARGEST = math.exp(LOG_SQUARABLE)  # of a weight in its unit


@dataclass(frozen=True)
class SchemeWeights:
    """Each of n paths is worth payoffs × exp(log_weights) + incomes. One that is `lost` has 0."""

    payoffs: Array
    log_weights: Array
    incomes: Array | float
    lost: Mask
    stops: Array  # where the lost paths stopped, as rows (x, s)
    strayed: bool = False  # a step went beyond an edge

    def values(self, log_factors: Array | float) -> Array:
        values = self.payoffs * np.exp(np.minimum(self.log_weights + log_factors, LOG_SQUARABLE))
        if np.any(self.incomes):
            values += self.incomes * np.exp(np.minimum(log_factors, LOG_SQUARABLE))
        values[self.lost] = 0
        return np.clip(values, -_LARGEST, _LARGEST, out=values)

    def log_sizes(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            sizes = np.logaddexp(
                np.log(abs(self.payoffs)) + self.log_weights, np.log(np.abs(self.incomes))
            )
        return np.where(self.lost, -np.inf, sizes)

    @property
    def singular(self) -> bool:
        """A path met an edge or a wall, so the bias may fall like the root of the step."""
        return self.strayed or bool(self.log_weights.min() < WALLED)


class Scheme(ABC):
    """Normals come as (n, steps × noises), the coarsest scales first, so levels share a prefix."""

    # The first powers of the step in the bias. There are none if one step is exact.
    orders: ClassVar[tuple[int, ...]]
    finest_level: ClassVar[int] = 18  # a limit on cost

    def noises(self, data: Diffusion) -> int:
        return data.noises

    def noise(self, data: Diffusion, normals: Array) -> Array:
        """(steps + 1, ..., n): Brownian paths over a unit of time."""
        return brownian_paths(data, normals)

    def smoothed(self) -> "Scheme":
        """The scheme for a search, whose weight must change smoothly with the normals."""
        return self

    def twin(self, noise: Array) -> Array:
        """The antithetic noise, in which each pair of steps swaps its increments."""
        twin = noise.copy()
        twin[1::2] = noise[:-1:2] + noise[2::2] - noise[1::2]
        return twin

    def evaluations(self, data: Diffusion, steps: int) -> int:
        """The most that one path takes."""
        return evaluations_per_node(data) * (steps + 1) + 2

    @abstractmethod
    def weigh(self, data: Diffusion, times: Array, noise: Array, start: Array) -> SchemeWeights:
        """With nodes at the `times`. `noise` may have more nodes, by a whole factor."""


@dataclass(frozen=True)
class EulerScheme(Scheme):
    """Euler and Maruyama's, with the trapezoid rule for V and f. With a Delta it gives f's part."""

    orders = (1, 2)

    stepper: EulerStepper

    def evaluations(self, data: Diffusion, steps: int) -> int:
        return self.stepper.evaluations(data, steps) + 2

    def weigh(self, data: Diffusion, times: Array, noise: Array, start: Array) -> SchemeWeights:
        paths = self.stepper.walk(data, times, noise, start)
        payoffs = np.zeros(len(paths.ends))
        alive = (paths.failures < 0) & (paths.log_weights > WALLED)
        if data.delta is None:
            payoffs[alive] = data.initial(
                paths.ends if alive.all() else paths.ends[alive], finite=False
            )
        undefined = ~np.isfinite(payoffs)
        stops = np.vstack([paths.stops(times), data.points(paths.ends[undefined], data.time)])
        payoffs[undefined] = 0
        lost = paths.failed | undefined
        return SchemeWeights(
            payoffs, paths.log_weights, paths.incomes, lost, stops, paths.strays > 0
        )


@dataclass(frozen=True)
class GaussianEnds(Scheme):
    """For a weight that depends on the end alone, whose law is known."""

    orders = ()

    process: GaussianProcess

    def noises(self, data: Diffusion) -> int:
        return data.dim

    def noise(self, data: Diffusion, normals: Array) -> Array:
        return normals.T[None]

    def evaluations(self, data: Diffusion, steps: int) -> int:
        return 1

    def weigh(self, data: Diffusion, times: Array, noise: Array, start: Array) -> SchemeWeights:
        process = self.process
        ends = process.to_x(process.noise(noise[0].T) + process.mean_from(start))
        payoffs = data.initial(ends, finite=False)
        lost = ~np.isfinite(payoffs)
        rate = np.full(len(ends), data.time * (data.fields["potential"].constant or 0))
        stops = data.points(ends[lost], data.time)
        return SchemeWeights(np.where(lost, 0, payoffs), rate, 0.0, lost, stops)
