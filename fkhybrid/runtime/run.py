"""The state of one solve."""

import contextlib
import copy
import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import numpy as np

from fkhybrid.arguments import Array
from fkhybrid.estimate import Estimate, Limit
from fkhybrid.problem import Evaluator, Problem
from fkhybrid.problem.inspection import agree, inspect
from fkhybrid.reductions import StandardForm

from .batches import Outcome, Task, Threads
from .progress import Progress
from .settings import Settings
from .stopping import OutOfBudget

if TYPE_CHECKING:
    import typing_extensions

    Data = typing_extensions.TypeVar("Data", bound=Evaluator, default=StandardForm)
else:  # Python 3.11 has no defaults for type variables
    Data = TypeVar("Data")
Other = TypeVar("Other", bound=Evaluator)

_SPOT_CHECKS = 16  # of the latest batches, each of which has one point evaluated again
# Under the default time limit, a solve gives up once it has run this long and expects to need this
# many times the limit. Earlier forecasts are mostly set-up, and later ones can be off severalfold.
_PATIENCE_SECONDS, _HOPELESS_FACTOR = 5.0, 10
# `sample` cuts its points into about this many batches. The sizes are long beside the cost of a
# hand-over, and short enough to stay in the cache; they must not depend on the number of workers.
_SAMPLE_BATCHES, _USUAL_BATCH, _LARGEST_BATCH = 4, 2048, 8192
_BATCH_COORDINATES, _SMALLEST_BATCH = 2**17, 16


class Run(Generic[Data]):
    """What a method may use: the fields, the tolerance, random streams and workers.

    `data` is one statement of the problem; by default, its standard form.
    """

    def __init__(self, problem: Problem, settings: Settings, data: Data | None = None) -> None:
        self.problem, self.settings = problem, settings
        self.data: Data = cast(Data, StandardForm(problem)) if data is None else data
        self.data.poll = self.poll
        self.threads = settings.workers
        self.tolerance = settings.tolerance
        self.queries = 0
        self.oracle_evaluations = 0
        self.latest: Estimate[Any] = Estimate(0.0, math.inf)
        self._begin = time.perf_counter()
        self.data.deadline = self._begin + settings.max_seconds
        self._progress = Progress(settings.progress, settings.tolerance)
        self._workers: Any = None
        self._restatements: list[Run[Any]] = []

    def start(self) -> None:
        """Checks the user's functions, and decides where batches run."""
        executor = self.settings.executor
        self.data.prepare()
        reentrant = inspect(self.data, self.rng("inspection"), self.settings.rtol)
        if executor is None or isinstance(executor, ThreadPoolExecutor):
            threads, pool = (self.threads, executor) if reentrant else (1, None)
            self._workers = Threads(self.data, threads, pool)
        else:
            from .remote import Remote

            self._workers = Remote(self.data, self.threads, executor, reentrant)

    def close(self) -> None:
        for run in (self, *self._restatements):
            if run._workers is not None:
                self.data.evaluations += run._workers.abandon()
                run._workers.close()
        self._progress.close()

    def restated(self, data: Other) -> "Run[Other]":
        """A run on another statement of the problem. Use it only inside `handed_to`."""
        other = Run(replace(self.problem, space=data.space), self.settings, data)
        other._begin, other._progress = self._begin, self._progress
        other._restatements, data.deadline = self._restatements, self.data.deadline
        self._restatements.append(other)
        return other

    @contextlib.contextmanager
    def handed_to(self, other: "Run[Any]") -> Iterator[None]:
        """Lends the budget to a restated run, and takes back its counts and its estimate."""
        other._carry_on_from(self)
        try:
            if other._workers is None:
                other.start()
            yield
        finally:
            self._carry_on_from(other)

    @contextlib.contextmanager
    def limited_to(self, share: float) -> Iterator[None]:
        """Keeps the rest of the user's limits for later work."""
        whole, self.settings = self.settings, copy.copy(self.settings)
        self.settings.max_seconds *= share
        self.settings.max_evaluations *= share
        try:
            yield
        finally:
            self.settings = whole

    def _carry_on_from(self, other: "Run[Any]") -> None:
        self.data.adopt_counts(other.data)
        self.latest, self.queries = other.latest, other.queries
        self.oracle_evaluations, self.settings = other.oracle_evaluations, other.settings

    def meets(self, estimate: Estimate) -> bool:
        return bool(self.tolerance.met(estimate.value, estimate.error))

    def checkpoint(self, estimate: Estimate[Any]) -> None:
        """Records the estimate to return if the budget ends, or the user interrupts."""
        self.latest = estimate

    def rng(self, *stream: int | str) -> np.random.Generator:
        """The generator of a named stream. Streams belong to batches, never to workers."""
        return np.random.default_rng(self._sequence(stream))

    def key(self, *stream: int | str) -> int:
        """A 64-bit key of a named stream, for the C++ generators."""
        return int(self._sequence(stream).generate_state(1, np.uint64)[0])

    def _sequence(self, stream: tuple[int | str, ...]) -> np.random.SeedSequence:
        words = [int.from_bytes(s.encode()) if isinstance(s, str) else s for s in stream]
        return np.random.SeedSequence(self.settings.seed, spawn_key=words)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._begin

    @property
    def evaluations_left(self) -> float:
        """How many more points v and V may be handed."""
        return self.settings.max_evaluations - self.data.evaluations

    def poll(self, evaluations: int = 0) -> None:
        """Raises OutOfBudget if time is up, or that many more `evaluations` are too many."""
        seconds = self.seconds
        if seconds > self.settings.max_seconds:
            raise OutOfBudget(self.settings.out_of_time, Limit.SECONDS)
        if evaluations > self.evaluations_left:
            raise OutOfBudget(self.settings.out_of_evaluations, Limit.EVALUATIONS)
        self._progress.update(seconds, self.latest, self.data.evaluations)

    def expect(self, factor: float) -> None:
        """Says that the tolerance needs at least `factor` times the work so far.

        Under the default time limit, a hopeless run ends here after a few seconds.
        """
        seconds = self.seconds
        hopeless = seconds * factor > _HOPELESS_FACTOR * self.settings.max_seconds
        if hopeless and seconds > _PATIENCE_SECONDS and not self.settings.explicit_time_limit:
            raise OutOfBudget(
                f"the tolerance would take about {seconds * factor:.0e} s; "
                "loosen it, or set max_seconds to go on"
            )

    def map(
        self, task: Task, shared: Any, jobs: Iterable[tuple[Any, int]], *, oracle: bool = False
    ) -> Iterator[Any]:
        """Yields task(data, shared, job) for each (job, evaluations), in order, from any worker.

        `task` is a module-level function that evaluates at most that many points, through `data`
        only, and calls `data.poll()` during long work. `shared` is picklable, does not change,
        and travels once to each worker. With `oracle`, the points count as oracle evaluations. Jobs
        must not depend on the worker count. Exhaust the iterator before starting another.
        """
        tickets: deque[tuple[Any, int]] = deque()
        spot_checks: deque[Outcome] = deque(maxlen=_SPOT_CHECKS)
        finished = 0

        def finish() -> Any:
            nonlocal finished
            outcome = self._workers.result(tickets.popleft()[0])
            self._count(outcome.evaluations, oracle)
            spot_checks.append(Outcome(None, 0, outcome.spot_checks))
            finished += 1
            return outcome.value

        try:
            for job, evaluations in jobs:
                while tickets and (
                    tickets[0][0].done()
                    or len(tickets) >= self._workers.window
                    or evaluations + sum(booked for _, booked in tickets) > self.evaluations_left
                ):
                    yield finish()
                self.poll(evaluations)
                tickets.append((self._workers.submit(task, shared, job), evaluations))
            while tickets:
                yield finish()
        finally:
            self._count(self._workers.abandon(), oracle)
        if finished > 2 and not oracle:
            self._verify(spot_checks)

    def _count(self, evaluations: int, oracle: bool) -> None:
        self.data.evaluations += evaluations
        self.oracle_evaluations += evaluations * oracle

    def _verify(self, outcomes: Iterable[Outcome]) -> None:
        """A function that is not thread-safe gives wrong values silently, so repeat a few alone."""
        for name, field in self.data.fields.items():
            seen = [
                outcome.spot_checks[name] for outcome in outcomes if name in outcome.spot_checks
            ]
            if not seen or len(seen) > self.evaluations_left:
                continue
            y, values = (np.array(column) for column in zip(*seen, strict=True))
            again = self.data.evaluate(name, y, finite=False)
            if np.isfinite(values).all() and not agree(field, values, again):
                raise ValueError(
                    f"{name} gave one point two different values. It must not be random; "
                    "if it is not safe to call from several threads, pass workers=1"
                )

    def sample(self, name: str, y: Array, *, finite: bool = True) -> Array:
        """A field at (n, d) points, spread over the workers."""
        wanted = max(_USUAL_BATCH, math.ceil(len(y) / _SAMPLE_BATCHES))
        size = max(
            _SMALLEST_BATCH, min(wanted, _LARGEST_BATCH, _BATCH_COORDINATES // self.data.dim)
        )
        if len(y) <= size or not self.data.fields[name].varies:
            return self.data.evaluate(name, y, finite=finite)
        self.poll(len(y))
        parts = (y[begin : begin + size] for begin in range(0, len(y), size))
        jobs = (((name, part, finite), len(part)) for part in parts)
        values = np.concatenate(list(self.map(_sample, None, jobs)))
        self.data.note(name, values)
        return values


def _sample(data: Evaluator, shared: None, job: tuple[str, Array, bool]) -> Array:
    name, y, finite = job
    return data.evaluate(name, y, finite=finite)
