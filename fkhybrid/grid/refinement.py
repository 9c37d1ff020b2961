"""Finer meshes and wider boxes, until the tolerance is met."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import reasons
from ..arguments import Array
from ..runtime import Run
from ..survey import survey
from .errors import ROUGH_RATIO, Assessment
from .examination import Examiner, within
from .level import SMALLEST, Level, Targets
from .mesh import Box, Mesh, shape
from .periods import usable_periods
from .scan import scan
from .sensitivity import Sensitivity
from .stepping import Decay, Stepping, accuracy

MAX_DIMENSION = 3
MAX_NODES = 2**22
# Per level, in Stepping's units: the most, and the most when the tolerance looks out of reach.
_MAX_WORK, _CHEAP_WORK = 4e9, 4e8
# One solve for z and two for its derivatives, each up to three times as long where V is deep.
_SOLVES_PER_LEVEL = 9
MOST_WORK = _SOLVES_PER_LEVEL * _MAX_WORK
_MAX_WIDENINGS = 8
_MAX_LOSS = 650.0  # the values on one mesh must fit the range of a float
# From a start deeper than this in a wall, a series would have to span the wall's whole height.
_LOWEST_START = -1e8

# By dimension.
_FIRST_NODES = {1: 96, 2: 28, 3: 20}
_BOX_MARGIN = {1: 1e6, 2: 100, 3: 300}  # on a line, a wide box costs less than one more level
_GROWTH = {1: 1.5, 2: 1.4, 3: 1.3}

_BLIND = "initial was zero at every node of every mesh"
_LEAKS = "paths keep reaching the faces of the widest box allowed"
_ROUNDING = "the tolerance is below the rounding error of double precision; loosen it"
_UNDERFLOW = "the value is too small for a float; set atol, or add a constant to potential"


@dataclass(frozen=True)
class Solution:
    """Arrays are (times, points)."""

    values: Array
    errors: Array
    nodes: tuple[int, ...]
    converged: bool


class Refinement:
    """Iterating gives better and better solutions. If none converges, `reason` says why."""

    def __init__(self, run: Run, targets: Targets) -> None:
        self._run, self._targets, self._dim = run, targets, run.data.dim
        self._rng = run.rng("mesh")
        self.reason = ""
        self.final = False  # sampling whole paths would do no better
        self.rough = False  # the residual falls slowly, as it does at jumps and poles
        self.rare: dict[str, tuple[float, float]] = {}  # as in Assessment
        self.work = 0.0  # of all levels so far, in Stepping's units
        self.growth = _GROWTH[self._dim]  # of the nodes on an axis, from level to level
        # A level has this many times the work of all before it.
        self.work_ratio = self.growth ** (self._dim + 1) - 1
        found, scanned = survey(run), scan(run)
        low, high = scanned.box(math.log(_BOX_MARGIN[self._dim] / accuracy(run)))
        low, high = low + targets.points.min(0), high + targets.points.max(0)
        self._box = Box(low, high, usable_periods(run, scanned, low, high))
        self._decay = Decay(top=found.starting_potential, deepest=found.starting_potential)
        self._examiner = Examiner(run, targets, scanned)
        # With a node at the start, z needs no interpolation; but a singularity may sit there.
        self._offset_range = (0.3, 0.7) if found.spiked else (0.002, 0.004)
        # A step must also resolve the spread of the shortest paths.
        spread = 0.8 * math.sqrt(targets.times[0])
        self._steps = np.minimum(self._box.sides / _FIRST_NODES[self._dim], spread)

    def suspects(self, name: str) -> Array:
        """(n, d) points at which a field was far from its interpolant."""
        return self._examiner.suspects(name)

    def __iter__(self) -> Iterator[Solution]:
        last: Assessment | None = None
        sensitivity: Sensitivity | None = None
        widenings = 0
        self.reason = "the finest mesh allowed does not resolve initial and potential"
        while widenings <= _MAX_WIDENINGS and self._affordable(mesh := self._next_mesh(), last):
            level = Level(self._run, mesh, self._targets, self._decay, self.rough)
            earlier, self._decay = self._decay, level.decay
            self.work += _SOLVES_PER_LEVEL * level.stepping.work
            if level.too_coarse and not level.underflows:
                continue
            if level.underflows or not np.isfinite(level.values).all():
                # A coarse mesh can misjudge the growth rate by more than a float's range.
                if abs(level.decay.top - earlier.top) < 1 and level.decay.loss < earlier.loss + 1:
                    yield self._out_of_range(level)
                    return
                self._steps = np.array([axis.step for axis in mesh]) / _GROWTH[self._dim]
                continue
            with np.errstate(over="ignore", invalid="ignore"):
                sensitivity, found = self._examiner.examine(level, sensitivity, last)
            self.rare = found.rare
            yield Solution(found.values, found.errors, shape(mesh), within(found.errors, level))
            if (found.errors <= np.maximum(0.99 * level.tolerances, 4 * found.floor)).all():
                self.reason, self.final = _ROUNDING, True
                return
            self.rough = found.ratio > ROUGH_RATIO and found.size > 1e-4
            if level.vanishes and not found.rare and level.stepping.work > _CHEAP_WORK / 10:
                self.reason = _BLIND
                return
            deepest = min(level.decay.deepest, sensitivity.ending_potential + 5)
            self._decay = replace(level.decay, deepest=deepest)
            last, steps = found, np.array([axis.step for axis in mesh])
            self._steps = np.minimum(self._steps, steps) / _GROWTH[self._dim]
            margins = sensitivity.margins(max(0.1 / self._dim, 1e-15 * sensitivity.magnitude))
            if margins.any():
                if sensitivity.leak.max() > 1e-2 * sensitivity.magnitude:
                    last, self._steps, widenings = None, steps, widenings + 1
                self._box, sensitivity = self._box.widened(margins), None
        if widenings > 2 and last is None:
            self.reason = _LEAKS

    def _next_mesh(self) -> Mesh:
        self._steps = np.minimum(self._steps, self._decay.longest_step)
        return self._box.mesh(self._steps, self._rng.uniform(*self._offset_range, self._dim))

    def _out_of_range(self, level: Level) -> Solution:
        self.final = level.underflows or level.may_overflow
        if self.final:
            self.reason = _UNDERFLOW if level.underflows else reasons.infinite(survey(self._run))
        errors = np.full_like(level.values, SMALLEST if level.underflows else math.inf)
        return Solution(level.values, errors, shape(level.mesh), converged=False)

    def _affordable(self, mesh: Mesh, last: Assessment | None) -> bool:
        stepping = Stepping(mesh, self._decay, accuracy(self._run))
        if self._decay.top < _LOWEST_START:
            return False
        stages = len(self._targets.times)
        work = stepping.work * math.sqrt(stages)
        # Each segment keeps two arrays.
        stored = stepping.nodes * max(1, (stepping.segments + stages) / 8)
        if stored > MAX_NODES or work > _MAX_WORK or self._decay.loss > _MAX_LOSS:
            return False
        if (
            work > _CHEAP_WORK / 4
            and self._targets.points.size == self._dim
            and survey(self._run).quadratic
        ):
            return False  # paths from a fitted Gaussian law are then exact
        # In one dimension a narrow feature may yet be resolved, and the error then collapses.
        if work < _CHEAP_WORK or last is None or self._dim == 1:
            return True
        # Hope for the square of the residual's rate of decay, but no less than order 2.
        growth, settings = _GROWTH[self._dim], self._run.settings
        levels = 1 + math.log(_MAX_WORK / work) / math.log(growth) / (self._dim + 2)
        best = last.bias * min(last.ratio**2, growth**-2) ** levels
        return bool((best < 2 * np.maximum(settings.atol, settings.rtol * abs(last.values))).all())
