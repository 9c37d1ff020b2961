"""The best single Gaussian law for the paths. It may follow one lobe of the weight alone."""

import math
from dataclasses import replace

import numpy as np

from ..arguments import Array
from ..runtime import Run
from .fit import diverges, principal_axes, refit, restrained
from .gaussian import Gaussian, quadratic_at
from .stencils import MAX_DENSE_DIM
from .trial import Trial, draw, log_size, resolved, worth

_ROUNDS = 16
_HALVINGS = 3
_SEARCH_WIDTHS = (2, 0.5, 4, 0.25, 8, 0.1, 16)


class Diverges(Exception):
    """The expectation is infinite, through the growth of `field`."""

    def __init__(self, field: str) -> None:
        self.field = field


def choose(run: Run, plain: Trial) -> list[Trial]:
    """Trials of the best law found, which comes first, and of the laws that it was judged by."""
    first = _found(run, plain)
    if first.variance == math.inf:
        return [plain]
    witnesses = [plain] if first is plain else [plain, first]
    best = _improved(run, first, None, witnesses)
    axes = None
    if 1 < run.data.dim <= MAX_DENSE_DIM and run.data.dim**2 + 3000 < worth(run, best):
        axes = principal_axes(run, best)
    if axes is not None:
        turned = _improved(run, best, axes, witnesses)
        best = turned if _risk(turned, witnesses) < _risk(best, witnesses) / 5 else best
    best = _hedged(run, best, witnesses)
    others = [trial for trial in witnesses if trial is not best]
    return [best if axes is None else _aligned(run, best, axes), *others]


def _found(run: Run, plain: Trial) -> Trial:
    """The plain trial, or a wider or narrower one if v is zero at nearly all of its ends."""
    best = plain
    for width in _SEARCH_WIDTHS:
        if np.count_nonzero(best.initial) >= len(best.initial) / 32:
            break
        final = np.outer([0, width**-2 - 1], np.ones(run.data.dim))
        trial = draw(run, replace(plain.law, final=final), plain.level)
        if trial.finite and np.count_nonzero(trial.initial) > np.count_nonzero(best.initial):
            best = trial
    return best


def _improved(run: Run, best: Trial, basis: Array | None, witnesses: list[Trial]) -> Trial:
    """Fits quadratics where the best law's heavy paths went, until that stops paying."""
    for _ in range(_ROUNDS):
        rows = worth(run, best)
        if rows < 500 and _risk(best, witnesses) < 0.1:
            break
        fitted = refit(run, best, basis, stencil=4 * run.data.dim < rows)
        if diverges(run, fitted):
            raise Diverges("potential" if fitted.running[1].min() < 0 else "initial")
        law = restrained(fitted, best.law)
        held_back = not np.array_equal(law.precision, fitted.precision)
        for _ in range(_HALVINGS if best.variance > 0.1 else 1):
            trial = resolved(run, law)
            new, old = _risk(trial, [*witnesses, best]), _risk(best, [*witnesses, trial])
            if new < old:
                break
            law = _blend(law, best.law if best.law.basis is basis else witnesses[0].law)
        else:
            break
        best = trial
        if not held_back and (old < 0.1 or new > 0.8 * old):
            break
    return best


def _blend(one: Gaussian, other: Gaussian) -> Gaussian:
    return replace(
        one, running=(one.running + other.running) / 2, final=(one.final + other.final) / 2
    )


def _hedged(run: Run, best: Trial, witnesses: list[Trial]) -> Trial:
    """A law far from Brownian motion is checked against weaker ones, which may replace it."""
    plain, law = witnesses[0], best.law
    trials = [*witnesses, best]
    while len(trials) < 6 and best.variance > 1e-12 and law.precision.max() > 2:
        law = _blend(law, plain.law)
        if (trial := resolved(run, law)).variance < math.inf:
            trials.append(trial)
        else:
            break
    return min(trials, key=lambda trial: _risk(trial, trials))


def _risk(trial: Trial, witnesses: list[Trial]) -> float:
    """The variance, with that of paths too heavy for the trial to meet but which others met."""
    if trial.variance == math.inf:
        return math.inf
    unseen = 0.0
    for witness in witnesses:
        if witness is not trial and witness.variance < math.inf:
            weights = np.exp(np.minimum(witness.log_weights_under(trial.law) - trial.log_mean, 14))
            mass = np.exp(np.minimum(witness.log_weights - trial.log_mean, 100))
            heavy = weights > trial.weights.max()
            share = mass[heavy] @ ((weights[heavy] - 1) ** 2 / weights[heavy]) / len(mass)
            unseen = max(unseen, float(share))
    return trial.variance + unseen


def _aligned(run: Run, trial: Trial, axes: Array) -> Trial:
    """Lays the Sobol axes along the principal axes or the user's, whichever interact less."""
    law = trial.law
    own, principal = (law.basis, None) if law.basis is not None else (None, axes.T)
    mixing = own
    if worth(run, trial) > 2000:
        turned, straight = (_interaction(run, replace(law, mixing=m)) for m in (principal, own))
        mixing = principal if turned < straight / 2 else own
    return replace(trial, law=replace(law, mixing=mixing))


def _interaction(run: Run, law: Gaussian) -> float:
    """The size of a mixed difference of a one-step weight: zero for a sum over Sobol axes."""
    rng = run.rng("paths", "interaction")
    a, b = rng.standard_normal((2, 128, run.data.dim))
    swap = rng.random(a.shape) < 0.5
    normals = np.concatenate([a, b, np.where(swap, a, b), np.where(swap, b, a)])
    modes = law.walk(law.mixed(normals)[:, None])[0]
    points = law.to_points(modes)
    initial = run.sample("initial", points, finite=False)
    potential = run.sample("potential", points, finite=False)
    with np.errstate(all="ignore"):
        logarithm = log_size(initial) - quadratic_at(law.final, modes)
        logarithm += (potential - quadratic_at(law.running, modes)) / (2 << law.coarsest_level)
        weights = (np.sign(initial) * np.exp(logarithm - logarithm.max())).reshape(4, -1)
        return float(abs([1, 1, -1, -1] @ weights).mean() / abs(weights).mean())
