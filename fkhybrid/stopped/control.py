"""Chooses the surrogate of a steady problem, by the variance that each leaves on a pilot sample."""

import math
from dataclasses import replace

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import BoxGeometry
from fkhybrid.process import Edge
from fkhybrid.runtime import Run

from .euler import StoppedEuler
from .findings import Findings
from .kernel import constant_of, face_values
from .poles import MOST_DIMENSIONS, Poles
from .surrogate import Monomial, SurrogateFit, bases
from .survey import pilot_noise, pilot_paths

_GAIN = 1.7  # in the standard deviation; a step with a surrogate costs about twice as much
_PILOT_STEPS = 8
_FEWEST_EXITS, _AMPLE_EXITS = 400, 2000  # a few for each term; and enough to test the fit
_AMPLE_BUDGET = 1e8  # evaluations: with fewer left, no more exits are sought
_BACK = 0.1  # of the way from an exit to the start
_ON_BOUNDARY = 1e-4  # of the usual depth in the domain


def _is_absorbing(data: Diffusion) -> bool:
    """Whether no face reflects. One that does would add the slope of u there."""
    if isinstance(data.domain, BoxGeometry):
        return not data.domain.reflecting.any()
    return all(face_values(data))


def _exits(
    run: Run[Diffusion],
    found: Findings,
    scheme: StoppedEuler,
    times: Array,
    rng: np.random.Generator,
) -> Array:
    """(n, d) points of the boundary: the population's, and more if most of it has escaped."""
    data, exits = run.data, np.vstack([stage.exits for stage in found.history.stages])
    if 0 < len(exits) < _AMPLE_EXITS and run.evaluations_left > _AMPLE_BUDGET:
        noise = pilot_noise(data, pilot_paths(data, 2 * _AMPLE_EXITS), len(times) - 1, rng)
        schedule = replace(scheme.schedule(data, times, data.start), chances=np.zeros(0))
        # From beside the boundary, so that many meet it.
        starts = exits[rng.integers(len(exits), size=noise.shape[2])]
        starts = data.confined(data.points(starts + _BACK * (data.start - starts), 0))
        more = scheme.stepper.walk(data, schedule, noise, starts[:, :-1], traced=True).exits
        exits = np.vstack([exits, more[np.isfinite(more).all(1)]])
    # Where a point could not be brought to the boundary, the kernel has left it inside.
    usual = np.median(found.domain.level(data, found.survey.points[:: len(times)]))
    return np.asarray(
        exits[found.domain.level(data, data.points(exits, 0)) <= _ON_BOUNDARY * usual]
    )


def with_surrogate(
    run: Run[Diffusion], found: Findings, scheme: StoppedEuler
) -> tuple[StoppedEuler, float]:
    """The scheme with the best one, if any pays; and its largest misfit, or else infinity."""
    data, rng, motion = run.data, run.rng("surrogate"), found.motion
    # Where the noise vanishes, no u fits: the residual has a layer that coarse levels all miss.
    if not _is_absorbing(data) or np.isin(found.survey.edges.kinds, [Edge.ROOT, Edge.POLE]).any():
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
    exits = _exits(run, found, scheme, times, rng)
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
