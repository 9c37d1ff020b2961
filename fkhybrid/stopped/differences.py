"""Derivatives by the start, from nearby starts that all lie in the domain."""

from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array, Mask
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import BoxGeometry
from fkhybrid.process import Edge, Edges, Survey
from fkhybrid.process.edges import SIDES
from fkhybrid.runtime import NotApplicable
from fkhybrid.sde.differences import CommonDifferences

_CENTRAL_REACH, _ONE_SIDED_REACH = 2, 4  # the largest offsets of the two rules, in steps
_HALVINGS = 30  # of the steps, until all starts are inside
_CHECKED_STARTS = 4096  # of those along sums of two axes
_DIRECTIONS = 256  # random ones, of which those that lead inside are averaged
_LEAN = 1.5  # of a skewed axis along the inward direction: more than 1, so that every axis leads in

_NO_ROOM = "the domain is too narrow at point to take differences in it"


@dataclass(frozen=True, eq=False)
class SkewedDifferences(CommonDifferences):
    """One-sided, along the columns of `basis`. They all lead away from a near wall."""

    basis: Array

    def _start(self, data: Diffusion, axes: list[int], offset: int) -> Array:
        return np.asarray(data.start + offset * self.basis[:, axes] @ self.steps[axes])

    def derivatives(self, means: Array) -> Array:
        found, dim, inverse = super().derivatives(means), len(self.steps), np.linalg.inv(self.basis)
        parts = [found[..., :dim] @ inverse]
        if self.order == 2:
            hessian = inverse.T @ found[..., dim:].reshape(*found.shape[:-1], dim, dim) @ inverse
            parts.append(hessian.reshape(*found.shape[:-1], -1))
        return np.concatenate(parts, axis=-1)


def differences_inside(
    data: Diffusion, survey: Survey, share: float, order: int, rng: np.random.Generator
) -> CommonDifferences:
    """With steps of about that share of the paths' spread."""
    if isinstance(data.domain, BoxGeometry):
        bounds, edges = data.domain.bounds(data, np.zeros(1))[0], survey.edges
        nearer = SIDES[:, None] * bounds < SIDES[:, None] * edges.places
        faces = Edges(
            np.where(nearer, bounds, edges.places), np.where(nearer, Edge.ROOT, edges.kinds)
        )
        walled = type(survey)(faces, survey.timeline, survey.times, survey.paths)
        return CommonDifferences.beside(data.start, walled, share, order)
    plain = CommonDifferences.beside(data.start, survey, share, order)
    steps = plain.steps
    for _ in range(_HALVINGS):
        reaches = np.where(plain.one_sided, _ONE_SIDED_REACH, _CENTRAL_REACH) * steps
        ways = np.hstack([np.diag(reaches), -np.diag(reaches)[:, ~plain.one_sided]])
        if _all_inside(data, survey, ways, order, rng):
            return CommonDifferences(steps, plain.one_sided, order)
        basis = _inward_basis(data, abs(steps), rng)
        if _all_inside(data, survey, basis * abs(steps) * _ONE_SIDED_REACH, order, rng):
            return SkewedDifferences(abs(steps), np.ones(data.dim, dtype=bool), order, basis)
        steps = steps / 2
    raise NotApplicable(_NO_ROOM)


def _inside(data: Diffusion, moves: Array) -> Mask:
    assert data.domain is not None
    return data.domain.level(data, data.points(data.start + moves, 0)) > 0


def _all_inside(
    data: Diffusion, survey: Survey, ways: Array, order: int, rng: np.random.Generator
) -> bool:
    """Along the columns of `ways`, and for a Hessian along their sums."""
    moves = ways.T
    if order == 2:
        first, second = np.triu_indices(len(moves), 1)
        kept = rng.permutation(len(first))[:_CHECKED_STARTS]
        moves = np.vstack([moves, moves[first[kept]] + moves[second[kept]]])
    moves = np.vstack([moves * k / _ONE_SIDED_REACH for k in range(1, _ONE_SIDED_REACH + 1)])
    return bool(_inside(data, moves).all() and survey.edges.hold(data.start + moves).all())


def _inward_basis(data: Diffusion, steps: Array, rng: np.random.Generator) -> Array:
    """The axes, each leaning along the mean of the directions that lead inside."""
    normals = rng.standard_normal((_DIRECTIONS * data.dim, data.dim))
    normals *= _ONE_SIDED_REACH / np.linalg.norm(normals, axis=1, keepdims=True)
    inward = normals.T @ (_inside(data, normals * steps) * 1.0 - _inside(data, -normals * steps))
    inward /= np.linalg.norm(inward) or 1
    signs = np.where(inward < 0, -1, 1)
    # Each axis is first turned to the inward side, so that the basis is never singular.
    return np.asarray((np.diag(signs) + _LEAN * inward[:, None]) * steps[:, None] / steps / 2)
