"""The residual by quantum summation: from measured outcomes, and never from the oracle's table."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .. import quantum
from ..arguments import Array
from ..problem import Integrand
from ..quantum import MeanEstimate
from ..quantum.arguments import backend_label
from ..result import Estimate
from ..runtime import Run
from .moments import merged, moments
from .orders import Circuitry, Order, clipping, deviations
from .pilot import MAX_TERMS
from .residual import Residual, batch_sizes, largest_net, rows_per_sample
from .split import Split

# Past this many points, the "ideal" backend gets an estimate of the table's mean.
_LARGEST_TABLE = 2**19


def _fill(data: Integrand, residual: Residual, job: tuple[Order, int, int, int]) -> Array:
    """Clipped values at `count` points, or their means over `count` nets."""
    order, key, count, net = job
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.nan_to_num(residual.sample(data, order.k, key, count, net))
    return np.asarray(values.clip(-order.bound, order.bound).reshape(count, net).mean(axis=1))


def _measure(data: Integrand, circuitry: Circuitry, job: tuple[Order, Array, int]) -> MeanEstimate:
    order, table, seed = job
    return quantum.mean(
        table,
        queries=order.queries,
        bound=order.bound,
        estimator=circuitry.estimator,
        oracle=circuitry.oracle,
        backend=circuitry.backend,
        seed=seed,
        poll=data.poll,
    )


def _chebyshev(deviation: float, bias: float, confidence: float) -> float:
    """Outcomes of phase estimation have heavy tails, so the interval assumes only a variance."""
    return bias + deviation / math.sqrt(1 - confidence)


class Summation:
    """Carries out the orders for one split."""

    def __init__(self, run: Run, split: Split, circuitry: Circuitry, stream: int = 0) -> None:
        self._run, self._split, self._circuitry, self._stream = run, split, circuitry, stream
        self._residual = Residual(split.frame, split.surrogate)
        self._rows = rows_per_sample(run.data)
        self._batches = 0
        self._stand_ins: dict[int, float] = {}  # the error of each

    def obstacle(self, orders: list[Order]) -> str:
        """Why the orders cannot be carried out, if they cannot."""
        run, circuitry = self._run, self._circuitry
        tabulated = sum(o.points * self._rows[o.k] for o in orders if self._tabulates(o))
        if tabulated > run.rows_left:
            return (
                f"the oracle's tables need {tabulated:.2g} evaluations; "
                "raise max_evaluations or loosen the tolerance"
            )
        if circuitry.backend == "ideal":
            return ""
        try:
            for order in orders:
                quantum.check_simulable(order.points, queries=order.queries, **circuitry.names)
        except quantum.TooLarge as error:
            return f"the tolerance is too tight to simulate ({error})"
        if (seconds := circuitry.seconds(orders)) > 3 * run.settings.max_seconds:
            return (
                f"the simulation would take about {seconds:.0f} s; "
                'raise max_seconds, loosen the tolerance, or use backend="ideal"'
            )
        return ""

    def _tabulates(self, order: Order) -> bool:
        return self._circuitry.backend != "ideal" or order.points <= _LARGEST_TABLE

    def _values(self, order: Order, count: int, net: int) -> Iterator[Array]:
        key = self._run.key("oracle", self._stream)

        def jobs() -> Iterator[tuple[tuple[Order, int, int, int], int]]:
            for size in batch_sizes(self._run.data.dim, order.k, count, net):
                self._batches += 1
                job = order, (key + self._batches) % 2**64, size, net
                yield job, size * net * int(self._rows[order.k])

        return self._run.map(_fill, self._residual, jobs(), oracle=True)

    def _seed(self, order: Order) -> int:
        return self._run.key("outcomes", self._stream, order.k)

    def _stand_in(self, order: Order) -> MeanEstimate:
        """Sobol nets find the mean as well as the table's m points would, often much sooner."""
        net = min(largest_net(self._run.data.dim, order.k), 2**13)
        wanted = deviations(self._split.profile)[order.k] / math.sqrt(order.points)
        sums, more = np.zeros(5), 24
        while more:
            for means in self._values(order, more, net):
                sums = merged(sums, moments(means))
            count = sums[0]
            error = math.sqrt(sums[2] / (count - 1) / count)
            factor = min((error / wanted) ** 2, order.points / (count * net)) if wanted else 0
            self._run.expect(factor)
            more = math.ceil(count * min(max(factor - 1, 0.2), 3)) if factor > 1 else 0
        self._stand_ins[order.k] = error
        mean = float(np.clip(sums[1], -order.bound, order.bound))
        return quantum.ideal_mean(
            mean,
            queries=order.queries,
            bound=order.bound,
            seed=self._seed(order),
            size=order.points,
            **self._circuitry.names,
        )

    def _outcomes(self, orders: list[Order]) -> Iterator[tuple[Order, MeanEstimate]]:
        run, circuitry = self._run, self._circuitry
        jobs = [
            (order, np.concatenate(list(self._values(order, order.points, 1))), self._seed(order))
            for order in orders
            if self._tabulates(order)
        ]
        if circuitry.backend == "qsim":
            found = run.map(_measure, circuitry, [(job, 0) for job in jobs], oracle=True)
        else:  # a sampler has a random state of its own, so it stays here and runs in order
            found = (_measure(run.data, circuitry, job) for job in jobs)
        yield from zip((job[0] for job in jobs), found, strict=True)
        yield from ((o, self._stand_in(o)) for o in orders if not self._tabulates(o))

    def carry_out(self, orders: list[Order]) -> Estimate:
        if obstacle := self.obstacle(orders):
            return replace(self.estimate([]), reason=self._split.reason(obstacle))
        done: list[tuple[Order, MeanEstimate]] = []
        self._run.offer(self.estimate(done))
        for order, outcome in self._outcomes(orders):
            self._run.queries += outcome.queries
            done.append((order, outcome))
            self._run.offer(self.estimate(done))
        return self.estimate(done)

    def estimate(self, done: list[tuple[Order, MeanEstimate]]) -> Estimate:
        split, bounds, parts = self._split, np.zeros(MAX_TERMS), {}
        for order, _ in done:
            bounds[order.k] = order.bound
        biases = np.where(bounds > 0, clipping(split.profile, bounds), split.omitted())
        spreads, variance = deviations(split.profile), 0.0
        for order, outcome in done:
            sampling = min(spreads[order.k], order.bound) / math.sqrt(order.points)
            own = math.hypot(outcome.error, max(sampling, self._stand_ins.get(order.k, 0)))
            error = math.hypot(own, biases[order.k])
            parts[order.k] = outcome.value, error, outcome.queries, outcome.queries
            variance += own**2
        bias, unit = split.bias + float(biases.sum()), split.frame.unit
        # The workers of an executor may differ from this process, and each other, in having qsim.
        backends = sorted({outcome.backend for _, outcome in done})
        details = {
            "backend": " and ".join(backends) or backend_label(self._circuitry.backend),
            **self._circuitry.names,
            "qubits": max((outcome.qubits for _, outcome in done), default=0),
            "points": {str(order.k): order.points for order, _ in done},
            "stand_in_terms": list(self._stand_ins),
        }
        return split.estimate(
            math.sqrt(variance + bias**2),
            parts,
            half_width=functools.partial(_chebyshev, unit * math.sqrt(variance), unit * bias),
            summations=tuple(outcome for _, outcome in done),
            details=details,
        )
