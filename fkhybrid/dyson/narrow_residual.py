"""The root mean square of a residual that is too narrow for a pilot to meet.

A kink or a jump leaves a residual about one cell of the grid wide, and a pilot meets its peak only
by luck. The grid's own values do not miss it. Their highest octave of modes shows where the
interpolant errs, and the fall from octave to octave shows how much lies past the grid. That is
smeared over blocks of cells, and averaged over paths on which the surrogate stands in for v and V.
So it takes no evaluations.
"""

import functools
import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fkhybrid.arguments import Array

from .pilot import TIMES
from .surrogate import Surrogate
from .surrogate.grid_surrogate import GridSurrogate, TrigonometricInterpolant
from .term_statistics import MASSES, MAX_TERMS, TINY

# A block is at most this many standard deviations of a path wide, so the paths' density varies
# little across it. The paths' ends are drawn so many times too wide, and are weighted for that. So
# they meet every block out to about six deviations.
_BLOCK_WIDTH, _PATHS, _WIDENING = 0.5, 4096, 2.0
# A wave has the kurtosis 1.5 and Gaussian noise 3. Past this one, the smallest pilot meets the
# peaks fewer than eight times.
_NARROW_KURTOSIS = 8
# The mean square falls eightfold an octave at a kink, and twofold at a jump. A faster fall is not
# trusted, since a kink may lie under a smooth peak. The slowest keeps the sum of the octaves to
# come finite, where the grid resolves nothing yet or there is a strong pole.
_FASTEST_FALL, _SLOWEST_FALL = 1 / 8, 0.95
# Aliases slow a jump's fall to as little as 0.67. Past this it is a pole's, which has no bound.
_JUMP_FALL = 0.7
# Aliases cancel most of the highest octave of a kink that lies midway between two nodes. So that
# octave is raised to what the next two predict, by at most this factor.
_MOST_CANCELLED = 4
# A wave past the grid is lost once, and comes back once as an alias. The rest is a margin for where
# a kink lies between the nodes; tests/dyson/test_narrow_residual.py pins it.
_ALIASING, _MARGIN = 2, 2


class NarrowResidual(NamedTuple):
    """For each term, a root mean square, which is 0 where the pilot can be left to measure it.

    Where it is not `resolved`, it is only the least that the residual may have.
    """

    rms: Array
    resolved: bool


class _Misfit(NamedTuple):
    """One field on the paths: its square, and the smeared square of its interpolant's error."""

    squares: Array
    errors: Array
    narrow: bool
    resolved: bool


# A plan asks again for each tolerance that it tries, and each refinement keeps one field as it was.
_KNOWN: WeakKeyDictionary[TrigonometricInterpolant, _Misfit] = WeakKeyDictionary()


def narrow_residual(surrogate: Surrogate) -> NarrowResidual:
    """To first order, the error of one factor at a time, times the others."""
    rms = np.zeros(MAX_TERMS)
    if not isinstance(surrogate, GridSurrogate):
        return NarrowResidual(rms, True)
    v = _misfit(surrogate.initial[-1], at_ends=True)
    V = _misfit(surrogate.potential[-1], at_ends=False)
    if not (v.narrow or V.narrow):
        return NarrowResidual(rms, True)
    # The parts from v and from V, on each cyclic run of k of a path's times.
    weights = _paths(surrogate.initial[-1].values.ndim)[1]
    from_v, from_V, others = weights * v.errors, np.zeros(1), weights * v.squares
    for k in range(len(surrogate.depths)):
        if v.narrow or (k and V.narrow):
            rms[k] = MASSES[k] * np.sqrt(np.mean(from_v + from_V))
        squares, errors = (np.roll(part, -k, axis=0) for part in (V.squares, V.errors))
        from_v, from_V = from_v * squares, from_V * squares + others * errors
        others = others * squares
    return NarrowResidual(rms, all(field.resolved for field in (v, V) if field.narrow))


@functools.cache
def _paths(dim: int) -> tuple[Array, Array]:
    """(TIMES + 1, _PATHS, dim) points at independent times and at the end; and their weights."""
    rng = np.random.default_rng(0)
    times = np.vstack([rng.random((TIMES, _PATHS)), np.ones(_PATHS)])
    order = times.argsort(axis=0), np.arange(_PATHS)
    gaps = np.diff(times[order], axis=0, prepend=0)[..., None]
    y = np.empty((TIMES + 1, _PATHS, dim))
    y[order] = np.cumsum(np.sqrt(gaps) * rng.standard_normal(y.shape), axis=0)
    weights = _WIDENING**dim * np.exp((1 - _WIDENING**2) * (y[-1] ** 2).sum(1) / 2)
    return y + (_WIDENING - 1) * times[..., None] * y[-1], weights


def _misfit(interpolant: TrigonometricInterpolant, *, at_ends: bool) -> _Misfit:
    if interpolant not in _KNOWN:
        _KNOWN[interpolant] = _measure_misfit(interpolant, at_ends)
    return _KNOWN[interpolant]


def _measure_misfit(interpolant: TrigonometricInterpolant, at_ends: bool) -> _Misfit:
    values, box = interpolant.values, interpolant.box
    y, weights = _paths(values.ndim)
    y = y[-1:] if at_ends else y[:-1]
    squares = interpolant.evaluate(y.reshape(-1, values.ndim), 1, None).reshape(y.shape[:-1]) ** 2
    shape = np.array(values.shape)
    widest = 2 ** np.floor(np.log2(np.maximum(_BLOCK_WIDTH * shape / box.periods, 1)))
    sides = np.gcd(shape, np.minimum(widest, shape).astype(int))  # of a block, in nodes
    places = np.floor((y - box.origin) / box.periods * (shape // sides)).astype(int)
    index = tuple(np.moveaxis(places % (shape // sides), -1, 0))

    def smeared(field: Array) -> Array:
        blocks = field.reshape(np.column_stack([shape // sides, sides]).ravel())
        return np.asarray(blocks.mean(axis=tuple(range(1, blocks.ndim, 2)))[index])

    top, *lower = (octave**2 for octave in _highest_octaves(values))
    errors = smeared(top)
    energy = max(float(np.mean(weights * errors)), TINY)
    narrow = np.mean(weights * smeared((top / energy) ** 2)) > _NARROW_KURTOSIS
    second, third, fifth = (
        max(float(np.mean(weights * smeared(octave))), TINY) for octave in lower
    )
    cancelled = np.clip(second / energy * second / third, 1, _MOST_CANCELLED)
    # Aliases can hide a pole in the highest octaves, and a smooth part in the lowest.
    fall = math.sqrt(max(energy / third, third / fifth))
    ratio = np.clip(fall, _FASTEST_FALL, _SLOWEST_FALL)
    errors *= _ALIASING * _MARGIN * cancelled * ratio / (1 - ratio)
    return _Misfit(squares, errors, bool(narrow), bool(fall <= _JUMP_FALL))


def _highest_octaves(values: Array) -> list[Array]:
    """At the nodes: the modes that the first three halvings of every axis lose, and the fifth."""
    waves = [abs(np.fft.fftfreq(n)) for n in values.shape[:-1]]
    waves.append(np.fft.rfftfreq(values.shape[-1]))
    frequency, modes = functools.reduce(np.maximum.outer, waves), np.fft.rfftn(values)
    bands = ((frequency > 1 / n) & (frequency <= 2 / n) for n in (4, 8, 16, 64))
    return [np.fft.irfftn(modes * band, values.shape, range(values.ndim)) for band in bands]
