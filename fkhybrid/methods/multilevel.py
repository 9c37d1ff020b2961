"""Multilevel quasi-Monte Carlo over whole paths, as a method."""

from dataclasses import dataclass, field
from typing import ClassVar

from fkhybrid import paths
from fkhybrid.arguments import flag
from fkhybrid.estimate import Estimate
from fkhybrid.exploration.action_scan import scan_action
from fkhybrid.problem import Diffusion, Support
from fkhybrid.problem.support import GENERAL
from fkhybrid.runtime import Run, finish

from .domain_lineup import lineup_for
from .evident import evident_value
from .method import Method
from .race import race


@dataclass(frozen=True)
class Multilevel(Method):
    """Multilevel quasi-Monte Carlo over whole paths, in any dimension.

    Paths are built from scrambled Sobol points by Brownian bridges. Levels of finer time steps are
    added until the bias that is left is small, and that bias is part of the error. A general
    diffusion is stepped by Euler's scheme, unless its paths are Gaussian.

    Parameters
    ----------
    importance_sampling : bool, default True
        Draw most paths from Gaussian proposals that are fitted to each region that carries weight,
        and use control variates. With False, all are plain Brownian paths.

    References
    ----------
    M. B. Giles, "Multilevel Monte Carlo path simulation", Operations Research 56 (2008).

    Examples
    --------
    In ten dimensions, the harmonic oscillator has the value ``cosh(1) ** -5``.

    >>> import fkhybrid as fk
    >>> oscillator = fk.Problem(1, "-r^2 / 2", time=1, point=[0] * 10)
    >>> print(f"{fk.solve(oscillator, fk.Multilevel(), seed=0).value:.3f}")
    0.114
    """

    name: ClassVar[str] = "multilevel"
    supports: ClassVar[Support] = GENERAL

    importance_sampling: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        flag("importance_sampling", self.importance_sampling)

    def estimate(self, run: Run) -> Estimate:
        """Sample until the tolerance is met."""
        scan = scan_action(run.data)
        rounds = paths.rounds(run, scan, importance_sampling=self.importance_sampling)
        return evident_value(run, scan) or finish(rounds)

    def estimate_diffusion(self, run: Run[Diffusion]) -> Estimate:
        """Sample Brownian paths if the problem reduces to them, and else those of a scheme."""
        lineup = lineup_for(run, self.estimate, importance_sampling=self.importance_sampling)

        def value() -> Estimate:
            return race(
                run, lineup.standard_routes() if lineup.reduces() else lineup.multilevel(), []
            )

        return lineup.with_derivatives(value, grid=False, paths=True)
