"""Finds the kink or the jump that keeps an element from resolving a field."""

import math

import numpy as np

from .residuals import Suspect

# A kink is sought in zooms of this many points, each 64 times closer than the last.
_ZOOM_POINTS, _ZOOMS = 129, 9
# The bend of a smooth field falls by 64² a zoom, and that of a kink by about 64.
_SMOOTH_FALL, _TELLING_ZOOMS = 64**1.5, 2
_NOISE = 1e-14  # of the field's size


def find_kink(suspect: Suspect) -> float | None:
    """The place along its axis at which the field is not smooth, if most lines agree on it."""
    lines, axis = suspect.worst_lines(), suspect.axis
    (low, high), first, sharp = lines[axis], math.nan, np.zeros(1, dtype=bool)
    for zoom in range(_ZOOMS):
        lines[axis] = places = np.linspace(low, high, _ZOOM_POINTS)
        values = suspect.sample.function(lines).reshape(*map(len, lines), -1)
        values = np.nan_to_num(np.moveaxis(values, axis, 0), posinf=0, neginf=0)
        bends = abs(np.diff(values, 2, axis=0)).sum(-1).reshape(_ZOOM_POINTS - 2, -1)
        worst = int(bends.sum(1).argmax())
        bend = bends[worst].sum()
        if zoom <= _TELLING_ZOOMS and zoom and not bend > first / _SMOOTH_FALL**zoom:
            return None
        if bend <= _NOISE * abs(values).max() * bends.shape[1]:
            if zoom < _TELLING_ZOOMS:
                return None
            break
        first = first if zoom else bend
        if zoom <= _TELLING_ZOOMS:
            sharp = bends[worst] > bends[worst].max() / _ZOOM_POINTS
        low, high = places[worst], places[worst + 2]
    return float((low + high) / 2) if 2 * sharp.sum() >= len(sharp) else None
