"""From the trials of the chosen laws to the plans that batches follow, one for each stratum."""

import math
from dataclasses import replace

import numpy as np

from ..arguments import Array
from ..runtime import Run
from ..sobol import sequence
from .lobes import Findings
from .mixture import Component, Mixture, Stratum
from .pairs import fit_pairs
from .pool import Pool
from .stencils import MAX_DENSE_DIM
from .terms import Plan, Term, Weights
from .trial import LOG_UNDERFLOW, Trial, accuracy, draw, worth

_FINEST_SKELETON = 6
_SKELETON_NUMBERS = 2**16
_CONTROL_PATHS = 512
_LARGEST_REACH = 1e8  # more comes from a wall, and would overflow the squares of the terms
# No component has a smaller share than the first over this, and Brownian motion has about one path
# in this many. So no region is much rarer than under plain paths.
LARGEST_DIVISOR = 16
# The single law stays unless a mixture halves its variance by more than the pool's noise...
_VARIANCE_NOISE = 0.2
# ...or spares it weights this far above the mean on paths that matter.
_HEAVY_WEIGHT = 30.0


def first_terms(run: Run, plan: Plan) -> list[Term]:
    """The main term, then the linear term and two levels, unless V is constant."""
    if run.data.constant_potential is not None:
        return [Term(plan.skeleton, "main")]
    level = plan.skeleton + 1
    return [Term(level, "main"), Term(level, "linear"), *(Term(level + i, "level") for i in (1, 2))]


def plain_plans(run: Run, trial: Trial) -> tuple[Plan, ...]:
    """For Brownian paths with no control variate."""
    return (_coarsest(run, trial),)


def fitted_plans(run: Run, findings: Findings) -> tuple[Plan, ...]:
    """For the single fitted law if it serves, and else for the mixture; with a plain share."""
    if _single_law_serves(findings):
        return _single(run, findings.pool.members[0].trial)
    return _mixed(run, findings)


def _single_law_serves(findings: Findings) -> bool:
    pool, tolerance, single = findings.pool, findings.tolerance, {0: 1.0}
    if pool.members[0].trial.variance == math.inf:
        return False
    if (
        pool.variance(single, tolerance)
        > 2 * pool.variance(findings.shares, tolerance) + _VARIANCE_NOISE
    ):
        return False
    spared = max(tolerance / 3, 10 * pool.heavy_mass(findings.shares, _HEAVY_WEIGHT))
    return pool.heavy_mass(single, _HEAVY_WEIGHT) <= spared


def _single(run: Run, trial: Trial) -> tuple[Plan, ...]:
    plan = _coarsest(run, trial)
    if plan.skeleton == 0 and 1e-12 < trial.variance < 1 and trial.initial.all():
        plan = _controlled(run, plan, trial)
        if plan.control is None and plan.law.mixing is not plan.law.basis:
            # Pairs that are sparse along the user's axes are dense along any others.
            law = replace(plan.law, mixing=plan.law.basis)
            other = _controlled(run, replace(plan, law=law), trial)
            plan = plan if other.control is None else other
    if plan.law.is_brownian:
        return (plan,)
    mixture = _with_plain_share([Component(plan.law)], [1])
    # The law itself is a control variate, so the plain share adds no variance where it fits.
    mass = trial.mean_sign * math.exp(trial.log_mean - plan.log_unit)
    return tuple(
        replace(plan, stratum=Stratum(mixture, index, plan.law), masses=np.array([mass, 0]))
        for index in range(2)
    )


def _mixed(run: Run, findings: Findings) -> tuple[Plan, ...]:
    members = [findings.pool.members[index] for index in findings.shares]
    shares = np.array(list(findings.shares.values()))
    divisors = np.exp2(np.rint(np.log2(np.minimum(shares[0] / shares, LARGEST_DIVISOR))))
    components = _aligned([member.component for member in members], findings.pool)
    mixture = _with_plain_share(components, divisors.astype(int).tolist())
    own = {}
    for index in [i for i, part in enumerate(components) if _has_bridges(part)] or [0]:
        stratum, known = Stratum(mixture, index, components[index].law), members[index].trial
        trial = draw(run, stratum, known.level)
        if trial.variance == math.inf or trial.log_mean < known.log_mean + LOG_UNDERFLOW / 8:
            trial = replace(known, law=stratum.law, stratum=stratum)
        own[index] = _coarsest(run, trial)
    plans = [own.get(index, own[min(own)]) for index in range(len(mixture.components))]
    plans = [replace(plan, stratum=Stratum(mixture, i, plan.law)) for i, plan in enumerate(plans)]
    skeleton, log_unit = max(plan.skeleton for plan in plans), findings.pool.log_mean
    plans = [
        replace(plan, skeleton=skeleton, offset=plan.offset + log_unit - plan.log_unit)
        for plan in plans
    ]
    masses = _masses(run, plans, mixture)
    return tuple(replace(plan, masses=masses) for plan in plans)


def _has_bridges(component: Component) -> bool:
    """A cloud of Brownian paths knows nothing of V, and borrows the bridges of a fitted law."""
    return component.ends is not None or bool(component.law.running.any())


def _with_plain_share(components: list[Component], divisors: list[int]) -> Mixture:
    if any(part.law.is_brownian and part.ends is None for part in components):
        return Mixture(tuple(components), tuple(divisors))
    law = components[0].law
    plain = replace(law, running=0 * law.running, final=0 * law.final)
    paths = sum(1 / divisor for divisor in divisors)
    divisor = 2 ** max(round(math.log2(LARGEST_DIVISOR / paths)), 0)
    return Mixture((*components, Component(plain)), (*divisors, divisor))


def _aligned(components: list[Component], pool: Pool) -> list[Component]:
    """Lays the first Sobol axes along the lobes' directions, where the weight varies most."""
    found = [member.component.direction for member in pool.members]
    known = [direction for direction in found if direction is not None and direction.any()]
    if not known or len(known[0]) > MAX_DENSE_DIM:
        return components
    aligned = []
    for part in components:
        own = part.law.to_points(part.law.end) if part.direction is None else part.direction
        directions = sorted(known, key=lambda other: -(other @ own) / np.linalg.norm(other))
        axes = np.linalg.qr(np.array(directions).T, mode="complete")[0].T
        mixing = np.ascontiguousarray(part.law.to_modes(axes))
        aligned.append(replace(part, law=replace(part.law, mixing=mixing)))
    return aligned


def _masses(run: Run, plans: list[Plan], mixture: Mixture) -> Array | None:
    """The amounts of the components that imitate the integrand, if that halves its variance."""
    term, key = first_terms(run, plans[0])[0], run.key("paths", "masses")
    room = run.rows_left / (8 * term.rows * len(plans))
    count = int(
        max(min(_CONTROL_PATHS // 4, _SKELETON_NUMBERS * 64 / (term.rows * run.data.dim), room), 2)
    )
    values = np.concatenate(
        [plan.sample(run.data, term, (key,), 0, count).values for plan in plans]
    )
    ratios = np.hstack([plan.mixture_ratios(key, count, term.level) for plan in plans])
    roots = np.repeat(np.sqrt(mixture.shares), count)
    masses = np.linalg.lstsq((ratios * roots).T, values * roots, rcond=None)[0]
    # Sampling by strata already removes the differences between their means.
    before, after = (
        mixture.shares @ sample.reshape(len(plans), -1).var(1)
        for sample in (values, values - masses @ ratios)
    )
    return masses if after <= before / 2 + 1e-12 else None


def _controlled(run: Run, plan: Plan, trial: Trial) -> Plan:
    """Adds the model of pairs as a control variate, if it takes most of the variance."""
    term, rows = first_terms(run, plan)[0], worth(run, trial) - 3 * _CONTROL_PATHS
    model = fit_pairs(run, plan.law, term.level, rows)
    # The unresolved variance is in the mean of the model's square, but lies where few paths go.
    if model is None or not model.unresolved < accuracy(run, trial.log_mean) / 2:
        return plan
    key, shape = run.key("paths", "control"), (_CONTROL_PATHS, 1 << term.level, run.data.dim)
    values = plan.sample(run.data, term, (key,), 0, _CONTROL_PATHS).values
    normals = sequence().normal(key, 0, shape[0], shape[1] * shape[2]).reshape(shape)
    features = np.vstack([model.controls(normals), np.ones(_CONTROL_PATHS)])
    factors = np.linalg.lstsq(features.T, values, rcond=None)[0]
    # Sobol points integrate the model better than what it leaves, so a small gain is none.
    if (values - factors @ features).var() < values.var() / 10:
        return replace(plan, control=(model, factors[:2]))
    return plan


def _coarsest(run: Run, trial: Trial) -> Plan:
    """The plan with the coarsest skeleton that leaves little to the levels."""
    if run.data.constant_potential is not None:
        level, log_mass = run.data.constant_potential, trial.law.log_mass
        return Plan(trial.law, 0, np.array([0, 0, level]), 0, 0, trial.log_mean - log_mass - level)
    first = trial.law.coarsest_level
    finest = min(_FINEST_SKELETON, int(math.log2(_SKELETON_NUMBERS / run.data.dim)))
    plan, least = replace(_centred(trial), skeleton=first), math.inf
    for skeleton in range(first, finest + 1):
        if trial.level < skeleton + 2:
            trial = draw(run, trial.stratum or trial.law, skeleton + 2)
            if trial.variance == math.inf or abs(trial.log_mean) > -LOG_UNDERFLOW:
                break
        finer = replace(_centred(trial), skeleton=skeleton)
        rest = _detrended(trial, finer.trend)
        weights = Weights(finer, trial.initial, trial.modes[-1], rest, trial.log_ratios)
        left = weights.change(skeleton, skeleton + 2).std()
        whole = weights.trapezoid(skeleton + 2).std()
        # Where V is singular, a finer skeleton gains too little for its cost.
        if least < min(whole, 0.5) and left > least / 1.3:
            break
        plan, least = finer, left
        if left <= whole / 4 + 30 * accuracy(run, trial.log_mean):
            break
    return plan


def _detrended(trial: Trial, trend: Array) -> Array:
    times = np.linspace(0, 1, len(trial.excess))
    return np.asarray(trial.excess - np.polyval(trend, times)[:, None])


def _centred(trial: Trial) -> Plan:
    """The plan under which the weights, and V along the paths that count, are near 1 and 0."""
    weights = np.minimum(trial.weights, 4)
    weights /= weights.sum()
    times = np.linspace(0, 1, len(trial.excess))
    trend = np.polyfit(times, trial.excess @ weights, 2).astype(np.float64)
    rest = _detrended(trial, trend)
    sizes = np.sort(abs(rest[1:, weights > weights.max() / 100]), axis=None)
    reach = min(2 * sizes[-1 - len(sizes) // 50], _LARGEST_REACH)
    plan = Plan(trial.law, 0, trend, rest[0, 0], reach, 0.0)
    return replace(plan, offset=trial.log_mean - plan.log_unit)
