"""The quantum setting: the Dyson series where it serves, and else the levels of sampled paths."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from fkhybrid import paths, quantum
from fkhybrid.dyson.diagnostics import SeriesDiagnostics
from fkhybrid.dyson.paper_schedule import PaperSchedule
from fkhybrid.dyson.quantum_attempts import AdaptiveQuantumSum
from fkhybrid.dyson.quantum_sum import ResidualQuantumSum
from fkhybrid.dyson.summation_tasks import paper_tasks
from fkhybrid.dyson.surrogate.full_grid import MAX_FULL_DIMENSION
from fkhybrid.estimate import Estimate
from fkhybrid.exploration.action_scan import scan_action
from fkhybrid.paths.quantum_levels import quantum_driver
from fkhybrid.problem import Diffusion, Problem, Support
from fkhybrid.problem.support import EVERY_PROBLEM, REDUCIBLE
from fkhybrid.runtime import Rounds, Run, finish
from fkhybrid.summation import SummationOptions

from .domain_lineup import lineup_for
from .dyson_method import ScheduledMethod
from .evident import evident_value
from .race import Contender, race

# A series that misses the tolerance with a smaller relative error than this is left to stand.
# Sampled paths would need hours of simulation to do better.
_GOOD_ENOUGH = 1e-4
_LEVELS_INSTEAD = "the levels of sampled paths are summed in place of the series, for which "


@dataclass(frozen=True)
class Quantum(ScheduledMethod):
    r"""The Dyson series, with Smolyak interpolants and quantum summation of their residuals.

    This is the paper's :math:`\Phi^\mathrm{quant}`. For data of smoothness :math:`r` in :math:`d`
    dimensions, the error :math:`\varepsilon` takes about :math:`\varepsilon^{-d/(d + r)}`
    evaluations and queries. A simulation shows how many queries a quantum computer would make; it
    saves no time.

    Where there is no such series, as with a domain or most drifts, or where it fails, the levels of
    `Multilevel` are summed instead. A query then evaluates one path of one level, and
    ``details["query_evaluations"]`` has the evaluations that all the queries stand for.

    Each summation needs a bound on its values or on their root mean square, and takes whichever
    needs fewer queries. That comes from counted evaluations, or from the norms under the paper's
    schedule, and never from the oracle's table. The plan is the same on every backend, unless a
    simulator cannot run it within ``max_seconds``; ``details["departure"]`` then says what changed.

    Parameters
    ----------
    schedule : {"adaptive", "paper"}, default "adaptive"
        How grids, bounds and queries are chosen. ``"adaptive"`` measures each residual.
        ``"paper"`` follows the paper's formulas, and so needs the series; with a surrogate, the
        problem's ``space`` must then declare a ``smoothness``.
    surrogate : bool, default True
        With False the whole terms are summed. The queries then grow as :math:`\varepsilon^{-1}`,
        whatever the dimension.
    estimator : {"twoway", "sine", "hkw", "likelihood"} or None, default None
        The algorithm of `quantum.mean`. By default it is ``"hkw"`` under the paper's schedule, and
        otherwise ``"twoway"``, which takes the fewest queries. Only that and ``"sine"`` can use a
        root mean square.
    oracle : {"rotation", "bits"}, default "rotation"
        Whether a query returns its value as an amplitude, or in binary digits as in the paper.
    backend : {"qsim", "ideal"} or cirq.Sampler, default "qsim"
        ``"qsim"`` simulates the circuits' repeated step. ``"ideal"`` draws from the exact law of
        the outcomes, and so reaches tighter tolerances. A sampler runs the whole circuits.
    level : int or None, default None
        Fixes the surrogate, which is otherwise refined to suit the tolerance. Up to three
        dimensions, its grid has ``2**level`` nodes on each axis, and ``level * d`` is at most 20.
        In more, each level raises the budget for products of Fourier modes. It needs
        ``schedule="adaptive"`` and ``surrogate=True``.

    See Also
    --------
    Randomized : samples the residual.
    Multilevel : samples the levels.
    plan : the queries and qubits of a tolerance, without solving.

    References
    ----------
    M. Kwas, "Complexity of multivariate Feynman-Kac path integration in randomized and quantum
    settings".

    D. An, N. Linden, J.-P. Liu, A. Montanaro, C. Shao and J. Wang, "Quantum-accelerated multilevel
    Monte Carlo methods for stochastic differential equations in mathematical finance", Quantum 5
    (2021).

    Examples
    --------
    >>> import fkhybrid as fk
    >>> kinked = fk.Problem(1, "abs(sin(x))", time=1, point=0.3)
    >>> result = fk.solve(kinked, fk.Quantum(backend="ideal"), rtol=1e-5, seed=0)
    >>> print(f"{result.value:.3f}")
    1.651
    >>> result.queries == sum(term.queries for term in result.terms) > 0
    True
    """

    name: ClassVar[str] = "quantum"
    supports: ClassVar[Support] = EVERY_PROBLEM

    estimator: str | None = None
    oracle: str = "rotation"
    backend: Any = "qsim"

    def __post_init__(self) -> None:
        super().__post_init__()
        quantum.check_choices(self.options.estimator, self.oracle, self.backend)

    @property
    def options(self) -> SummationOptions:
        """The options of each summation, with the default estimator filled in."""
        usual = "hkw" if self.schedule == "paper" else quantum.DEFAULT_ESTIMATOR
        return SummationOptions(
            usual if self.estimator is None else self.estimator, self.oracle, self.backend
        )

    @property
    def _series_option(self) -> str:
        """An option that asks for the series, in words; or ""."""
        if self.schedule == "paper":
            return 'schedule="paper"'
        return "" if self.level is None else "a level"

    def check_options(self, problem: Problem) -> None:
        """Refuse an option of the series, for a problem that has none."""
        if self._series_option and (feature := REDUCIBLE.missing(problem)):
            raise ValueError(
                f'method "quantum" cannot take {feature} with {self._series_option}, which '
                "belongs to the Dyson series; leave that option out"
            )
        super().check_options(problem)

    def estimate(self, run: Run) -> Estimate:
        """Sum the series, and where that fails the levels of Brownian paths."""
        if self._series_option:
            return super().estimate(run)

        def series_rounds() -> Rounds:
            yield from ()
            return super(Quantum, self).estimate(run)

        def level_rounds() -> Rounds:
            yield from ()
            found = series.estimate
            if found.limit or found.error < _GOOD_ENOUGH * abs(found.value):
                return Estimate(0.0, math.inf)
            return self._brownian_levels(run)

        series = Contender(run, self.name, series_rounds(), head_start=math.inf)
        best = race(run, series, [Contender(run, self.name, level_rounds())])
        if "levels" in best.details and series.estimate.details.get("unsimulable"):
            departure = _LEVELS_INSTEAD + series.estimate.details["unsimulable"]
            return replace(best, details=best.details | {"departure": departure})
        return best

    def estimate_diffusion(self, run: Run[Diffusion]) -> Estimate:
        """Go on with Brownian paths if the problem reduces to them, and else with a scheme's."""
        if self._series_option:
            return super().estimate_diffusion(run)
        # Reduced fields are not periodic, so past the full grids the series has no surrogate.
        series = run.data.dim <= MAX_FULL_DIMENSION or not self.surrogate
        lineup = lineup_for(run, self.estimate if series else self._brownian_levels)
        if lineup.reduces():
            return race(run, lineup.standard_routes(), [])
        return race(run, lineup.multilevel(quantum_driver(run, self.options)), [])

    def _brownian_levels(self, run: Run) -> Estimate:
        scan = scan_action(run.data)
        rounds = paths.rounds(run, scan, drive=quantum_driver(run, self.options))
        return evident_value(run, scan) or finish(rounds)

    def _sum(self, run: Run, diagnostics: SeriesDiagnostics) -> Estimate:
        options = self.options
        if self.schedule == "adaptive":
            return AdaptiveQuantumSum(
                run, diagnostics, options, surrogate=self.surrogate, level=self.level
            ).estimate()
        schedule = PaperSchedule(run, diagnostics, surrogate=self.surrogate, quantum=True)
        control = schedule.control_variate()
        plan = paper_tasks(schedule, control.statistics, options)
        return ResidualQuantumSum(run, diagnostics, control, options).run_tasks(plan)
