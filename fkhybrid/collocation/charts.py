"""Maps from a rectangle of coordinates w onto the domain."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fkhybrid.arguments import Array, Mask
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import BoxGeometry

from .axis import End
from .mesh import Derivative, ElementMesh

_ON_AXIS = 1e-14  # a smaller radius or colatitude is rounding
_NEAR_AXIS = 1e-2  # nearer to it, the chain rule would lose four digits of a Hessian

Lines = Sequence[Array]  # values of each coordinate; the points are all their combinations


@dataclass(frozen=True)
class Metric:
    """The derivatives of a chart. Leading axes are (times, nodes), or 1 where nothing changes."""

    inverse: Array  # [..., a, k] = ∂w_a / ∂x_k
    curvature: Array | None = None  # [..., k, a, b] = ∂²x_k / ∂w_a ∂w_b
    # (d, nodes): at a joint along each axis, the jump of ∂x/∂w along it, as a multiple of ∂x/∂w₀.
    corners: Array | None = None

    def physical(self, first: Array, second: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian by x, from (..., n, d) and (..., n, d, d) ones by w."""
        gradient = (first[..., None] * self.inverse).sum(-2)
        if self.curvature is not None:
            second = second - (gradient[..., None, None] * self.curvature).sum(-3)
        return gradient, self.inverse.swapaxes(-1, -2) @ second @ self.inverse


@dataclass(frozen=True)
class Face:
    """An end of an axis of the chart. `end` is None if paths only ever approach it."""

    place: float
    end: End | None = None
    value: str = ""  # the field g


class Chart(ABC):
    faces: list[tuple[Face, Face]]
    moves = False
    angles: tuple[int, ...] = ()  # the axes on which symmetry may leave nothing to resolve

    @abstractmethod
    def to_x(self, lines: Lines, times: Array) -> Array:
        """(times, points, d), or (1, points, d) if it does not move."""

    @abstractmethod
    def to_w(self, x: Array, time: float) -> Array:
        """For (n, d) points."""

    @abstractmethod
    def metric(self, mesh: ElementMesh, times: Array) -> Metric: ...

    def metric_at(self, mesh: ElementMesh, w: Array) -> tuple[Metric, Mask]:
        """At (n, d) starts; and whether each is clear of the chart's singularities."""
        return self.metric(mesh, np.zeros(1)), np.ones(len(w), dtype=bool)

    @property
    def limits(self) -> Array:
        """(2, d)."""
        return np.array([[face.place for face in pair] for pair in self.faces]).T

    def is_open(self, axis: int, side: int) -> bool:
        return self.faces[axis][side].end is None

    def with_free_angles(self, w: Array) -> Array:
        """NaN for each angle that a point does not depend on, as at a pole."""
        return w

    def holds(self, w: Array) -> Mask:
        low, high = self.limits
        rounding = 8 * np.spacing(np.maximum(abs(w), self.moves or bool(self.angles)))
        return np.asarray(((low - rounding <= w) & (w <= high + rounding)).all(1))


def grid_points(lines: Lines) -> Array:
    """(points, d), in row-major order."""
    points = np.empty((*map(len, lines), len(lines)))
    for a, line in enumerate(lines):
        points[..., a] = line.reshape(-1, *[1] * (len(lines) - 1 - a))
    return points.reshape(-1, len(lines))


class BoxChart(Chart):
    """w is x itself. Where a bound moves, it is the distance from it, or the share of the way."""

    def __init__(
        self, data: Diffusion, faces: list[tuple[Face, Face]], box: BoxGeometry | None = None
    ) -> None:
        """A face whose place is NaN moves, as `box` says."""
        self._data, self._box = data, box
        self._places = np.array([[face.place for face in pair] for pair in faces]).T
        self._moving = np.isnan(self._places).any(0)
        self.moves = bool(self._moving.any())
        self.faces = [
            self._fixed(*pair) if self._moving[a] else pair for a, pair in enumerate(faces)
        ]

    @staticmethod
    def _fixed(low: Face, high: Face) -> tuple[Face, Face]:
        first = low.place if math.isinf(low.place) else 0.0
        last = high.place if math.isinf(high.place) else float(first == 0)
        return Face(first, low.end, low.value), Face(last, high.end, high.value)

    def _affine(self, times: Array) -> tuple[Array, Array]:
        """(times, d) offsets and scales."""
        if not self.moves or self._box is None:
            return np.zeros((1, self._data.dim)), np.ones((1, self._data.dim))
        bounds = np.where(np.isnan(self._places), self._box.bounds(self._data, times), self._places)
        low, high = bounds[:, 0], bounds[:, 1]
        offsets = np.where(self._moving, np.where(np.isfinite(low), low, high), 0)
        return offsets, np.where(self._moving & np.isfinite(high - low), high - low, 1)

    def to_x(self, lines: Lines, times: Array) -> Array:
        if not self.moves:
            return grid_points(lines)[None]
        offsets, scales = self._affine(times)
        return np.asarray(offsets[:, None] + scales[:, None] * grid_points(lines))

    def to_w(self, x: Array, time: float) -> Array:
        offsets, scales = self._affine(np.array([time]))
        return np.asarray((x - offsets) / scales)

    def metric(self, mesh: ElementMesh, times: Array) -> Metric:
        return Metric(np.eye(mesh.dim) / self._affine(times)[1][:, None, None])


class PolarChart(Chart):
    """x = centre + ρ R(e) e, in two or three dimensions, with e given by its angles.

    `radii` maps (n, d) directions to R. The angles are measured so that the point `facing` lies on
    the equator, opposite the seam; or with `on_pole`, on the axis of a sphere. The density of
    isotropic paths from there has no longitude to resolve.
    """

    def __init__(
        self,
        centre: Array,
        radii: Callable[[Array], Array],
        radial: tuple[Face, Face],
        facing: Array,
        *,
        on_pole: bool = False,
    ) -> None:
        self._centre, self._radii, dim = centre, radii, len(centre)
        frame, triangle = np.linalg.qr(np.column_stack([facing - centre, np.eye(dim)]))
        self._frame = frame * (-1 if triangle[0, 0] < 0 else 1)
        if on_pole and dim == 3:
            self._frame = np.roll(self._frame, -1, axis=1)
        colatitude = Face(0.0, End.FREE), Face(math.pi, End.FREE)
        longitude = Face(-math.pi, End.PERIODIC), Face(math.pi, End.PERIODIC)
        self.faces = [radial, *[colatitude] * (dim == 3), longitude]
        self.angles = tuple(range(1, dim))

    def _directions(self, angles: Array, *axes: int) -> Array:
        """For (n, d - 1) angles: e, or its derivative along those axes."""
        orders = np.array([axes.count(a) for a in self.angles])
        *others, turn = (angles + math.pi / 2 * orders).T
        columns = [np.cos(turn), np.sin(turn)]
        for tilt in others:
            columns = [np.sin(tilt) * column for column in columns] + [
                np.cos(tilt) * (2 not in axes)
            ]
        return np.asarray(np.column_stack(columns) @ self._frame.T)

    def with_free_angles(self, w: Array) -> Array:
        w = w.copy()
        if w.shape[1] == 3:
            w[np.sin(w[:, 1]) < _ON_AXIS, 2] = math.nan
        w[w[:, 0] < _ON_AXIS, 1:] = math.nan
        return w

    def radii(self, angles: Lines) -> Array:
        return self._radii(self._directions(grid_points(angles)))

    def to_x(self, lines: Lines, times: Array) -> Array:
        rims = self.radii(lines[1:])[:, None] * self._directions(grid_points(lines[1:]))
        return np.asarray(self._centre + lines[0][:, None, None] * rims).reshape(1, -1, len(lines))

    def to_w(self, x: Array, time: float) -> Array:
        local = (x - self._centre) @ self._frame
        distances = np.linalg.norm(local, axis=1)
        local[distances == 0, 0] = 1
        angles = [np.arctan2(local[:, 1], local[:, 0])]
        if x.shape[1] == 3:
            angles.insert(0, np.arctan2(np.hypot(local[:, 0], local[:, 1]), local[:, 2]))
        directions = local @ self._frame.T / np.linalg.norm(local, axis=1)[:, None]
        return np.column_stack([distances / self._radii(directions), *angles])

    def _radius_tables(self, mesh: ElementMesh) -> dict[Derivative, Array]:
        """R and the mesh's derivatives of it, at the nodes. So a corner may lie on a joint."""
        radii = np.broadcast_to(
            self.radii(mesh.lines[1:]), (mesh.shape[0], mesh.size // mesh.shape[0])
        )
        radii = radii.ravel()
        # Less a constant, so that a ball's derivatives are exactly 0.
        tables = {k: mesh.derivative(k, radii - radii[0]) for k in mesh.terms if k and 0 not in k}
        return tables | {(): radii}

    def metric(self, mesh: ElementMesh, times: Array) -> Metric:
        w, radii = grid_points(mesh.lines), self._radius_tables(mesh)
        corners = [0 * w[:, 0], *(w[:, 0] * radii[a,] / radii[()] for a in self.angles)]
        return replace(self._metric(w, radii), corners=np.array(corners))

    def metric_at(self, mesh: ElementMesh, w: Array) -> tuple[Metric, Mask]:
        is_regular = w[:, 0] * np.sin(w[:, 1:-1]).prod(1) > _NEAR_AXIS
        w = np.where(is_regular[:, None], w, 1)
        tables = self._radius_tables(mesh)
        rows = mesh.interpolate(np.array(list(tables.values()))[:, mesh.gauss], w, gauss=True)
        return self._metric(w, dict(zip(tables, rows, strict=True))), is_regular

    def _metric(self, w: Array, radii: dict[Derivative, Array]) -> Metric:
        def rim(*axes: int) -> Array:
            """The derivative of R e along one or two angles, by Leibniz's rule."""
            total = radii[()][:, None] * self._directions(w[:, 1:], *axes)
            for a, rest in zip(axes, (axes[1:], axes[:1]), strict=False):
                total += radii[a,][:, None] * self._directions(w[:, 1:], *rest)
            if len(axes) == 2:
                total += radii[min(axes), max(axes)][:, None] * self._directions(w[:, 1:])
            return total

        count, dim = w.shape
        first, second = np.empty((count, dim, dim)), np.zeros((count, dim, dim, dim))
        first[..., 0] = rim()
        for a in self.angles:
            second[..., 0, a] = second[..., a, 0] = rim(a)
            first[..., a] = w[:, :1] * second[..., 0, a]
            for b in self.angles:
                second[..., a, b] = w[:, :1] * rim(a, b)
        return Metric(np.linalg.inv(first).astype(np.float64)[None], second[None])
