"""z at many points and times."""

import copy
import math
import warnings
from collections import deque
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Array, Indices, reals
from .estimate import Derivatives, Estimate
from .methods import Auto, Method, resolve
from .problem import Diffusion, Problem
from .problem.placement import require_valid_domain
from .problem.support import BROWNIAN
from .result import AccuracyWarning, Interrupted
from .runtime import Run, Settings
from .solver import checked, complete, execute, new_run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_ENTRIES = 1_000_000  # a table of 8 MB, and about an hour if each entry is its own solve
_MAX_DERIVATIVES = 16 * MAX_ENTRIES  # with their errors, 256 MB


@dataclass(frozen=True, eq=False)
class Sweep:
    """The values of a path integral at many points and times, as `sweep` returns them.

    Attributes
    ----------
    points : ndarray of shape (n, d)
        The starting points.
    times : ndarray of shape (m,)
        The times.
    values : ndarray of shape (m, n)
        The estimates of z.
    errors : ndarray of shape (m, n)
        Their root-mean-square errors.
    converged : bool
        Whether every entry met the tolerance.
    evaluations, queries, oracle_evaluations : int
        The totals of the counts in `Result`.
    seed : int
        The seed that was used.
    gradient, gradient_error : ndarray of shape (m, n, d) or None
        With ``derivatives=1`` or 2, the derivatives by each point, and their errors.
    hessian, hessian_error : ndarray of shape (m, n, d, d) or None
        With ``derivatives=2``, the second derivatives likewise.
    """

    points: Array
    times: Array
    values: Array
    errors: Array
    converged: bool
    evaluations: int
    queries: int
    oracle_evaluations: int
    seed: int
    gradient: Array | None = None
    gradient_error: Array | None = None
    hessian: Array | None = None
    hessian_error: Array | None = None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw z, within a band of two errors, against the points or else against the times.

        Points that cover a plane, in which two coordinates vary, are drawn as a map of z at the
        last time. It needs matplotlib, which the ``plot`` extra installs.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or None, default None
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from .plotting import plot_sweep

        return plot_sweep(self.points, self.times, self.values, self.errors, ax)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return (
            f"Sweep({len(self.times)} times × {len(self.points)} points, largest error "
            f"{self.errors.max():.1e}, {self.evaluations:,} evaluations, {state})"
        )


def sweep(
    problem: Problem,
    points: ArrayLike | None = None,
    times: ArrayLike | None = None,
    method: Method | str = Auto.name,
    **options: Any,
) -> Sweep:
    """Compute a path integral at many points and times.

    In up to three dimensions, ``"auto"``, ``"paths"`` and ``"grid"`` solve all entries on one
    grid. Entries that it leaves, and all those of other methods, are one solve each. Fields
    that depend on time with ``clock="path"`` take a grid for each time.

    Parameters
    ----------
    problem : Problem
        What to compute. Its point and time are the defaults.
    points : array_like of shape (n, d) or None, default None
        The starting points. In one dimension, a flat list will do. All must lie in the domain.
    times : array_like of shape (m,) or None, default None
        The times, none of them negative. One may be ``inf``, if the problem has a steady state.
    method : str or method object, default "auto"
        As for `solve`.
    **options
        The keyword arguments of `solve`. The tolerance holds for each entry. A given
        ``max_evaluations`` or ``max_seconds`` holds for the whole sweep: entries with no estimate
        yet share it equally, and what is left goes to finishing as many as it can.

    Returns
    -------
    Sweep
        Values and errors of shape ``(m, n)``.

    Warns
    -----
    AccuracyWarning
        If any entry misses the tolerance.

    Examples
    --------
    >>> import fkhybrid as fk
    >>> heat = fk.Problem("cos(x)", 0, time=1, point=0)
    >>> table = fk.sweep(heat, points=[0, 1], times=[1, 2], rtol=1e-7, seed=0)
    >>> table.values.round(4).tolist()
    [[0.6065, 0.3277], [0.3679, 0.1988]]
    """
    settings = Settings(**options)
    problem = checked(problem, settings.derivatives)
    table = _Table(problem, *_targets(problem, points, times), settings)
    table.check_starts()
    chosen = resolve(method, table.problem, settings.derivatives)
    try:
        if chosen.shares_work(table.problem):
            table.solve_together(chosen)
        table.solve_rest(chosen)
    except KeyboardInterrupt:
        raise Interrupted(table.result()) from None
    result = table.result()
    if not result.converged:
        missed = f"{table.pending().sum()} of {result.values.size} entries missed the tolerance"
        warnings.warn(f"{missed}: {table.reason}", AccuracyWarning, stacklevel=2)
    return result


def _targets(problem: Problem, points: Any, times: Any) -> tuple[Array, Array]:
    points = reals("points", problem.point if points is None else points, limit=MAX_ENTRIES)
    times = problem.time if times is None else times
    times = np.atleast_1d(reals("times", times, limit=MAX_ENTRIES, infinite=True))
    if points.ndim < 2 and (problem.dim == 1 or points.size == problem.dim):
        points = points.reshape(-1, problem.dim)
    if points.ndim != 2 or points.shape[1] != problem.dim or not len(points):
        raise ValueError(
            f"points must have shape (n, {problem.dim}) with n > 0, not {points.shape}"
        )
    if times.ndim != 1 or not len(times) or times.min() < 0:
        raise ValueError("times must be a flat list of one or more numbers, none of them negative")
    if len(points) * len(times) > MAX_ENTRIES:
        raise ValueError(
            f"points × times is past the limit of {MAX_ENTRIES:,} entries; split the sweep"
        )
    return points, times


class _Table:
    """The entries found so far, and what they have cost."""

    def __init__(self, problem: Problem, points: Array, times: Array, settings: Settings) -> None:
        self.problem, self.points, self.times, self.settings = problem, points, times, settings
        self.values = np.full((len(times), len(points)), math.nan)
        self.errors = np.full_like(self.values, math.inf)
        outputs = Derivatives.count(problem.dim, settings.derivatives)
        if self.values.size * outputs > _MAX_DERIVATIVES:
            raise ValueError(
                f"points × times has more than {_MAX_DERIVATIVES:,} derivatives; split the sweep"
            )
        self.slopes = Derivatives.filled(
            problem.dim, settings.derivatives, math.nan, math.inf, self.values.shape
        )
        self._reasons: dict[tuple[int, int], str] = {}
        self._costs = np.array([0, 0, 0])  # evaluations, queries, oracle evaluations
        self._seconds = 0.0

    def pending(self) -> Any:
        return ~self.settings.tolerance.met(self.values, self.errors)

    @property
    def _domain_moves(self) -> bool:
        return self.problem._geometry is not None and self.problem._geometry.moves

    def check_starts(self) -> None:
        """Raise for a time that the problem cannot have, or a point outside its domain."""
        if (self.problem.time == math.inf) != (self.times.max() == math.inf):
            self.problem = replace(self.problem, time=self.times.max())
        if self.problem._geometry is None:
            return
        starts_later = self._domain_moves and self.problem.clock == "equation"
        for time in np.unique(self.times)[None if starts_later else -1 :]:
            data = Diffusion(self.problem, float(time))
            require_valid_domain(data, self.points, "points")
            self._costs[0] += data.evaluations

    def solve_together(self, method: Method) -> None:
        """All entries at once, or each time's, on at most half of the budget."""
        # With the path's clock, t at the payoff differs from time to time, so no evolution passes
        # through another's.
        is_timed = self.problem.clock == "path" and "time dependence" in self.problem._features
        labels = self.times if is_timed or self._domain_moves else np.isinf(self.times)
        groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        share = self._left() / (2 * len(groups))
        for rows in groups:
            if self.times[rows].max() > 0 and len(rows) * len(self.points) > 1:
                self._solve_rows(method, rows, share)

    def _solve_rows(self, method: Method, rows: Indices, share: Array) -> None:
        centre = (self.points.min(0) + self.points.max(0)) / 2
        if not BROWNIAN.allows(self.problem):  # fields need not be defined between the points
            centre = self.points[np.square(self.points - centre).sum(1).argmin()]
        run = self._run(centre, self.times[rows].max(), share)
        run.checkpoint(Estimate(self.values[rows], self.errors[rows]))

        def work() -> Estimate[Array]:
            run.start()
            return method.estimate_table(run, self.points, self.times[rows])

        estimate, interrupted = complete(run, work)
        self._record(rows, estimate)
        self._charge(run)
        if interrupted:
            raise KeyboardInterrupt

    def _record(self, entries: Any, estimate: Estimate[Any]) -> None:
        self.values[entries], self.errors[entries] = estimate.value, estimate.error
        slopes = estimate.derivatives
        self.slopes.values[entries] = math.nan if slopes is None else slopes.values
        self.slopes.errors[entries] = math.inf if slopes is None else slopes.errors
        self.slopes.errors[entries] += np.where(self.errors[entries] < math.inf, 0, math.inf)[
            ..., None
        ]

    def solve_rest(self, method: Method) -> None:
        """Entries with no estimate yet come first, and share the budget equally.

        Past those, one entry that converges is worth more than many that are cut short. So each
        that is stopped doubles the least share, and tries again after the others.
        """
        pending = np.argwhere(self.pending())
        known = np.isfinite(self.errors[tuple(pending.T)])
        queue = deque(map(tuple, pending[np.argsort(known, kind="stable")]))
        unknown, least = int((~known).sum()), np.zeros(2)
        while queue and ((left := self._left()).min() > 0 or unknown > 0):
            share = np.minimum(np.maximum(left / len(queue), least), left)
            i, j = queue.popleft()
            result = execute(run := self._run(self.points[j], self.times[i], share), method)
            self._charge(run)
            if result.error <= self.errors[i, j]:
                self._record((i, j), result._estimate)
            self._reasons[i, j], unknown = result.reason, unknown - 1
            if result._estimate.limit and not result.converged and (share < left).any():
                queue.append((i, j))
                least = 2 * share if unknown <= 0 else least

    @property
    def reason(self) -> str:
        """Why the first entry that missed the tolerance did."""
        i, j = np.argwhere(self.pending())[0]
        settings = self.settings
        limit = settings.out_of_time if self._left()[0] > 0 else settings.out_of_evaluations
        return self._reasons.get((i, j)) or limit

    def _left(self) -> Array:
        """Evaluations and seconds. The default time limit is each entry's own."""
        settings = self.settings
        seconds = settings.max_seconds - self._seconds if settings.explicit_time_limit else math.inf
        return np.array([settings.max_evaluations - self._costs[::2].sum(), seconds])

    def _run(self, point: Array, time: float, share: Array) -> Run[Any]:
        """A run that may take that many evaluations and seconds."""
        settings = copy.copy(self.settings)
        settings.max_evaluations = float(share[0])
        if settings.explicit_time_limit:
            settings.max_seconds = float(share[1])
        return new_run(replace(self.problem, point=point, time=time), settings)

    def _charge(self, run: Run[Any]) -> None:
        oracle = run.oracle_evaluations
        self._costs += run.data.evaluations - oracle, run.queries, oracle
        self._seconds += run.seconds

    def result(self) -> Sweep:
        evaluations, queries, oracle_evaluations = self._costs.tolist()
        return Sweep(
            self.points,
            self.times,
            self.values,
            self.errors,
            converged=not self.pending().any(),
            evaluations=evaluations,
            queries=queries,
            oracle_evaluations=oracle_evaluations,
            seed=self.settings.seed,
            **self.slopes.by_name(self.problem.dim, self.settings.derivatives),
        )
