"""A Gaussian law for the weight around one path: Laplace's, corrected by trials if it is poor."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arguments import Array
from ..runtime import Run
from .action import Action
from .gaussian import Gaussian
from .mixture import Component, Ends, Stratum, log_sum
from .pool import tamed_log_weights
from .stencils import MAX_DENSE_DIM, differences, taylor
from .trial import Trial, draw, resolved

_DIFFERENCE = 1e-3  # second differences of log v then keep about seven digits
# Ends spread at most four times as far as Brownian ones, or as those of the single fitted law.
_LEAST_PRECISION = 1 / 16
# Below the first variance a lobe is Gaussian. Above the second its place is in doubt, and above the
# third its size too: a digital payoff six standard deviations out has no more.
_GAUSSIAN, _POOR, _HOPELESS = 0.02, 3.0, 10.0
# The shares of the curvature of log v that are tried on a lobe that is not Gaussian. At a payoff's
# kink Laplace's law is far too narrow, and its weights would have no variance.
_SOFTENINGS = (0.25, 0.0)
_SCALINGS = (2.0, 4.0, 0.5, 0.25, 0.1, 0.03, 0.01)
_ADAPTATIONS = 6


@dataclass(frozen=True, eq=False)
class Lobe:
    """A component with its trial. `log_weights` count only this lobe's part of the integrand."""

    component: Component
    trial: Trial
    log_weights: Array

    @property
    def log_mass(self) -> float:
        return log_sum(self.log_weights) - math.log(len(self.log_weights))

    @property
    def variance(self) -> float:
        if self.log_mass == -math.inf:
            return math.inf
        return float(np.exp(self.log_weights - self.log_mass).var())

    @property
    def clipped(self) -> Array:
        """The log-weights, cut so that an eighth of the paths count however uneven they are."""
        cut = np.sort(self.log_weights)[-len(self.log_weights) // 8]
        return np.asarray(np.minimum(self.log_weights, cut))

    @property
    def merit(self) -> float:
        """The mass under clipped weights. It is largest for a law that matches the lobe."""
        return log_sum(self.clipped) - math.log(len(self.log_weights))


class LobeFitter:
    """Fits the weight around `path` (steps, d), whose log |v| + ∫V is `log_integrand`.

    `known` gives that logarithm on any paths, as the lobes found so far account for it.
    """

    def __init__(
        self,
        run: Run,
        action: Action,
        path: Array,
        log_integrand: float,
        known: Callable[[Array], Array],
        rows: float,
    ) -> None:
        self._run, self._action, self._path = run, action, path
        self._log_integrand, self._known = log_integrand, known
        self._last_row = run.data.rows + rows
        self._level: int | None = None
        self._slope, self._curvature = self._taylor(path[-1], rows)

    @property
    def flat(self) -> bool:
        """v has no slope at the path's end, and so does not show where its lobe lies."""
        return self._slope is None or not self._slope.any()

    def laplace(self, law: Gaussian) -> Component:
        """The bridges of `law`, to ends under its quadratic for V and the path's for log v."""
        end, free = self._path[-1], law.free
        precisions, axes = _principal(law, self._curvature)
        if self._slope is not None and precisions.min() > _least_precision(law):
            slope = self._slope + law.to_points(free.precision * (free.end - law.to_modes(end)))
            step = slope / precisions if axes is None else axes @ (slope @ axes / precisions)
            # Where v is flat, nothing says that it stays so all the way.
            here, there = self._action.log_initial(np.array([end, end + step]))
            end = end if self.flat and there < here else end + step
        return replace(
            _component(law, end, precisions, axes), direction=end - free_ends(law).centre
        )

    def tried(self, component: Component, stream: int = 0) -> Lobe:
        source = Stratum.alone(component)
        if self._level is None:
            trial = resolved(self._run, source)
            self._level = trial.level
        else:
            trial = draw(self._run, source, self._level, stream=stream)
        # The lobe's share of each path, if its law matched the integrand at the first path.
        log_mass = self._log_integrand - component.log_tilt(self._path[:, None])[0]
        own = log_mass + component.log_tilt(trial.points)
        share = own - np.logaddexp(own, self._known(trial.points))
        return Lobe(component, trial, tamed_log_weights(trial) + share)

    def improved(self, lobe: Lobe) -> Lobe:
        """A better law for a lobe that is not Gaussian, as far as evaluations are left."""
        first = lobe
        if lobe.variance > _GAUSSIAN and self._curvature.any() and self._affordable:
            lobe = self._softened(lobe)
        if lobe.variance > _POOR:
            lobe = self._adapted(lobe)
        if lobe is first:
            return lobe
        return replace(lobe, component=replace(lobe.component, direction=first.component.direction))

    @property
    def _affordable(self) -> bool:
        return self._run.data.rows < self._last_row

    def _taylor(self, end: Array, rows: float) -> tuple[Array | None, Array]:
        """The gradient of log v, or None at a jump; its negative Hessian, a vector if diagonal."""
        function, dim = self._action.log_initial, len(end)
        zero = np.zeros(dim)
        if self._run.data.constant_initial is not None:
            return zero, zero
        if rows < 4 * dim:
            return None, zero
        slope, bend = differences(function, end, np.full(dim, _DIFFERENCE))
        # One oblique second difference shows whether the diagonal is all there is.
        oblique = self._run.rng("paths", "oblique").standard_normal(dim) / math.sqrt(dim)
        down, middle, up = function(end + np.outer([-1, 0, 1], _DIFFERENCE * oblique))
        size = 1 + abs(bend).max()
        if not math.isfinite(down + up) or size * _DIFFERENCE**2 > 1:
            return None, zero
        missed = (down - 2 * middle + up) / _DIFFERENCE**2 - bend @ oblique**2
        if abs(missed) < 1e-4 * size / dim or dim > MAX_DENSE_DIM or rows < dim**2:
            return slope, -bend
        return slope, -taylor(function, end, _DIFFERENCE)[1]

    def _softened(self, lobe: Lobe) -> Lobe:
        """The widest law that is not much worse, since too narrow a one hides its own variance."""
        law, centre, first = lobe.component.law, _ends(lobe).centre, lobe
        for share in _SOFTENINGS:
            other = self.tried(_component(law, centre, *_principal(law, share * self._curvature)))
            if other.variance > min(first.variance, _POOR) + _POOR or other.merit < lobe.merit - 1:
                break
            lobe = other
        return lobe

    def _adapted(self, lobe: Lobe) -> Lobe:
        """The best of some overall sizes, then moved and sized to match its weighted ends."""
        law, ends = lobe.component.law, _ends(lobe)
        for factor in _SCALINGS:
            if self._affordable and (factor > 1 or not lobe.variance < _HOPELESS):
                other = self.tried(_with_ends(law, replace(ends, scales=factor * ends.scales)))
                lobe = other if other.merit > lobe.merit else lobe
        best = lobe
        for stream in range(1, _ADAPTATIONS + 1):
            if lobe.merit == -math.inf or lobe.variance < 1 or not self._affordable:
                break
            moved = _matched(lobe)
            if moved.resembles(_ends(lobe)):
                break
            lobe = self.tried(_with_ends(law, moved), stream)
            best = lobe if lobe.merit > best.merit else best
        return best


def free_ends(law: Gaussian) -> Ends:
    """The ends of paths weighted by the law's quadratic for V alone, held to a finite spread."""
    least, free = _least_precision(law), law.free
    precisions = np.maximum(free.precision, least)
    centre = np.where(free.precision > least, free.end, 0)
    return Ends(law.to_points(centre), precisions**-0.5, law.basis)


def _least_precision(law: Gaussian) -> float:
    return _LEAST_PRECISION * min(float(law.precision.min()), 1)


def _principal(law: Gaussian, curvature: Array) -> tuple[Array, Array | None]:
    """The precisions of the ends and their axes, with that much curvature from log v."""
    own = law.free.precision
    if law.basis is None and curvature.ndim == 1:
        return own + curvature, None
    basis = np.eye(len(own)) if law.basis is None else law.basis
    matrix = curvature if curvature.ndim == 2 else np.diag(curvature)
    precisions, axes = np.linalg.eigh((basis * own) @ basis.T + matrix)
    return precisions, axes


def _ends(lobe: Lobe) -> Ends:
    assert lobe.component.ends is not None
    return lobe.component.ends


def _matched(lobe: Lobe) -> Ends:
    """Ends with the mean and overall spread of the weighted trial: a cross-entropy step."""
    ends, points = _ends(lobe), lobe.trial.points[-1]
    weights = np.exp(lobe.clipped - log_sum(lobe.clipped))
    normals, noise = ends.whiten(points), points.shape[1] * (weights @ weights)
    shift = weights @ normals
    # James and Stein's shrinkage: in many dimensions most of a measured shift is noise.
    trust = max(1 - noise / max(shift @ shift, 1e-300), 0)
    spread = math.sqrt(weights @ np.square(normals - trust * shift).mean(1))
    centre = ends.centre + trust * (weights @ points - ends.centre)
    return replace(ends, centre=centre, scales=spread * ends.scales)


def _component(law: Gaussian, centre: Array, precisions: Array, axes: Array | None) -> Component:
    scales = np.maximum(precisions, _least_precision(law)) ** -0.5
    return _with_ends(law, Ends(centre, scales, axes))


def _with_ends(law: Gaussian, ends: Ends) -> Component:
    """`law` gives only bridges. It gets similar ends, so that ratios of densities stay moderate."""
    free, precision = law.free, math.exp(-2 * np.log(ends.scales).mean())
    force = precision * law.to_modes(ends.centre) - free.precision * free.end
    return Component(replace(law, final=np.array([force, precision - free.precision])), ends)
