"""What the pilots of a multilevel sum ask of quantum summation.

A pilot of N paths has an error e that counts the events too rare for it, as error_breakdown.py
finds them. An event of the chance 1/N and the mean e has the size N e and the mean square N e². So
N e² is a floor on the mean square, and a table of m paths has the error e √(N / m).
"""

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.summation import ParetoTails, Summand

from .error_breakdown import MultilevelErrorBreakdown, with_summations
from .loop import MultilevelLoop

_DEVIATION_MARGIN = 1.15  # on a deviation that was measured on a few hundred paths
# Even a bounded term is given a light tail. A correction is often mostly zero, which overstates its
# index, and past the last the mean would be nearly infinite.
_LIGHTEST_TAIL, _HEAVIEST_CORRECTION, _HEAVIEST_TAIL = 0.1, 0.5, 0.9
# A bias that is a pilot's noise says little of the next draw's. That is seldom more errors.
_USUAL_WEIGHT = 2.5
_RARE_FALL = 2**-0.5  # of a level's mean square, where paths cross a jump
_SMALLEST_SPREAD = 1e-100  # for a term whose pilot is constant; its square is still a float


def level_summands(
    loop: MultilevelLoop, breakdown: MultilevelErrorBreakdown, tolerance: float, by_rms: bool
) -> tuple[list[Summand], Array]:
    """With the bias that each term's tail leaves."""
    terms, errors = loop.terms, np.array(breakdown.own_errors)
    paths, variances, peaks, indices = np.array(
        [(term.paths, term.variance, term.peak, term.average.tail_index) for term in terms]
    ).T
    indices = indices.clip(_LIGHTEST_TAIL, _HEAVIEST_TAIL)
    indices[1:] = indices[1:].clip(None, _HEAVIEST_CORRECTION)
    tails = ParetoTails(peaks, indices, 1 / paths)
    bounds = tails.bounds(tolerance, by_rms=by_rms)
    clipping = tails.clipping_bias(bounds)
    rms = np.sqrt(_DEVIATION_MARGIN**2 * variances + tails.mean_square(bounds))
    # An event too rare for the main pilot changes the levels too, on ever fewer of its paths.
    unmet = loop.pilots.weight_range * np.sqrt(_RARE_FALL ** np.arange(len(terms)) / paths[0])
    deviations = np.maximum(errors * np.sqrt(paths), unmet)
    # The size of an event that a pilot cannot rule out.
    rare = np.maximum(loop.pilots.weight_range, np.append(0, (paths * errors)[1:]))
    rms, bounds = (
        np.maximum(np.maximum(*pair), _SMALLEST_SPREAD)
        for pair in ((rms, deviations), (bounds, rare))
    )
    summands = [
        Summand(k, bounds[k], rms[k], deviations[k], cost, cost, weight)
        for k, (term, weight) in enumerate(zip(terms, _weights(loop, breakdown), strict=True))
        for cost in [max(term.term.evaluations, 1)]
    ]
    return summands, clipping


def _weights(loop: MultilevelLoop, breakdown: MultilevelErrorBreakdown) -> Array:
    """The factor on each term's error: the extrapolation's, and that of a bias which is noise."""
    variances = np.square(breakdown.sampling_errors)
    if breakdown.bias_is_noise:
        for back, share in enumerate(reversed(breakdown.noise_shares), 1):
            variances[-back] += share * breakdown.bias**2
    errors = np.array(with_summations(loop.terms, breakdown.own_errors))
    weights = np.divide(np.sqrt(variances), errors, out=np.ones_like(errors), where=errors > 0)
    most = [_USUAL_WEIGHT if term.summed is None else np.inf for term in loop.terms]
    return np.asarray(weights.clip(1, most))
