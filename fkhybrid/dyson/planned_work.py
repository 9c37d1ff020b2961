"""The work that each term would take, by arithmetic on the pilot and the norms, for `fk.plan`.

No surrogate is built, so the tolerance and the dimension may be far past what can be run.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.reductions import StandardForm
from fkhybrid.runtime import Run
from fkhybrid.summation import SummationOptions

from .allocation import planned_samples
from .builder import SurrogateBuilder
from .diagnostics import SeriesDiagnostics
from .error_budget import OMISSION_SHARE, propagated_errors
from .norms import norm
from .paper_schedule import PaperSchedule
from .residual import evaluations_per_sample
from .summation_tasks import adaptive_tasks, paper_tasks
from .surrogate import FIELDS, Surrogate
from .term_statistics import LIGHTEST_TAIL, TermStatistics

# The levels tried: from the first that resolves a sine, to far past any grid that can be built.
_LEVELS = np.arange(2, 1000)
# The norms bound the largest error. The model takes a typical one to be this many times smaller,
# and the peak that a pilot would see to be the second multiple of that.
_BOUND_PER_TYPICAL, _PEAK_PER_TYPICAL = 10, 3


class TermWork(NamedTuple):
    """Term k's grid has 2^level nodes an axis. With queries, `samples` are the oracle's points."""

    k: int
    level: int | None
    samples: int = 0
    queries: int = 0
    rms: float | None = None  # if it is summed in bands

    def nodes(self, dim: int) -> int:
        return 0 if self.level is None else int(2 ** (self.level * dim))


# From the residuals' statistics, the number of terms that have a surrogate, and the tolerance, to
# the work of each residual that is estimated. Its level is left as None.
ResidualModel = Callable[[TermStatistics, int, float], list[TermWork]]


def evaluations(data: StandardForm, terms: list[TermWork]) -> int:
    """Those of the Monte Carlo samples, and of the finest grid, which all terms share."""
    per_sample = evaluations_per_sample(data)
    sampled = sum(term.samples * int(per_sample[term.k]) for term in terms if not term.queries)
    # A node, like a sample of term 1, takes v and V once each.
    return sampled + int(per_sample[1]) * max((term.nodes(data.dim) for term in terms), default=0)


def paper_work(
    schedule: PaperSchedule, plain: TermStatistics, options: SummationOptions | None
) -> list[TermWork]:
    """The work of the paper's schedule: quantum with `options`, and else randomized."""
    if options is None:
        return [TermWork(k, schedule.level(k), m) for k, m in enumerate(schedule.counts)]
    tasks = paper_tasks(schedule, plain, options).tasks
    return [TermWork(task.k, schedule.level(task.k), task.points, task.queries) for task in tasks]


def monte_carlo_work(
    data: StandardForm, statistics: TermStatistics, interpolated: int, tolerance: float
) -> list[TermWork]:
    """With `data` given, the ResidualModel of the randomized setting."""
    samples = planned_samples(data, statistics, Surrogate(depths=(0,) * interpolated), tolerance)
    return [TermWork(k, None, math.ceil(m)) for k, m in enumerate(samples) if m]


def quantum_work(
    data: StandardForm,
    options: SummationOptions,
    statistics: TermStatistics,
    interpolated: int,
    tolerance: float,
) -> list[TermWork]:
    """With `data` and `options` given, the ResidualModel of the quantum setting."""
    # No clipping is planned for: a solve would enlarge its pilot instead.
    statistics = replace(statistics, exceedance=0 * statistics.exceedance)
    tasks = adaptive_tasks(data, statistics, Surrogate(), tolerance, 0.0, options).tasks
    return [TermWork(task.k, None, task.points, task.queries, task.rms) for task in tasks]


def deterministic_work(
    run: Run, diagnostics: SeriesDiagnostics, tolerance: float, level: int | None
) -> list[TermWork]:
    """The coarsest level whose residuals can be left out, unless `level` is given."""
    residuals = _residuals_by_level(run, diagnostics, level)
    fine_enough = (at for at, found in residuals if found.omission_errors.sum() <= tolerance)
    chosen = next(fine_enough, int(_LEVELS[-1]) if level is None else level)
    return [TermWork(k, chosen) for k in range(_interpolated_terms(diagnostics, tolerance))]


def adaptive_work(
    run: Run,
    diagnostics: SeriesDiagnostics,
    tolerance: float,
    model: ResidualModel,
    *,
    level: int | None,
    surrogate: bool,
) -> list[TermWork]:
    """The cheapest of no surrogate and the full grids of each level, unless `level` is given."""

    def cost(terms: list[TermWork]) -> int:
        return evaluations(run.data, terms) + sum(term.queries for term in terms)

    choices = [model(diagnostics.pilot.plain, 0, tolerance)] if level is None else []
    if surrogate:
        count = _interpolated_terms(diagnostics, tolerance)
        for at, statistics in _residuals_by_level(run, diagnostics, level):
            terms = {k: TermWork(k, at) for k in range(count)}
            terms |= {t.k: t._replace(level=at) for t in model(statistics, count, tolerance)}
            choices = [min([*choices, list(terms.values())], key=cost)]
            if 2 ** (at * run.data.dim) > cost(choices[0]):  # no finer grid can pay
                break
    return choices[0]


def _interpolated_terms(diagnostics: SeriesDiagnostics, tolerance: float) -> int:
    """The number of terms after which the rest can be left out."""
    tails = np.cumsum(diagnostics.pilot.plain.size[::-1])
    return max(int((tails > OMISSION_SHARE * tolerance).sum()), 1)


def _residuals_by_level(
    run: Run, diagnostics: SeriesDiagnostics, level: int | None
) -> Iterator[tuple[int, TermStatistics]]:
    """The residuals that the roughness of v and V implies, at `level` or else at every level."""
    plain, box = diagnostics.pilot.plain, SurrogateBuilder(run, diagnostics).box()
    levels = _LEVELS if level is None else np.array([level])
    v_errors, V_errors = (
        norm(run, diagnostics, name).errors(box, levels.astype(float)) / _BOUND_PER_TYPICAL
        for name in FIELDS
    )
    for at, v_error, V_error in zip(levels.tolist(), v_errors, V_errors, strict=True):
        yield at, _light_tailed(propagated_errors(plain, v_error, V_error * plain.size[0]))


def _light_tailed(sizes: Array) -> TermStatistics:
    """Residuals of these sizes, with the mean zero and nothing past their peaks."""
    zeros = np.zeros_like(sizes)
    return TermStatistics(
        mean=zeros,
        size=sizes,
        deviation=sizes,
        peak=_PEAK_PER_TYPICAL * sizes,
        tail_index=zeros + LIGHTEST_TAIL,
        exceedance=zeros,
    )
