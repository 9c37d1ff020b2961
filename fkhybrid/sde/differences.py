"""Derivatives by the start, as differences of paths from nearby starts that share their normals."""

import itertools
from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array, Mask
from fkhybrid.paths.level_estimate import LevelJob
from fkhybrid.problem import Diffusion
from fkhybrid.process import Edge, Survey

from .levels import SchemeSampler, combined


def _weights(offsets: list[int]) -> Array:
    """(2, offsets): of the first and the second derivative at 0."""
    return np.asarray(np.linalg.inv(np.vander(offsets, increasing=True))[1:3] * [[1], [2]])


# Offsets; and for each, the weights of order 4 and those of their gap to the rule on fewer points.
_CENTRAL, _ONE_SIDED = [0, 1, -1, 2, -2], [0, 1, 2, 3, 4]
_RULES = {
    False: np.array(
        [_weights(_CENTRAL), _weights(_CENTRAL) - np.pad(_weights(_CENTRAL[:3]), ((0, 0), (0, 2)))]
    ),
    True: np.array(
        [
            _weights(_ONE_SIDED),
            _weights(_ONE_SIDED) - np.pad(_weights(_ONE_SIDED[:4]), ((0, 0), (0, 1))),
        ]
    ),
}


@dataclass(frozen=True, eq=False)
class CommonDifferences:
    """Four more starts along each axis, and for a Hessian along the sum of each pair of axes."""

    steps: Array  # with the sign that leads away from a near edge
    one_sided: Mask
    order: int

    @staticmethod
    def starts(dim: int, order: int) -> int:
        return 1 + 4 * (dim if order == 1 else dim * (dim + 1) // 2)

    @classmethod
    def beside(cls, start: Array, survey: Survey, share: float, order: int) -> "CommonDifferences":
        distances = abs(survey.edges.places - start)
        scales = np.where(np.isin(survey.edges.kinds, [Edge.LINEAR, Edge.POLE]), distances, np.inf)
        steps = np.minimum(
            share * np.minimum(survey.lengths(), scales.min(0)), distances.max(0) / len(_ONE_SIDED)
        )
        signs = np.where(distances[0] <= distances[1], 1, -1)
        return cls(signs * steps, distances.min(0) <= max(_CENTRAL) * steps, order)

    def _lines(self) -> list[list[int]]:
        axes = range(len(self.steps))
        return [[a] for a in axes] + [
            list(pair) for pair in itertools.combinations(axes if self.order == 2 else (), 2)
        ]

    def _start(self, data: Diffusion, axes: list[int], offset: int) -> Array:
        start = data.start.copy()
        start[axes] += offset * self.steps[axes]
        return start

    def sums(self, data: Diffusion, sampler: SchemeSampler, job: LevelJob) -> Array:
        normals, log_factors = sampler.normals(data, job.term.level, job.keys, job.begin, job.count)
        noise, starts = sampler.scheme.noise(data, normals), [data.start]
        for axes in self._lines():
            for offset in (_ONE_SIDED if self.one_sided[axes].any() else _CENTRAL)[1:]:
                starts.append(self._start(data, axes, offset))
        values = (
            combined(sampler.weights(data, job.term.level, noise, start), log_factors)
            for start in starts
        )
        return np.array(
            [part[: len(job.keys) * job.count].reshape(len(job.keys), -1).sum(1) for part in values]
        ).T

    def derivatives(self, means: Array) -> Array:
        """(2, ..., outputs): the derivatives and their truncation, from (..., starts) means."""
        dim, lines = len(self.steps), self._lines()
        around = means[..., 1:].reshape(*means.shape[:-1], len(lines), -1) - means[..., :1, None]
        rules = np.array([_RULES[bool(self.one_sided[axes].any())][..., 1:] for axes in lines])
        first, second = np.einsum("ltko,...lo->kt...l", rules, around)
        if self.order == 1:
            return np.asarray(first / self.steps)
        rows, columns = np.triu_indices(dim, 1)
        hessian = second[..., :dim, None] * np.eye(dim)
        mixed = (second[..., dim:] - second[..., rows] - second[..., columns]) / 2
        hessian[..., rows, columns] = hessian[..., columns, rows] = mixed
        hessian /= np.outer(self.steps, self.steps)
        return np.concatenate(
            [first[..., :dim] / self.steps, hessian.reshape(*first.shape[:-1], -1)], axis=-1
        )
