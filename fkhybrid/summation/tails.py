"""What a pilot says of the values that it was too small to meet.

Quantum summation needs a bound on its values, or on their root mean square. The oracle's table has
the best of both, but reading it would take every evaluation that the queries are meant to save. So
they come from a pilot, whose evaluations are counted, and a Pareto tail on its largest values:

    P(|f| > x) = exceedance (x / peak)^(-1/γ)   for x >= peak.

The tail is followed up to a bound, and what lies past that is a bias.
"""

from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array

# The share of the tolerance that the bias of clipping is meant to take, over all terms.
_CLIPPING_SHARE = 0.15
# The limits of bound / peak. A pilot seldom meets the very top even of a bounded term. Past the
# upper limit the bias is accepted, and counted in the error. That limit is low where queries grow
# with the bound, and high where they grow only with the tail's part of the mean square.
_LEAST_MARGIN, _LARGEST_MARGIN, _LARGEST_MARGIN_BY_RMS = 1.25, 6, 1e4
_TINY = 1e-300


@dataclass(frozen=True)
class ParetoTails:
    """For each term: the largest size seen, the index γ < 1, and the chance of a larger size."""

    peak: Array
    index: Array
    exceedance: Array

    def bounds(self, tolerance: float, *, by_rms: bool) -> Array:
        """Far enough past each peak that the bias fits its share."""
        # Terms share the bias in proportion to peak^(2/3), as `planned_tasks` shares variances.
        weights = self.peak ** (2 / 3)
        allowed = _CLIPPING_SHARE * tolerance * weights / max(weights.sum(), _TINY)
        excess = np.maximum(self.clipping_bias(self.peak) / np.maximum(allowed, _TINY), 1)
        largest = _LARGEST_MARGIN_BY_RMS if by_rms else _LARGEST_MARGIN
        # The bias falls as (bound / peak)^(1 - 1/γ).
        with np.errstate(over="ignore"):
            margin = excess ** (self.index / (1 - self.index))
        return np.asarray(self.peak * margin.clip(_LEAST_MARGIN, largest))

    def clipping_bias(self, bounds: Array) -> Array:
        """E max(|f| - bound, 0) = exceedance peak γ / (1 - γ) (bound / peak)^(1 - 1/γ)."""
        at_peak = self.exceedance * self.peak * self.index / (1 - self.index)
        return np.asarray(at_peak * self._margins(bounds) ** (1 - 1 / self.index))

    def mean_square(self, bounds: Array) -> Array:
        """E [min(|f|, bound)²; |f| > peak], the part of the mean square that the pilot lacks."""
        span = np.log(self._margins(bounds))
        power = (2 - 1 / self.index) * span
        growth = np.divide(np.expm1(power), power, out=np.ones_like(span), where=power != 0)
        return np.asarray(self.exceedance * self.peak**2 * (1 + 2 * span * growth))

    def _margins(self, bounds: Array) -> Array:
        return np.asarray(np.maximum(bounds / np.maximum(self.peak, _TINY), 1))
