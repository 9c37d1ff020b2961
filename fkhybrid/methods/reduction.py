"""The standard form of a general diffusion, where it has one."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fkhybrid.problem import Diffusion, Problem
from fkhybrid.problem.support import BROWNIAN, REDUCIBLE
from fkhybrid.reductions import StandardForm
from fkhybrid.reductions.gaussian_process import GaussianProcess, recognise
from fkhybrid.reductions.reduced_form import ReducedForm, why_irreducible
from fkhybrid.runtime import Run


class Reduction:
    """Each attribute costs evaluations, and is found when first used."""

    def __init__(self, run: Run[Diffusion]) -> None:
        self._run, self.is_stated = run, BROWNIAN.allows(run.problem)

    @cached_property
    def process(self) -> GaussianProcess | None:
        return recognise(self._run.data, self._run.rng("reduction"))

    @cached_property
    def obstacle(self) -> str:
        """The feature that leaves the problem without a standard form, in words; or ""."""
        if self.is_stated:
            return ""
        if feature := REDUCIBLE.missing(self._run.problem):
            return feature
        with np.errstate(over="ignore", invalid="ignore"):  # such a drift is too strong
            return why_irreducible(self._run.data, self.process)

    @cached_property
    def form(self) -> StandardForm | None:
        if self.is_stated:
            return StandardForm(self._run.problem)
        if self.obstacle or self.process is None:
            return None
        return ReducedForm(self._run.problem, self._run.data, self.process)

    @property
    def tilt(self) -> float:
        return self.form.tilt if isinstance(self.form, ReducedForm) else 0.0

    @cached_property
    def run(self) -> Run[StandardForm]:
        """Use it inside the first run's `handed_to`."""
        assert self.form is not None
        return self._run.restated(self.form)

    def require(self, method: str, check_options: Callable[[Problem], None]) -> Run[StandardForm]:
        """The run, for a method that has no other way. Its options have passed as stated."""
        if self.obstacle:
            where = " in its Dyson series" if method == "quantum" else ""
            raise ValueError(
                f'method "{method}" cannot take {self.obstacle}{where}; '
                'use method="auto" or "multilevel"'
            )
        try:
            check_options(self.run.problem)
        except ValueError as error:
            raise ValueError(
                f'method "{method}" cannot take this drift or volatility with its options, since '
                "the reduced fields leave the declared space; "
                'use method="auto", or schedule="adaptive"'
            ) from error
        return self.run
