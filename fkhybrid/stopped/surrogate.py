"""A function u that nearly solves a steady problem: a polynomial, and perhaps some poles.

z - u solves the same equation with the source f + Lu + Vu and the boundary values g - u. Paths
sample that, so a poor u costs variance and no accuracy.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fkhybrid import formula
from fkhybrid.arguments import Array
from fkhybrid.formula import Formula
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import BoxGeometry

from .kernel import face_values
from .poles import Poles

Monomial = tuple[int, ...]  # its axes, each as often as its power

# A step evaluates every term and its derivatives, so their number is limited. Past that, only
# the squares of the axes are used, up to the dimension given.
_MOST_TERMS, _HIGHEST_DEGREE, _MOST_SQUARES = 130, 8, 64
_MOST_FULL_HESSIAN = 14  # dimensions, with correlated noises
_POINTS = 1500  # inside, and on the boundary
_RIDGE = 1e-7  # of a column: it keeps the factors of nearly equal terms moderate


@dataclass(frozen=True, eq=False)
class FittedSurrogate:
    """`largest_misfit` is the most that one path's reward may be, as far as the points show."""

    formulas: tuple[Formula, Formula]  # u; and u, its gradient and its Hessian
    largest_misfit: float


def bases(data: Diffusion) -> list[list[Monomial]]:
    """Those that are worth trying: the quadratics, and the most that a step can afford."""
    dim, independent = data.dim, data.is_diagonal and data.mixing is None
    degrees = [k for k in range(2, _HIGHEST_DEGREE + 1) if math.comb(dim + k, k) <= _MOST_TERMS]
    if dim > (_MOST_SQUARES if independent else _MOST_FULL_HESSIAN):
        return []
    if not degrees:
        return [[(), *((axis,) * power for axis in range(dim) for power in (1, 2))]]
    choose = itertools.combinations_with_replacement
    return [
        [term for k in range(degree + 1) for term in choose(range(dim), k)]
        for degree in sorted({2, degrees[-1]})
    ]


class SurrogateFit:
    """Least squares, for the equation at (n, d) `inner` points and for g at shuffled `exits`.

    A misfit inside counts as if it were collected over the `lifetime` of a path.
    """

    def __init__(
        self,
        data: Diffusion,
        inner: Array,
        exits: Array,
        lifetime: float,
        rng: np.random.Generator,
    ) -> None:
        inner, exits = inner[rng.permutation(len(inner))[:_POINTS]], exits[: 2 * _POINTS]
        y = data.points(inner, 0)
        self._independent = data.is_diagonal and data.mixing is None
        self._centre = inner.mean(0)
        self._scale = np.maximum(abs(np.vstack([inner, exits]) - self._centre).max(0), 1e-100)
        self._inner, self._exits = ((x - self._centre) / self._scale for x in (inner, exits))
        self._rates = lifetime * data.evaluate("potential", y, finite=False)
        self._drift = lifetime * data.drift(y, finite=False) / self._scale
        self._covariance = data.covariance(data.volatility(y, finite=False))
        self._covariance = self._covariance * (lifetime / np.outer(self._scale, self._scale))
        source = (
            data.evaluate("source", y, finite=False) if "source" in data.fields else 0 * y[:, 0]
        )
        self._wanted = np.append(-lifetime * source, _boundary_values(data, data.points(exits, 0)))

    def solve(
        self, basis: list[Monomial], poles: Poles | None = None, constant: float = 0.0
    ) -> FittedSurrogate | None:
        """That `constant` is added to the terms. None if a field is not finite at the points."""
        with np.errstate(all="ignore"):
            columns = [self._column(term) for term in basis]
            if poles is not None:
                on_boundary = poles.values(self._centre + self._scale * self._exits)
                columns += list(np.pad(on_boundary, ((len(self._inner), 0), (0, 0))).T)
        matrix, wanted = np.array(columns).T, self._wanted - constant * self._column(())
        if not (np.isfinite(matrix).all() and np.isfinite(wanted).all()):
            return None
        # The last points of the boundary are left out of the fit, and so they test it.
        rows = len(self._inner) + min(_POINTS, len(self._exits) * 3 // 4)
        found = _least_squares(matrix[:rows], wanted[:rows])
        misfits = wanted - np.einsum("ni,i->n", matrix, found)
        terms = dict(zip(basis, found.tolist(), strict=False))
        terms[()] = terms.get((), 0.0) + constant
        rest = "" if poles is None else " + " + poles.text(found[len(basis) :])
        return FittedSurrogate(self._formulas(terms, rest), float(abs(misfits).max()))

    def _column(self, term: Monomial) -> Array:
        def at(points: Array, *axes: int) -> Array:
            parts = _derivative({term: 1.0}, *axes).items()
            return sum(
                (c * points[:, list(rest)].prod(1) for rest, c in parts), np.zeros(len(points))
            )

        inner = self._rates * at(self._inner)
        for a in sorted(set(term)):
            inner += self._drift[:, a] * at(self._inner, a)
            for b in sorted(set(term)):
                inner += self._covariance[:, a, b] * at(self._inner, a, b) / 2
        return np.append(inner, at(self._exits))

    def _formulas(self, terms: dict[Monomial, float], rest: str) -> tuple[Formula, Formula]:
        """The `rest` solves the equation by itself, so only u holds it."""
        dim, axes = len(self._scale), range(len(self._scale))
        pairs = [(a, a) for a in axes] if self._independent else itertools.product(axes, axes)
        shifts = zip(self._centre.tolist(), (1 / self._scale).tolist(), strict=True)
        names = [f"((x{a} - ({centre!r}))*{factor!r})" for a, (centre, factor) in enumerate(shifts)]
        texts = [
            _horner(_derivative(terms, *by), names, float(1 / self._scale[list(by)].prod()))
            for by in [(), *((a,) for a in axes), *pairs]
        ]
        jet = formula.parse_entries(texts, dim, ["surrogate"] * len(texts))
        return formula.parse_entries([texts[0] + rest], dim, ["surrogate"]), jet


def _least_squares(matrix: Array, wanted: Array) -> Array:
    """By modified Gram-Schmidt, since the bits of LAPACK depend on its threads."""
    count, norms = matrix.shape[1], np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    ridge = _RIDGE * np.eye(count + 1, count)
    columns = np.hstack([np.vstack([(matrix / norms).T, wanted]), ridge])
    triangle, found = np.zeros((count, count + 1)), np.zeros(count)
    for k in range(count):
        products = np.einsum("in,n->i", columns[k:], columns[k])
        triangle[k, k:] = products / products[0]
        columns[k + 1 :] -= triangle[k, k + 1 :, None] * columns[k]
    for k in reversed(range(count)):
        found[k] = triangle[k, -1] - (triangle[k, k + 1 : -1] * found[k + 1 :]).sum()
    return np.asarray(found / norms)


def _derivative(terms: dict[Monomial, float], *axes: int) -> dict[Monomial, float]:
    for axis in axes:
        terms = {
            tuple(sorted((Counter(term) - Counter([axis])).elements())): value * term.count(axis)
            for term, value in terms.items()
            if axis in term
        }
    return terms


def _horner(terms: dict[Monomial, float], names: list[str], factor: float) -> str:
    parts = [f"({terms.get((), 0.0) * factor!r})"]
    for axis in sorted({term[0] for term in terms if term}):
        rest = {term[1:]: value for term, value in terms.items() if term[:1] == (axis,)}
        parts.append(f"{names[axis]}*({_horner(rest, names, factor)})")
    return " + ".join(parts)


def _boundary_values(data: Diffusion, y: Array) -> Array:
    """g at points of the boundary."""
    names, faces = np.array(face_values(data)), np.zeros(len(y), dtype=int)
    if isinstance(data.domain, BoxGeometry):
        faces = abs(y[:, None, :-1] - data.domain.limits).reshape(len(y), -1).argmin(1)
    values = np.zeros(len(y))
    for name in sorted(set(names[faces])):
        rows = names[faces] == name
        values[rows] = data.evaluate(name, y[rows], finite=False)
    return values
