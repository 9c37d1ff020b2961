"""From pilot paths to the laws that are sampled, and on to an estimate."""

import math

import numpy as np

from .. import reasons
from ..arguments import Array
from ..problem import WALL
from ..result import Estimate
from ..runtime import Rounds, Run, finish
from ..survey import survey
from .audit import audit
from .budget import PilotEvidence
from .gaussian import MAX_LEVEL, Gaussian
from .lobes import LobeSearch
from .pilot import Diverges, choose
from .planning import fitted_plans, plain_plans
from .sampler import OUT_OF_RANGE, Sampler
from .terrain import survey_terrain
from .trial import LOG_UNDERFLOW, Trial, draw, exp_or_inf, offer_guess, resolved

_FIT_ROWS = 20_000  # a smaller budget is better spent on samples than on fitting a law
_MOST_RESTARTS = 3  # each discards its samples, for a lobe that one of them led to

_BLIND = (
    "initial was zero at the end of every path tried, so z is zero or comes from a region that "
    "they missed. Move point nearer to where initial is not zero"
)
_KILLED = (
    "potential killed every path tried, so z is too small for a float or comes from paths that "
    "were missed. Shorten time, or move point to where potential is higher"
)


def estimate(run: Run, *, surrogate: bool) -> Estimate:
    """z by randomized quasi-Monte Carlo over whole paths, with the time step's bias in its error.

    With `surrogate`, paths come from Gaussian laws fitted to v and V, and only a share of them
    from Brownian motion.
    """
    return finish(rounds(run, surrogate=surrogate))


def rounds(run: Run, *, surrogate: bool, landmarks: dict[str, Array] | None = None) -> Rounds:
    """`estimate`, a round at a time.

    `landmarks` are, for each field, points at which another engine found a narrow feature.
    """
    if run.data.constant_initial == 0:
        return Estimate(0.0, 0.0)
    plain = resolved(run, Gaussian.brownian(run.data.dim), strict=True)
    offer_guess(run, plain.log_mean, plain)
    if surrogate and run.rows_left >= _FIT_ROWS:
        return (yield from _fitted(run, plain, landmarks or {}))
    if (hopeless := _out_of_range(run, plain.log_mean, plain)) is not None:
        return hopeless
    plans, terrain = plain_plans(run, plain), survey_terrain(run, [plain], None)
    check = audit(terrain.trapped, plans, run.poll)
    sampler = Sampler(
        run, plans, PilotEvidence(check, _surprise(run, plain), terrain.least_level, 0), 0
    )
    return (yield from sampler.rounds(lambda path: False)) or run.best


def _fitted(run: Run, plain: Trial, landmarks: dict[str, Array]) -> Rounds:
    begin = run.data.rows
    try:
        trials = choose(run, plain)
    except Diverges as growth:
        return Estimate(math.inf, math.inf, reason=reasons.infinite(survey(run), growth.field))
    offer_guess(run, trials[0].log_mean, trials[0])
    search, surprise = LobeSearch(run, trials, landmarks), _surprise(run, trials[0])
    found, attempt = None, 0
    while found is None:
        findings = search.findings()
        if (hopeless := _out_of_range(run, findings.pool.log_mean, trials[0])) is not None:
            return hopeless
        plans = fitted_plans(run, findings)
        surprise = max(surprise, findings.surprise)
        check = audit(findings.witnesses, plans, run.poll)
        pilots = PilotEvidence(check, surprise, search.terrain.least_level, run.data.rows - begin)
        sampler = Sampler(run, plans, pilots, attempt)
        follow = search.follow if attempt < _MOST_RESTARTS else lambda path: False
        found, attempt = (yield from sampler.rounds(follow)), attempt + 1
    return found


def _out_of_range(run: Run, log_mean: float, trial: Trial) -> Estimate | None:
    """What to report if the pilots found a mean weight that no float can hold."""
    if log_mean == -math.inf:
        return Estimate(0.0, math.inf, reason=_KILLED if trial.initial.any() else _BLIND)
    if exp_or_inf(log_mean) == math.inf:
        return Estimate(math.inf, math.inf, reason=reasons.infinite(survey(run)))
    if log_mean >= LOG_UNDERFLOW:
        return None
    # Uneven weights may have missed the paths that matter, and a wall leaves no weight at all.
    if trial.variance > 1 or log_mean < WALL / 2**MAX_LEVEL:
        return Estimate(0.0, math.inf, reason=_KILLED)
    return Estimate(0.0, math.ulp(0.0), reason=OUT_OF_RANGE)


def _surprise(run: Run, trial: Trial) -> float:
    """How far, up to 1, a rare path's weight may differ from the rest, as wide paths show."""
    if trial.variance > 1e-3:
        return 1.0
    wide = draw(run, trial.law, 2, widen=2.5)
    if not wide.finite:
        return 1.0
    weights = np.sign(wide.initial) * np.exp(np.minimum(wide.log_weights - trial.log_mean, 1))
    return min(float(np.ptp(weights)), 1.0)
