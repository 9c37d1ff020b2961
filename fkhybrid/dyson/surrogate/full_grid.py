"""v and V on nested full grids, for one to three dimensions, and the refinement of those."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.runtime import Run

from .box import InterpolationBox
from .grid_surrogate import GridSurrogate, TrigonometricInterpolant
from .normalization import Normalization
from .surrogate import FIELDS, HierarchyRefinement, Surrogate

MAX_FULL_DIMENSION = 3  # that of the C++ transforms
MAX_NODES = 2**20  # limits the memory and the time of the integrals
# The first grid's nodes on each axis. A window widens the box and has a shape of its own.
_FIRST_SIDE, _FIRST_WINDOWED_SIDE = 8, 12

# Values at the nodes are clipped, since huge ones would drown the integrals in rounding. What is
# cut off stays in the residual. Under a window the limit is low, since an unbounded V is largest
# far out, where few paths go.
_LARGEST_POTENTIAL, _LARGEST_WINDOWED_POTENTIAL = 1e4, 50.0
_LARGEST_INITIAL = 1e100  # only keeps squares and sums finite

# The value at the rim is an average with the weights (1 - window)^power, which favour the outermost
# nodes. The floor keeps their sum positive.
_RIM_POWER, _RIM_WEIGHT_FLOOR = 4, 1e-300

# A misfit this many times the top of the spectrum is an alias, or lies between the nodes.
_UNEXPLAINED_MISFIT = 30
_USUAL_FALL = 4  # of an axis's highest modes when it is doubled, as for a kink
# A rough model of the time for a new node, in evaluations, with the transforms, in d = 1, 2, 3.
_COST_PER_NODE = 2, 3, 30


class _NestedGrid:
    """One field on a grid that doubles along one axis at a time and keeps every value."""

    def __init__(
        self,
        run: Run,
        name: str,
        normalization: Normalization,
        box: InterpolationBox,
        shape: Sequence[int],
    ) -> None:
        self._run, self._name, self._normalization, self._box = run, name, normalization, box
        constant = run.data.fields[name].constant is not None
        self.values = self._sample(self._axes([1] * len(shape) if constant else shape))

    def _axes(self, shape: Sequence[int]) -> list[Array]:
        ranges = zip(self._box.origin, self._box.periods, shape, strict=True)
        return [origin + period * np.arange(n) / n for origin, period, n in ranges]

    @property
    def _largest(self) -> float:
        if self._name == "initial":
            return _LARGEST_INITIAL
        return _LARGEST_POTENTIAL if self._box.edges is None else _LARGEST_WINDOWED_POTENTIAL

    def _sample(self, axes: list[Array]) -> Array:
        y = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        values = self._run.sample(self._name, y.reshape(-1, len(axes)), finite=False)
        values = self._normalization.convert(self._name, values.reshape(y.shape[:-1]))
        return np.where(np.isfinite(values), values, 0).clip(-self._largest, self._largest)

    def refine(self, axis: int) -> None:
        shape = list(self.values.shape)
        axes = self._axes(shape)
        shape[axis] *= 2
        axes[axis] = self._axes(shape)[axis][1::2]
        self.values = np.stack([self.values, self._sample(axes)], axis=axis + 1).reshape(shape)

    def interpolant(self, accuracy: float, stride: int = 1) -> TrigonometricInterpolant:
        """The interpolant of every `stride`-th node along each axis."""
        values = self.values[(slice(None, None, stride),) * self.values.ndim]
        if self._box.edges is not None and values.size > 1:
            along = (self._box.window(*axis) for axis in enumerate(self._axes(values.shape)))
            window = functools.reduce(np.multiply.outer, along)
            # Fading to the value at the rim, not to zero, leaves data that level off as they are.
            rim = np.average(values, weights=(1 - window) ** _RIM_POWER + _RIM_WEIGHT_FLOOR)
            values = rim + window * (values - rim)
        return TrigonometricInterpolant(values, self._box, accuracy)


def with_finer_grids(
    run: Run, normalization: Normalization, surrogate: GridSurrogate, gain: float, terms: int
) -> GridSurrogate:
    """A surrogate of that many terms, whose grids have up to `gain` times the nodes."""
    levels = []
    for name in FIELDS:
        coarse = getattr(surrogate, name)[-1]
        shape, tails = np.array(coarse.values.shape), np.array(coarse.spectrum.tails)
        for _ in range(int(math.log2(gain))):
            axis = tails.argmax()
            shape[axis] *= 2
            tails[axis] /= _USUAL_FALL
        grid = _NestedGrid(run, name, normalization, coarse.box, shape.tolist())
        levels.append((grid.interpolant(coarse.accuracy),))
    return GridSurrogate(levels[0], levels[1], (0,) * terms)


class FullGridHierarchy:
    """Refines the field and the axis that err most. `accuracies` are those of v and of V."""

    def __init__(
        self,
        run: Run,
        normalization: Normalization,
        box: InterpolationBox,
        accuracies: tuple[float, float],
        side: int | None = None,
    ) -> None:
        shape = [side or self.first_side(box)] * run.data.dim
        self._accuracies = accuracies
        self._grids = [_NestedGrid(run, name, normalization, box, shape) for name in FIELDS]
        self._finest = [self._grids[i].interpolant(accuracies[i]) for i in range(len(FIELDS))]

    @staticmethod
    def first_side(box: InterpolationBox) -> int:
        return _FIRST_SIDE if box.edges is None else _FIRST_WINDOWED_SIDE

    def surrogate(self, terms: int) -> Surrogate:
        """Terms that take every factor from the present grids, as their one level."""
        return GridSurrogate((self._finest[0],), (self._finest[1],), (0,) * terms)

    def smolyak(self, depths: Sequence[int]) -> Surrogate:
        """Terms of the given depths, on levels that halve from the present grids."""
        strides = [2**level for level in range(max(depths), -1, -1)]
        initial, potential = (
            tuple(grid.interpolant(accuracy, stride) for stride in strides)
            for grid, accuracy in zip(self._grids, self._accuracies, strict=True)
        )
        return GridSurrogate(initial, potential, tuple(depths))

    def next_refinement(self, misfits: tuple[float, float]) -> HierarchyRefinement:
        """Doubles the axis whose highest modes are largest, or the coarsest if none is large."""
        field = int(misfits[1] > misfits[0])
        grid, tails = self._grids[field], np.array(self._finest[field].spectrum.tails)
        explained = tails.max() > misfits[field] / _UNEXPLAINED_MISFIT
        axis = int(tails.argmax() if explained else np.argmin(grid.values.shape))

        def refine() -> None:
            grid.refine(axis)
            self._finest[field] = grid.interpolant(self._accuracies[field])

        nodes = grid.values.size if 1 < grid.values.size <= MAX_NODES // 2 else math.inf
        return HierarchyRefinement(nodes, nodes * _COST_PER_NODE[grid.values.ndim - 1], refine)
