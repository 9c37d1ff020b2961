"""The coefficients of the equation on a mesh, as Chebyshev series in time."""

import itertools
from collections.abc import Iterable

import numpy as np

from fkhybrid.arguments import Array, Mask
from fkhybrid.problem import Diffusion
from fkhybrid.process.timeline import Timeline, chebyshev_fit
from fkhybrid.runtime import Run

from .mesh import MappedMesh

# A coefficient is named by its field, and by the axes of the derivative of z that it multiplies.
Key = tuple[str, tuple[int, ...]]
INITIAL: Key = ("initial", ())
POTENTIAL: Key = ("potential", ())
SOURCE: Key = ("source", ())

_ROUNDING = 1e-13  # a term in time that is this small beside the others is dropped
_CELL_GROWTH, _FREE_GROWTH = 0.5, 30.0  # of ∫V: while a path crosses a cell, and over all the time
LOWEST_RATE = -1e12  # over the time: a lower V kills as surely, and this keeps digits for the rest


def groups(data: Diffusion) -> list[str]:
    """The fields that are evaluated together."""
    return ["motion", "potential", *(["source"] if "source" in data.fields else [])]


def coefficients(
    run: Run[Diffusion], mesh: MappedMesh, group: str, w: Array, s: Array
) -> dict[Key, Array]:
    """One group at (n, d) working coordinates and n times. Values need not be finite."""
    data, x = run.data, mesh.to_x(w, s)
    y = data.points(x, s)
    if group != "motion":
        values = run.sample(group, data.points(mesh.layered(x), s), finite=False)
        return {
            (group, ()): np.maximum(values, LOWEST_RATE / data.time)
            if group == "potential"
            else values
        }
    drift = data.drift(y, finite=False)
    covariance = data.covariance(data.volatility(y, finite=False))
    slopes = [coordinate.slope(x[:, a]) for a, coordinate in enumerate(mesh.coordinates)]
    found: dict[Key, Array] = {}
    for a, b in itertools.combinations_with_replacement(range(mesh.dim), 2):
        found["volatility", (a, b)] = covariance[:, a, b] / slopes[a] / slopes[b] / (1 + (a == b))
    for a, coordinate in enumerate(mesh.coordinates):  # by Itô's formula
        own = drift[:, a] / slopes[a] - coordinate.side * found["volatility", (a, a)]
        found["drift", (a,)] = (
            own if coordinate.frame is None else own - coordinate.frame.deriv()(s)
        )
    return found


def is_timed(data: Diffusion, mesh: MappedMesh, group: str) -> bool:
    names = ("drift", "volatility", "diffusivity") if group == "motion" else (group,)
    moves = any(coordinate.frame is not None for coordinate in mesh.coordinates)
    timed = any(data.fields[name].timed for name in names if name in data.fields)
    return timed or (moves and (group == "motion" or data.varies(group)))


class MeshEquation:
    """`pieces[k][key]` is (terms, nodes), on piece k of the timeline, in the working coordinates.

    The timeline knows neither the moving frame nor every place, so `least_terms` can ask for more.
    """

    def __init__(
        self, run: Run[Diffusion], mesh: MappedMesh, timeline: Timeline, least_terms: int
    ) -> None:
        self.mesh, self.timeline = mesh, timeline
        self.pieces: list[dict[Key, Array]] = [{} for _ in timeline.terms]
        for group in groups(run.data):
            if not is_timed(run.data, mesh, group):
                found = coefficients(run, mesh, group, mesh.w, np.zeros(mesh.size))
                for piece in self.pieces:
                    piece.update({key: values[None] for key, values in found.items()})
                continue
            for k, piece in enumerate(self.pieces):
                # The covariance is a square, which doubles the degree of the volatility.
                terms = 2 * timeline.terms[k] - 1 if group == "motion" else timeline.terms[k]
                nodes, matrix = chebyshev_fit(max(terms, least_terms))
                times = np.interp(nodes, [-1, 1], timeline.breaks[k : k + 2])
                w, s = np.tile(mesh.w, (len(times), 1)), times.repeat(mesh.size)
                for key, values in coefficients(run, mesh, group, w, s).items():
                    piece[key] = _truncated(matrix @ values.reshape(len(times), -1))

    def undefined(self) -> dict[str, Mask]:
        """For each field that is not finite at every node, where."""
        found: dict[str, Mask] = {}
        for (name, _), series in self._all():
            if not (finite := np.isfinite(series).all(0)).all():
                found[name] = np.asarray(found.get(name, False) | ~finite)
        return found

    def _all(self) -> Iterable[tuple[Key, Array]]:
        return {
            id(series): (key, series) for piece in self.pieces for key, series in piece.items()
        }.values()

    def overlaps(self, slabs: int) -> Array:
        """(slabs, pieces): each piece's share of equal slabs of the time, counted from its end."""
        breaks = self.timeline.breaks
        ends = breaks[-1] * (1 - np.arange(slabs + 1) / slabs)
        return np.asarray(
            -np.diff(np.clip(ends[:, None], breaks[:-1], breaks[1:]), axis=0) * slabs / breaks[-1]
        )

    def bounds(self, key: Key, sign: int = 1) -> Array:
        """(pieces, nodes): a bound on a coefficient, or on its negative."""
        return np.array(
            [sign * piece[key][0] + abs(piece[key][1:]).sum(0) for piece in self.pieces]
        )

    def on_cells(self, piece: int, shift: float) -> list[Array]:
        """The series in the order that the C++ takes, for steps of one cell, and V less `shift`."""
        mesh, series, axes = self.mesh, self.pieces[piece], range(self.mesh.dim)
        diffusion = [series["volatility", (a, a)] / mesh.slopes[a] ** 2 for a in axes]
        drift = [
            _sum(series["drift", (a,)], -diffusion[a] * mesh.bends[a]) / mesh.slopes[a]
            for a in axes
        ]
        mixed = [
            series["volatility", (a, b)] / (mesh.slopes[a] * mesh.slopes[b])
            for a, b in itertools.combinations(axes, 2)
        ]
        potential = _sum(series[POTENTIAL], np.full((1, mesh.size), -shift))
        # Paths stop on a face. No drift brings them back from there, so they must not grow.
        potential[:, mesh.faces() & (potential[0] > 0)] = 0
        # Nor may they grow much within a cell, or the mesh is unstable. Finer cells lift this cap.
        cap = (
            _CELL_GROWTH * sum(abs(table[0]) for table in (*diffusion, *drift))
            + _FREE_GROWTH / self.timeline.breaks[-1]
        )
        potential *= cap / np.maximum(potential[0], cap)
        tables = [
            *diffusion,
            *drift,
            *mixed,
            potential,
            series.get(SOURCE, np.zeros((0, mesh.size))),
        ]
        return [table if table.any() else table[:0] for table in tables]


def _truncated(series: Array) -> Array:
    sizes = abs(series)
    needed = np.flatnonzero(~(sizes <= _ROUNDING * sizes.sum(0)).all(1))
    return series[: needed.max(initial=0) + 1]


def _sum(first: Array, second: Array) -> Array:
    longer, shorter = (first, second) if len(first) >= len(second) else (second, first)
    total = longer.copy()
    total[: len(shorter)] += shorter
    return total
