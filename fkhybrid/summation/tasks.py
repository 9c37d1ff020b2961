"""The estimator, the queries and the points that meet a tolerance at the least cost."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from fkhybrid import quantum
from fkhybrid.arguments import Array

from .options import SummationOptions, SummationTask

# The error of the tables' random points, relative to that of their summation. The paper has 1. A
# smaller one saves at most a seventh of the queries, and lengthens tables as its inverse square.
_SAMPLING_RATIO = 0.6
# With fewer queries an outcome says little more than the bound does. Fewer points save nothing.
FEWEST_QUERIES, _FEWEST_POINTS = 15, 32
_LARGEST_COUNT = 1e149  # fk.quantum takes counts up to 1e150
_REFERENCE_QUERIES = 1000  # enough that error × queries has levelled off, for a bound
# With an rms, error × queries keeps growing, and is interpolated between these budgets.
_TABULATED_QUERIES = [FEWEST_QUERIES, *(30 << n for n in range(10)), 10**5, 10**7, 10**12, 10**149]
_PASSES = 3  # the constants depend only weakly on the errors that they decide
_TINY = 1e-300


@dataclass(frozen=True)
class Summand:
    """What counted evaluations show of term k. `bound` is infinite if they show none.

    The mean of m points has the error `deviation` / √m.
    """

    k: int
    bound: float
    rms: float
    deviation: float
    evaluations: float  # of one point
    query_cost: float = 1.0
    weight: float = 1.0  # the factor on its error, in the error of the whole


def planned_tasks(
    summands: list[Summand], allowed: float, options: SummationOptions
) -> list[SummationTask]:
    """The cheapest tasks whose weighted errors, with those of their points, come to `allowed`.

    Each is summed by its bound or by its rms, whichever takes fewer queries.
    """
    if not summands:
        return []
    bound, rms, deviation, evaluations, cost, weight = (
        np.array([getattr(summand, name) for summand in summands], dtype=float)
        for name in ("bound", "rms", "deviation", "evaluations", "query_cost", "weight")
    )
    share = allowed / math.hypot(1, _SAMPLING_RATIO)
    by_bound = _bound_constant(**options.names) * bound  # error × queries
    sizes, by_rms = np.minimum(by_bound, rms), np.full(len(summands), np.inf)
    for _ in range(_PASSES):
        # Σ cost size / error is least, at a fixed Σ error², when errors go as (cost size)^(1/3).
        errors = _shares(np.cbrt(cost * weight * sizes), share) / weight
        if options.takes_rms:
            by_rms = rms * _rms_constant(errors / np.maximum(rms, _TINY), options)
        sizes = np.minimum(by_bound, by_rms)
    queries = np.clip(sizes / errors, FEWEST_QUERIES, _LARGEST_COUNT)
    # Points are no part of the cost. Neyman's allocation fills the tables in the least time.
    spreads = np.sqrt(weight * deviation * np.sqrt(np.maximum(evaluations, 1)))
    roots = weight * deviation / _shares(spreads, _SAMPLING_RATIO * share)
    points = np.maximum(np.minimum(roots, _LARGEST_COUNT**0.5) ** 2, _FEWEST_POINTS)
    return [
        SummationTask(
            summand.k,
            math.ceil(queries[i]),
            math.ceil(points[i]),
            summand.bound,
            summand.deviation,
            summand.rms if by_rms[i] < by_bound[i] else None,
        )
        for i, summand in enumerate(summands)
    ]


def _shares(proportions: Array, total: float) -> Array:
    """Positive errors in these proportions, whose squares add up to total²."""
    proportions = np.maximum(proportions / max(proportions.max(), _TINY), _TINY**0.25)
    return np.asarray(total * proportions / np.linalg.norm(proportions))


@functools.cache
def _bound_constant(estimator: str, oracle: str) -> float:
    """The C in: error = C bound / queries."""
    error = quantum.worst_error(_REFERENCE_QUERIES, estimator=estimator, oracle=oracle)
    return _REFERENCE_QUERIES * error


def _rms_constant(errors: Array, options: SummationOptions) -> Array:
    """The C in: error = C rms / queries, for errors in units of the rms."""
    logarithms, constants = _rms_curve(**options.names)
    return np.asarray(np.interp(-np.log(np.maximum(errors, _TINY)), logarithms, constants))


@functools.cache
def _rms_curve(estimator: str, oracle: str) -> tuple[Array, Array]:
    """-log(error), and error × queries, at the tabulated budgets."""
    errors = np.array(
        [
            quantum.worst_error(queries, estimator=estimator, oracle=oracle, rms=1)
            for queries in _TABULATED_QUERIES
        ]
    )
    return -np.log(errors), errors * np.array(_TABULATED_QUERIES, dtype=float)
