"""Chooses the surrogate of a steady problem, by the variance that each leaves on a pilot sample."""

import math
from dataclasses import replace

import numpy as np

from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import BoxGeometry
from fkhybrid.runtime import Run

from .euler import StoppedEuler
from .findings import Findings
from .kernel import constant_of, face_values
from .poles import MOST_DIMENSIONS, Poles
from .surrogate import Monomial, SurrogateFit, bases
from .survey import pilot_noise, pilot_paths

_GAIN = 1.7  # in the standard deviation; a step with a surrogate costs about twice as much
_PILOT_STEPS = 8
_FEWEST_EXITS = 400  # a few for each term


def _is_absorbing(data: Diffusion) -> bool:
    """Whether no face reflects. One that does would add the slope of u there."""
    if isinstance(data.domain, BoxGeometry):
        return not data.domain.reflecting.any()
    return all(face_values(data))


def with_surrogate(
    run: Run[Diffusion], found: Findings, scheme: StoppedEuler
) -> tuple[StoppedEuler, float]:
    """The scheme with the best one, if any pays; and its largest misfit, or else infinity."""
    data, rng, motion = run.data, run.rng("surrogate"), found.motion
    if not _is_absorbing(data):
        return scheme, math.inf
    history, plan, far = found.history, found.plan, found.far_points[:, :-1]
    is_bounded = plan.fades and found.is_bounded
    has_poles = motion is not None and not (motion.velocity.any() or motion.logarithmic.any())
    has_poles &= constant_of(data, "potential") == 0
    has_poles &= 1 < data.dim <= MOST_DIMENSIONS
    # Far out, poles fade only in three dimensions or more, and u must then tend to v.
    limit = 0.0 if is_bounded or data.delta is not None else constant_of(data, "initial")
    if limit is None or not (is_bounded or (has_poles and data.dim > 2)):
        return scheme, math.inf
    times = np.linspace(0, plan.horizon, _PILOT_STEPS + 1)
    noise = pilot_noise(data, pilot_paths(data), _PILOT_STEPS, rng)
    exits = np.vstack([stage.exits for stage in history.stages])
    if len(exits := exits[rng.permutation(len(exits))]) < _FEWEST_EXITS:
        return scheme, math.inf
    inner = np.vstack([*(stage.states for stage in history.stages), far]) if is_bounded else far
    fit, polynomials = SurrogateFit(data, inner, exits, plan.horizon, rng), bases(data) * is_bounded

    def scatter(trial: StoppedEuler) -> float:
        return float(trial.weigh(data, times, noise, data.start).values(0.0).std())

    candidates: list[tuple[list[Monomial], bool]] = [(basis, False) for basis in polynomials]
    if has_poles:
        varies = data.varies("source") and is_bounded
        candidates.append((polynomials[-1 if varies else 0] if is_bounded else [], True))
    least, misfit = scatter(scheme), math.inf
    for basis, with_poles in candidates:
        if least < run.settings.rtol * abs(plan.total):
            break
        poles = Poles.behind(data, exits) if with_poles else None
        if (with_poles and poles is None) or (fitted := fit.solve(basis, poles, limit)) is None:
            break
        trial = replace(scheme, stepper=replace(scheme.stepper, surrogate=fitted.formulas))
        if _GAIN * (spread := scatter(trial)) < least:
            scheme, least, misfit = trial, spread, fitted.largest_misfit
    return scheme, misfit
