"""What each term's residual asks of quantum summation, and what that will cost.

Everything here comes from counted evaluations, and nothing from the oracle's table.
"""

import math
from typing import NamedTuple

import numpy as np

from fkhybrid import quantum
from fkhybrid.arguments import Array
from fkhybrid.reductions import StandardForm
from fkhybrid.summation import ParetoTails, Summand, SummationOptions, SummationTask, planned_tasks
from fkhybrid.summation.tasks import FEWEST_QUERIES

from .allocation import ungridded_fields
from .error_budget import OMISSION_SHARE, kept_terms
from .narrow_residual import narrow_residual
from .paper_schedule import PaperSchedule
from .residual import evaluations_per_sample
from .surrogate import Surrogate
from .term_statistics import MAX_TERMS, TermStatistics

# A bias past this share of the tolerance puts it out of reach.
LARGEST_BIAS_SHARE = 0.9
# Tasks aim below the error allowed, since it was set from a rough value and rough constants.
_AIM = 0.93
# The pilot's deviation is raised by this margin, and to that of one more value like its peak.
_DEVIATION_MARGIN = 1.15

# On a small pilot a product's tail looks heavier than it is. Unless those of its factors are, which
# terms 0 and 1 show, it is taken to be no heavier than this, where the variance ends.
_PRODUCT_TAIL = 0.5

# A bias past this share of the tolerance is charged more than any grid costs, and in proportion,
# so that refinement goes on while it helps. So is a simulation past the time allowed.
_CHARGED_BIAS_SHARE, _CHARGE = 0.7, 1e9
_MOST_CHARGED_SECONDS = 1e30  # keeps the charge finite
# A pilot of equal values does not show that v and V are constant. This charge for having no
# surrogate pays for a grid, which looks further.
_UNGRIDDED_CHARGE = 1e4


class ResidualTasks(NamedTuple):
    """The tasks, and every term's bias once they are done."""

    tasks: list[SummationTask]
    biases: Array


def paper_tasks(
    schedule: PaperSchedule, statistics: TermStatistics, options: SummationOptions
) -> ResidualTasks:
    """m = κ² points, and as many queries as really bring the error down to bound / κ.

    The bounds come from the norms. The pilot's `statistics` enter only the error that is reported.
    """
    queries = {
        kappa: quantum.queries_for(1 / kappa, **options.names) for kappa in set(schedule.counts)
    }
    bounds = np.pad(schedule.bounds, (0, MAX_TERMS - len(schedule.bounds)))
    deviations = np.minimum(_point_deviations(statistics), bounds)
    tasks = [
        SummationTask(k, queries[kappa], kappa**2, float(bounds[k]), float(deviations[k]))
        for k, kappa in enumerate(schedule.counts)
        if bounds[k]
    ]
    # The tail says nothing of a bound below the peak. Then the whole residual counts as bias.
    clipping = _tails(statistics, np.ones(MAX_TERMS)).clipping_bias(bounds)
    biases = np.where(bounds > statistics.peak, clipping, statistics.omission_errors)
    return ResidualTasks(tasks, biases)


def adaptive_tasks(
    data: StandardForm,
    statistics: TermStatistics,
    surrogate: Surrogate,
    tolerance: float,
    bias: float,
    options: SummationOptions,
) -> ResidualTasks:
    """The tasks that meet the tolerance in the fewest queries, beside the surrogate's `bias`."""
    narrow = narrow_residual(surrogate if options.takes_rms else Surrogate())
    kept = kept_terms(data, statistics.omission_errors, OMISSION_SHARE * tolerance)
    # A field that no grid has seen may differ by its whole size, on paths too rare for the pilot.
    unseen = ungridded_fields(data, surrogate) * statistics.size[0]
    kept = kept * (statistics.peak + narrow.rms + unseen > 0)
    # The flanks of a narrow peak look like a heavy tail, but the grid has shown where that ends.
    tails = _tails(statistics, kept * ~((narrow.rms > 0) & narrow.resolved))
    bounds = tails.bounds(tolerance, by_rms=options.takes_rms)
    biases = np.where(kept > 0, tails.clipping_bias(bounds), statistics.omission_errors)
    floors = np.maximum(narrow.rms, unseen * np.sqrt(statistics.exceedance))
    seen = np.maximum(_point_deviations(statistics), floors)
    rms = np.sqrt(seen**2 + statistics.mean**2 + tails.mean_square(bounds))
    # A pilot seldom meets the top of a narrow peak, so there it shows no bound.
    bounds = np.where(narrow.rms > 0, math.inf, np.maximum(bounds, unseen))
    evaluations = evaluations_per_sample(data)
    summands = [
        Summand(k, float(bounds[k]), float(rms[k]), seen[k], evaluations[k])
        for k in map(int, np.flatnonzero(kept))
    ]
    bias = min(bias + float(biases.sum()), LARGEST_BIAS_SHARE * tolerance)
    allowed = _AIM * math.sqrt(tolerance**2 - bias**2)
    return ResidualTasks(planned_tasks(summands, allowed, options), biases)


def _tails(statistics: TermStatistics, wanted: Array) -> ParetoTails:
    index = statistics.tail_index
    index = np.minimum(index, max(*index[:2], _PRODUCT_TAIL))
    return ParetoTails(wanted * statistics.peak, index, statistics.exceedance)


def _point_deviations(statistics: TermStatistics) -> Array:
    """Each term's standard deviation at one point, on the high side."""
    from_peak = (statistics.peak - abs(statistics.mean)) * np.sqrt(statistics.exceedance)
    return np.maximum(_DEVIATION_MARGIN * statistics.deviation, from_peak)


def predicted_cost(
    data: StandardForm,
    options: SummationOptions,
    statistics: TermStatistics,
    surrogate: Surrogate,
    tolerance: float,
    max_seconds: float,
) -> float:
    """The cost model of the quantum setting: the queries past the fewest, and the charges.

    Only with a finite `max_seconds` does it depend on the backend.
    """
    if not np.isfinite(statistics.peak).all():
        return math.inf
    tasks, biases = adaptive_tasks(data, statistics, surrogate, tolerance, 0.0, options)
    cost: float = sum(task.queries - FEWEST_QUERIES for task in tasks)
    if (bias := float(biases.sum())) > _CHARGED_BIAS_SHARE * tolerance:
        cost += _CHARGE * bias / tolerance
    if max_seconds < math.inf and options.why_unsimulable(tasks, max_seconds):
        cost += _CHARGE * (1 + min(options.seconds(tasks), _MOST_CHARGED_SECONDS) / max_seconds)
    return cost + _UNGRIDDED_CHARGE * float(ungridded_fields(data, surrogate).any())
