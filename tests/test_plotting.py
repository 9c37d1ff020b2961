"""A plane of points is drawn as a map, and any other sweep as lines."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import fkhybrid as fk

LATTICE = np.mgrid[-1:1:21j, -1:1:21j].reshape(2, -1).T
TURNS = np.linspace(0, 6, 40)


def drawn(points, values=None, times=(1.0,)):
    values = np.outer(times, points.sum(1) if values is None else values)
    table = fk.Sweep(points, np.array(times), values, np.zeros_like(values), True, 0, 0, 0, 0)
    figure = Figure(layout="constrained")
    ax = table.plot(figure.add_subplot())
    figure.draw_without_rendering()
    return ax


@pytest.mark.parametrize(
    "points",
    [
        LATTICE,
        np.mgrid[50:150:30j, 0.01:0.09:3j].reshape(2, -1).T,
        np.insert(LATTICE, 1, 7, axis=1),
        np.random.default_rng(0).random((100, 2)),
    ],
)
def test_a_plane_is_a_map(points):
    ax = drawn(points, times=(2.0, 1.0))
    (colours,) = ax.collections
    assert not ax.lines and ax.get_title() == "t = 2" and colours.colorbar is not None
    assert colours.zmax == pytest.approx(2 * points.sum(1).max())
    assert ax.get_ylabel() == f"u{points.shape[1] - 1}"


@pytest.mark.parametrize(
    "points", [np.outer(TURNS, [1, 2]), np.c_[np.cos(TURNS), np.sin(TURNS)], np.eye(2), np.eye(3)]
)
def test_a_curve_is_a_line(points):
    assert len(drawn(points).lines) == 1


def test_holes_and_infinite_entries_stay_blank():
    ring = LATTICE[np.hypot(*LATTICE.T) > 0.5]
    ax = drawn(ring, np.where(ring[:, 0] > 0.85, np.inf, 1 + ring[:, 1]))

    def is_filled(point):
        paths = (path for path in ax.collections[0].get_paths() if len(path))
        return any(path.contains_point(point) for path in paths)

    assert is_filled((-0.8, 0.03)) and not is_filled((0, 0.03)) and not is_filled((0.95, 0.03))
