"""Small features of a region that its `inside` does not show from afar.

A walk shortens its steps where `inside` bends. A hole whose dent in `inside` is narrower than a
step gives no warning: paths jump over it on every level, and the levels agree. So `inside` is
scanned for narrow dents, and the walk is told where they are.
"""

import numpy as np

from fkhybrid.arguments import Array, Mask
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import INSIDE
from fkhybrid.process import Survey
from fkhybrid.runtime import Run

# The scan has this many points times d², or so many times more for a formula; and at most that
# share of the evaluations left.
_NUMBERS, _FORMULA_FACTOR, _BUDGET_SHARE = 2**15, 8, 0.02
_SPAN = 0.25  # of the paths' spread: about the step of the coarsest level
# At a dent, `inside` is below its values a span away on both sides of an axis, by this share.
_DEPTH = 0.25
_MOST_LANDMARKS, _APART = (
    48,
    0.25,
)  # each costs a little on every step; they are so many spans apart
# The search for the bottom of a dent has these many rounds of that many trials. Its step begins at
# this share of the span, and is halved when no trial is lower.
_DESCENTS, _TRIALS, _FIRST_STEP = 40, 8, 1 / 16
# A dent shows itself if `inside` still rises by this factor from one span away to two.
_STILL_RISING = 1.25
_HALVINGS = 24  # of the span, to find the width of a hole


def find_landmarks(run: Run[Diffusion], survey: Survey) -> Array:
    """Rows (x, time scale), in the holes that hide."""
    data, rng = run.data, run.rng("landmarks")
    numbers = _NUMBERS * (_FORMULA_FACTOR if data.fields[INSIDE].native else 1)
    count = int(min(numbers / data.dim, _BUDGET_SHARE * run.evaluations_left) / data.dim) + 1
    lengths, points = survey.lengths(), survey.points
    y = points[rng.integers(len(points), size=count)]
    y[:, :-1] += lengths / 2 * rng.standard_normal((count, data.dim))
    spans = _SPAN * lengths
    y = _spread_out(y[_hide(data, y, spans)], _APART * spans)
    if not len(y):
        return np.zeros(0)
    y = _bottoms(data, y, spans, rng)
    y = _spread_out(y[_levels(data, y) <= 0], _APART * spans)
    widths = np.ones(len(y))
    for halving in range(_HALVINGS if len(y) else 0):
        widths[(_beside(data, y, spans / 2**halving) > 0).any(1)] = 0.5**halving
    return np.column_stack([y[:, :-1], survey.times[-1] * (_SPAN * widths) ** 2])


def _levels(data: Diffusion, y: Array) -> Array:
    assert data.domain is not None
    return data.domain.level(data, y.reshape(-1, y.shape[-1])).reshape(y.shape[:-1])


def _beside(data: Diffusion, y: Array, spans: Array) -> Array:
    """(n, d): for each axis, the lower of the levels a span away on its two sides."""
    moves = data.points(np.diag(spans), 0)
    return np.minimum(_levels(data, y[:, None] + moves), _levels(data, y[:, None] - moves))


def _hide(data: Diffusion, y: Array, spans: Array) -> Mask:
    """Which points lie in a dent that ends within a span."""
    near = _beside(data, y, spans)
    dents = (near > 0) & (_levels(data, y)[:, None] < (1 - _DEPTH) * near)
    if (rows := dents.any(1)).any():
        dents[rows] &= _beside(data, y[rows], 2 * spans) < _STILL_RISING * near[rows]
    return np.asarray(dents.any(1))


def _spread_out(y: Array, gaps: Array) -> Array:
    """Some of the points, no two of which are within those gaps on every axis."""
    kept: list[Array] = []
    while len(y) and len(kept) < _MOST_LANDMARKS:
        kept.append(y[0])
        y = y[(abs(y - y[0])[:, :-1] > gaps).any(1)]
    return np.array(kept).reshape(-1, y.shape[1])


def _bottoms(data: Diffusion, y: Array, spans: Array, rng: np.random.Generator) -> Array:
    """By random steps downhill, which begin short so as to stay in the dent."""
    rows, sizes = np.arange(len(y)), np.full((len(y), 1, 1), _FIRST_STEP)
    for _ in range(_DESCENTS):
        trials = np.repeat(y[:, None], _TRIALS + 1, 1)
        trials[:, 1:, :-1] += sizes * spans * rng.standard_normal((len(y), _TRIALS, data.dim))
        best = _levels(data, trials).argmin(1)
        y = trials[rows, best]
        sizes[best == 0] /= 2
    return y
