"""The entry point: from pilot samples to the proposals, and on to the multilevel loop."""

import math

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.estimate import Estimate
from fkhybrid.exploration import divergence
from fkhybrid.exploration.action_scan import ActionScan
from fkhybrid.problem import WALL
from fkhybrid.runtime import Rounds, Run

from .error_breakdown import PilotEvidence
from .lobes.search import LobeSearch
from .log_space import LOG_UNDERFLOW, exp_or_inf
from .loop import OUT_OF_RANGE, LoopDriver, MultilevelLoop
from .multilevel import MultilevelSampler
from .potential_features import find_potential_features
from .proposals.gaussian import MAX_LEVEL, GaussianProposal
from .proposals.infinite_mean import InfiniteExpectation
from .proposals.pilot_sample import PilotSample, checkpoint_guess, draw_pilot, draw_refined_pilot
from .proposals.single import fit_single_proposal
from .strata import fitted_samplers, plain_samplers
from .unexplained_mass import weigh_references

FIT_EVALUATIONS = 20_000  # a smaller budget is better spent on samples than on fitting a proposal
_MOST_RESTARTS = 3  # each discards its samples, for a lobe that one of them led to
# A pilot with a larger relative variance may have missed the paths that matter.
_TRUSTED_VARIANCE = 1
# Weights with a smaller relative variance may be equal on rare paths too. That is tested on paths
# of 2² steps, so wide that a deviation of 5σ becomes one of 2σ.
_NEARLY_EQUAL_VARIANCE, _WIDE_LEVEL, _WIDENING = 1e-3, 2, 2.5

_INITIAL_ALL_ZERO = (
    "initial was zero at the end of every path tried, so z is zero or comes from a region that "
    "they missed. Move point nearer to where initial is not zero"
)
_KILLED = (
    "potential killed every path tried, so z is too small for a float or comes from paths that "
    "were missed. Shorten time, or move point to where potential is higher"
)


def rounds(
    run: Run,
    scan: ActionScan,
    landmarks: dict[str, Array] | None = None,
    *,
    importance_sampling: bool = True,
    drive: LoopDriver = MultilevelLoop.rounds,
) -> Rounds:
    """z by multilevel quasi-Monte Carlo over whole paths, with the time step's bias in its error.

    With `importance_sampling`, paths come from Gaussian proposals fitted to v and V, and only a
    defensive share of them from Brownian motion. `landmarks` are, for each field, (n, d) points at
    which another method found a narrow feature. `drive` estimates the levels.
    """
    plain = draw_refined_pilot(run, GaussianProposal.brownian(run.data.dim), strict=True)
    checkpoint_guess(run, plain.log_mean, plain)
    if importance_sampling and run.evaluations_left >= FIT_EVALUATIONS:
        return (yield from _importance_sampled(run, scan, plain, landmarks or {}, drive))
    return (yield from _plainly_sampled(run, scan, plain, drive))


def _plainly_sampled(run: Run, scan: ActionScan, plain: PilotSample, drive: LoopDriver) -> Rounds:
    if (hopeless := _out_of_range(scan, plain.log_mean, plain)) is not None:
        return hopeless
    samplers, features = plain_samplers(run, plain), find_potential_features(run, [plain], None)
    references = weigh_references(features.trapped, samplers, run.poll)
    evidence = PilotEvidence(references, _weight_range(run, plain), features.least_level, 0)
    sampler = MultilevelSampler(run, scan, samplers, evidence, 0)
    return (yield from drive(sampler, lambda path: False)) or run.latest


def _importance_sampled(
    run: Run, scan: ActionScan, plain: PilotSample, landmarks: dict[str, Array], drive: LoopDriver
) -> Rounds:
    """Fits the proposals and samples; and again, if a sampled path leads to a new lobe."""
    begin = run.data.evaluations
    try:
        pilots = fit_single_proposal(run, plain)
    except InfiniteExpectation as growth:
        return Estimate(math.inf, math.inf, reason=divergence.infinite_reason(scan, growth.field))
    best = pilots[0]
    checkpoint_guess(run, best.log_mean, best)
    lobes, weight_range = LobeSearch(run, scan, pilots, landmarks), _weight_range(run, best)
    estimate, attempt = None, 0
    while estimate is None:
        findings = lobes.search()
        if (hopeless := _out_of_range(scan, findings.pool.log_mean, best)) is not None:
            return hopeless
        samplers = fitted_samplers(run, findings)
        weight_range = max(weight_range, findings.weight_range)
        evidence = PilotEvidence(
            references=weigh_references(findings.references, samplers, run.poll),
            weight_range=weight_range,
            least_level=lobes.potential_features.least_level,
            evaluations=run.data.evaluations - begin,
        )
        sampler = MultilevelSampler(run, scan, samplers, evidence, attempt)
        finds_lobe = lobes.finds_lobe_from if attempt < _MOST_RESTARTS else lambda path: False
        estimate = yield from drive(sampler, finds_lobe)
        attempt += 1
    return estimate


def _out_of_range(scan: ActionScan, log_mean: float, pilot: PilotSample) -> Estimate | None:
    """What to report if the pilots found a mean weight that no float can hold."""
    if log_mean == -math.inf:
        return Estimate(0.0, math.inf, reason=_KILLED if pilot.initial.any() else _INITIAL_ALL_ZERO)
    if exp_or_inf(log_mean) == math.inf:
        return Estimate(math.inf, math.inf, reason=divergence.infinite_reason(scan))
    if log_mean >= LOG_UNDERFLOW:
        return None
    # A mean as low as one node in a wall would make it says that the paths were killed.
    if pilot.variance > _TRUSTED_VARIANCE or log_mean < WALL / 2**MAX_LEVEL:
        return Estimate(0.0, math.inf, reason=_KILLED)
    return Estimate(0.0, math.ulp(0.0), reason=OUT_OF_RANGE)


def _weight_range(run: Run, pilot: PilotSample) -> float:
    """How far, up to 1, a rare path's weight may differ from the rest, as wide paths show."""
    if pilot.variance > _NEARLY_EQUAL_VARIANCE:
        return 1.0
    wide = draw_pilot(run, pilot.proposal, _WIDE_LEVEL, widen=_WIDENING)
    if not wide.finite:
        return 1.0
    weights = np.sign(wide.initial) * np.exp(np.minimum(wide.log_weights - pilot.log_mean, 1))
    return min(float(np.ptp(weights)), 1.0)
