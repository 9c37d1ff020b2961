"""A mean as a sum over bands of magnitude, each estimated by circuits of its own.

Values in [-1, 1] need one band. If only mean(f²) ≤ 1 is known, f is cut at the edges
T_0 < T_1 < … < T_P, which grow by a fixed ratio r (after Heinrich, and Montanaro). The central band
holds f clipped to ±T_0. An outer band holds the part of f, or of -f, between two edges, whose
distance is its width B. The bands add up to f clipped to ±T_P.

Let σ be an estimator's error in the angle. An outer band whose mean is μ has sin²(θ/2) = μ/B, and
so the variance σ² B μ. Summed over the bands, B × (the part of f in the band) is at most
f² (r - 1/r)/4. So all outer bands together have about the variance of one, however tall f is.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fkhybrid.arguments import Array

from .estimator import AmplitudeEstimator, Outcomes
from .phase import PhaseEstimator, SineEstimator

# The layouts that are tried: the first edge, the ratio, and the central band's share of the budget.
# The error is flat near its least value, so the grids are not critical.
_FIRST_EDGES = np.geomspace(0.5, 16, 21)[:, None, None, None]
_RATIOS = np.geomspace(2, 16, 13)[:, None, None]
_CENTRAL_SHARES = np.geomspace(0.02, 0.7, 16)[:, None]
# The best last edge is near queries / 40. The numbers of bands that are tried lie around that.
_QUERIES_PER_EDGE, _MORE_PAIRS = 40, np.arange(-1, 2)
# mean(f²) ≤ 1 limits an outer band's mean to 1 / (4 × its inner edge), and an outcome far past that
# is the window's tail. The estimate is cut at this multiple of the limit, which leaves it alone
# even where the true root mean square is four times the stated one.
_SLACK = 16


@dataclass(frozen=True)
class CentralBand:
    """The values clipped to ±`edge`."""

    algorithm: AmplitudeEstimator
    edge: float

    @property
    def occupancy(self) -> float:
        """The largest share of a table's entries that are not 1, on average over both signs."""
        return 1.0

    def part(self, values: Array) -> Array:
        """What the band holds of each value."""
        return values.clip(-self.edge, self.edge)

    def table(self, values: Array) -> Array:
        """That part as its oracle holds it, in [-1, 1]."""
        return self.part(values) / self.edge

    def angle(self, mean: float) -> float:
        """θ, if the band's part has that mean."""
        return math.acos(min(max(mean / self.edge, -1), 1))

    def decode(self, outcomes: Outcomes) -> float:
        """The band's part of the mean."""
        return self.edge * self.algorithm.decode(outcomes)

    def rounding_bias(self, rounding: float) -> float:
        """The most that an oracle changes that part, if it rounds each entry by `rounding`."""
        return self.edge * rounding


@dataclass(frozen=True)
class OuterBand:
    """The part of `sign` × the values that lies between the edges `inner` and `outer`."""

    algorithm: PhaseEstimator
    sign: int
    inner: float
    outer: float

    @property
    def occupancy(self) -> float:
        return min(self.inner**-2, 1.0) / 2  # Chebyshev's inequality

    def part(self, values: Array) -> Array:
        return np.asarray(
            self.sign * ((self.sign * values).clip(self.inner, self.outer) - self.inner)
        )

    def table(self, values: Array) -> Array:
        return np.asarray(1 - 2 * (abs(self.part(values)) / (self.outer - self.inner)))

    def angle(self, mean: float) -> float:
        return 2 * math.asin(math.sqrt(min(abs(mean) / (self.outer - self.inner), 1)))

    def decode(self, outcomes: Outcomes) -> float:
        part = (self.outer - self.inner) * math.sin(self.algorithm.angle(outcomes) / 2) ** 2
        return self.sign * min(part, _SLACK / (4 * self.inner))

    def rounding_bias(self, rounding: float) -> float:
        # Entries of 1 are stored exactly.
        return self.occupancy * (self.outer - self.inner) * rounding / 2


Band = CentralBand | OuterBand


@dataclass(frozen=True)
class BandLayout:
    """The central band and then the others, with a bound on the root-mean-square error of the sum.

    `sensitivity` bounds the change of that sum, for each radian by which every angle is off.
    """

    bands: tuple[Band, ...]
    error: float
    sensitivity: float

    @property
    def queries(self) -> int:
        return sum(band.algorithm.queries for band in self.bands)

    @property
    def reach(self) -> float:
        """The size past which values are clipped."""
        last = self.bands[-1]
        return last.edge if isinstance(last, CentralBand) else last.outer


def bounded_layout(algorithm: AmplitudeEstimator) -> BandLayout:
    """For values in [-1, 1]."""
    return BandLayout((CentralBand(algorithm, 1.0),), algorithm.error, 1.0)


@lru_cache(maxsize=1024)
def rms_layout(kind: type[SineEstimator], queries: int) -> BandLayout:
    """For values whose mean square is at most 1: the layout with the least bound on its error."""
    budget = float(queries)
    usual = np.round(np.log(budget / _QUERIES_PER_EDGE / _FIRST_EDGES) / np.log(_RATIOS))
    edge, ratio, share, pairs = np.broadcast_arrays(
        _FIRST_EDGES, _RATIOS, _CENTRAL_SHARES, np.maximum(usual + _MORE_PAIRS, 0)
    )
    central = np.where(pairs > 0, np.floor(share * budget), budget)
    outer = np.floor((1 - share) * budget / np.maximum(2 * pairs, 1))
    errors = _error_bound(edge, ratio, pairs, kind.error_at(central), kind.error_at(outer))
    errors[(central < 1) | ((pairs > 0) & (outer < 1))] = np.inf
    best = np.unravel_index(errors.argmin(), errors.shape)
    count, each = int(pairs[best]), int(outer[best])
    edges = (edge[best] * ratio[best] ** np.arange(count + 1)).tolist()
    bands = [
        OuterBand(kind(each), sign, edges[pair], edges[pair + 1])
        for pair in range(count)
        for sign in (1, -1)
    ]
    # Σ √(B μ) over 2P bands, by Cauchy and Schwarz.
    sensitivity = edges[0] + math.sqrt(2 * count * ratio[best] / 4)
    first = CentralBand(kind(queries - each * len(bands)), edges[0])
    return BandLayout((first, *bands), float(errors[best]), sensitivity)


def _error_bound(edge: Array, ratio: Array, pairs: Array, central: Array, outer: Array) -> Array:
    """The worst root-mean-square error, given the errors σ of the central and each outer band.

    tests/quantum/test_bands.py holds it against the exact law, on the least favourable tables.
    """
    reach, outer = edge * ratio**pairs, np.where(pairs > 0, outer, 0)
    # An angle's error adds up to σ²/4 to sin²(θ/2), and so B σ²/4 to a band. The two signs pull
    # opposite ways. The central band shrinks its mean by σ²/2.
    bias = (reach - edge) * outer * outer / 4 + central**2 / 2
    # Even an empty band has a variance, from the tail of its window. That density is at most
    # 4 σ³/(π² δ⁴), and is cut at sin²(δ/2) = cut. The last pair of bands has most of it.
    width = reach * (1 - 1 / ratio)
    cut = np.minimum(_SLACK / 4 * ratio / reach / width, 1)
    idle = 2 * (width * outer) ** 2 * outer * (4 / (3 * math.pi**2) * np.sqrt(cut) + outer / 16)
    idle *= ratio / (ratio - 1)
    # The worst table has its mean square within the bands, or else at twice their reach, where
    # clipping takes the most: max (f - T)/f² = 1/(4T).
    within = (ratio - 1 / ratio) / 4 * outer**2 + bias**2
    beyond = outer**2 + (bias + 1 / (4 * reach)) ** 2
    return np.sqrt((edge * central) ** 2 + idle + np.maximum(within, beyond))
