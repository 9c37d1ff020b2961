"""The checks that a domain exists at all times, and that paths start in it."""

from typing import TYPE_CHECKING

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.formula import Formula

from .evaluator import quoted_point
from .geometry import INSIDE, BoxGeometry, RegionGeometry

if TYPE_CHECKING:
    from .diffusion import Diffusion

NOTHING_ENDS_PATHS = (
    "time must be finite, unless a domain or a killing rate (a negative potential) ends the paths"
)

# Moving bounds are compared at this many times, or at fewer if they would hold more numbers.
_TIMES, _NUMBERS = 2049, 2**21
# Then the narrowest place is approached in this many zooms, each 16 times closer.
_ZOOMS, _ZOOM_TIMES = 6, 33
# A point outside a region is sought at steps that grow fourfold from this share of the start's
# size.
_SMALL_STEP, _RAY_STEPS = 1e-6, 24


def require_valid_domain(data: "Diffusion", starts: Array, name: str = "point") -> None:
    """Raises if bounds cross, or a start is outside. `name` is that of the (n, d) `starts`."""
    domain, y = data.domain, data.points(starts, 0)
    if domain is None:
        return
    if isinstance(domain, BoxGeometry):
        _require_ordered(data, domain)
        if np.isinf(domain.limits).all():
            _require_killing(data, y)
    outside = y[domain.level(data, y) < 0]
    if len(outside := outside[~domain.touches(data, outside)] if len(outside) else outside):
        when = f" at t = {float(data.clock(0)):g}" * domain.moves
        verb = "has an entry" if len(starts) > 1 else "lies"
        raise ValueError(
            f"{name} {verb} outside the domain{when}: {quoted_point(outside[0, :-1])}. "
            "Paths must start inside it, or on its boundary"
        )
    if isinstance(domain, RegionGeometry):
        _require_continuous(data, y[:1])


def _require_killing(data: "Diffusion", starts: Array) -> None:
    """A rate that discounts a source may be negative for a while. Without one, V must kill."""
    if "source" not in data.fields and (data.evaluate("potential", starts, finite=False) > 0).any():
        raise ValueError(NOTHING_ENDS_PATHS)


def _require_ordered(data: "Diffusion", box: BoxGeometry) -> None:
    """Bounds may meet at the paths' last moment, as collapsing thresholds do."""
    if not box.moves and (box.limits[0] < box.limits[1]).all():
        return
    count = max(min(_TIMES, _NUMBERS // data.dim), _ZOOM_TIMES) if box.moves else 1
    times = np.linspace(0, data.horizon, count)
    for _ in range(_ZOOMS if box.moves else 1):
        bounds = box.bounds(data, times)
        widths = bounds[:, 1] - bounds[:, 0]
        may_meet = (times[:, None] == data.horizon) & (data.horizon > 0)
        rounding = 4 * np.spacing(np.nan_to_num(abs(bounds), posinf=0).max((0, 1)))
        if len(crossed := np.argwhere(np.where(may_meet, widths < -rounding, widths <= 0))):
            row, axis = crossed[0]
            when = f" at t = {float(data.clock(times[row])):.6g}" * box.moves
            raise ValueError(
                f"domain has bounds that cross{when}: coordinate {axis} has lower "
                f"{bounds[row, 0, axis]:.6g} and upper {bounds[row, 1, axis]:.6g}"
                + ". Shorten time, or keep them apart"
                * box.moves
            )
        moving = sorted({axis for _, axis in box.moving})
        row = int(widths[:, moving].min(1, initial=np.inf).argmin())
        around = times[max(row - 1, 0)], times[min(row + 1, len(times) - 1)]
        times = np.linspace(*around, _ZOOM_TIMES)


def _require_continuous(data: "Diffusion", start: Array) -> None:
    """A condition such as `r < 1` says nothing of distance. It is 1 right up to its boundary."""
    function = data.fields[INSIDE].function
    is_condition = isinstance(function, Formula) and function.is_condition
    if not is_condition and data.evaluate_inside(INSIDE, start, finite=False)[0] == 1:
        sizes = _SMALL_STEP * np.where(start[0, :-1] == 0, 1, abs(start[0, :-1]))
        steps = np.outer(4.0 ** np.arange(_RAY_STEPS), sizes * np.cos(1 + np.arange(data.dim)))
        around = data.points(start[0, :-1] + np.vstack([steps, -steps]), 0)
        outside = around[data.evaluate_inside(INSIDE, around, finite=False) <= 0]
        nearest = outside[np.argsort(data.distances(outside))[:1]]
        is_condition = 1 in data.evaluate_inside(INSIDE, data.confined(nearest), finite=False)
    if is_condition:
        raise ValueError(
            f"{INSIDE} is a condition, but must be continuous, positive inside and negative "
            "outside: write 1 - r for r < 1, min(a, b) for both of two, and max(a, b) for either"
        )
