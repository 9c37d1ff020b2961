"""Domains and their boundary conditions, as the user states them."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fkhybrid.arguments import QUOTED_LENGTH, Array, flag, real, reals

from .fields import Function
from .limits import MAX_DIMENSION

Bound = float | str | Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Absorbing:
    """A boundary at which a path stops: Dirichlet's condition z = g.

    Parameters
    ----------
    value : field, default 0
        The g that a path collects where it stops, such as a rebate or a temperature.

    Examples
    --------
    The chance that a Brownian path from 0.3 reaches 1 before 0:

    >>> import math
    >>> import fkhybrid as fk
    >>> interval = fk.Box(0, 1, boundary=[(fk.Absorbing(0), fk.Absorbing(1))])
    >>> print(f"{fk.solve(fk.Problem(0, 0, math.inf, 0.3, domain=interval), seed=0).value:.4f}")
    0.3000
    """

    value: Function = 0

    def __post_init__(self) -> None:
        if not (isinstance(self.value, str) or callable(self.value)):
            vars(self)["value"] = real("value of fk.Absorbing", self.value)


@dataclass(frozen=True)
class Reflecting:
    r"""A boundary that turns paths back: no flux, :math:`n \cdot a \nabla z = 0`.

    Paths are pushed back along the conormal :math:`a n`, which is the normal if the noise is
    isotropic.

    Examples
    --------
    A path that is reflected at 0 is the absolute value of a free one.

    >>> import fkhybrid as fk
    >>> half_line = fk.Box(0, float("inf"), boundary=fk.Reflecting())
    >>> print(f"{fk.solve(fk.Problem('x', 0, 1, 0, domain=half_line), seed=0).value:.3f}")
    0.798
    """


Condition = Absorbing | Reflecting
_ABSORBING = Absorbing()


@dataclass(frozen=True, eq=False, init=False)
class Box:
    """The points whose coordinates each lie between two bounds.

    Parameters
    ----------
    lower, upper : bound or list of d bounds
        A bound is a number, a formula of ``t``, or a function of an ``(n,)`` array of times. An
        infinite bound has no face.
    boundary : Absorbing, Reflecting or list of d pairs of them, default Absorbing()
        One condition for all faces, or for each coordinate those of its lower and upper face.

    Examples
    --------
    A call that is knocked out if the price falls to 90:

    >>> import fkhybrid as fk
    >>> option = fk.Problem(
    ...     "max(x - 100, 0)", -0.05, time=1, point=100, drift="0.05*x", volatility="0.25*x",
    ...     domain=fk.Box(90, float("inf")),
    ... )
    >>> print(f"{fk.solve(option, rtol=1e-7, seed=0).value:.4f}")
    9.1112
    """

    lower: tuple[Bound, ...]
    upper: tuple[Bound, ...]
    boundary: Condition | tuple[tuple[Condition, Condition], ...]

    def __init__(
        self,
        lower: Bound | Sequence[Bound] | Array,
        upper: Bound | Sequence[Bound] | Array,
        boundary: Condition | Sequence[Condition] | Sequence[Sequence[Condition]] = _ABSORBING,
    ) -> None:
        lows, highs = _bounds("lower", lower), _bounds("upper", upper)
        if len(lows) != len(highs):
            raise ValueError(
                f"lower and upper of fk.Box have {len(lows)} and {len(highs)} entries; give each "
                "one for every coordinate, with inf where there is no face"
            )
        for axis, (low, high) in enumerate(zip(lows, highs, strict=True)):
            known = isinstance(low, float) and isinstance(high, float)
            if (known and low >= high) or low == math.inf or high == -math.inf:  # type: ignore[operator]
                raise ValueError(
                    f"lower of fk.Box must be below upper, but the bounds cross: coordinate {axis} "
                    f"has {low!r:.{QUOTED_LENGTH}} and {high!r:.{QUOTED_LENGTH}}"
                )
        vars(self).update(lower=lows, upper=highs, boundary=_face_conditions(boundary, len(lows)))


@dataclass(frozen=True, eq=False, init=False)
class Ball:
    """A ball, or all that lies outside it.

    Parameters
    ----------
    center : float or array_like of shape (d,)
        Its centre.
    radius : float
        Its radius, above 0.
    outside : bool, default False
        With True the ball is a target or an obstacle, and paths move outside it.
    boundary : Absorbing or Reflecting, default Absorbing()
        The condition on its sphere.

    Examples
    --------
    The mean time to leave the unit disc from its centre:

    >>> import math
    >>> import fkhybrid as fk
    >>> exit_time = fk.Problem(0, 0, math.inf, [0, 0], source=1, domain=fk.Ball([0, 0], 1))
    >>> print(f"{fk.solve(exit_time, seed=0).value:.4f}")
    0.5000
    """

    center: Array
    radius: float
    outside: bool
    boundary: Condition

    def __init__(
        self,
        center: ArrayLike,
        radius: float,
        outside: bool = False,
        boundary: Condition = _ABSORBING,
    ) -> None:
        middle = np.atleast_1d(reals("center of fk.Ball", center, limit=MAX_DIMENSION))
        if middle.ndim != 1 or not len(middle):
            raise ValueError(
                f"center of fk.Ball must be a flat list of coordinates, not of shape {middle.shape}"
            )
        vars(self).update(
            center=middle,
            radius=real("radius of fk.Ball", radius, minimum=0, strict=True),
            outside=flag("outside of fk.Ball", outside),
            boundary=_condition("fk.Ball", boundary),
        )


@dataclass(frozen=True, eq=False)
class Region:
    """The points at which a field is positive.

    Parameters
    ----------
    inside : field
        Positive inside, 0 on the boundary, and negative or NaN outside. It need not be a distance,
        but it must be continuous: join conditions with ``min`` and ``max``, not with ``and``.
    boundary : Absorbing or Reflecting, default Absorbing()
        The condition on the whole boundary.

    Examples
    --------
    The mean time to leave an ellipse from its centre:

    >>> import math
    >>> import fkhybrid as fk
    >>> ellipse = fk.Region("1 - (x/2)^2 - y^2")
    >>> exit_time = fk.Problem(0, 0, math.inf, [0, 0], source=1, domain=ellipse)
    >>> print(f"{fk.solve(exit_time, rtol=1e-5, seed=0).value:.3f}")
    0.800
    """

    inside: Function
    boundary: Condition = _ABSORBING

    def __post_init__(self) -> None:
        if not (isinstance(self.inside, str) or callable(self.inside)):
            raise TypeError(
                "inside of fk.Region must be a formula or a function of an (n, d) array, "
                f"not {self.inside!r:.{QUOTED_LENGTH}}"
            )
        _condition("fk.Region", self.boundary)


Domain = Box | Ball | Region


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0


def _bounds(side: str, given: Any) -> tuple[Bound, ...]:
    name, entries = f"{side} of fk.Box", given if _is_list(given) else [given]
    if not 0 < len(entries) <= MAX_DIMENSION:
        raise ValueError(
            f"{name} has {len(entries):,} entries; give one for each coordinate, "
            f"up to {MAX_DIMENSION:,}"
        )
    return tuple(_bound(name, entry) for entry in entries)


def _bound(name: str, given: Any) -> Bound:
    if isinstance(given, str):
        text = given.strip().replace("−", "-")
        is_infinite = text.lstrip("+-").lower() in ("inf", "infinity", "∞")
        return (-math.inf if "-" in text else math.inf) if is_infinite else given
    if callable(given):
        return given  # type: ignore[no-any-return]
    if isinstance(given, numbers.Real) and abs(given) == math.inf:
        return float(given)
    if given is None:
        raise TypeError(f"{name} must be a number or a formula, not None; write inf for no face")
    return real(name, given)


def _condition(owner: str, given: Any) -> Condition:
    if isinstance(given, type) and issubclass(given, Condition):
        raise TypeError(
            f"boundary of {owner} must be an object, not a class: write fk.{given.__name__}()"
        )
    if not isinstance(given, Condition):
        raise TypeError(
            f"boundary of {owner} must be fk.Absorbing(value) or fk.Reflecting(), "
            f"not {given!r:.{QUOTED_LENGTH}}"
        )
    return given


def _face_conditions(given: Any, dim: int) -> Condition | tuple[tuple[Condition, Condition], ...]:
    if not _is_list(given):
        return _condition("fk.Box", given)
    pairs = [given] if dim == 1 and len(given) == 2 and not _is_list(given[0]) else given
    if len(pairs) != dim or not all(_is_list(pair) and len(pair) == 2 for pair in pairs):
        raise ValueError(
            f"boundary of fk.Box must be one condition, or {dim} pair{'s' * (dim > 1)} "
            "(lower, upper): one for each coordinate"
        )
    return tuple((_condition("fk.Box", low), _condition("fk.Box", high)) for low, high in pairs)
