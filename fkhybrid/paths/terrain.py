"""What the pilots have seen of V that sampling would get wrong: thin walls, and distant wells."""

from dataclasses import dataclass

import numpy as np

from ..arguments import Array
from ..plateau import find_plateau
from ..runtime import Run
from .audit import Witnesses
from .barriers import least_level
from .trial import Trial
from .wells import trapped_paths

_KEPT = 64  # of each trial's nodes: this many of the highest, and of the lowest


@dataclass(frozen=True)
class Terrain:
    least_level: int  # below this, paths jump over thin walls
    trapped: list[Witnesses]


def survey_terrain(run: Run, trials: list[Trial], landmarks: Array | None) -> Terrain:
    """The first trial's paths carry the weight. Another engine found V narrow at `landmarks`."""
    if run.data.constant_potential is not None or not trials[0].finite:
        return Terrain(0, [])
    ordinary = trials[0].potential.ravel()
    plateau = find_plateau(run, "potential", ordinary, run.rng("paths", "terrain"))
    points, values = [plateau.points], [plateau.values]
    for trial in trials:
        order = np.argsort(trial.potential, axis=None)
        kept = np.unravel_index(np.append(order[:_KEPT], order[-_KEPT:]), trial.potential.shape)
        points.append(trial.points[kept])
        values.append(trial.potential[kept])
    if landmarks is not None:
        points.append(landmarks)
        values.append(run.sample("potential", landmarks, finite=False))
    known = np.concatenate(points), np.concatenate(values)
    # Walls may hold most nodes, so their depth is measured from a high quantile.
    middle, high = np.quantile(ordinary, [0.5, 0.9])
    return Terrain(
        least_level(run, *known, high), [trapped_paths(run, *known, max(middle, high - 1e4))]
    )
