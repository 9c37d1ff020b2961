"""The choice of method. All routing is here, in the tables at the end."""

import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar

from fkhybrid import paths
from fkhybrid.arguments import Array
from fkhybrid.dyson.selector import SurrogateSelector
from fkhybrid.estimate import Estimate
from fkhybrid.exploration.action_scan import ActionScan, lazy_scan
from fkhybrid.grid import Refinement
from fkhybrid.problem import Diffusion, Problem, Support
from fkhybrid.runtime import Rounds, Run

from .diffusion_lineup import DiffusionLineup as General
from .domain_lineup import DomainLineup as Bounded
from .evident import evident_value
from .grid import Grid, shared_grid
from .grid_contender import NEARLY_DONE, GridContender
from .method import Method
from .multilevel import Multilevel
from .race import EVALUATION_WORK, Contender, Route, follow
from .randomized import Randomized
from .series_forecast import applicable_series, cheap_sparse_surrogate, sobol_evaluations

# Work is in the grid's units of about a nanosecond.
# The series builds its surrogate in one round, which on rough data may take ten seconds.
_SERIES_SETUP = 1e10
# Sampled paths are exact for quadratic V and log v, after pilots of about this much work.
_QUADRATIC_PILOTS = 1e8
# What is reported if the solve ends before any engine has made an estimate.
_FALLBACK_NAME = "paths"


@dataclass(frozen=True)
class Auto(Method):
    """Follows the first route that suits the problem, and reports the method that won."""

    name: ClassVar[str] = "auto"
    supports: ClassVar[Support] = Multilevel.supports  # that of the last route

    def estimate(self, run: Run) -> Estimate:
        return follow_standard(ROUTES, run)

    def estimate_diffusion(self, run: Run[Diffusion]) -> Estimate:
        return follow_general(ROUTES, run)

    def reported_name(self, estimate: Estimate) -> str:
        return estimate.method or _FALLBACK_NAME

    def shares_work(self, problem: Problem) -> bool:
        return Grid.supports.allows(problem)

    def estimate_table(self, run: Run[Any], points: Array, times: Array) -> Estimate[Array]:
        if len(points) > 1:  # sampled paths serve one point at a time
            return shared_grid(run, points, times)
        return shared_grid(run, points, times, _mesh_is_worthwhile)


class Lineup:
    """The conditions and the engines of the table, for one run.

    They share their findings, each of which costs evaluations and so is made only when first used.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._scan = scan = lazy_scan(run.data)
        self._evident = functools.cache(lambda: evident_value(run, scan()))
        self._selector: SurrogateSelector | None = None
        self._grid: GridContender | None = None
        self._refinement: Refinement | None = None

    # Conditions

    def sparse_series_is_cheap(self) -> bool:
        if Randomized.supports.allows(self._run.problem):
            self._selector = cheap_sparse_surrogate(self._run, self._scan)
        return self._selector is not None

    def value_is_evident(self) -> bool:
        return self._evident() is not None

    def grid_fits(self) -> bool:
        return Grid.supports.allows(self._run.problem)

    def otherwise(self) -> bool:
        return True

    # Engines

    def sparse_series(self) -> Contender:
        """It runs alone for as long as Sobol paths would take."""
        run, selector = self._run, self._selector
        assert selector is not None
        rounds = Randomized().rounds(run, selector.diagnostics, selector)
        head_start = EVALUATION_WORK * sobol_evaluations(run.settings.rtol)
        return Contender(run, Randomized.name, rounds, head_start=head_start)

    def evident(self) -> Contender:
        """Sampled paths return the evident value before they draw any."""
        return Contender(self._run, _FALLBACK_NAME, self._sampled_rounds())

    def multilevel(self) -> Contender:
        return Contender(self._run, Multilevel.name, self._sampled_rounds())

    def grid(self) -> Contender:
        self._refinement = Refinement(self._run, self._scan(), worthwhile=_mesh_is_worthwhile)
        self._grid = GridContender(self._run, self._refinement)
        return self._grid

    def multilevel_if_slow(self) -> Contender:
        """Its lobe search starts from the narrow features that the grid has seen."""
        assert self._grid is not None
        rounds = self._sampled_rounds()
        sampled = Contender(self._run, Multilevel.name, rounds, patience=lambda: NEARLY_DONE)
        self._grid.informed_rival = sampled
        return sampled

    def series_if_rough(self) -> Contender:
        return Contender(
            self._run, Randomized.name, self._series_rounds(), patience=self._series_patience
        )

    def _sampled_rounds(self) -> Rounds:
        landmarks = {} if self._refinement is None else self._refinement.outliers()
        return self._evident() or (yield from paths.rounds(self._run, self._scan(), landmarks))

    def _series_rounds(self) -> Rounds:
        if self._series_may_help() and (diagnostics := applicable_series(self._run, self._scan)):
            return (yield from Randomized().rounds(self._run, diagnostics))
        return Estimate(0.0, math.inf)

    def _series_patience(self) -> float:
        if not self._series_may_help():
            return math.inf
        # A start on a pole defeats the grid and the time step alike.
        return 0.0 if self._scan().singular_at_start else _SERIES_SETUP

    def _series_may_help(self) -> bool:
        """On rough data a time step's bias falls slowly, and the series has none.

        It would be blind to a thin wall or a distant well, so sampled paths must have met neither.
        """
        assert self._grid is not None and self._grid.informed_rival is not None
        sampled = self._grid.informed_rival.estimate
        return (
            Randomized.supports.allows(self._run.problem)
            and self._refinement is not None
            and self._refinement.rough
            and sampled.error != math.inf
            and sampled.unexplained < self._run.tolerance(sampled.value)
        )


def _mesh_is_worthwhile(scan: ActionScan, work: float) -> bool:
    """False if the problem is quadratic, and the mesh costs more than the sampler's pilots."""
    return work <= _QUADRATIC_PILOTS or not scan.quadratic


def follow_standard(routes: tuple[Route[Lineup], ...], run: Run) -> Estimate:
    return follow(routes, Lineup(run), run)


def follow_general(standard: tuple[Route[Lineup], ...], run: Run[Diffusion]) -> Estimate:
    """DOMAIN_ROUTES; or DIFFUSION_ROUTES, where a problem that reduces takes `standard` ones."""
    engine = functools.partial(follow_standard, standard)
    lineup = General(run, engine) if run.data.domain is None else Bounded(run, engine)
    routes: Any = DIFFUSION_ROUTES if run.data.domain is None else DOMAIN_ROUTES
    return lineup.with_derivatives(lambda: follow(routes, lineup, run), grid=True, paths=True)


# fmt: off
ROUTES = (
    #     condition                      lead                  rivals
    Route(Lineup.sparse_series_is_cheap, Lineup.sparse_series, (Lineup.multilevel,)),
    Route(Lineup.value_is_evident,       Lineup.evident),
    Route(Lineup.grid_fits,              Lineup.grid,          (Lineup.multilevel_if_slow,
                                                                Lineup.series_if_rough)),
    Route(Lineup.otherwise,              Lineup.multilevel),
)
# For method="paths".
ROUTES_WITHOUT_SERIES = (
    Route(Lineup.value_is_evident,       Lineup.evident),
    Route(Lineup.grid_fits,              Lineup.grid,          (Lineup.multilevel_if_slow,)),
    Route(Lineup.otherwise,              Lineup.multilevel),
)
# For a problem with a drift, a volatility, time, a source or a Delta, or if derivatives are wanted.
DIFFUSION_ROUTES = (
    Route(General.density_is_gaussian,   General.multilevel),
    Route(General.reduces_and_is_loose,  General.standard_routes),
    Route(General.reduces_and_is_smooth, General.standard_routes),
    Route(General.grid_fits,             General.grid,         (General.multilevel_if_slow,)),
    Route(General.otherwise,             General.multilevel),
)
# For a problem with a domain, or with time=inf.
DOMAIN_ROUTES = (
    Route(Bounded.grid_fits,             Bounded.grid,         (Bounded.multilevel_if_slow,)),
    Route(Bounded.otherwise,             Bounded.multilevel),
)
# fmt: on
