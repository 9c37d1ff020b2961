"""Fundamental solutions with their poles outside the domain, as terms of a surrogate.

With constant noise, no drift and no V, each solves the equation exactly. They fit the holes,
corners and outsides that no polynomial can.
"""

from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion

_POLES, MOST_DIMENSIONS = 96, 6  # in more dimensions so few poles cover no boundary
# A pole lies up to this many spacings of the poles outside, or less by powers of that ratio.
_DEPTH, _RATIO, _TRIES = 3.0, 2**-0.25, 80
_CLEAR_SHARES = np.array([0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75])  # of its depth: all lie outside
_CLEAR_AROUND = 0.7  # and so do the points that far from it along each axis
_SLOPE_STEP = 1e-7  # of the boundary's extent


@dataclass(frozen=True, eq=False)
class Poles:
    """`whitening` makes the noise isotropic, and `places` are in those coordinates."""

    whitening: Array
    places: Array

    @classmethod
    def behind(cls, data: Diffusion, exits: Array) -> "Poles | None":
        """Behind some of these (n, d) points of the boundary. None if the noise is degenerate."""
        covariance = data.covariance(data.volatility(data.points(data.start[None], 0)))[0]
        try:
            whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        except np.linalg.LinAlgError:
            return None
        feet, spacings = _spread_out(exits)
        outward = _outward(data, feet, _SLOPE_STEP * float(np.ptp(exits, axis=0).max()))
        depths = _DEPTH * spacings[:, None] * _RATIO ** np.arange(_TRIES)
        ways = depths[..., None, None] * _CLEAR_SHARES[:, None] * outward[:, None, None]
        around = _CLEAR_AROUND * np.vstack([np.eye(data.dim), -np.eye(data.dim)])
        around = depths[..., None, None] * (outward[:, None, None] + around)
        probes = feet[:, None, None] + np.concatenate([ways, around], axis=2)
        clear = np.asarray((_levels(data, probes) < 0).all(2))
        depth = depths[np.arange(len(feet)), clear.argmax(1)]
        places = (feet + depth[:, None] * outward)[clear.any(1)]
        return cls(whitening, places @ whitening.T) if len(places) else None

    def values(self, x: Array) -> Array:
        """(n, poles)."""
        squares = np.square((x @ self.whitening.T)[:, None] - self.places).sum(2)
        dim = len(self.whitening)
        return np.asarray(np.log(squares) if dim == 2 else squares ** (1 - dim / 2))

    def text(self, factors: Array) -> str:
        """The formula of their sum."""
        dim = len(self.whitening)
        axes = [
            " + ".join(f"({c!r})*x{a}" for a, c in enumerate(row) if abs(c) > 0)
            for row in self.whitening.tolist()
        ]
        form = {2: "*log({})", 3: "/sqrt({})"}.get(dim, f"/sqrt({{}})^{dim - 2}")
        return " + ".join(
            f"({factor!r})"
            + form.format(
                " + ".join(f"({w} - ({c!r}))^2" for w, c in zip(axes, place, strict=True))
            )
            for factor, place in zip(factors.tolist(), self.places.tolist(), strict=True)
        )


def _levels(data: Diffusion, x: Array) -> Array:
    assert data.domain is not None
    return data.domain.level(data, data.points(x.reshape(-1, data.dim), 0)).reshape(x.shape[:-1])


def _spread_out(points: Array) -> tuple[Array, Array]:
    """Some that cover the rest, and as many as they come; with the gap from each to the next."""
    chosen, gaps = list(range(_POLES // 4)), np.full(len(points), np.inf)
    for k in range(_POLES):
        if k == len(chosen):
            chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[k]], axis=1))
    feet = points[chosen]
    distances = np.sort(np.linalg.norm(feet[:, None] - feet, axis=2), axis=1)
    return feet, np.maximum(distances[:, points.shape[1]], gaps.max())


def _outward(data: Diffusion, x: Array, step: float) -> Array:
    with np.errstate(all="ignore"):
        moves = step * np.eye(data.dim)
        slopes = _levels(data, x[:, None] - moves) - _levels(data, x[:, None] + moves)
        return np.asarray(np.nan_to_num(slopes / np.linalg.norm(slopes, axis=1, keepdims=True)))
