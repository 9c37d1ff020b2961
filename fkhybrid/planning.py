"""What a tolerance would cost, found without solving."""

import functools
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from . import quantum
from .dyson import planned_work
from .dyson.diagnostics import SeriesDiagnostics
from .dyson.paper_schedule import PaperSchedule
from .dyson.planned_work import TermWork
from .methods import resolve
from .methods.dyson_method import DysonMethod, ScheduledMethod
from .methods.method import Method
from .methods.quantum import Quantum
from .methods.reduction import Reduction
from .problem import Diffusion, Problem
from .runtime import NotApplicable, Run, Settings
from .runtime.settings import DEFAULT_ATOL, DEFAULT_RTOL
from .solver import checked, new_run

# Relative to the value. The squares of tolerances, and of the counts that follow from them, must
# stay well inside the range of a float.
_TIGHTEST_TOLERANCE = 1e-60
# In the printed table, larger counts are rounded, so that they fit a column.
_LARGEST_PRINTED, _COLUMN_WIDTH = 10**8, 12


@dataclass(frozen=True)
class PlannedTerm:
    """The work that one term of the Dyson series would take.

    Attributes
    ----------
    k : int
        The term's order: the number of its factors V.
    level : int or None
        Its grid has ``2**level`` nodes on each axis. None means that it has no surrogate.
    nodes : int
        The nodes of that grid. Grids are nested, so all terms share the evaluations of the finest.
    samples : int
        The paper's m. For `Quantum` these are the oracle's points, and cost no evaluations.
    queries : int
        The calls of the quantum oracle.
    qubits : int
        The width of its circuits.
    """

    k: int
    level: int | None
    nodes: int
    samples: int
    queries: int = 0
    qubits: int = 0


@dataclass(frozen=True, repr=False)
class Plan:
    """The work that a tolerance would take, as `plan` predicts it. It prints as a table.

    Attributes
    ----------
    method : str
        The name of the method.
    tolerance : float
        The absolute error that is planned for.
    terms : tuple of PlannedTerm
        For each term of the series: its order ``k``, the ``level`` and ``nodes`` of its grid, and
        its ``samples``, ``queries`` and ``qubits``. All terms share the finest grid. For `Quantum`
        the samples are the oracle's points, and cost no evaluations.
    evaluations : int
        The points handed to v and V, with those of the pilot that a solve would repeat.
    queries : int
        The calls of the quantum oracle, over all terms.
    qubits : int
        The width of the widest circuit.

    Examples
    --------
    >>> import fkhybrid as fk
    >>> kinked = fk.Problem(1, "abs(sin(x))", time=1, point=0.3)
    >>> found = fk.plan(kinked, "quantum", rtol=1e-6)
    >>> found.queries == sum(term.queries for term in found.terms)
    True
    >>> print(found)
    quantum to ± ...: ... evaluations, ... queries, ... qubits
               k       level       nodes     samples     queries      qubits
    ...
    """

    method: str
    tolerance: float
    terms: tuple[PlannedTerm, ...]
    evaluations: int
    queries: int
    qubits: int

    @property
    def cost(self) -> int:
        """The paper's measure of cost: evaluations plus queries."""
        return self.evaluations + self.queries

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as plain data, which `json.dumps` accepts.

        Returns
        -------
        dict
            The attributes and ``cost``. ``"terms"`` is a list with one dictionary for each term.

        Examples
        --------
        >>> import fkhybrid as fk
        >>> found = fk.plan(fk.Problem(1, "cos(x)", time=1, point=0)).to_dict()
        >>> list(found)
        ['method', 'tolerance', 'terms', 'evaluations', 'queries', 'qubits', 'cost']
        >>> list(found["terms"][0])
        ['k', 'level', 'nodes', 'samples', 'queries', 'qubits']
        """
        return asdict(self) | {"terms": [asdict(term) for term in self.terms], "cost": self.cost}

    def __repr__(self) -> str:
        rows = [list(PlannedTerm.__annotations__)]
        rows += [[_short(number) for number in vars(term).values()] for term in self.terms]
        head = (
            f"{self.method} to ± {self.tolerance:.1e}: {_short(self.evaluations)} evaluations, "
            f"{_short(self.queries)} queries, {self.qubits} qubits"
        )
        lines = ("".join(cell.rjust(_COLUMN_WIDTH) for cell in row) for row in rows)
        return "\n".join([head, *lines])


def _short(number: int | None) -> str:
    """Format a count, in powers of ten if it is large."""
    if number is None or number < _LARGEST_PRINTED:
        return "-" if number is None else f"{number:,}"
    exponent, fraction = divmod(math.log10(number), 1)  # it may be past the range of a float
    return f"{10**fraction:.1f}e{exponent:.0f}"


def plan(
    problem: Problem,
    method: Method | str = "randomized",
    *,
    rtol: float = DEFAULT_RTOL,
    atol: float = DEFAULT_ATOL,
    seed: int | None = 0,
) -> Plan:
    r"""Predict the evaluations, queries and qubits that the Dyson series would need.

    A few thousand evaluations measure v and V. The rest is arithmetic, so the tolerance and the
    dimension may be far past what can be run.

    The plan of ``schedule="paper"`` is what a solve with the same seed does. An adaptive plan is a
    model that gives the order of the cost. It assumes full grids, or no surrogate if that is
    cheaper.

    Parameters
    ----------
    problem : Problem
        What would be computed.
    method : str or method object, default "randomized"
        `Deterministic`, `Randomized` or `Quantum`, as an object or by its lower-case name.
    rtol : float, default 1e-4
        The relative tolerance, as for `solve`. It refers to a rough value of z from those
        evaluations.
    atol : float, default 0
        The absolute tolerance.
    seed : int or None, default 0
        Fixes the points at which v and V are measured. None draws a new one.

    Returns
    -------
    Plan
        The totals, and the work of each term.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, a method other than those three, a problem that the series does not
        suit (even if `Quantum` would sum its levels), or a tolerance below 1e-60 of the value.

    Examples
    --------
    For smoothness 2 in one dimension, the paper's sample size grows as :math:`\varepsilon^{-2/5}`.
    So ten more digits take :math:`10^4` times as many samples.

    >>> import math
    >>> import fkhybrid as fk
    >>> rough = fk.Problem(1, "sin(x) * abs(sin(x))", 1, 0.3, fk.Periodic(smoothness=2))
    >>> method = fk.Randomized(schedule="paper")
    >>> loose, tight = fk.plan(rough, method, rtol=1e-10), fk.plan(rough, method, rtol=1e-20)
    >>> round(math.log10(tight.terms[0].samples / loose.terms[0].samples), 1)
    4.0
    """
    settings = Settings(
        rtol=rtol, atol=atol, seed=seed, workers=1, max_seconds=None, progress=False
    )
    chosen = resolve(method, checked(problem))
    if not isinstance(chosen, DysonMethod):
        raise ValueError('method must be "deterministic", "randomized" or "quantum" to be planned')
    chosen.check_options(problem)
    run = new_run(problem, settings)
    if problem.time == 0 or run.data.vanishes:
        return Plan(chosen.name, settings.atol, (), int(run.data.fields["initial"].varies), 0, 0)
    try:
        run.start()
        with np.errstate(all="ignore"):
            if not isinstance(run.data, Diffusion):
                return _plan(run, chosen)
            reduced = Reduction(run).require(chosen.name, chosen.check_options)
            with run.handed_to(reduced):
                return _plan(reduced, chosen)
    except NotApplicable as stop:
        raise ValueError(f"problem cannot be planned: {stop}") from None
    finally:
        run.close()


def _plan(run: Run, method: DysonMethod) -> Plan:
    diagnostics = method.diagnose(run)
    diagnostics.require_applicable()
    tolerance = diagnostics.tolerance(diagnostics.guess())
    if tolerance < _TIGHTEST_TOLERANCE:
        raise ValueError("rtol and atol are below 1e-60 of the value, the limit; loosen them")
    work = _work(run, diagnostics, method, tolerance)
    terms = tuple(
        PlannedTerm(
            term.k,
            term.level,
            term.nodes(run.data.dim),
            term.samples,
            term.queries,
            _qubits(term, method),
        )
        for term in work
    )
    return Plan(
        method.name,
        tolerance * diagnostics.normalization.unit,
        terms,
        run.data.evaluations + planned_work.evaluations(run.data, work),
        sum(term.queries for term in terms),
        max((term.qubits for term in terms), default=0),
    )


def _work(
    run: Run, diagnostics: SeriesDiagnostics, method: DysonMethod, tolerance: float
) -> list[TermWork]:
    """Apply the model of work that belongs to the method and its schedule."""
    if not isinstance(method, ScheduledMethod):
        return planned_work.deterministic_work(run, diagnostics, tolerance, method.level)
    options = method.options if isinstance(method, Quantum) else None
    if method.schedule == "paper":
        schedule = PaperSchedule(
            run, diagnostics, surrogate=method.surrogate, quantum=options is not None
        )
        return planned_work.paper_work(schedule, diagnostics.pilot.plain, options)
    if options is None:
        model = functools.partial(planned_work.monte_carlo_work, run.data)
    else:
        model = functools.partial(planned_work.quantum_work, run.data, options)
    return planned_work.adaptive_work(
        run, diagnostics, tolerance, model, level=method.level, surrogate=method.surrogate
    )


def _qubits(term: TermWork, method: DysonMethod) -> int:
    if not (isinstance(method, Quantum) and term.queries):
        return 0
    names = method.options.names
    return quantum.resources(term.samples, queries=term.queries, rms=term.rms, **names).qubits
