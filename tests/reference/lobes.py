"""Random problems whose weight lies in two or three separate regions, each with a closed form.

v is a sum of lobes along random directions, so z is the sum of their expectations. V is zero,
linear or harmonic; the weighted paths then end in a normal law, which gives each expectation.
"""

import numpy as np
from scipy.stats import norm

import fkhybrid as fk


def peak(rng, mean, spread, direction, size):
    """A Gaussian peak. Its tail is narrow, yet within the range of a float where paths start."""
    dim = len(mean)
    centre = mean + spread * rng.uniform(1, 4.5) * direction
    narrowest = 0.05 * dim**0.5
    width = spread * narrowest * (1.2 / narrowest) ** size
    total = spread**2 + width**2
    z = (width**2 / total) ** (dim / 2) * np.exp(-((centre - mean) ** 2).sum() / (2 * total))
    return lambda x: np.exp(-((x - centre) ** 2).sum(1) / (2 * width**2)), z


def ridge(rng, mean, spread, direction, size):
    place, width = rng.uniform(1, 4.5), 0.1 ** rng.random()
    z = width * np.sqrt(2 * np.pi) * norm.pdf(place, scale=np.hypot(1, width))
    return lambda x: np.exp(-((((x - mean) @ direction / spread - place) / width) ** 2) / 2), z


def exponential(rng, mean, spread, direction, size):
    rate = rng.uniform(1, 5)
    return lambda x: np.exp(rate * (x - mean) @ direction / spread), np.exp(rate**2 / 2)


def call(rng, mean, spread, direction, size):
    strike = rng.uniform(1, 4.5)
    z = norm.pdf(strike) - strike * norm.sf(strike)
    return lambda x: np.maximum((x - mean) @ direction / spread - strike, 0), z


def digital(rng, mean, spread, direction, size):
    strike = rng.uniform(1, 4.5)
    return lambda x: (x - mean) @ direction / spread > strike, norm.sf(strike)


SHAPES = (peak, ridge, exponential, call, digital)


def _potential(rng, time, point):
    """V; the mean weight; and the mean and standard deviation of the weighted paths' ends."""
    dim, kind = len(point), rng.integers(4)
    if kind < 2:
        return -0.05 * kind, np.exp(-0.05 * kind * time), point, np.sqrt(time)
    if kind == 2:
        force = rng.normal(size=dim) / np.sqrt(dim * time**3)
        weight = np.exp(time * force @ point + time**3 * (force @ force) / 6)
        return lambda x: x @ force, weight, point + force * time**2 / 2, np.sqrt(time)
    omega = rng.uniform(0.3, 1.5) / time
    cosh, tanh = np.cosh(omega * time), np.tanh(omega * time)
    weight = cosh ** (-dim / 2) * np.exp(-omega * tanh * (point @ point) / 2)
    return lambda x: -(omega**2) * (x * x).sum(1) / 2, weight, point / cosh, np.sqrt(tanh / omega)


def lobed(seed, needles=False):
    """(problem, z, shape), in 4 to 50 dimensions, with masses up to 100 times apart.

    The peaks of one problem have similar widths. With `needles` all lobes are peaks, of independent
    widths, so a narrow one may lie under a broad one and leave no trace a few widths away.
    """
    rng = np.random.default_rng(seed)
    dim = round(np.exp(rng.uniform(np.log(4), np.log(50))))
    time = np.exp(rng.uniform(-1.5, 1.5))
    point = 0.3 * np.sqrt(time) * rng.normal(size=dim)
    potential, weight, mean, spread = _potential(rng, time, point)
    shape, parts = peak if needles else SHAPES[rng.integers(len(SHAPES))], []
    usual = rng.random()
    masses = 10 ** rng.uniform(-2, 0, rng.integers(2, 4))
    for mass in masses:
        direction = rng.normal(size=dim)
        size = rng.random() if needles else usual + rng.uniform(-0.1, 0.1)
        function, z = shape(rng, mean, spread, direction / np.linalg.norm(direction), size)
        parts.append((mass / z, function))

    def initial(x):
        return sum(height * function(x) for height, function in parts)

    problem = fk.Problem(initial, potential, time, point)
    return problem, weight * masses.sum(), shape.__name__
