"""A mesh in space and time, and how its errors choose the next one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fkhybrid.arguments import Array, Mask
from fkhybrid.process.timeline import Timeline

from .axis import TOP_MODES
from .kinks import find_kink
from .layout import Partition
from .radau import Steps, tableau
from .residuals import FieldCheck, Suspect
from .transient import first_steps

# By dimension: the stages of a time step, and the highest order, with which the factors grow fast.
_STAGES, _HIGHEST_ORDER = {1: 6, 2: 4, 3: 4}, {1: 12, 2: 10, 3: 8}
# The factors of the largest mesh take about a gigabyte, and some seconds.
MAX_NODES = {1: 3000, 2: 50_000, 3: 24_000}
_LEAST_REFINED_ORDER = 6  # for an angle that turns out to have something to resolve
_MAX_STORED = 2**23  # numbers in the states of all stages; a quarter of it if fields change in time
_MOST_WIDENINGS = {1: 7, 2: 5, 3: 5}  # by dimension. Each adds twice the elements of the last
_LARGEST_GROWTH = 2.0  # of V times a step. An L-stable step damps what grows much faster
# In tolerances: what is left alone of all elements, of the time steps, and of each cut-off.
_ELEMENT_SHARE, _STEP_SHARE, _LEAK_SHARE = 0.4, 0.2, 0.05
# By dimension: an error this far below the largest waits for a later mesh, since elements are dear.
_PATIENCE = {1: 1e4, 2: 30.0, 3: 8.0}
_STEP_PATIENCE = 100.0  # the same among time steps
_GRADINGS = {1: 3, 2: 2, 3: 1}  # by dimension, the cuts towards a singularity on one mesh
# Steps of twice the length err by about this many times the steps' own estimate.
_STEP_HANDICAP = 10
_MOST_KINKS, _KINK_SHARE = 16, 0.1  # that are sought on one mesh, behind errors of these tolerances


@dataclass(frozen=True)
class MeshErrors:
    """In tolerances. `elements` and `steps` are means over the targets, and the rest are sums.

    Such a sum bounds the error of each target, and is multiplied by `share`.
    """

    elements: list[Array]
    steps: Array
    gap: float  # the largest, to the solution of lower order
    suspects: list[Suspect]
    leaks: Array
    escaping: Mask  # the cut-offs that reflect paths which would have escaped
    noisy: list[Mask]  # by axis, the elements in which the density is not resolved
    too_coarse: Sequence[Mask]
    rounding: float
    share: float
    growth: float  # the largest V

    @property
    def of_mesh(self) -> float:
        return float(sum(part.sum() for part in self.elements) + self.steps.sum())

    @property
    def of_data(self) -> float:
        fields = sum(suspect.error for suspect in self.suspects)
        return float(self.share * (fields + self.leaks.sum() + self.rounding))

    def scaled_to_the_gap(self) -> tuple[list[Array], Array]:
        """Of elements and steps. If the gap is larger, they say only where the error lies."""
        steps = self.steps * (_STEP_HANDICAP if self.gap > self.of_mesh else 1)
        total = sum(part.sum() for part in self.elements) + steps.sum()
        factor = max(self.gap / total, 1) if total > 0 and self.gap < math.inf else 1
        *elements, steps = (np.nan_to_num(factor * a, nan=np.inf) for a in (*self.elements, steps))
        return elements, steps

    def resolves_growth(self, plan: "MeshPlan") -> bool:
        return plan.steps is None or self.growth * plan.steps.lengths.max() <= 2 * _LARGEST_GROWTH


@dataclass(frozen=True)
class MeshPlan:
    """`steps` are those of the coarser solve, or None in a steady state."""

    partitions: list[Partition]
    steps: Steps | None
    widenings: NDArray[np.intp]  # (d, 2)
    last_leaks: Array | float = math.inf  # (d, 2), unless that side has been widened since

    @classmethod
    def first(cls, partitions: list[Partition], times: Array, timeline: Timeline) -> "MeshPlan":
        dim, steps = len(partitions), None
        if times[-1] < math.inf:
            steps = first_steps(tableau(_STAGES[dim]), times, timeline)
        widenings = np.zeros((dim, 2), dtype=np.intp)
        return cls(partitions, steps, widenings)

    @property
    def nodes(self) -> int:
        return math.prod(own.nodes for own in self.partitions)

    def fits(self, is_timed: bool) -> bool:
        rows = 1 if self.steps is None else 2 * self.steps.nodes.size * (4 if is_timed else 1)
        return self.nodes <= MAX_NODES[len(self.partitions)] and rows * self.nodes <= _MAX_STORED

    def searching(self, check: FieldCheck) -> "MeshPlan":
        """Where all data were zero: wider, and with more points in their check."""
        for key in check.linear_keys():
            check.look_closer(key)
        return self._widened(np.ones_like(self.widenings, dtype=bool))

    def finer_at(self, w: Array) -> "MeshPlan":
        """With the elements that hold these (n, d) starts cut in two."""
        partitions = []
        for own, places in zip(self.partitions, w.T, strict=True):
            holds = ((own.breaks[:-1, None] <= places) & (places <= own.breaks[1:, None])).any(1)
            middles = (own.breaks[:-1] + own.breaks[1:]) / 2
            partitions.append(replace(own, breaks=np.union1d(own.breaks, middles[holds])))
        return replace(self, partitions=partitions)

    def adapted(self, errors: MeshErrors, check: FieldCheck) -> "MeshPlan | None":
        """None if nothing can be improved."""
        elements, steps = errors.scaled_to_the_gap()
        fields = np.array([errors.share * suspect.error for suspect in errors.suspects])
        leaks, sizes = errors.share * errors.leaks, np.sort(np.concatenate([*elements, fields]))
        worst = min(max(sizes[-1], steps.sum(), leaks.max()), np.finfo(float).max)
        waiting = worst / _PATIENCE[len(elements)]
        allowed = max(sizes[sizes.cumsum() <= _ELEMENT_SHARE].max(initial=0), waiting)
        ranks = np.argsort(-fields)[: (fields > min(allowed, _KINK_SHARE)).sum()]
        suspects = [errors.suspects[rank] for rank in ranks]
        partitions, closer = self._with_kinks(suspects, elements, errors.share, allowed, check)
        marks, leaking = [part > allowed for part in elements], leaks > max(_LEAK_SHARE, waiting)
        for a, side in np.argwhere(leaking & errors.escaping):
            partitions[a], leaking[a, side] = partitions[a].absorbing(side), False
        for own, more in zip(marks, errors.too_coarse, strict=False):
            own |= more
        # A leak that the last mesh did not lower is no noise.
        may_be_noise = leaking & (leaks < self.last_leaks / 2)
        leaking &= ~_mark_noisy_tails(errors.noisy, marks, may_be_noise)
        partitions = list(map(self._refined, partitions, self.partitions, elements, marks))
        refined = replace(self, partitions=partitions, last_leaks=np.where(leaking, np.inf, leaks))
        if (plan := refined._widened(leaking)).nodes > MAX_NODES[len(elements)]:
            plan = refined._widened(leaking, most=2)
        for a in np.argsort([part.sum() + leaks[a].sum() for a, part in enumerate(elements)])[:-1]:
            if plan.nodes > MAX_NODES[len(elements)]:  # the worst axes may still fit
                plan.partitions[a] = self.partitions[a]
        if self.steps is not None:
            finer = _finer_steps(self.steps, steps, waiting, errors.growth, check.is_timed)
            plan = replace(plan, steps=finer)
        pairs = zip(plan.partitions, self.partitions, strict=True)
        same = all(a.is_like(b) for a, b in pairs)
        return None if same and not closer and plan.steps is self.steps else plan

    def _refined(self, new: Partition, old: Partition, errors: Array, marked: Mask) -> Partition:
        """A higher order if most elements are marked, and none for a singularity; or else cuts."""
        dim = len(self.partitions)
        if new.order < _LEAST_REFINED_ORDER and (marked.any() or new is not old):
            return replace(new, order=_LEAST_REFINED_ORDER)
        if dim > 1 and not np.array_equal(new.breaks, old.breaks):
            return new  # the kink that it has got may have been the cause
        cuts, graded = old.cuts(errors, marked, _GRADINGS[dim])
        highest = _HIGHEST_ORDER[dim]
        if marked.mean() > 0.5 and not graded and new.order < highest:
            return replace(new, order=min(new.order + TOP_MODES, highest))
        return replace(new, breaks=np.union1d(new.breaks, cuts))

    def _with_kinks(
        self,
        suspects: list[Suspect],
        elements: list[Array],
        share: float,
        allowed: float,
        check: FieldCheck,
    ) -> tuple[list[Partition], bool]:
        """A break at each kink that is found, and whether a field got more points instead.

        Other suspects add their errors to `elements`, and an element that got a break waits.
        """
        partitions, closer, cut = list(self.partitions), {}, set()
        for rank, suspect in enumerate(suspects):
            a, place, error = suspect.axis, None, suspect.error
            if (a, suspect.element) in cut:
                continue
            if rank < _MOST_KINKS and suspect.of_rule:
                place = find_kink(suspect)
            if place is not None:
                before, partitions[a] = partitions[a].breaks, partitions[a].with_kink(place)
                if not np.array_equal(before, partitions[a].breaks):
                    cut.add((a, suspect.element))
            elif len(partitions) > 1 and share * suspect.of_rule > allowed / 2:
                if suspect.key not in closer:
                    closer[suspect.key] = check.look_closer(suspect.key)
                error = suspect.of_mesh if closer[suspect.key] else error
            elements[a][suspect.element] += share * error
        for a, element in cut:
            elements[a][element] = 0
        return partitions, any(closer.values())

    def _widened(self, sides: Mask, most: float = math.inf) -> "MeshPlan":
        partitions, widenings = list(self.partitions), self.widenings.copy()
        for a, side in np.argwhere(sides & (widenings < _MOST_WIDENINGS[len(partitions)])):
            if partitions[a].is_cut(side):
                # Over a finite time the density falls so fast that one more element is plenty.
                count = 1 if self.steps is not None else 2 ** widenings[a, side]
                partitions[a] = partitions[a].widened(side, min(count, most))
                widenings[a, side] += 1
        return replace(self, partitions=partitions, widenings=widenings)


def _mark_noisy_tails(noisy: list[Mask], marks: list[Mask], sides: Mask) -> Mask:
    """Collocation hardly damps what an element cannot resolve, so noise reaches a cut-off.

    This marks the elements in which it begins, and returns the sides that had any.
    """
    found = np.zeros_like(sides)
    for a, side in np.argwhere(sides):
        inwards = slice(None, None, 1 - 2 * side)
        if run := int(np.append(noisy[a][inwards], False).argmin()):
            marks[a][inwards][max(run - 2, 0) : run] = found[a, side] = True
    return found


def _finer_steps(
    steps: Steps, errors: Array, waiting: float, growth: float, is_timed: bool
) -> Steps:
    """`errors` are those of their halves. Steps that share their factors keep one length."""
    pairs, which = errors.reshape(-1, 2).sum(1), growth * steps.lengths > 2 * _LARGEST_GROWTH
    if pairs.sum() > max(_STEP_SHARE, waiting):
        which |= pairs > max(_STEP_SHARE / len(pairs), pairs.max() / _STEP_PATIENCE)
    if not is_timed:
        which = np.isin(steps.lengths, steps.lengths[which])
    return steps.halved(which) if which.any() else steps
