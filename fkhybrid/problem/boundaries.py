"""From the user's domain to its geometry and its fields."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fkhybrid import formula
from fkhybrid.arguments import QUOTED_LENGTH, Array

from .domains import Absorbing, Ball, Box, Condition, Region
from .fields import Field, Role, make_field
from .geometry import INSIDE, BallGeometry, BoxGeometry, Geometry, RegionGeometry

_SIDES = ("lower", "upper")
_VALUE = "domain's boundary value"


@dataclass(frozen=True)
class _OfTime:
    """A function of t alone, as a field."""

    function: Callable[[Array], Any]

    def __call__(self, x: Array, t: Array) -> Any:
        return self.function(t)


def make_geometry(
    domain: Any, dim: int, scope: formula.Scope
) -> tuple[Geometry | None, dict[str, Field]]:
    """With the fields that it names. A box with no faces has no geometry."""
    if domain is None:
        return None, {}
    builder = _GeometryBuilder(dim, scope)
    if isinstance(domain, Box):
        return builder.box(domain), builder.fields
    if isinstance(domain, Ball):
        return builder.ball(domain), builder.fields
    if isinstance(domain, Region):
        return builder.region(domain), builder.fields
    raise TypeError(
        "domain must be None, fk.Box(...), fk.Ball(...) or fk.Region(...), "
        f"not {domain!r:.{QUOTED_LENGTH}}"
    )


class _GeometryBuilder:
    """Faces that have the same bound or value share one field."""

    def __init__(self, dim: int, scope: formula.Scope) -> None:
        self._dim, self._scope = dim, scope
        self.fields: dict[str, Field] = {}
        self._known: dict[tuple[Role, Any], Field] = {}

    def box(self, box: Box) -> BoxGeometry | None:
        self._require_dimension("fk.Box", len(box.lower))
        limits, moving = np.empty((2, self._dim)), {}
        reflecting, values = np.zeros(limits.shape, dtype=bool), [[""] * self._dim for _ in _SIDES]
        for side, axis in np.ndindex(limits.shape):
            bound, face = (box.lower, box.upper)[side][axis], f"{_SIDES[side]}[{axis}]"
            if isinstance(bound, float):
                limits[side, axis] = bound
            else:
                field = self._bound(f"domain's {face}", bound)
                limits[side, axis] = math.nan if field.constant is None else field.constant
                if field.varies:
                    moving[side, axis], self.fields[field.name] = field.name, field
            if math.isinf(limits[side, axis]):
                continue
            if isinstance(box.boundary, tuple):
                values[side][axis] = self._value(f"{_VALUE} at {face}", box.boundary[axis][side])
            else:
                values[side][axis] = self._value(_VALUE, box.boundary)
            reflecting[side, axis] = not values[side][axis]
        if np.isinf(limits).all():
            return None
        return BoxGeometry(limits, moving, reflecting, tuple(map(tuple, values)))

    def ball(self, ball: Ball) -> BallGeometry:
        self._require_dimension("fk.Ball", len(ball.center))
        value = self._value(_VALUE, ball.boundary)
        return BallGeometry(value, ball.center, ball.radius, ball.outside)

    def region(self, region: Region) -> RegionGeometry:
        inside = make_field(INSIDE, Role.GEOMETRY, region.inside, self._dim, self._scope)
        if not inside.varies:
            raise ValueError(f"{INSIDE} is a constant, so the region has no boundary")
        self.fields[INSIDE] = inside
        return RegionGeometry(self._value(_VALUE, region.boundary), inside.timed)

    def _require_dimension(self, kind: str, dim: int) -> None:
        if dim != self._dim:
            raise ValueError(
                f"domain is an {kind} in {dim} dimension{'s' * (dim > 1)}, but the dimension, "
                f"the length of point, is {self._dim}"
            )

    def _bound(self, name: str, bound: Any) -> Field:
        if isinstance(bound, str):
            formula.require_time_alone(bound, name, self._dim, self._scope)
        return self._field(name, Role.GEOMETRY, bound, _OfTime(bound) if callable(bound) else bound)

    def _value(self, name: str, condition: Condition) -> str:
        if not isinstance(condition, Absorbing):
            return ""
        field = self._field(name, Role.LINEAR, condition.value, condition.value)
        self.fields[field.name] = field
        return field.name

    def _field(self, name: str, role: Role, given: Any, source: Any) -> Field:
        key = role, id(given) if callable(given) else given
        if key not in self._known:
            self._known[key] = make_field(name, role, source, self._dim, self._scope)
        return self._known[key]
