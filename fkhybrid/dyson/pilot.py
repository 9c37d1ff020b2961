"""A few counted paths that show the size of every term, and of its residual under any surrogate."""

import math

import numpy as np

from fkhybrid._core import dyson as core
from fkhybrid.arguments import Array
from fkhybrid.runtime import Run

from .surrogate import FIELDS, Normalization, Surrogate
from .term_points import draw
from .term_statistics import MASSES, TermStatistics, extrapolate, measure

# V is taken at this many independent times of each path, and v at its end. Any k of those times
# sample g_{k+1}, so terms up to this one are measured. More times would mean fewer paths.
TIMES = 8
EVALUATIONS_PER_PATH = TIMES + 1

# Hill's estimate of a tail needs the fewest. The most limits the time of judging one surrogate.
FEWEST_PATHS, _MOST_PATHS = 16, 16384
_BUDGET_PARTS = 3  # a pilot may take one part in this many of the evaluations left
_MOST_COORDINATES = 2**23  # 64 MB of points


def affordable_paths(run: Run) -> float:
    """The size of the largest pilot that the budget and memory allow."""
    points = min(run.evaluations_left / _BUDGET_PARTS, _MOST_COORDINATES / run.data.dim)
    return min(points / EVALUATIONS_PER_PATH, _MOST_PATHS)


class SeriesPilot:
    """v and V on `paths` random paths. With no `normalization`, those values set one.

    `known` has each field's points and values before normalization, and `plain` the statistics of
    the whole terms.
    """

    def __init__(
        self, run: Run, key: int, paths: int, normalization: Normalization | None = None
    ) -> None:
        self.paths, dim = paths, run.data.dim
        early_times = normalization is not None and normalization.early_times
        y, weights = draw(key, TIMES, paths, dim, early_times=early_times)
        # The times come sorted. Shuffled, any run of them is a set of independent times.
        shuffle = np.random.default_rng(key + 1).random((TIMES, paths)).argsort(axis=0)
        shuffled = shuffle, np.arange(paths)
        self.points = {"initial": y[-1], "potential": y[shuffled].reshape(-1, dim)}
        raw = {name: run.sample(name, points) for name, points in self.points.items()}
        self.known = {name: (self.points[name], raw[name]) for name in raw}
        self.initial_all_zero = not raw["initial"].any()
        self.normalization = normalization or Normalization.from_samples(*raw.values())
        self._v = self.normalization.convert("initial", raw["initial"])
        self._weights = 1.0 if weights is None else weights[shuffled].ravel()
        V = self._weights * self.normalization.convert("potential", raw["potential"])
        self._V = V.reshape(TIMES, paths)
        self._latest_differences: dict[str, tuple[object, Array]] = {}
        self._terms = self._products(self._v[None], self._V[None], (0,) * (TIMES + 1))
        self.plain = extrapolate(measure(self._terms), float(abs(self._V).max()))

    def _products(self, v: Array, V: Array, depths: tuple[int, ...]) -> Array:
        """(terms, TIMES, paths): term k on every cyclic run of k of a path's times."""
        runs = (np.arange(len(depths) - 1)[:, None] + np.arange(TIMES)) % TIMES
        V = V[:, runs].reshape(len(V), len(runs), TIMES * self.paths)
        values = core.smolyak_products(np.tile(v, TIMES), V, depths)
        values *= MASSES[: len(depths), None]
        return values.reshape(len(depths), TIMES, self.paths)

    def _differences(self, surrogate: Surrogate, name: str) -> Array:
        """The surrogate's Δ_l at a field's points. They are kept until that field is refined."""
        levels, latest = getattr(surrogate, name), self._latest_differences
        if name not in latest or latest[name][0] != levels:
            values = surrogate.differences(name, self.points[name], len(levels))
            latest[name] = levels, values * (self._weights if name == "potential" else 1.0)
        return latest[name][1]

    def statistics(self, surrogate: Surrogate) -> TermStatistics:
        """Those of the residuals under a surrogate. They take no evaluations."""
        if not (terms := len(surrogate.depths)):
            return self.plain
        v = self._differences(surrogate, "initial")
        V = self._differences(surrogate, "potential").reshape(-1, TIMES, self.paths)
        if len(self._terms) < terms:
            self._terms = self._products(self._v[None], self._V[None], (0,) * terms)
        seen = measure(self._terms[:terms] - self._products(v, V, surrogate.depths))
        # Past TIMES a run repeats its points, so it shows only the residual's share of the term.
        # That share is applied to the term's extrapolated size.
        repeated = abs(self._terms[TIMES + 1 : terms]).mean(axis=(1, 2))
        extrapolated, scale = self.plain.size[TIMES + 1 : terms], np.ones(terms)
        np.divide(extrapolated, repeated, out=scale[TIMES + 1 :], where=repeated > 0)
        factors = {"mean": np.arange(terms) <= TIMES, "tail_index": 1.0, "exceedance": 1.0}
        plain = vars(self.plain)
        columns = {
            name: np.concatenate([values * factors.get(name, scale), plain[name][terms:]])
            for name, values in vars(seen).items()
        }
        return TermStatistics(**columns)

    def misfits(self, surrogate: Surrogate) -> tuple[float, float]:
        """The surrogate's root-mean-square errors in v, relative to its size, and in V."""
        v, V = (self.field_misfits(surrogate, name) for name in FIELDS)
        return math.sqrt(np.mean(v**2) / np.mean(self._v**2)), math.sqrt(np.mean(V**2))

    def field_misfits(self, surrogate: Surrogate, name: str) -> Array:
        """A normalized field less its surrogate, at each of its points."""
        values = self._v if name == "initial" else self._V.ravel()
        return values - self._differences(surrogate, name).sum(0) if surrogate.depths else values

    def series(self) -> tuple[float, float]:
        """The sum of the series on these paths, and its error.

        That counts the standard error, one more path that differs from all these, and later terms.
        """
        sums = self._terms[: TIMES + 1].sum(axis=0).mean(axis=0)
        sampling = sums.std() / math.sqrt(self.paths - 1) + self.plain.size.sum() / self.paths
        return float(sums.mean()), float(sampling + self.plain.omission_errors[TIMES + 1 :].sum())

    def exponential(self) -> tuple[float, float]:
        """Rough values of z[v, V] and z[|v|, V] from v exp(mean V), in which no terms cancel."""
        weights = self._v * np.exp(self._V.mean(axis=0))
        return float(weights.mean()), float(abs(weights).mean())

    def growth(self, terms: int) -> float:
        """The B for which term k is at most B^k / k! times term 0."""
        k = np.arange(1, max(terms, 2))
        return float(((self.plain.size[k] / self.plain.size[0] / MASSES[k]) ** (1 / k)).max())
