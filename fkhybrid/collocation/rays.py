"""A region's boundary, as the distance to it along rays from a centre."""

from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion

# A boundary is sought at distances that grow by 2^(1/4), over this range of octaves.
_LADDER = 2.0 ** np.arange(-40, 40, 0.25)
_SECTIONS, _SECTION_ROUNDS = 4, 27  # 4²⁷ is past the digits of a float
# By dimension, the rays and the points on each that look for holes: about 2¹⁶ or 2¹⁸ in all.
_RAYS, _RAY_POINTS = {2: 512, 3: 4096}, {1: 2**14, 2: 128, 3: 64}
_CENTRING_RAYS, _CENTRINGS = 128, 3
_MARGIN = 1.05  # rays are followed this far past the largest radius
# If `inside` falls to this share of a later value on the ray, it may pass a hole that no ray meets.
_DIP = 0.5


def _levels(data: Diffusion, centre: Array, directions: Array, distances: Array) -> Array:
    """`inside` at (n, k) distances along n directions."""
    assert data.domain is not None
    x = centre + distances[..., None] * directions[:, None]
    return data.domain.level(data, data.points(x.reshape(-1, data.dim), 0)).reshape(x.shape[:2])


def _first_exits(data: Diffusion, centre: Array, directions: Array, distances: Array) -> Array:
    """The last distance inside along each ray, before the first of `distances` that is not."""
    rays, low, high = np.arange(len(directions)), np.zeros(0), np.zeros(0)
    trials = np.tile(np.append(0, distances), (len(rays), 1))
    outside = _levels(data, centre, directions, trials[:, 1:]) <= 0
    leaves = outside.any(1)
    for _ in range(_SECTION_ROUNDS):
        first = outside.argmax(1)
        low, high = trials[rays, first], trials[rays, first + 1]
        trials = np.linspace(low, high, _SECTIONS + 1, axis=1)
        outside = np.ones((len(rays), _SECTIONS), dtype=bool)
        outside[:, :-1] = _levels(data, centre, directions, trials[:, 1:-1]) <= 0
    return np.where(leaves, low, np.inf)


def _dips(levels: Array) -> bool:
    """Whether `inside` falls far along one of these rays, and then rises to a positive value."""
    before = np.maximum.accumulate(levels, axis=1)
    after = np.maximum.accumulate(levels[:, ::-1], axis=1)[:, ::-1]
    return bool(((levels < _DIP * np.minimum(before, after)) & (after > 0)).any())


def interval(data: Diffusion, start: Array) -> tuple[float, float]:
    """In one dimension, the ends of the part of the region that holds the start."""
    size, ends = abs(start[0]) or 1.0, []
    for direction in np.array([[[-1.0]], [[1.0]]]):
        distances = size * _LADDER
        (end,) = _first_exits(data, start, direction, distances)
        # A gap may lie between two of those.
        finer = np.geomspace(
            distances[0], min(max(end, distances[0]), distances[-1]), _RAY_POINTS[1]
        )
        finer = np.union1d(finer, np.linspace(0, finer[-1], _RAY_POINTS[1])[1:])
        end = min(end, _first_exits(data, start, direction, finer)[0])
        ends.append(float(start[0] + direction.item() * end))
    return ends[0], ends[1]


@dataclass(frozen=True, eq=False)
class Star:
    """A region whose whole boundary can be seen from its centre, within the distance `reach`."""

    data: Diffusion
    centre: Array
    reach: float

    def __call__(self, directions: Array) -> Array:
        distances = self.reach * np.array([0.25, 0.5, 0.75, 1, 1.5, 2])
        return _first_exits(self.data, self.centre, directions, distances)


def find_star(data: Diffusion, start: Array, rng: np.random.Generator) -> Star | None:
    """If the region is bounded, and star-shaped about its centroid or else about the start."""
    directions = rng.standard_normal((_RAYS[data.dim], data.dim))
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    few = np.vstack([directions[: _CENTRING_RAYS // 2], -directions[: _CENTRING_RAYS // 2]])
    centre, ladder = start, (float(abs(start).max()) or 1.0) * _LADDER
    for _ in range(_CENTRINGS):
        radii = _first_exits(data, centre, few, ladder)
        if not (np.isfinite(radii).all() and radii.any()):
            return None
        volumes = radii**data.dim
        moved = centre + (volumes * radii) @ few / volumes.sum() * data.dim / (data.dim + 1)
        if not _levels(data, moved, few[:1], np.zeros((1, 1))).item() > 0:
            break
        centre = moved
    shares = np.arange(1, _RAY_POINTS[data.dim] + 1) / _RAY_POINTS[data.dim]
    for candidate in centre, start:
        near = radii.max() * 2.0 ** np.arange(-8, 4, 0.5)
        found = _first_exits(data, candidate, directions, near)
        if np.isfinite(found).all() and found.min() > 0:
            reach = _MARGIN * float(found.max())
            trials = np.tile(reach * shares, (len(directions), 1))
            if not _dips(_levels(data, candidate, directions, trials)):
                return Star(data, candidate, reach)
    return None
