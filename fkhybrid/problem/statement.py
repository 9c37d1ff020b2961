"""The problem as the user states it."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from fkhybrid.arguments import Array, choice, real, reals
from fkhybrid.formula import Scope, make_scope

from .boundaries import make_geometry
from .coefficients import Coefficient, frozen, make_coefficient
from .delta import Delta
from .diffusion import Diffusion
from .domains import Domain
from .fields import FIELD_ROLES, Field, Function, Role, make_field
from .geometry import Geometry
from .limits import MAX_DIMENSION
from .matrices import check_noises, checked_correlation, checked_diffusivity
from .placement import NOTHING_ENDS_PATHS, require_valid_domain
from .spaces import Space

_MAX_VARIANCE = 1e200  # squares of coordinates stay finite
STANDARD_DIFFUSIVITY = 0.5  # that of Brownian motion
_TWO_PARAMETERS = " (a function with two parameters takes all points as one (n, d) array, and t)"
_CLOCKS = (
    'clock="path" counts t from 0 at point to the full time at the payoff, as in finance; '
    'clock="equation" counts it from 0 at initial, as in a heat equation. The answers differ'
)

Functions = Function | Sequence[Function] | Sequence[Sequence[Function]] | Array


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    r"""A Feynman-Kac path integral.

    Paths follow the Itô equation :math:`dX = b\,dt + \sigma\,dW` from ``point``. With
    :math:`\Lambda_s = \exp\int_0^s V(X_r)\,dr`, the answer at ``time`` :math:`T` is

    .. math:: z = \mathbb{E}\Big[\Lambda_T\,v(X_T) + \int_0^T \Lambda_s f(X_s)\,ds\Big].

    Equivalently, with :math:`a = \sigma\sigma^\top`, it is the solution at ``point`` of

    .. math:: \partial_t z = \tfrac12\sum a_{ij}\partial_{ij} z + b\cdot\nabla z + Vz + f,
              \qquad z(\cdot, 0) = v.

    With a ``domain``, a path that meets an absorbing boundary at the time :math:`\tau \le T` stops
    there, and collects :math:`\Lambda_\tau\,g(X_\tau)` in place of v.

    A *field* is a number, a formula, or a function from an ``(n, d)`` float64 array to n real
    values, of shape ``(n,)`` or ``(n, 1)``. It depends on time if its formula uses ``t``, or if its
    function has two required parameters; t then arrives as an ``(n,)`` array.

    Parameters
    ----------
    initial : field or Delta
        The initial condition or payoff v.
    potential : field
        The potential V. A killing rate, an interest rate or a physicist's U enters as ``-U``.
        The value ``-inf`` is a wall: it kills every path that enters, and v need not be a number
        there. The paper's three methods do not take walls.
    time : float
        The time t, at least 0. With a domain or a killing rate it may be ``inf``, which gives the
        limit of z: the steady state.
    point : float or array_like of shape (d,)
        The starting point u. Its length is the dimension, and a number means d = 1.
    space : Periodic, GaussianDecay or None, default None
        What is known of v and V. Only ``schedule="paper"`` needs it.
    diffusivity : float, array_like of shape (d, d) or field, default 0.5
        D in the term :math:`\nabla\cdot(D\nabla z)`: a positive number, a symmetric positive
        definite matrix, or one smooth field. Give this or ``volatility``, not both.
    drift : list of d fields, field or None, default None
        The drift b. One number or formula serves all coordinates, and ``x[i]`` in it is each
        entry's own. One function returns ``(n, d)``.
    volatility : list of d fields, table of (d, m) fields, field or None, default None
        σ. In the forms of ``drift``, each coordinate has one noise. A table, or a function that
        returns ``(n, d, m)``, has m noises. Entries may be 0. Where a volatility such as
        ``sqrt(x)`` vanishes and stops being real, paths stay on the real side.
    correlation : float, array_like of shape (m, m) or None, default None
        Of the noises: a number for every pair, or a matrix, which may be singular.
    source : field or None, default None
        The source f.
    domain : Box, Ball, Region or None, default None
        Where paths may go, with the condition on its boundary. No field is evaluated outside it.
    clock : "path", "equation" or None, default None
        Which way t runs; required if a field depends on it. With ``"path"``, t is 0 at ``point``
        and T at the payoff. With ``"equation"``, t is 0 at ``initial``.
    variables : list of d str or None, default None
        Names for the coordinates in formulas.
    parameters : mapping of str to float or None, default None
        Named numbers for formulas. These names, and those of variables, hide built-in ones.

    Raises
    ------
    ValueError, TypeError
        For a bad argument or formula. The message begins with the argument's name.

    Examples
    --------
    >>> import fkhybrid as fk
    >>> oscillator = fk.Problem(initial=1, potential="-r^2 / 2", time=1.0, point=[0.5, 0.0])
    >>> oscillator.dim
    2

    Heston's model of a price S and its variance v:

    >>> heston = fk.Problem(
    ...     "max(S - K, 0)", "-r", time=1, point=[100, 0.04], variables=["S", "v"],
    ...     drift=["r*S", "1.5*(0.04 - v)"], volatility=["sqrt(v)*S", "0.5*sqrt(v)"],
    ...     correlation=-0.7, parameters={"K": 100, "r": 0.03},
    ... )
    >>> print(f"{fk.solve(heston, rtol=1e-5, seed=0).value:.2f}")
    8.80
    """

    initial: Function | Delta
    potential: Function
    time: float
    point: Array
    space: Space | None
    diffusivity: Function | Array | None
    drift: Functions | None
    volatility: Functions | None
    correlation: float | Array | None
    source: Function | None
    clock: Literal["path", "equation"] | None
    variables: tuple[str, ...] | None
    parameters: Mapping[str, float] | None
    domain: Domain | None
    if TYPE_CHECKING:
        _geometry: ClassVar[Geometry | None]
        _boundary_fields: ClassVar[dict[str, Field]]
        _scope: ClassVar[Scope]
        _features: ClassVar[dict[str, str]]

    def __init__(
        self,
        initial: Function | Delta,
        potential: Function,
        time: float,
        point: ArrayLike,
        space: Space | None = None,
        diffusivity: ArrayLike | Function | None = None,
        *,
        drift: Functions | None = None,
        volatility: Functions | None = None,
        correlation: ArrayLike | None = None,
        source: Function | None = None,
        domain: Domain | None = None,
        clock: Literal["path", "equation"] | None = None,
        variables: Sequence[str] | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(space, Space | None):
            raise TypeError(
                f"space must be None, fk.Periodic(...) or fk.GaussianDecay(...), not {space!r:.60}"
            )
        if volatility is not None and diffusivity is not None:
            raise ValueError(
                "volatility and diffusivity are both given, but each sets the noise; give one. "
                "A constant diffusivity D is the volatility sqrt(2 D)"
            )
        u = _point(point)
        if isinstance(initial, Delta) and len(initial.point) != len(u):
            raise ValueError(
                f"initial is an fk.Delta in {len(initial.point)} dimensions, but the dimension, "
                f"the length of point, is {len(u)}"
            )
        scope = make_scope(variables, parameters, len(u))
        geometry, boundary_fields = make_geometry(domain, len(u), scope)
        is_steady = isinstance(time, numbers.Real) and time == math.inf
        vars(self).update(
            initial=initial,
            potential=potential,
            time=math.inf if is_steady else real("time", time, minimum=0),
            point=u,
            space=space,
            diffusivity=None,
            drift=None if drift is None else frozen("drift", drift, len(u)),
            volatility=None if volatility is None else frozen("volatility", volatility, len(u)),
            correlation=None if correlation is None else checked_correlation(correlation),
            source=source,
            clock=None if clock is None else choice("clock", clock, ("path", "equation")),
            variables=None if variables is None else scope.variables,
            parameters=None if parameters is None else dict(scope.parameters),
            domain=domain,
            _scope=scope,
            _geometry=geometry,
            _boundary_fields=boundary_fields,
        )
        if volatility is None:
            vars(self)["diffusivity"] = self._checked_diffusivity(diffusivity)
        found = self._fields()  # a bad formula is reported now, not at the first solve
        timed = [name for name, field in found.items() if field.timed]
        if is_steady:
            self._check_steady_state(found, timed)
        if clock is None and timed:
            is_plain = found[timed[0]].native or found[timed[0]].role is Role.GEOMETRY
            why = "" if is_plain else _TWO_PARAMETERS
            raise ValueError(
                f"clock is needed, since {timed[0]} depends on the time t{why}: {_CLOCKS}"
            )
        self._check_correlation(found)
        vars(self)["_features"] = self._list_features(found)
        # Python functions are called only in a solve, which counts the calls and checks this again.
        shapes = [field for field in found.values() if field.role is Role.GEOMETRY]
        if geometry is not None and all(field.native for field in shapes):
            require_valid_domain(Diffusion(self), u[None])

    @property
    def dim(self) -> int:
        """The dimension d, which is the length of ``point``."""
        return len(self.point)

    def _checked_diffusivity(self, given: Any) -> Any:
        if isinstance(given, str) or callable(given):
            field = make_field(
                "diffusivity", FIELD_ROLES["diffusivity"], given, self.dim, self._scope
            )
            if field.varies:
                return given
            given = field.constant
        constant = checked_diffusivity(STANDARD_DIFFUSIVITY if given is None else given, self.dim)
        if self.time < math.inf and self.time * float(np.max(constant)) > _MAX_VARIANCE:
            raise ValueError(
                f"time times diffusivity must be at most {_MAX_VARIANCE:g}; choose other units"
            )
        return constant

    def _check_steady_state(self, found: dict[str, Field], timed: list[str]) -> None:
        if timed:
            raise ValueError(
                f"time is inf, which asks for a steady state, but {timed[0]} depends on the "
                "time t; give a finite time"
            )
        rate = found["potential"].constant
        if self._geometry is None and rate is not None and rate >= 0:
            raise ValueError(NOTHING_ENDS_PATHS)

    def _check_correlation(self, found: dict[str, Field]) -> None:
        if self.correlation is None:
            return
        if isinstance(volatility := found.get("volatility"), Coefficient):
            if volatility.shape is not None:
                check_noises(self.correlation, volatility.shape[-1])
        elif isinstance(self.diffusivity, float):
            check_noises(self.correlation, self.dim)
        else:
            raise ValueError(
                "correlation needs a volatility, or a diffusivity that is one number; "
                "a matrix diffusivity already holds the correlations"
            )

    def _fields(self) -> dict[str, Field]:
        """Without a Delta, a constant diffusivity, or a drift or source that is the number 0."""
        given = {name: getattr(self, name) for name in FIELD_ROLES}
        if isinstance(self.initial, Delta):
            del given["initial"]
        if not (isinstance(self.diffusivity, str) or callable(self.diffusivity)):
            del given["diffusivity"]
        given["source"] = 0 if self.source is None else self.source
        found = {
            name: make_field(name, FIELD_ROLES[name], source, self.dim, self._scope)
            for name, source in given.items()
        }
        if found["source"].constant == 0:
            del found["source"]
        for name in ("drift", "volatility"):
            if (source := getattr(self, name)) is not None:
                field = make_coefficient(name, source, self.dim, self._scope)
                if name == "volatility" or field.entries is None or field.entries.any():
                    found[name] = field
        return found | self._boundary_fields

    def _list_features(self, found: dict[str, Field]) -> dict[str, str]:
        """What a method must support to take this problem, each with the words for it."""
        used = (field.name for field in fields(self) if getattr(self, field.name) is not None)
        idle = ({"drift", "source"} - found.keys()) | ({"domain"} if not self._geometry else set())
        features = {name: f"the argument {name}" for name in used if name not in idle}
        if isinstance(self.initial, Delta):
            features["delta"] = "an initial that is an fk.Delta"
        if self.time == math.inf:
            features["infinite time"] = "time=inf"
        if "diffusivity" in found:
            features["varying diffusivity"] = "a diffusivity that varies"
        for name in (name for name, field in found.items() if field.timed):
            features.setdefault("time dependence", f"a field that depends on time ({name})")
        return features

    def __getstate__(self) -> bytes:
        import cloudpickle  # plain pickle refuses lambdas

        return bytes(cloudpickle.dumps([getattr(self, field.name) for field in fields(self)]))

    def __setstate__(self, state: bytes) -> None:
        import cloudpickle

        # An older pickle has only the first arguments.
        names = (field.name for field in fields(self))
        Problem.__init__(self, **dict(zip(names, cloudpickle.loads(state), strict=False)))


def _point(point: Any) -> Array:
    u = np.atleast_1d(reals("point", point, limit=MAX_DIMENSION))
    if u.ndim != 1:
        raise ValueError(
            f"point must be a flat list of coordinates, not of shape {u.shape}; "
            "for many points use fk.sweep"
        )
    if not len(u):
        raise ValueError("point is empty; give one coordinate for each dimension")
    return u
