"""The conditions and the engines for a problem with a domain, or in a steady state."""

import functools

import numpy as np

from fkhybrid.collocation import Chart, ElementRefinement, find_chart
from fkhybrid.problem import Diffusion
from fkhybrid.runtime import Run
from fkhybrid.stopped import StoppedSampler

from .diffusion_lineup import DiffusionLineup, StandardEngine
from .grid_contender import NEARLY_DONE, GridContender
from .race import Contender


class DomainLineup(DiffusionLineup):
    """No reduction keeps a boundary, so the engines are spectral elements and stopped paths."""

    @functools.cached_property
    def chart(self) -> Chart | str:
        """Or the feature that leaves the domain without one."""
        with np.errstate(all="ignore"):
            return find_chart(self._run, self._run.data.start[None])

    def reduces(self) -> bool:
        return False

    def grid_fits(self) -> bool:
        return super().grid_fits() and isinstance(self.chart, Chart)

    def grid(self) -> Contender:
        run, data = self._run, self._run.data
        refinement = ElementRefinement(
            run, charted(self.chart), data.start[None], np.array([data.time])
        )
        self._grid = GridContender(run, refinement, NEARLY_DONE)
        return self._grid

    def _new_sampler(self) -> StoppedSampler:
        return StoppedSampler(self._run, importance_sampling=self._importance_sampling)


def charted(chart: Chart | str) -> Chart:
    if isinstance(chart, str):
        raise ValueError(f'method "grid" cannot take {chart}; use method="auto" or "multilevel"')
    return chart


def lineup_for(
    run: Run[Diffusion], standard: StandardEngine, *, importance_sampling: bool = True
) -> DiffusionLineup:
    kind = DiffusionLineup if run.data.domain is None else DomainLineup
    return kind(run, standard, importance_sampling=importance_sampling)
