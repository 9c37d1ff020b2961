"""Whether the series suits a problem, judged from a pilot and the action scan."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.estimate import Estimate
from fkhybrid.exploration import divergence
from fkhybrid.exploration.action_scan import LazyScan
from fkhybrid.exploration.periods import find_periods
from fkhybrid.exploration.plateau import find_plateau
from fkhybrid.problem import WALL
from fkhybrid.reductions import StandardForm
from fkhybrid.runtime import NotApplicable, Run

from .error_budget import cautious_size
from .late_terms import DistantWells, find_distant_wells
from .pilot import FEWEST_PATHS, SeriesPilot, affordable_paths

# For problems that the series cannot do at all. Where it is only slow, paths may be slower.
_USE_PATHS = 'use method="paths"'

# A new pilot discards the last. It is this many times as large, so that little is wasted, and is
# not drawn unless the budget lets it at least double.
_PILOT_GROWTH, _LEAST_PILOT_GROWTH = 8, 2
# Products are heavy-tailed, so the pilot's error has one degree of freedom for this many paths.
_PATHS_PER_DEGREE = 4
# The pilot's sum of the series says something of |z| only if it is this many times its error.
_SIGNIFICANT = 3

# A feature at less than this share of the pilot's points is narrow, and a pilot that has met less
# than this share of a peak's height knows nothing of its mass.
_NARROW = 0.01
_DOMINANT_SHARE = 0.5  # of the sum of |v|, on one path
# Samples seldom go farther than this many standard deviations.
_SAMPLED_RADIUS = 4.0
# From 4.5 to 5.6 deviations, even exp(4 y) grows by less than this.
_LEAP = 100
# V is probed this far from the start on each axis: much nearer than a pilot's points come.
_PROBE_DISTANCE = 1e-3
_LEAST_SINGULAR = 5  # a smaller |V| there adds little variance, however narrow it is

# The series counts as convergent if its last term is below this share of its first.
_NEGLIGIBLE_TERM = 1e-9
# The cost of sampling grows as the square of the cancellation. Past the first it is slow, and past
# the second rounding takes most of the digits.
_SLOW_CANCELLATION, _HOPELESS_CANCELLATION = 40.0, 1e9
# A few large weights can inflate the pilot's z[|v|, V], and so hide cancellation. It is believed
# up to this multiple of term 0.
_LARGEST_CREDIBLE_GROWTH = 3


class SeriesDiagnostics:
    """What is known before any surrogate. It owns the pilot, and enlarges it on request.

    `key` gives the key of the pilot of each size. `remedy` is the advice if the series is slow.
    """

    def __init__(
        self, run: Run, scan: LazyScan, paths: int, key: Callable[[int], int], remedy: str
    ) -> None:
        self._run, self.scan, self._key, self.remedy = run, scan, key, remedy
        paths = int(max(FEWEST_PATHS, min(paths, affordable_paths(run))))
        self.pilot = SeriesPilot(run, key(paths), paths)
        self._began_constant = self._looks_constant()
        while (self.pilot.initial_all_zero or self._looks_constant()) and self.enlarge_pilot():
            pass
        if not self.pilot.initial_all_zero and _singular_at_start(run.data, self.pilot):
            paths = self.pilot.paths
            normalization = replace(self.pilot.normalization, early_times=True)
            self.pilot = SeriesPilot(run, key(paths), paths, normalization)
        self.normalization = self.pilot.normalization

    def enlarge_pilot(self) -> bool:
        """Replaces the pilot by a larger one. Returns False if none can be had."""
        paths = int(min(_PILOT_GROWTH * self.pilot.paths, affordable_paths(self._run)))
        if paths < _LEAST_PILOT_GROWTH * self.pilot.paths:
            return False
        normalization = None if self.pilot.initial_all_zero else self.pilot.normalization
        pilot = SeriesPilot(self._run, self._key(paths), paths, normalization)
        if pilot.initial_all_zero and not self.pilot.initial_all_zero:
            return False
        self.pilot = pilot
        return True

    def _looks_constant(self) -> bool:
        """Whether every function has shown one value only, and so may hide a narrow peak."""
        fields, known = self._run.data.fields, self.pilot.known
        unknown = [name for name, field in fields.items() if field.constant is None]
        return bool(unknown) and all(np.ptp(known[name][1]) == 0 for name in unknown)

    @functools.cached_property
    def _hidden_peak(self) -> str:
        """The name of a field that looks constant, yet has a peak that no pilot can meet."""
        if not self.may_have_peaks:
            return ""
        for name, (_, values) in self.pilot.known.items():
            # A constant beside a function that varies is ordinary, and not worth the evaluations.
            if not (self._began_constant or 0 < np.mean(values != np.median(values)) < _NARROW):
                continue
            plateau = find_plateau(self._run, name, values, np.random.default_rng(self._key(0)))
            height = plateau.height(plateau.points, plateau.values)
            while plateau.height(*self.pilot.known[name]) < _NARROW * height:
                if not self.enlarge_pilot():
                    return name
        return ""

    @property
    def single_path_dominates(self) -> bool:
        """One end of a pilot path holds most of |v|, so rarer ones may hold far more."""
        sizes = abs(self.pilot.known["initial"][1])
        return bool(sizes.max() > _DOMINANT_SHARE * sizes.sum())

    @functools.cached_property
    def periods(self) -> Array | None:
        """The periods of v and V along each axis, declared or found, if they have any."""
        return find_periods(self._run.data, self.pilot.known)

    @functools.cached_property
    def wells(self) -> DistantWells:
        return find_distant_wells(self._run, self.pilot, probe=self.may_have_peaks)

    @property
    def may_have_peaks(self) -> bool:
        """A declared smoothness is trusted to rule out narrow peaks."""
        space = self._run.problem.space
        return space is None or space.smoothness is None

    def tolerance(self, size: float) -> float:
        """The normalized tolerance, for a normalized value of that size."""
        return self._run.tolerance(self.normalization.unit * size) / self.normalization.unit

    def guess(self) -> float:
        """The normalized |z| as the pilot shows it, on the low side."""
        value, error = self.pilot.series()
        if error > abs(value) / _SIGNIFICANT:
            value, absolute = self.pilot.exponential()
            error = absolute / math.sqrt(self.pilot.paths)
        return cautious_size(value, error)

    def checkpoint_pilot(self) -> None:
        """Records the pilot's own estimate, in case the budget ends soon."""
        if self.why_inapplicable(thorough=False):
            return
        value, error = (self.normalization.unit * x for x in self.pilot.series())
        if error < self._run.latest.error:
            degrees = self.pilot.paths / _PATHS_PER_DEGREE
            estimate = Estimate(value, error, degrees_of_freedom=degrees, reason=self.warning)
            self._run.checkpoint(estimate)

    def why_inapplicable(self, thorough: bool = True) -> str:
        """Why the series cannot be summed, or "". Only a `thorough` answer costs evaluations."""
        if thorough and self.periods is None and self.scan().infinite:
            return divergence.infinite_reason(self.scan())
        if thorough and self.periods is None and (self.scan().tail_dominated or self._far_jump()):
            return f"paths too rare to sample carry much of the weight; {_USE_PATHS}"
        if self.pilot.initial_all_zero:
            return (
                f"initial was zero wherever paths went; if it is not zero everywhere, {_USE_PATHS}"
            )
        if thorough and self._hidden_peak:
            return f"{self._hidden_peak} has a peak too narrow for sampling to meet; {_USE_PATHS}"
        if self.pilot.known["potential"][1].min() <= WALL:
            return f"the series cannot follow paths that a wall kills; {_USE_PATHS}"
        if not self.normalization.in_range:
            return f"exp(time * potential) is past the range of a float on most paths; {_USE_PATHS}"
        sizes = self.pilot.plain.size
        terms_vanish = sizes[-1] < _NEGLIGIBLE_TERM * sizes[0]
        if not (terms_vanish and self.cancellation < _HOPELESS_CANCELLATION):
            return f"the series does not converge: time * potential varies too much; {_USE_PATHS}"
        return ""

    def _far_jump(self) -> bool:
        """Whether |v| leaps, past the sampled radius, to a height that matters at the tolerance."""
        scan = self.scan()
        radii = np.linalg.norm(scan.points[0], axis=1)
        sizes = np.nan_to_num(abs(scan.initial)).max(0)
        nearer = np.maximum.accumulate(sizes)[:-1]
        leaps = (radii[1:] > _SAMPLED_RADIUS) & (nearer > 0) & (sizes[1:] > _LEAP * nearer)
        # It may begin just beyond the radius before.
        weights = sizes[1:] * np.exp(-(radii[:-1] ** 2) / 2)
        return bool(
            (
                weights[leaps]
                > self._run.settings.rtol * abs(self.pilot.known["initial"][1]).mean()
            ).any()
        )

    def require_applicable(self) -> None:
        """Raises NotApplicable, with a rough value, if the series cannot be summed."""
        if reason := self.why_inapplicable():
            raise NotApplicable(reason, self.normalization.unit * self.pilot.exponential()[0])

    @property
    def cancellation(self) -> float:
        """How many times larger the terms' sizes are, in sum, than z[|v|, V]."""
        sizes = self.pilot.plain.size
        absolute = min(self.pilot.exponential()[1], _LARGEST_CREDIBLE_GROWTH * sizes[0])
        return float(sizes.sum() / np.float64(absolute))

    @property
    def warning(self) -> str:
        """The likely cause, to be given if the tolerance is missed, or ""."""
        if self.cancellation > _SLOW_CANCELLATION:
            return f"time * potential varies so much that the series is slow; {self.remedy}"
        return ""

    def unseen(self) -> float:
        """The normalized weight of the paths that matter most, if they are too rare to sample."""
        if self.periods is not None or (found := self.scan()).initial_all_zero:
            return 0.0
        best = np.unravel_index(found.scores.argmax(), found.scores.shape)
        if np.linalg.norm(found.points[best]) < _SAMPLED_RADIUS:
            return 0.0
        return float(np.exp(found.scores[best] - math.log(self.normalization.unit)))


def _singular_at_start(data: StandardForm, pilot: SeriesPilot) -> bool:
    """Whether |V| beside the start is over twice what it is almost anywhere that paths go."""
    if data.dim == 1:  # there a singularity that is integrable is also mild
        return False
    shift = pilot.normalization.shift
    probe = _PROBE_DISTANCE * np.cos(1.0 + np.arange(data.dim))  # off every axis and diagonal
    beside = abs(data.potential(probe[None], finite=False)[0] - shift)
    sizes = abs(pilot.known["potential"][1] - shift)
    return bool(beside > _LEAST_SINGULAR and np.mean(sizes > beside / 2) < _NARROW)
