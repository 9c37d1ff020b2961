"""The conditions and the engines for a general diffusion, and the derivatives after a value."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fkhybrid.estimate import Derivatives, Estimate
from fkhybrid.grid import MAX_DIMENSION
from fkhybrid.mapped_grid import MappedRefinement
from fkhybrid.paths.loop import LoopDriver, MultilevelLoop
from fkhybrid.problem import Diffusion
from fkhybrid.process import survey
from fkhybrid.process.smoothness import has_kink
from fkhybrid.reductions import StandardForm
from fkhybrid.runtime import Rounds, Run, Stop
from fkhybrid.sde import DiffusionSampler

from .grid_contender import NEARLY_DONE, USUAL_WORK, GridContender
from .race import DISAGREEMENT, Contender
from .reduction import Reduction

# Girsanov's factor for a drift of more deviations than this moves the weight far from the start,
# and the mapped grid then serves better.
_LARGEST_ROUTED_TILT = 5.0
_LOOSE = {1: math.inf, 2: 1e-3, 3: 1e-5}  # an rtol, by dimension
# In the grid's units, sampling takes about this work over rtol², and at least that of its pilots.
_SAMPLING_WORK, _LEAST_HEAD_START, _TIGHT = 300.0, 1e8, 1e-8
# With derivatives, the value may take this share of the user's limits. Sampled derivatives take
# about the second number times its evaluations. Where another engine gave the value, the sampler
# spends the third on its own, as a check.
_VALUE_SHARE, _DERIVATIVE_COST, _OWN_VALUE_COST = 0.75, 1.0, 0.25
_HOPELESS_EVALUATIONS = 3e8  # that check is given up if it has no finite error after these
_LEAST_EVALUATIONS = 30_000  # for derivatives; a few milliseconds with formulas

StandardEngine = Callable[[Run[StandardForm]], Estimate]


class DiffusionLineup:
    """`standard` solves a problem that reduces to the standard form.

    The engines share their findings, each of which is made only when first used.
    """

    def __init__(
        self, run: Run[Diffusion], standard: StandardEngine, *, importance_sampling: bool = True
    ) -> None:
        self._run, self._standard, self._reduction = run, standard, Reduction(run)
        self._survey = functools.cache(lambda: survey(run, run.data.start[None]))
        self._importance_sampling = importance_sampling
        self._sampler: DiffusionSampler | None = None
        self._grid: GridContender | None = None

    # Conditions

    def reduces(self) -> bool:
        form = self._reduction.form
        return form is not None and (
            self._reduction.tilt <= _LARGEST_ROUTED_TILT or not self.grid_fits()
        )

    def reduces_and_is_smooth(self) -> bool:
        """The standard grid loses its order at a kink of v. A stated standard form stays on it."""
        if not self.reduces() or self._reduction.is_stated or not self.grid_fits():
            return self.reduces()
        assert self._reduction.form is not None
        with self._run.handed_to(self._reduction.run):
            return not has_kink(self._reduction.form, self._run.rng("kinks"))

    def reduces_and_is_loose(self) -> bool:
        """Sampled Brownian paths meet such a tolerance before a mapped grid, even at a kink."""
        settings = self._run.settings
        return (
            settings.rtol >= _LOOSE.get(self._run.data.dim, 0)
            and not settings.derivatives
            and self.reduces()
        )

    def density_is_gaussian(self) -> bool:
        """The sampler then has it in closed form."""
        data = self._run.data
        if data.delta is None or not data.depends_on_end_only:
            return False
        return self._reduction.process is not None and not self._reduction.process.is_degenerate

    def grid_fits(self) -> bool:
        return self._run.data.dim <= MAX_DIMENSION

    def otherwise(self) -> bool:
        return True

    # Engines

    def standard_routes(self) -> Contender:
        def rounds() -> Rounds:
            yield from ()
            with self._run.handed_to(self._reduction.run):
                return self._standard(self._reduction.run)

        return Contender(self._run, "", rounds())

    def grid(self) -> Contender:
        """Its first error needs three meshes, so it runs alone for as long as sampling takes."""
        self._survey()  # the sampler shares it, so it is no part of the grid's work
        sampling = _SAMPLING_WORK / max(self._run.settings.rtol, _TIGHT) ** 2
        head_start = min(
            max(sampling, _LEAST_HEAD_START), USUAL_WORK if self._run.data.dim == 1 else NEARLY_DONE
        )
        self._grid = GridContender(self._run, MappedRefinement(self._run, self._survey), head_start)
        return self._grid

    def multilevel(self, drive: LoopDriver = MultilevelLoop.rounds) -> Contender:
        return Contender(self._run, "multilevel", self._sampled_rounds(drive))

    def multilevel_if_slow(self) -> Contender:
        return Contender(
            self._run, "multilevel", self._sampled_rounds(), patience=lambda: NEARLY_DONE
        )

    def _sampled_rounds(self, drive: LoopDriver = MultilevelLoop.rounds) -> Rounds:
        self._sampler = self._new_sampler()
        return (yield from self._sampler.rounds(drive))

    def _new_sampler(self) -> DiffusionSampler:
        return DiffusionSampler(
            self._run,
            self._survey,
            self._reduction.process,
            importance_sampling=self._importance_sampling,
        )

    # Derivatives

    def with_derivatives(
        self, value: Callable[[], Estimate], *, grid: bool, paths: bool
    ) -> Estimate:
        """The `value`, and if they are wanted its derivatives, by the engines that are allowed."""
        run = self._run
        if not run.settings.derivatives:
            return value()
        with run.limited_to(_VALUE_SHARE if paths else 1):
            estimate = _until_stopped(run, value)
        if estimate.error == math.inf:
            return estimate
        spent = max(run.data.evaluations, _LEAST_EVALUATIONS)
        try:
            if grid and self._grid is None and self.grid_fits():
                with run.limited_to(_VALUE_SHARE if paths else 1):
                    estimate = _joined(estimate, self._own(self.grid(), alone=not paths))
            if paths and not (
                estimate.derivatives and np.isfinite(estimate.derivatives.errors).all()
            ):
                own = estimate
                if self._sampler is None:
                    own = self._own(self.multilevel(), evaluations=_OWN_VALUE_COST * spent)
                found: list[Derivatives] = []
                try:
                    if self._sampler is not None:
                        self._sampler.derivatives(
                            min(_DERIVATIVE_COST * spent, run.evaluations_left / 2), found.append
                        )
                finally:
                    estimate = _joined(
                        estimate, replace(own, derivatives=found[-1] if found else None)
                    )
        except Stop:
            pass
        finally:
            run.checkpoint(estimate)
        return estimate

    def _own(
        self, engine: Contender, *, alone: bool = True, evaluations: float = math.inf
    ) -> Estimate:
        """Another engine's value. It stops past those `evaluations`, or if slow and not `alone`."""
        while not engine.finished:
            engine.advance()
            slow = not alone and min(engine.forecast(), engine.work) >= NEARLY_DONE
            if (engine.evaluations > evaluations or slow) and engine.estimate.error < math.inf:
                break
            if engine.evaluations > max(evaluations, _HOPELESS_EVALUATIONS):
                break
        return engine.estimate


def _until_stopped(run: Run[Diffusion], work: Callable[[], Estimate]) -> Estimate:
    try:
        return work()
    except Stop as stop:
        return stop.applied_to(run.latest)


def _joined(estimate: Estimate, other: Estimate) -> Estimate:
    """With another engine's derivatives, unless its value shows that it has missed something."""
    if other.derivatives is None or other.error == math.inf:
        return estimate
    if abs(estimate.value - other.value) > DISAGREEMENT * math.hypot(estimate.error, other.error):
        return estimate
    return replace(estimate, derivatives=other.derivatives)
