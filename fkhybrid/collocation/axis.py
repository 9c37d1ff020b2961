"""Piecewise polynomials on one axis, for orthogonal spline collocation.

Each element has `order` Gauss points, at which the equation holds. Its two ends are nodes too: they
carry the continuity of the derivative, or a boundary condition.
"""

import enum
import functools

import numpy as np
from numpy.polynomial import legendre

from fkhybrid.arguments import Array, Indices

# Errors are read from this many last Legendre modes of an element: one of each parity.
TOP_MODES = 2


class End(enum.IntEnum):
    """The condition at an end of an axis."""

    VALUE = 0  # Dirichlet's
    FLUX = 1  # the conormal derivative is 0
    # None, where the equation is singular and a polynomial is its regular solution. The end is no
    # node, so that element has one degree less.
    FREE = 2
    STICKY = 3  # paths stay there, so the equation holds on the end itself
    PERIODIC = 4


@functools.cache
def gauss_rule(order: int) -> tuple[Array, Array]:
    """Points and weights on [0, 1]."""
    points, weights = legendre.leggauss(order)
    return (points + 1) / 2, weights / 2


@functools.cache
def legendre_modes(order: int) -> Array:
    """From values at the Gauss points to the coefficients of orthonormal Legendre polynomials."""
    points, weights = gauss_rule(order)
    norms = np.sqrt(2 * np.arange(order) + 1)
    return np.asarray((legendre.legvander(2 * points - 1, order - 1) * norms).T * weights)


def lagrange_basis(nodes: Array, places: Array) -> Array:
    """(places, nodes). As products, so that a place beside a node keeps its digits."""
    offsets = np.append(places, nodes) - nodes[:, None]
    products = np.ones_like(offsets)  # of all offsets but each node's own
    products[1:] = offsets[:-1].cumprod(0)
    products[:-1] *= offsets[:0:-1].cumprod(0)[::-1]
    return np.asarray(products[:, : len(places)].T / products[:, len(places) :].diagonal())


def differentiation_matrix(nodes: Array) -> Array:
    gaps = nodes[:, None] - nodes + np.eye(len(nodes))
    matrix = gaps.prod(1)[:, None] / gaps.prod(1) / gaps
    return np.asarray(matrix - np.diag(matrix.sum(1)))


@functools.cache
def _element(order: int, has_ends: tuple[bool, bool]) -> tuple[Array, Indices, Array]:
    """Its nodes on [0, 1], their places among all order + 2, and both derivatives on those."""
    kept = np.flatnonzero([has_ends[0], *[True] * order, has_ends[1]])
    nodes = np.r_[0, gauss_rule(order)[0], 1][kept]
    first, derivatives = differentiation_matrix(nodes), np.zeros((2, order + 2, order + 2))
    second = first @ first
    derivatives[:, kept[:, None], kept] = first, second - np.diag(second.sum(1))
    return nodes, kept, derivatives


class ElementAxis:
    """`derivatives[k - 1]` maps values at the nodes to the k-th derivative there.

    At a joint between two elements, the first gives the jump of the derivative.
    """

    def __init__(self, breaks: Array, ends: tuple[End, End], order: int) -> None:
        self.breaks, self.ends, self.order = breaks, ends, order
        self.widths, count = np.diff(breaks), len(breaks) - 1
        self._has_ends = ends[0] != End.FREE, ends[1] != End.FREE
        self.size = count * (order + 1) + sum(self._has_ends) - 1 - (ends[0] == End.PERIODIC)
        # (elements, order + 2). An end that is no node stands for some other, with the weight 0.
        firsts = np.arange(count) * (order + 1) + self._has_ends[0] - 1
        self.nodes_of = (firsts[:, None] + np.arange(order + 2)) % self.size
        self.gauss = self.nodes_of[:, 1:-1].ravel()
        self.joints = self.nodes_of[0 if ends[0] == End.PERIODIC else 1 :, 0]
        points, weights = gauss_rule(order)
        self.weights = np.outer(self.widths, weights).ravel()  # of the Gauss points
        self.w = np.empty(self.size)
        self.w[self.nodes_of[:, 0]] = breaks[:-1]
        if self._has_ends[1] and ends[0] != End.PERIODIC:
            self.w[-1] = breaks[-1]
        self.w[self.gauss] = (breaks[:-1, None] + np.outer(self.widths, points)).ravel()
        self.derivatives = self._derivatives()

    def _element(self, index: int) -> tuple[Array, Indices, Array]:
        low, high = self._has_ends
        return _element(self.order, (low or index > 0, high or index < len(self.widths) - 1))

    def _derivatives(self) -> Array:
        blocks = np.array([self._element(index)[2] for index in range(len(self.widths))])
        blocks /= (self.widths[:, None] ** np.array([1, 2]))[..., None, None]
        blocks[len(self.widths) - len(self.joints) :, 0, 0] *= -1
        entries = (self.nodes_of[:, :, None] * self.size + self.nodes_of[:, None, :]).ravel()
        tables = [np.bincount(entries, blocks[:, k].ravel(), self.size**2) for k in (0, 1)]
        return np.array(tables, dtype=np.float64).reshape(2, self.size, self.size)

    def basis(self, w: Array, *, gauss: bool = False) -> tuple[Indices, Array]:
        """(n, k) nodes and weights that interpolate at w, or where that is NaN take the mean.

        With `gauss`, from the Gauss points alone, which are then counted by themselves.
        """
        if (averaged := np.isnan(w)).any():
            nodes, weights = self.basis(np.where(averaged, self.breaks[0], w), gauss=gauss)
            every = np.arange(len(self.gauss)) if gauss else self.gauss
            means = np.outer(averaged, self.weights / self.weights.sum())
            nodes = np.hstack([nodes, np.tile(every, (len(w), 1))])
            return nodes, np.hstack([weights * ~averaged[:, None], means])
        last = len(self.widths) - 1
        elements = np.clip(np.searchsorted(self.breaks, w, "right") - 1, 0, last)
        places = (w - self.breaks[elements]) / self.widths[elements]
        if gauss:
            nodes = elements[:, None] * self.order + np.arange(self.order)
            return nodes, lagrange_basis(gauss_rule(self.order)[0], places)
        weights = np.zeros((len(w), self.order + 2))
        for index in np.unique(elements):
            rows, (points, kept, _) = np.flatnonzero(elements == index), self._element(index)
            weights[rows[:, None], kept] = lagrange_basis(points, places[rows])
        return self.nodes_of[elements], weights
