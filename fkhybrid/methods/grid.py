"""The checked grid, as a method."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fkhybrid import grid
from fkhybrid.arguments import Array
from fkhybrid.collocation import ElementRefinement, find_chart
from fkhybrid.estimate import Derivatives, Estimate
from fkhybrid.exploration.action_scan import scan_action
from fkhybrid.mapped_grid import MappedRefinement, MappedTargets
from fkhybrid.problem import Diffusion, Problem, Support
from fkhybrid.problem.support import GENERAL
from fkhybrid.process import survey
from fkhybrid.runtime import Run, finish

from .domain_lineup import lineup_for
from .evident import evident_value
from .grid_contender import USUAL_WORK
from .method import Method
from .race import race


@dataclass(frozen=True)
class Grid(Method):
    """Finite differences of order 16, checked against the true v and V.

    It solves the equation for interpolants of v and V on a mesh, and then samples what the
    interpolants miss, where weighted paths go. The mesh is refined and its box widened until the
    tolerance is met. V may be unbounded and the time long. It takes one to three dimensions, and
    has no parameters.

    A general diffusion gets a mesh that is mapped to where its paths go, with differences of
    order 8. A domain or a steady state gets spectral elements, which take boxes, balls and
    star-shaped regions.

    See Also
    --------
    Multilevel : sampled paths, for any dimension.

    Examples
    --------
    >>> import fkhybrid as fk
    >>> quartic = fk.Problem(1, "-x^4", time=1, point=0)
    >>> print(f"{fk.solve(quartic, fk.Grid(), rtol=1e-8, seed=0).value:.6f}")
    0.687117
    """

    name: ClassVar[str] = "grid"
    supports: ClassVar[Support] = replace(GENERAL, max_dimension=grid.MAX_DIMENSION)

    def estimate(self, run: Run) -> Estimate:
        """Refine the mesh until the tolerance is met."""
        scan = scan_action(run.data)
        return evident_value(run, scan) or finish(grid.Refinement(run, scan).rounds())

    def estimate_diffusion(self, run: Run[Diffusion]) -> Estimate:
        """Refine a mapped mesh, unless the problem reduces to a smooth one in the standard form."""
        lineup = lineup_for(run, self.estimate)

        def value() -> Estimate:
            return race(
                run,
                lineup.standard_routes() if lineup.reduces_and_is_smooth() else lineup.grid(),
                [],
            )

        return lineup.with_derivatives(value, grid=True, paths=False)

    def shares_work(self, problem: Problem) -> bool:
        """One mesh serves every entry of a sweep."""
        return True

    def estimate_table(self, run: Run[Any], points: Array, times: Array) -> Estimate[Array]:
        """Solve all entries on one mesh."""
        return shared_grid(run, points, times)


def shared_grid(
    run: Run[Any],
    points: Array,
    times: Array,
    worthwhile: grid.Worthwhile | None = None,
) -> Estimate[Array]:
    """One grid for all entries at positive times. `worthwhile` is as for Refinement."""
    table, positive = run.latest, times > 0
    distinct, rows = np.unique(times[positive], return_inverse=True)
    refinement: grid.Refinement | MappedRefinement | ElementRefinement
    if isinstance(run.data, Diffusion) and run.data.domain is not None:
        with np.errstate(all="ignore"):
            chart = find_chart(run, points)
        if isinstance(chart, str):
            return table
        refinement = ElementRefinement(run, chart, points, distinct)
    elif isinstance(run.data, Diffusion):
        refinement = MappedRefinement(
            run, lambda: survey(run, points), MappedTargets(points, distinct)
        )
    elif (scan := scan_action(run.data)).infinite:
        return table
    else:
        targets = grid.Targets(run.data.to_y(points), distinct / run.problem.time)
        refinement = grid.Refinement(run, scan, targets, worthwhile)

    def spread(found: Array, blank: float) -> Array:
        whole = np.full((len(times), *found.shape[1:]), blank)
        whole[positive] = found[rows]
        return whole

    for found in refinement:
        values, errors = spread(found.value, math.nan), spread(found.error, math.inf)
        slopes = found.derivatives and Derivatives(
            spread(found.derivatives.values, math.nan), spread(found.derivatives.errors, math.inf)
        )
        run.checkpoint(table := Estimate(values, errors, derivatives=slopes))
        # Past this, solving the entries that are left one by one may cost less.
        if refinement.next_work > USUAL_WORK * (~run.tolerance.met(values, errors)).sum():
            break
    return table
