"""Batches of the residual h_{k+1} - U h_{k+1} at random points, for any worker."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.reductions import StandardForm

from .surrogate import Normalization, Surrogate
from .term_points import draw
from .term_statistics import MAX_TERMS, mass

# A batch's paths take about this many numbers (256 kB), to stay in cache. That is multiplied by d,
# up to a cap, and has a floor in paths, so that a call of v or V still gets many points.
_BATCH_NUMBERS, _BATCH_DIMENSION_CAP, _FEWEST_BATCH_PATHS = 2**15, 4, 8
# A net is never divided between batches, so its numbers (8 MB) and its points are limited.
_MOST_NET_NUMBERS, _LARGEST_NET = 2**20, 2**14
_KEYS = 2**64  # the C++ generators take 64-bit keys


@dataclass(frozen=True)
class SeriesResidual:
    """The normalized terms less their surrogates. It is sent once to each worker."""

    normalization: Normalization
    surrogate: Surrogate

    def sample(self, data: StandardForm, k: int, key: int, count: int, net: int = 1) -> Array:
        """count * net values whose mean is I_{k+1} of the residual of term k; see `draw`."""
        paths, masses = self._draw(data, k, key, count, net)
        values = self.normalization.convert("initial", data.initial(paths[k]))
        if k:
            potential = data.potential(paths[:k].reshape(-1, data.dim))
            values *= self.normalization.convert("potential", potential).reshape(k, -1).prod(axis=0)
        values -= self.surrogate.term(paths, data.poll)
        values *= masses
        return values

    def explained_by(
        self, finer: Surrogate, data: StandardForm, k: int, key: int, count: int, net: int
    ) -> Array:
        """The part of each value of `sample` that a finer surrogate holds."""
        paths, masses = self._draw(data, k, key, count, net)
        return (finer.term(paths, data.poll) - self.surrogate.term(paths, data.poll)) * masses

    def _draw(
        self, data: StandardForm, k: int, key: int, count: int, net: int
    ) -> tuple[Array, Array | float]:
        early_times = self.normalization.early_times
        paths, weights = draw(key, k, count, data.dim, net=net, early_times=early_times)
        return paths, mass(k) if weights is None else mass(k) * weights.prod(axis=0)


def evaluations_per_sample(data: StandardForm) -> Array:
    """For each term k: one evaluation of v and k of V, of which a constant takes none."""
    varies = [data.constant_initial is None, data.constant_potential is None]
    return varies[0] + varies[1] * np.arange(MAX_TERMS, dtype=float)


def batch_sizes(dim: int, k: int, count: int, net: int = 1) -> Iterator[int]:
    """Cuts `count` samples of term k, of `net` points each, into batches."""
    paths = _BATCH_NUMBERS * min(dim, _BATCH_DIMENSION_CAP) // _numbers_per_path(dim, k)
    size = max(1, max(_FEWEST_BATCH_PATHS, paths) // net)
    for begin in range(0, count, size):
        yield min(size, count - begin)


def batch_key(stream_key: int, batch: int) -> int:
    """The key of a numbered batch of a random stream."""
    return (stream_key + batch) % _KEYS


def largest_net(dim: int, k: int) -> int:
    """The most points, a power of two, that a Sobol net of term k may have."""
    paths = max(_MOST_NET_NUMBERS // _numbers_per_path(dim, k), 1)
    return min(1 << (paths.bit_length() - 1), _LARGEST_NET)


def _numbers_per_path(dim: int, k: int) -> int:
    """A time and d coordinates for each of the k + 1 points."""
    return (k + 1) * (dim + 1)
