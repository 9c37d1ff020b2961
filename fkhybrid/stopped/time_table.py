"""A law of the time that follows a given density closely, over many powers of ten."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array

# The density is scanned at this many times, and the part that is within that logarithm of its
# largest value is tabulated at so many.
_SCANNED, _LOG_RANGE, _NODES = 256, 300.0, 512
_SCANS = 3  # each closes in on the part that the last one found
_FLAT = 1e-8  # a cell whose logarithm changes by less is flat


@dataclass(frozen=True, eq=False)
class TimeTable:
    """The density of log t is exponential between `nodes`, where its logarithms are `heights`."""

    nodes: Array
    heights: Array
    masses: Array  # of the cells; they add up to 1

    @classmethod
    def following(
        cls, log_density: Callable[[Array], Array], first: float, last: float
    ) -> "TimeTable":
        """For a density of t, known up to a factor, between two times."""
        ends = np.log([first, last])
        for count in (_SCANNED,) * (_SCANS - 1) + (_NODES,):
            nodes = np.linspace(ends[0], ends[1], count)
            heights = np.nan_to_num(log_density(np.exp(nodes)) + nodes, nan=-np.inf)
            kept = np.flatnonzero(heights >= heights.max() - _LOG_RANGE)
            ends = nodes[[max(kept[0] - 1, 0), min(kept[-1] + 1, count - 1)]]
        heights = np.maximum(heights - heights.max(), -2 * _LOG_RANGE)
        rises = abs(np.diff(heights)) + _FLAT
        masses = np.exp(np.maximum(heights[1:], heights[:-1])) * -np.expm1(-rises) / rises
        return cls(
            nodes, heights - np.log(masses.sum() * (nodes[1] - nodes[0])), masses / masses.sum()
        )

    def draw(self, normals: Array) -> tuple[Array, Array]:
        """The times of these ranks, and the logarithm of the density of each."""
        from scipy.special import ndtr  # slow to import, and most solves do not need it

        # Each half counts from its own end, which keeps the digits of the upper tail.
        upper, ranks = normals > 0, ndtr(-abs(normals))
        cells, shares = np.empty(len(ranks), dtype=int), np.empty(len(ranks))
        for rows, masses in (~upper, self.masses), (upper, self.masses[::-1]):
            before = np.append(0, masses.cumsum())
            found = cells[rows] = np.searchsorted(before, ranks[rows], "right") - 1
            shares[rows] = np.minimum((ranks[rows] - before[found]) / masses[found], 1)
        cells, shares = (
            np.where(upper, len(self.masses) - 1 - cells, cells),
            np.where(upper, 1 - shares, shares),
        )
        rises = np.diff(self.heights)[cells]
        with np.errstate(all="ignore"):
            steep = np.clip(np.log1p(shares * np.expm1(rises)) / rises, 0, 1)
        ways = np.where(abs(rises) > _FLAT, steep, shares)
        logarithms = self.nodes[cells] + ways * (self.nodes[1] - self.nodes[0])
        return np.exp(logarithms), self.heights[cells] + ways * rises - logarithms
