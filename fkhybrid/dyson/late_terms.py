"""Deep wells of V that a pilot does not reach, whose weight lies in late terms of the series.

A path that waits for the time s in a well of depth G has the weight exp(G s), which the series
spreads over its terms as a Poisson law of mean G s. The early terms are then negligible, and give
no sign that the later ones grow. So the weight of such paths is found as sampled paths find it, and
is error unless the surrogate holds both the well and those terms.
"""

import math
from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.paths.distant_wells import trapped_paths
from fkhybrid.runtime import Run

from .pilot import SeriesPilot
from .surrogate import Surrogate
from .surrogate.full_grid import MAX_FULL_DIMENSION
from .term_statistics import MAX_TERMS

# Wells are sought at this many points times d², between these distances from the start. A pilot
# covers the nearer ones, and one past the farther would need over 64 terms.
_PROBES, _NEAREST, _FARTHEST = 128, 2.0, 8.0
_SHALLOW = 4.0  # the terms of a well that is less deep fall from the first on, or soon
_RARE = 0.01  # a well with a larger share of the pilot's points shows in the pilot's own terms
_MISFIT = 0.05  # of a well's depth: a surrogate that errs by more at its centre lacks the well


@dataclass(frozen=True)
class DistantWells:
    """The (n, d) centres, and each well's normalized depth and weight."""

    centres: Array
    depths: Array
    masses: Array

    def tails(self) -> Array:
        """For each k, at most the wells' weight in the terms from k on."""
        if not len(self.masses):
            return np.zeros(MAX_TERMS + 1)
        from scipy.special import gammainc  # slow to import, and most problems have no such well

        later = gammainc(np.arange(1, MAX_TERMS + 1)[:, None], self.depths)
        return np.asarray(np.vstack([np.ones(len(self.depths)), later]) @ self.masses)

    def missed_by(self, surrogate: Surrogate) -> float:
        """The wells' weight that its integrals lack."""
        if not (len(self.masses) and surrogate.depths):
            return float(self.masses.sum())
        found = surrogate.field("potential", self.centres)
        lacking = abs(found - self.depths) > _MISFIT * self.depths
        return float(self.masses[lacking].sum() + self.tails()[len(surrogate.depths)])


def find_distant_wells(run: Run, pilot: SeriesPilot, *, probe: bool) -> DistantWells:
    """Among the pilot's points, and with `probe` among points farther out."""
    dim, normalization = run.data.dim, pilot.normalization
    points, values = pilot.known["potential"]
    usual = values - normalization.shift
    if probe and run.data.constant_potential is None and dim <= MAX_FULL_DIMENSION:
        directions = np.random.default_rng(0).standard_normal((_PROBES * dim**2, dim))
        radii = np.linspace(_NEAREST, _FARTHEST, len(directions))
        far = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
        points = np.vstack([points, far])
        values = np.append(values, run.sample("potential", far, finite=False))
    depths = values - normalization.shift
    # Unless G > x²/2, the best path to x arrives at the end, and does not wait.
    waits = np.isfinite(depths) & (depths > np.maximum(_SHALLOW, (points**2).sum(1) / 2))
    if not waits.any() or np.mean(usual > depths[waits].max() / 2) > _RARE:
        return DistantWells(np.zeros((0, dim)), np.zeros(0), np.zeros(0))
    found = trapped_paths(run, points[waits], values[waits], normalization.shift)
    centres, masses = found.points[-1], np.exp(found.log_masses - math.log(normalization.unit))
    depths = run.sample("potential", centres, finite=False) - normalization.shift
    real = (masses > 0) & (depths > 0)
    return DistantWells(centres[real], depths[real], masses[real])
