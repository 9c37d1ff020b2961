"""The randomized setting: the Smolyak part, and the residual by Monte Carlo."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fkhybrid.arguments import choice
from fkhybrid.dyson import allocation
from fkhybrid.dyson.diagnostics import SeriesDiagnostics
from fkhybrid.dyson.monte_carlo import ResidualMonteCarlo
from fkhybrid.dyson.paper_schedule import PaperSchedule
from fkhybrid.dyson.selector import SurrogateSelector
from fkhybrid.estimate import Estimate
from fkhybrid.runtime import Rounds, Run, finish

from .dyson_method import ScheduledMethod

# Terms 0 and 1 get at least this many fresh points, which look for a peak that the surrogate and
# the pilot have missed. A declared smoothness rules out such peaks, and so allows fewer.
_CHECK_POINTS, _SMOOTH_CHECK_POINTS = 2048, 128


@dataclass(frozen=True)
class Randomized(ScheduledMethod):
    r"""The Dyson series, with Smolyak interpolants as control variates for Monte Carlo.

    This is the paper's :math:`\Phi^\mathrm{rand}`. The interpolant of each term, its surrogate, is
    integrated exactly, and the residual is sampled. There is no time step. For data of smoothness
    :math:`r` in :math:`d` dimensions, the error :math:`\varepsilon` takes about
    :math:`\varepsilon^{-2d/(d + 2r)}` evaluations. The series needs a moderate range of
    ``time * potential``.

    Parameters
    ----------
    schedule : {"adaptive", "paper"}, default "adaptive"
        How grids and sample sizes are chosen. ``"adaptive"`` measures the variance of each
        residual. ``"paper"`` follows the paper's formulas; with a surrogate, the problem's
        ``space`` must then declare a ``smoothness``.
    surrogate : bool, default True
        With False the whole terms are sampled. The cost then grows as :math:`\varepsilon^{-2}`,
        whatever the dimension.
    sampling : {"auto", "random", "sobol"}, default "auto"
        ``"random"`` takes independent points, as the paper does. ``"sobol"`` takes independently
        scrambled Sobol nets for the terms that need many samples, and needs the adaptive schedule.
        ``"auto"`` is ``"sobol"`` with an adaptive surrogate, and otherwise ``"random"``.
    level : int or None, default None
        Fixes the surrogate, which is otherwise refined to suit the tolerance. Up to three
        dimensions, its grid has ``2**level`` nodes on each axis, and ``level * d`` is at most 20.
        In more, each level raises the budget for products of Fourier modes. It needs
        ``schedule="adaptive"`` and ``surrogate=True``.

    See Also
    --------
    Deterministic : leaves the residual out.
    Quantum : sums the residual by a quantum algorithm.
    plan : the cost of a tolerance, without solving.

    References
    ----------
    M. Kwas, "Complexity of multivariate Feynman-Kac path integration in randomized and quantum
    settings".

    Examples
    --------
    Each term of the result is the sum of an exact part and a sampled one.

    >>> import fkhybrid as fk
    >>> kinked = fk.Problem(1, "abs(sin(x))", time=1, point=0.3)
    >>> result = fk.solve(kinked, fk.Randomized(), rtol=1e-5, seed=0)
    >>> print(f"{result.value:.3f}")
    1.651
    >>> print(f"{sum(term.smolyak + term.residual for term in result.terms):.3f}")
    1.651
    """

    name: ClassVar[str] = "randomized"
    sampling: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("sampling", self.sampling, ("auto", "random", "sobol"))
        if self.schedule == "paper" and self.sampling == "sobol":
            raise ValueError('sampling must be "random" with schedule="paper"')

    def _begin(self, diagnostics: SeriesDiagnostics) -> None:
        diagnostics.checkpoint_pilot()  # the pilot is itself a Monte Carlo estimate
        super()._begin(diagnostics)

    def selector(self, run: Run, diagnostics: SeriesDiagnostics) -> SurrogateSelector:
        """Return a selector that weighs each surrogate against the samples that it saves."""
        cost = functools.partial(allocation.predicted_cost, run.data)
        return SurrogateSelector(run, diagnostics, cost, level=self.level, count_arithmetic=True)

    def _sum(self, run: Run, diagnostics: SeriesDiagnostics) -> Estimate:
        if self.schedule == "paper":
            schedule = PaperSchedule(run, diagnostics, surrogate=self.surrogate, quantum=False)
            sampler = ResidualMonteCarlo(run, schedule.control_variate(), diagnostics.pilot.plain)
            return sampler.sample_exactly(schedule.counts)
        return finish(self._adaptive(run, self.selector(run, diagnostics)))

    def rounds(
        self, run: Run, diagnostics: SeriesDiagnostics, selector: SurrogateSelector | None = None
    ) -> Rounds:
        """Run the adaptive schedule a round at a time, so that "auto" can race it."""

        def whole() -> Rounds:
            self._begin(diagnostics)
            return (yield from self._adaptive(run, selector or self.selector(run, diagnostics)))

        rounds = whole()
        try:
            while True:
                with np.errstate(all="ignore"):  # not across a pause, when other engines run
                    next(rounds)
                yield
        except StopIteration as end:
            estimate: Estimate = end.value
            return estimate

    def _adaptive(self, run: Run, selector: SurrogateSelector) -> Rounds:
        """Choose a surrogate and sample its residual; start again if the pilot has misled."""
        diagnostics = selector.diagnostics
        checks = _CHECK_POINTS if diagnostics.may_have_peaks else _SMOOTH_CHECK_POINTS
        attempt, may_restart = 0, True
        while True:
            control = selector.select() if self.surrogate else selector.plain()
            nets = None
            if self.sampling == "sobol" or (self.sampling == "auto" and self.surrogate):
                nets = allocation.net_sizes(run, control, selector.tolerance)
            sampler = ResidualMonteCarlo(run, control, diagnostics.pilot.plain, attempt, nets)
            estimate = yield from sampler.converge(checks, may_restart=may_restart)
            if estimate is not None:
                return estimate
            attempt, may_restart = attempt + 1, diagnostics.enlarge_pilot()
