"""Walk on spheres in a ball, where one jump to the boundary is exact.

A harmonic function is the mean, over the chords through a point, of the line through its values at
their ends (Malmheden). The source is integrated along the same chords against Green's function.
Outside the ball, Kelvin's transform gives a problem inside it.
"""

from dataclasses import dataclass

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.problem import Diffusion
from fkhybrid.problem.geometry import BallGeometry
from fkhybrid.sde.schemes import SchemeWeights

from .coordinates import ConstantMotion
from .exact import CheckedReader, ExactScheme
from .kernel import constant_of

_ISOTROPY = 1e-13  # the most by which the variances of the axes may differ, relatively


def fits_sphere(data: Diffusion, motion: ConstantMotion) -> bool:
    """Whether the problem is Laplace's or Poisson's, with an absorbing ball."""
    ball = data.domain
    if not isinstance(ball, BallGeometry) or ball.reflects or not data.is_steady:
        return False
    if data.dim == 1 or constant_of(data, "potential") != 0 or not motion.is_independent:
        return False
    if ball.outside and (constant_of(data, "source") != 0 or data.varies("initial")):
        return False
    isotropic = np.ptp(motion.variances) < _ISOTROPY * motion.variances.max()
    return bool(isotropic and not motion.velocity.any() and not motion.logarithmic.any())


@dataclass(frozen=True, eq=False)
class SphereJump(ExactScheme):
    """d normal numbers give the direction of the chord, and one more the source's place on it."""

    variance: float  # of each axis, over a unit of time
    conditioning: float

    @classmethod
    def of(cls, data: Diffusion, motion: ConstantMotion) -> "SphereJump":
        ball = _ball(data)
        gap = float(ball.level(data, data.points(data.start[None], 0))[0])
        size = ball.radius + float(np.linalg.norm(ball.center))
        return cls(float(motion.variances[0]), size / gap)

    def is_flat(self, data: Diffusion) -> bool:
        return not (data.varies(_ball(data).value) or data.varies("source"))

    def vanishes(self, data: Diffusion) -> bool:
        escapes = _ball(data).outside and data.dim > 2
        names = [_ball(data).value, "source"] + ["initial"] * escapes
        return all(constant_of(data, name) == 0 for name in names)

    def noises(self, data: Diffusion) -> int:
        return 1 if self.is_flat(data) else data.dim + data.varies("source")

    def evaluations(self, data: Diffusion, steps: int) -> int:
        return 5

    def weigh(self, data: Diffusion, times: Array, noise: Array, start: Array) -> SchemeWeights:
        ball, count = _ball(data), noise.shape[2]
        reader, point = CheckedReader(data, count), (start - ball.center) / ball.radius
        square, captured = float(point @ point), 1.0
        if ball.outside:
            point, captured = point / square, square ** (1 - data.dim / 2)
        gap = max(1 - float(point @ point), 0.0)
        exit_time = gap * ball.radius**2 / (data.dim * self.variance)
        if self.is_flat(data):
            value, source = constant_of(data, ball.value) or 0, constant_of(data, "source") or 0
            incomes = np.full(count, value + source * exit_time)
        else:
            with np.errstate(all="ignore"):
                incomes = self._chords(reader, point, gap, noise[0], exit_time)
        escapes = (1 - captured) * (constant_of(data, "initial") or 0)
        return reader.weights(np.full(count, escapes), np.zeros(count), captured * incomes)

    def _chords(
        self, reader: CheckedReader, point: Array, gap: float, normals: Array, exit_time: float
    ) -> Array:
        """`point` lies in the unit ball, and `gap` is 1 - |point|²."""
        data, ball = reader.data, _ball(reader.data)
        directions = normals[: data.dim].T.copy()
        directions[~directions.any(1), 0] = 1
        directions /= np.sqrt(np.einsum("ij,ij->i", directions, directions))[:, None]
        along = np.einsum("ij,j->i", directions, point)
        directions *= np.where(along < 0, -1, 1)[:, None]
        longer = np.sqrt(along**2 + gap) + abs(along)
        shorter = gap / longer

        def values(name: str, ways: Array) -> Array:
            x = ball.center + ball.radius * (point + ways[:, None] * directions)
            return reader.values(name, data.confined(data.points(x, 0)))

        ends = values(ball.value, shorter) * longer + values(ball.value, -longer) * shorter
        incomes = ends / (shorter + longer)
        if not data.varies("source"):
            return np.asarray(incomes + exit_time * (constant_of(data, "source") or 0))
        from scipy.special import ndtr  # slow to import, and most solves do not need it

        # The source's value at the start is integrated exactly, and only the rest is sampled.
        middle = data.points(ball.center + ball.radius * point[None], 0)
        usual = np.nan_to_num(data.evaluate("source", middle, finite=False)[0], posinf=0, neginf=0)
        shares = np.sqrt(ndtr(normals[-1]))
        for sign, length, other in (1, shorter, longer), (-1, longer, shorter):
            ways = shares * length
            logarithm = np.log1p(gap * (length - ways) * (other + ways) / ways**2) / 2
            power = data.dim - 2
            green = -np.expm1(-power * logarithm) / power if power else logarithm
            weights = green * (length * ball.radius) ** 2 / (2 * self.variance)
            incomes += weights * (values("source", sign * ways) - usual)
        return np.asarray(incomes + exit_time * usual)


def _ball(data: Diffusion) -> BallGeometry:
    assert isinstance(data.domain, BallGeometry)
    return data.domain
