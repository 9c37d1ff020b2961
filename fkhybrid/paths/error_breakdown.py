"""The error bar of the multilevel estimate: one function for each source of error.

    measured = hypot(the sampling error of each term, time-step bias, rounding)
    error    = hypot(max(measured, rare events), unexplained mass)

Everything is in the samplers' unit, in which the mean size of a weight is about 1. Only the
standard errors are statistics. The other sources are estimates, and their factors are safety
margins and not theorems.
"""

import math
from dataclasses import dataclass

from .level_estimate import LevelEstimate
from .levels import StratumSampler
from .time_step_bias import time_step_bias
from .unexplained_mass import UnexplainedMass

# A rare event is taken to change a level by half as much as the level before, as an error like the
# step would. The linear term is only a remainder of Simpson's rule, and is granted less.
_RARE_EFFECT_FALL = {"level": 2, "linear": 8}
# A correction is often mostly zero, which overstates its tail index. With the index cut here, the
# unseen tail is at most 1.5 times the largest value's part of the mean.
_LARGEST_CORRECTION_INDEX = 0.6
# A number near e^x has the relative rounding error x ε. This is about five machine epsilons.
_EXPONENT_ROUNDING = 1e-15
_LEAST_EXPONENT = 8  # a margin for the operations whose rounding does not grow with an exponent
SOBOL_SPACING = 2.0**-32  # Sobol points have 32 bits
_LEAST_SATTERTHWAITE_SUM = 1e-9  # keeps the degrees of freedom finite where nothing scatters


@dataclass(frozen=True)
class PilotEvidence:
    """What the pilot samples have shown, and the main sample may not."""

    references: UnexplainedMass
    # A path too rare to be sampled may differ from the mean weight by this share of it, up to 1.
    weight_range: float
    least_level: int  # below this, paths jump over thin walls
    evaluations: int  # what the pilots cost


@dataclass(frozen=True)
class MultilevelErrorBreakdown:
    """The sum of the terms, and its error by source."""

    value: float
    sampling_errors: list[float]  # by term
    bias: float  # of the time step
    bias_is_noise: bool  # it may be no more than the last level's sampling error
    rounding: float
    rare_events: float
    unexplained: float
    standard_errors: list[tuple[float, int]]  # by term, each with its number of replicates
    own_errors: list[float]  # by term, each from its own sample and before any extrapolation
    noise_shares: tuple[float, ...] = (1.0,)  # of the last terms, in the variance of a noisy bias

    @property
    def sampling(self) -> float:
        return math.hypot(*self.sampling_errors)

    @property
    def measured(self) -> float:
        return math.hypot(*self.sampling_errors, self.bias, self.rounding)

    @property
    def error(self) -> float:
        return math.hypot(max(self.measured, self.rare_events), self.unexplained)

    @property
    def degrees_of_freedom(self) -> float:
        """Satterthwaite's error⁴ / Σ s⁴ / (R - 1), over standard errors s from R replicates."""
        shares = [(s / self.error) ** 4 / (count - 1) for s, count in self.standard_errors]
        return 1 / max(sum(shares), _LEAST_SATTERTHWAITE_SUM)


def assess(
    terms: list[LevelEstimate], sampler: StratumSampler, pilots: PilotEvidence
) -> MultilevelErrorBreakdown:
    """`terms` are the main term; then, if the time step matters, the linear term and the levels."""
    main, *corrections = terms
    # The main term comes before both the linear term and the first level.
    coarser = [main, main, *corrections[1:]]
    own = [main_sampling_error(main), *map(correction_sampling_error, corrections, coarser)]
    errors = with_summations(terms, own)
    bias, bias_is_noise = time_step_error(terms, errors, pilots.least_level)
    return MultilevelErrorBreakdown(
        value=sum(term.mean for term in terms),
        sampling_errors=errors,
        bias=bias,
        bias_is_noise=bias_is_noise,
        rounding=rounding_error(sampler, pilots.weight_range),
        rare_events=rare_event_error(main, pilots.weight_range),
        unexplained=unexplained_error(main, pilots.references),
        standard_errors=[(term.standard_error, term.replicates) for term in terms],
        own_errors=own,
    )


def with_summations(terms: list[LevelEstimate], errors: list[float]) -> list[float]:
    """The errors of the terms' samples, or of their quantum summations where they have one."""
    pairs = zip(terms, errors, strict=True)
    return [error if term.summed is None else term.summed.error for term, error in pairs]


def main_sampling_error(main: LevelEstimate) -> float:
    """max(standard error, unseen tail).

    Past the largest of N weights w, a power tail of index ξ holds (w - mean) / N · ξ / (1 - ξ).
    """
    average = main.average
    return max(average.standard_error, average.unseen_tail(average.tail_index))


def correction_sampling_error(correction: LevelEstimate, coarser: LevelEstimate) -> float:
    """max(standard error, rare effects, unseen tail), for the linear term or a level.

    A correction has few paths, so what rare ones do to it is judged from the larger sample of the
    term before.
    """
    average = correction.average
    rare = coarser.rare_effect_mass(correction.paths) / _RARE_EFFECT_FALL[correction.term.kind]
    tail = average.unseen_tail(min(average.tail_index, _LARGEST_CORRECTION_INDEX))
    return max(average.standard_error, rare, tail)


def time_step_error(
    terms: list[LevelEstimate], sampling_errors: list[float], least_level: int
) -> tuple[float, bool]:
    """The geometric series of the levels past the last, and whether it may be noise alone.

    It is infinite while paths jump over thin walls, since the levels then do not yet fall.
    """
    levels = terms[2:]
    if not levels:
        return 0.0, False
    if levels[-1].term.level < least_level:
        return math.inf, False
    sizes = [abs(level.mean) for level in levels]
    return time_step_bias(sizes, sampling_errors[-2:], any(term.singular for term in terms))


def rounding_error(sampler: StratumSampler, weight_range: float) -> float:
    """ε Σ|the exponents that were taken out of the weights| + 2⁻³² weight_range."""
    exponents = (
        _LEAST_EXPONENT
        + abs(sampler.scheme.proposal.log_mass)
        + abs(sampler.functional.trend).sum()
        + abs(sampler.functional.offset)
    )
    return float(_EXPONENT_ROUNDING * exponents + SOBOL_SPACING * weight_range)


def rare_event_error(main: LevelEstimate, weight_range: float) -> float:
    """weight_range / N: a sample of N paths cannot rule out an event of probability 1 / N."""
    return weight_range / main.paths if main.summed is None else 0.0


def unexplained_error(main: LevelEstimate, references: UnexplainedMass) -> float:
    """Σ mass · P(not yet sampled), over the pilot paths that outweigh every sampled one."""
    return references.unexplained(main.paths, main.heaviest.weight)
