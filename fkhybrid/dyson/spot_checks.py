"""Counted values of v and V at many more points than a pilot has, to show what it has missed.

Monte Carlo meets such features in its own samples. Quantum summation sees no values, and would
take the pilot's word.
"""

from dataclasses import replace

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.runtime import Run

from .error_budget import propagated_errors
from .pilot import SeriesPilot
from .surrogate import Surrogate
from .term_points import draw
from .term_statistics import MAX_TERMS, TermStatistics, measure

# As many as Monte Carlo's checks have. They are Sobol nets, so in one dimension they surely meet an
# interval of v with twice the chance of one point.
_POINTS = {"initial": 4096, "potential": 2048}
_BUDGET_PARTS = 8  # a field's points may take one part in this many of the evaluations left
# A root mean square this many times the pilot's, or a peak that many times, shows that it missed
# something. The peak of a Gaussian grows by less from 256 points to these.
_MISSED_RMS, _MISSED_PEAK = 1.5, 2.0


class SpotChecks:
    """Unless `wanted`, there are none."""

    def __init__(self, run: Run, pilot: SeriesPilot, *, wanted: bool) -> None:
        self._known: dict[str, tuple[Array, Array, Array | float]] = {}
        for k, (name, count) in enumerate(_POINTS.items()):
            affordable = _BUDGET_PARTS * count < run.evaluations_left
            if wanted and affordable and run.data.fields[name].constant is None:
                key, early = run.key("spot checks", name), pilot.normalization.early_times
                paths, weights = draw(key, k, 1, run.data.dim, net=count, early_times=early)
                values = pilot.normalization.convert(name, run.sample(name, paths[0]))
                factors = 1.0 if weights is None or not k else weights[0]
                self._known[name] = paths[0], values, factors

    def raised(
        self, statistics: TermStatistics, surrogate: Surrogate, pilot: SeriesPilot
    ) -> TermStatistics:
        """The pilot's statistics of the residuals, with what the checks find past them."""
        for name, (points, values, factors) in self._known.items():
            misfits = (values - surrogate.field(name, points)) * factors
            seen = pilot.field_misfits(surrogate, name)
            rms = np.sqrt([np.mean(misfits**2), np.mean(seen**2)])
            if rms[0] > _MISSED_RMS * rms[1] or abs(misfits).max() > _MISSED_PEAK * abs(seen).max():
                statistics = _with_field(statistics, measure(misfits[None, None]), name, pilot)
        return statistics


def _with_field(
    statistics: TermStatistics, field: TermStatistics, name: str, pilot: SeriesPilot
) -> TermStatistics:
    """Each term gets at least what that error of one field causes in it, to first order."""
    unit = (
        (1.0, 0.0) if name == "initial" else (0.0, pilot.plain.deviation[0] + pilot.plain.size[0])
    )
    factors = propagated_errors(pilot.plain, *unit)
    taller = factors * field.peak > statistics.peak
    return replace(
        statistics,
        size=np.maximum(statistics.size, factors * field.size),
        deviation=np.maximum(statistics.deviation, factors * field.deviation),
        peak=np.where(taller, factors * field.peak, statistics.peak),
        tail_index=np.where(taller, field.tail_index, statistics.tail_index),
        exceedance=np.where(taller, np.full(MAX_TERMS, field.exceedance), statistics.exceedance),
    )
