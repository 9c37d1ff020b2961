"""Walks in a domain. The steps run in C++, which calls Python functions back."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fkhybrid._core import stopped as core
from fkhybrid.arguments import Array
from fkhybrid.formula import Formula
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import INSIDE, BallGeometry, BoxGeometry, RegionGeometry

_REFLECTS = -1  # the condition of a face, as csrc/stopped/walls.hpp has it


def _nothing() -> Array:
    return np.zeros(0)


class Ending(enum.IntEnum):
    COMPLETED = 0
    UNDEFINED = 1  # it met a value that is not finite
    TOO_LONG = 2


@dataclass(frozen=True, eq=False)
class Schedule:
    """csrc/stopped/walk.hpp explains each entry."""

    times: Array
    margins: Array
    fineness: float
    time_scale: float
    origin: Array
    most_steps: int
    steady: bool = False
    chances: Array = field(default_factory=_nothing)
    baseline: float = 0.0
    target: Array = field(default_factory=_nothing)
    smooth: bool = False


class _DomainRecord(NamedTuple):
    kind: str
    shape: Array  # a centre and a radius, or landmarks
    fields: list[Any]  # the bounds, or `inside`
    conditions: list[int]
    values: list[Any]


class _EquationRecord(NamedTuple):
    diagonal: bool
    mixing: Array
    coordinates: Array
    drift: Any
    volatility: Any
    potential: Any
    source: Any
    domain: _DomainRecord
    surrogate: tuple[Any, ...]
    clock_origin: float
    clock_direction: float


@dataclass(frozen=True)
class StoppedPaths:
    """n paths. Each has the weight survivals × exp(log_weights) at its end."""

    ends: Array  # (n, d); of an absorbed path, the last node
    times: Array  # of those ends
    log_weights: Array
    survivals: Array
    incomes: Array  # from f and g
    endings: Array
    time_scales: Array  # at the starts
    states: Array  # (nodes, n, d) if they were traced
    exits: Array  # (n, d) if they were traced; NaN for a path that no face took from
    steps: int
    strays: int  # how often a step went beyond an edge

    @property
    def weights(self) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(self.survivals > 0, self.survivals * np.exp(self.log_weights), 0)


@dataclass(frozen=True, eq=False)
class StoppedStepper:
    """`coordinates` are those of `process.euler.coordinate_rows`.

    `landmarks` are rows (x, time scale). `surrogate` has the formulas of u and of its derivatives.
    """

    coordinates: Array
    landmarks: Array = field(default_factory=_nothing)
    surrogate: tuple[Formula, ...] = ()
    pays: bool = True  # without it, f and g are 0
    absorbs: bool = True  # without it, every face reflects

    def walk(
        self,
        data: Diffusion,
        schedule: Schedule,
        noise: Array,
        starts: Array,
        *,
        traced: bool = False,
    ) -> StoppedPaths:
        """From one start or n. `noise` is not correlated, and may be finer than the times."""

        def charge(evaluations: int) -> None:
            data.poll(max(evaluations, 0))
            data.evaluations += evaluations

        starts = np.broadcast_to(starts, (noise.shape[2], data.dim))
        ends, sums, states, exits, steps, strays = core.walk(
            self._equation(data), schedule, noise, starts, traced, charge, data.poll
        )
        times, log_weights, survivals, incomes, endings, scales = sums
        return StoppedPaths(
            ends, times, log_weights, survivals, incomes, endings, scales, states, exits,
            steps, strays,
        )  # fmt: skip

    def _equation(self, data: Diffusion) -> _EquationRecord:
        origin = float(data.clock(0.0))
        return _EquationRecord(
            data.is_diagonal,
            _nothing() if data.mixing is None else data.mixing,
            self.coordinates,
            *(_field(data, name) for name in ("drift", "volatility", "potential")),
            _field(data, "source" * self.pays),
            self._domain(data),
            tuple(formula.program for formula in self.surrogate),
            origin,
            math.copysign(1, data.clock(data.horizon) - origin),
        )  # type: ignore[call-arg]

    def _domain(self, data: Diffusion) -> _DomainRecord:
        domain, faces = data.domain, face_values(data)
        names = list(dict.fromkeys(filter(None, faces)))
        conditions = [names.index(name) if name and self.absorbs else _REFLECTS for name in faces]
        values = [_field(data, name * (self.pays and self.absorbs)) for name in names]
        if isinstance(domain, BoxGeometry):
            # No step has noise across a face that is an edge, so none could be reflected there.
            # The edge itself keeps paths on their side.
            is_edge = domain.reflecting & (domain.limits == self.coordinates[:, 1:3].T)
            limits = np.where(is_edge, [[-math.inf], [math.inf]], domain.limits)
            bounds = [
                _field(data, domain.moving[face]) if face in domain.moving else np.array([limit])
                for face, limit in np.ndenumerate(limits)
            ]
            is_correlated = not data.is_diagonal or data.mixing is not None
            kind = (
                "oblique box" if is_correlated and (domain.reflecting & ~is_edge).any() else "box"
            )
            return _DomainRecord(kind, _nothing(), bounds, conditions, values)
        if isinstance(domain, BallGeometry):
            kind, shape = "outside" if domain.outside else "ball", [*domain.center, domain.radius]
            return _DomainRecord(kind, np.array(shape), [], conditions, values)
        return _DomainRecord("region", self.landmarks, [_field(data, INSIDE)], conditions, values)


def face_values(data: Diffusion) -> list[str]:
    """For each face the name of its g, or "" if it does not absorb. Lower faces come first."""
    if isinstance(data.domain, BoxGeometry):
        return [name for side in data.domain.values for name in side]
    assert isinstance(data.domain, BallGeometry | RegionGeometry)
    return [data.domain.value]


def constant_of(data: Diffusion, name: str) -> float | None:
    """That of a field, if it has one. One that is absent has 0."""
    return data.fields[name].constant if name in data.fields else 0.0


def _field(data: Diffusion, name: str) -> Any:
    """In the form that the C++ takes. It gives no field a point outside the domain."""
    given = data.fields.get(name)
    if not data.varies(name):
        return np.zeros(1) if given is None else np.array(given.uniform(1).ravel())
    evaluate: Callable[..., Array]
    if name in ("drift", "volatility") and "diffusivity" in data.fields:
        evaluate = data.drift if name == "drift" else data.volatility
        return lambda x, times: evaluate(data.points(x, times), finite=False)
    if given is not None and isinstance(given.function, Formula):
        return given.function.program
    return lambda x, times: data.evaluate_inside(name, data.points(x, times), finite=False)
