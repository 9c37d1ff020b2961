"""The picture of a sweep."""

import numpy as np

from .arguments import Array

try:
    from matplotlib import colormaps, pyplot
    from matplotlib.axes import Axes
    from matplotlib.tri import Triangulation
except ImportError as error:
    raise ImportError(
        "plotting needs matplotlib: install fkhybrid with its [plot] extra"
    ) from error

_LEGEND_LINES = 10
_LIGHTEST = 0.85  # the end of the colour map is too pale on white
_MARKED_POINTS = 20  # more markers than this would hide the line
_BAND_OPACITY = 0.25
# Scattered points cover a plane if so many neighbours are typically this wide for their length.
_NEIGHBOURS, _ROUNDNESS = 8, 0.4
_LONGEST_SIDE = 3.0  # times the usual one: a longer triangle spans a gap between the points
_MAP_LEVELS = 20
_COLOUR_BAR = (1.03, 0.0, 0.04, 1.0)  # in the map's own units, so that it has the map's height
_LARGEST_TRUE_ASPECT = 5.0  # axes whose ranges differ by more are taken to have other units


def plot_sweep(points: Array, times: Array, values: Array, errors: Array, ax: Axes | None) -> Axes:
    ax = ax or pyplot.subplots(layout="constrained")[1]
    varying = np.flatnonzero(np.ptp(points, axis=0))
    if len(times) <= len(points) and len(varying) == 2 and _covers_a_plane(points[:, varying]):
        last = int(times.argmax())
        ax.set(xlabel=f"u{varying[0]}", ylabel=f"u{varying[1]}", title=f"t = {times[last]:g}")
        return _map(points[:, varying], values[last], ax)
    if len(times) > len(points):
        abscissa, name = times, "time"
        labels = ["u = " + ", ".join(f"{c:g}" for c in point[:4]) for point in points]
        values, errors = values.T, errors.T
    else:
        abscissa, name = _along(points)
        labels = [f"t = {time:g}" for time in times]
    order = np.argsort(abscissa)
    colours = colormaps["viridis"](np.linspace(0, _LIGHTEST, len(labels)))
    marker = "o" if len(abscissa) < _MARKED_POINTS else None
    for z, error, label, colour in zip(
        values[:, order], errors[:, order], labels, colours, strict=True
    ):
        ax.plot(abscissa[order], z, color=colour, marker=marker, label=label)
        ax.fill_between(
            abscissa[order], z - 2 * error, z + 2 * error, color=colour, alpha=_BAND_OPACITY, lw=0
        )
    ax.set(xlabel=name, ylabel="z")
    ax.legend(handles=ax.lines[-len(labels) :: -(-len(labels) // _LEGEND_LINES)])
    return ax


def _covers_a_plane(points: Array) -> bool:
    """Whether the (n, 2) points fill much of a lattice, or have neighbours on all sides."""
    from scipy.spatial import KDTree

    counts = [len(np.unique(column)) for column in points.T]
    points = np.unique(points, axis=0) / np.ptp(points, axis=0)
    if len(points) > max(counts) + 1 and 2 * len(points) > counts[0] * counts[1]:
        return True
    if len(points) <= 2 * _NEIGHBOURS:
        return False
    around = points[KDTree(points).query(points, _NEIGHBOURS)[1]]
    spreads = np.linalg.svd(around - around.mean(1, keepdims=True), compute_uv=False)
    return bool(np.median(spreads[:, 1] / spreads[:, 0]) > _ROUNDNESS)


def _map(points: Array, values: Array, ax: Axes) -> Axes:
    """Holes and bays of the domain, and entries without a finite value, stay blank."""
    spans = np.ptp(points, axis=0)
    triangles = Triangulation(*(points / spans).T).triangles
    corners = (points / spans)[triangles]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(1)
    blank = (longest > _LONGEST_SIDE * np.median(longest)) | ~np.isfinite(values)[triangles].all(1)
    if not blank.all():
        mesh = Triangulation(points[:, 0], points[:, 1], triangles, blank)
        colours = ax.tricontourf(mesh, np.where(np.isfinite(values), values, 0), _MAP_LEVELS)
        ax.figure.colorbar(colours, cax=ax.inset_axes(_COLOUR_BAR), label="z")
    if spans.max() < _LARGEST_TRUE_ASPECT * spans.min():
        ax.set_aspect("equal")
    return ax


def _along(points: Array) -> tuple[Array, str]:
    """The one coordinate that varies, or else the distance along the list of points."""
    varying = np.flatnonzero(np.ptp(points, axis=0))
    if len(varying) > 1:
        gaps = np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=1)
        return gaps.cumsum(), "distance along the points"
    axis = int(varying[0]) if len(varying) else 0
    return points[:, axis], "u" if points.shape[1] == 1 else f"u{axis}"
