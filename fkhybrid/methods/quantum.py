"""The quantum setting: the Smolyak part, and the residual by quantum summation."""

import functools
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from .. import quantum
from ..result import Estimate
from ..runtime import Run
from ..series import orders
from ..series.orders import Circuitry, Order, adaptive_orders
from ..series.paper import PaperSchedule
from ..series.reach import Outlook
from ..series.split import Split, Splitter
from ..series.summation import Summation
from .series_method import ScheduledMethod

_CLIPPED = "the residual has peaks that no affordable bound contains"
_STARVED = "max_evaluations allows no finer surrogate; raise it or loosen the tolerance"
# What is spent on simulation once the tolerance is known to be out of reach.
_CONSOLATION_SECONDS = 3.0


@dataclass(frozen=True)
class Quantum(ScheduledMethod):
    """The paper's Φ^quant. It saves queries; a simulation never saves seconds.

    `schedule` and `surrogate` are as for Randomized. `estimator`, `oracle` and `backend` are those
    of fk.quantum.mean; the estimator defaults to "hkw" under the paper's schedule only.
    """

    name: ClassVar[str] = "quantum"
    estimator: str | None = None
    oracle: str = "rotation"
    backend: Any = "qsim"

    def __post_init__(self) -> None:
        super().__post_init__()
        quantum.check_choices(self.circuitry.estimator, self.oracle, self.backend)

    @property
    def circuitry(self) -> Circuitry:
        usual = "hkw" if self.schedule == "paper" else quantum.DEFAULT_ESTIMATOR
        return Circuitry(
            usual if self.estimator is None else self.estimator, self.oracle, self.backend
        )

    def paper_orders(self, schedule: PaperSchedule) -> list[Order]:
        """m = κ² points, and as many queries as really bring the error down to 1/κ."""
        queries = {
            kappa: quantum.queries_for(1 / kappa, **self.circuitry.names)
            for kappa in set(schedule.counts)
        }
        return [
            Order(k, queries[kappa], kappa**2, float(bound))
            for k, (kappa, bound) in enumerate(zip(schedule.counts, schedule.bounds, strict=True))
            if bound
        ]

    def _sum(self, run: Run, outlook: Outlook) -> Estimate:
        circuitry = self.circuitry
        if self.schedule == "paper":
            schedule = PaperSchedule(run, outlook, surrogate=self.surrogate, quantum=True)
            return Summation(run, schedule.split(), circuitry).carry_out(
                self.paper_orders(schedule)
            )
        price = functools.partial(orders.price, run.data, circuitry)
        splitter = Splitter(run, outlook, price, level=self.level, timed=False)
        split = splitter.split() if self.surrogate else splitter.plain()
        tolerance, summations = splitter.tolerance, ()
        for attempt in range(3):
            estimate, hopeless = self._attempt(run, split, tolerance, attempt)
            summations += estimate.summations
            if run.meets(estimate) or hopeless or not estimate.summations:
                break
            # The value was smaller than the pilot suggested, and rtol asks for more.
            size = max(abs(estimate.value) - estimate.error, estimate.error / 3)
            tolerance = min(0.9 * tolerance, run.tolerance(size) / split.frame.unit)
        return replace(estimate, summations=summations)

    def _attempt(
        self, run: Run, split: Split, tolerance: float, attempt: int
    ) -> tuple[Estimate, bool]:
        """An estimate, and whether the tolerance is out of reach, so that a looser one was met."""
        circuitry = self.circuitry
        summation = Summation(run, split, circuitry, attempt)
        wanted, bias = adaptive_orders(run.data, split.profile, tolerance, split.bias, circuitry)
        reason = summation.obstacle(wanted)
        if bias > 0.9 * tolerance:
            reason = (
                split.floor_reason() if 2 * split.bias > bias else f"{_CLIPPED}; {split.remedy}"
            )
        if reason and self.surrogate and run.rows_left < 2 * run.data.rows:
            reason = _STARVED
        if not reason:
            return summation.carry_out(wanted), False
        for loosening in range(1, 60):
            looser = max(tolerance, bias) * 2**loosening
            wanted, _ = adaptive_orders(run.data, split.profile, looser, split.bias, circuitry)
            if not summation.obstacle(wanted) and circuitry.seconds(wanted) < _CONSOLATION_SECONDS:
                break
        reason = reason if reason == split.caveat else split.reason(reason)
        return replace(summation.carry_out(wanted), reason=reason), True
