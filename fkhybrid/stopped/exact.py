"""What the schemes with no time step share."""

from abc import abstractmethod

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion
from fkhybrid.sde.schemes import Scheme, SchemeWeights


class ExactScheme(Scheme):
    """Its weight is a function of a few normal numbers. Rounding grows with its `conditioning`."""

    orders = ()
    conditioning: float

    def noise(self, data: Diffusion, normals: Array) -> Array:
        return normals.T[None]

    @abstractmethod
    def vanishes(self, data: Diffusion) -> bool:
        """Whether z is 0."""

    @abstractmethod
    def is_flat(self, data: Diffusion) -> bool:
        """Whether the weight has no part that the user's functions could hide."""


class CheckedReader:
    """Reads fields for `count` paths. A path that meets a value which is not finite is lost."""

    def __init__(self, data: Diffusion, count: int) -> None:
        self.data, self.count = data, count
        self._lost, self._stops = np.zeros(count, dtype=bool), np.zeros((count, data.dim + 1))

    def values(self, name: str, y: Array) -> Array:
        """At one point of the closed domain for each path."""
        values = self.data.evaluate_inside(name, y, finite=False)
        bad = ~np.isfinite(values)
        self._lost |= bad
        self._stops[bad] = y[bad]
        return np.where(bad, 0, values)

    def weights(self, payoffs: Array, log_weights: Array, incomes: Array) -> SchemeWeights:
        lost = self._lost | ~np.isfinite(incomes)
        stops = self._stops[lost]
        stops[:, -1] = np.minimum(stops[:, -1], self.data.horizon)
        # A weight of 0 is no wall, which would tell of a slowly falling bias.
        dead = log_weights == -np.inf
        payoffs, log_weights = np.where(dead, 0, payoffs), np.where(dead, 0, log_weights)
        return SchemeWeights(payoffs, log_weights, np.where(lost, 0, incomes), lost, stops)
