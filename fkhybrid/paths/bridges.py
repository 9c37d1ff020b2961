"""Quadratics that follow V along one path, and so give the bridges of the paths near it."""

from dataclasses import replace

import numpy as np

from ..arguments import Array
from .fit import restrained
from .gaussian import Gaussian, quadratic_at
from .stencils import MAX_DENSE_DIM, Function, differences
from .trial import Trial

# A path visits another well if V there exceeds the quadratic by this much. Paths that stay then
# gain a factor of about e² over those that the quadratic expects.
_OTHER_WELL = 4.0


def local_law(potential: Function, base: Gaussian, point: Array) -> Gaussian:
    """In the modes of `base`, the quadratic through V over the spread of paths around a point."""
    centre = base.to_modes(point)
    # A bridge's midpoint has the variance 1/4 with no stiffness, and 1 / 2√k with much.
    spread = (4 + 2 * np.sqrt(np.maximum(base.running[1], 0))) ** -0.5
    # Off the point itself, which may be a pole that a climb has run into.
    centre = centre + spread * np.cos(np.arange(len(centre))) / 2
    slope, bend = differences(lambda modes: potential(base.to_points(modes)), centre, spread)
    running = np.array([slope - bend * centre, -bend])
    return restrained(replace(base, running=running), base)


def misfit(law: Gaussian, trial: Trial) -> float:
    """The typical size of ∫(V - the law's quadratic) on a trial's paths, less its median."""
    with np.errstate(invalid="ignore", over="ignore"):
        rest = (trial.potential - quadratic_at(law.running, law.to_modes(trial.points))).mean(0)
        return float(np.median(abs(rest - np.median(rest))))


def tunnelling_law(potential: Function, law: Gaussian, path: Array) -> Gaussian | None:
    """For a path (steps, d) that visits a well of V which `law` does not know: a law for both.

    Such paths may cross at any time, so no one classical path stands for them. Along the line
    between the wells the law is made so soft that it spreads over both; across it, nothing changes.
    """
    modes = law.to_modes(np.vstack([np.zeros_like(path[:1]), path]))
    with np.errstate(invalid="ignore"):
        rest = potential(law.to_points(modes)) - quadratic_at(law.running, modes)
        farthest = int(np.argmax(rest[1:])) + 1
        if not rest[farthest] - rest[0] > _OTHER_WELL or modes.shape[1] > MAX_DENSE_DIM:
            return None
    force, stiffness = law.running
    home = law.walk(np.zeros((1, len(path), len(force))))[farthest - 1, 0]
    length = np.linalg.norm(line := modes[farthest] - home)
    if not length > 0:
        return None
    line = line / length
    own = line @ (stiffness * line)
    # An oscillator of stiffness k spreads by (4k)^(-1/4), which should be half the distance.
    soft = 4 / length**4
    if soft > own / 2:
        return None
    across = np.eye(len(line)) - np.outer(line, line)
    values, vectors = np.linalg.eigh((across * stiffness) @ across + soft * np.outer(line, line))
    force = across @ force + soft * (line @ home + length / 2) * line
    basis = np.ascontiguousarray(law.to_points(vectors.T).T)
    return Gaussian(np.array([force @ vectors, values]), np.zeros_like(law.final), basis)
