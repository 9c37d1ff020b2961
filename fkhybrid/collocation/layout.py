"""Where one axis is cut into elements, and how that changes from mesh to mesh."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fkhybrid.arguments import Array, Mask

from .axis import TOP_MODES, ElementAxis, End
from .charts import Face

# Each element beyond a cut-off is this many times as wide as the last, or as near to an edge.
_OUTWARD_GROWTH = 3.0
_GRADING = 0.25  # of an element, at which it is cut towards a singularity; 0.15 to 0.3 are usual
_GRADES_A_DEPTH = 6  # with as many graded elements, the next grading is deeper than the first
_LARGEST_SKEW = 2.0  # between the halves of an element whose neighbours differ in width
_SNAP = 0.2  # of an element: a plain break this near to a kink moves onto it
_ON_A_BREAK = 1e-9  # of an element: a kink this near to a break lies on it
_THINNEST = 1e-12  # of a coordinate's size; the Gauss points of a thinner element would be rounded


@dataclass(frozen=True)
class Partition:
    """A side whose last break is short of its face is cut off, with the condition `cut_offs`."""

    breaks: Array
    faces: tuple[Face, Face]
    order: int  # the Gauss points of an element
    cut_offs: tuple[End, End] = (End.VALUE, End.VALUE)
    kinks: frozenset[float] = frozenset()  # the breaks at which a field is not smooth

    def is_cut(self, side: int) -> bool:
        return bool(self.breaks[-side] != self.faces[side].place or self.faces[side].end is None)

    def end(self, side: int) -> End:
        own = self.faces[side].end
        return self.cut_offs[side] if own is None or self.is_cut(side) else own

    def axis(self) -> ElementAxis:
        return ElementAxis(self.breaks, (self.end(0), self.end(1)), self.order)

    def is_like(self, other: "Partition") -> bool:
        is_same = (self.order, self.cut_offs) == (other.order, other.cut_offs)
        return is_same and np.array_equal(self.breaks, other.breaks)

    def absorbing(self, side: int) -> "Partition":
        low, high = self.cut_offs
        return replace(self, cut_offs=(low, End.VALUE) if side else (End.VALUE, high))

    def coarser(self) -> "Partition":
        return replace(self, order=self.order - TOP_MODES)

    @property
    def nodes(self) -> int:
        return (len(self.breaks) - 1) * (self.order + 1) + 1

    def widened(self, side: int, elements: int) -> "Partition":
        """With up to that many more elements on a side that is cut off."""
        breaks, face = list(self.breaks[:: 2 * side - 1]), self.faces[side]
        for _ in range(elements):
            step, left = _OUTWARD_GROWTH * (breaks[-1] - breaks[-2]), face.place - breaks[-1]
            if face.end is None and abs(step) > abs(left) * (1 - _GRADING):
                place = face.place - _GRADING * left
            else:
                place = face.place if abs(left) < (1 + _SNAP) * abs(step) else breaks[-1] + step
            if _is_distinct(place, breaks[-1]):
                breaks.append(place)
        return replace(self, breaks=np.sort(breaks))

    def with_kink(self, place: float) -> "Partition":
        breaks = self.breaks
        element = int(np.clip(np.searchsorted(breaks, place) - 1, 0, len(breaks) - 2))
        low, high = breaks[element : element + 2]
        nearest = element + int(place - low > high - place)
        if abs(place - breaks[nearest]) < _ON_A_BREAK * (high - low) or not _is_distinct(
            place, breaks[nearest]
        ):
            return replace(self, kinks=self.kinks | {float(breaks[nearest])})
        is_plain = 0 < nearest < len(breaks) - 1 and breaks[nearest] not in self.kinks
        if is_plain and abs(place - breaks[nearest]) < _SNAP * (high - low):
            breaks = np.delete(breaks, nearest)
        return replace(self, breaks=np.union1d(breaks, place), kinks=self.kinks | {place})

    def cuts(self, errors: Array, marked: Mask, depth: int) -> tuple[list[float], bool]:
        """New breaks for the marked elements, and whether some are graded.

        An element that alone has a large error beside a wall or a kink is graded towards it,
        `depth` times. Any other is cut in two.
        """
        breaks, widths, cuts, graded = self.breaks, np.diff(self.breaks), [], False
        for index in map(int, np.flatnonzero(marked)):
            low, high, width = breaks[index], breaks[index + 1], widths[index]
            before, after = max(index - 1, 0), min(index + 1, len(widths) - 1)
            # Where grading has not been enough so far, it goes on in proportion.
            outwards = widths[index:] if index < len(widths) / 2 else widths[index::-1]
            grows = outwards[1:] * _GRADING > outwards[:-1] / 2
            graded_so_far = int(np.append(grows, False).argmin())
            grades = width * _GRADING ** np.arange(
                1, max(depth, depth * graded_so_far // _GRADES_A_DEPTH) + 1
            )
            if self._is_singular(index) and errors[after] < _GRADING * errors[index]:
                found, graded = low + grades, True
            elif self._is_singular(index + 1) and errors[before] < _GRADING * errors[index]:
                found, graded = high - grades, True
            else:
                skew = (widths[after] / widths[before]) ** (1 / (2 * max(after - before, 1)))
                found = [low + width / (1 + np.clip(skew, 1 / _LARGEST_SKEW, _LARGEST_SKEW))]
            cuts += [cut for cut in found if _is_distinct(cut, low) and _is_distinct(cut, high)]
        return cuts, graded

    def _is_singular(self, index: int) -> bool:
        """Whether z may be singular at that break, and the element beside it is already small."""
        widths, last = np.diff(self.breaks), len(self.breaks) - 1
        if 0 < index < last:
            return self.breaks[index] in self.kinks
        side = int(index == last)
        if self.is_cut(side) or self.end(side) == End.PERIODIC or last < 3:
            return False
        return bool(widths[-side] <= _LARGEST_SKEW * widths[1 - 3 * side])


def _is_distinct(first: float, second: float) -> bool:
    return math.isfinite(first) and abs(first - second) > _THINNEST * max(abs(first), abs(second))
