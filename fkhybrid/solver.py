"""The entry point."""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

from .estimate import Derivatives, Estimate, Value
from .methods import Auto, Deterministic, Method, resolve
from .methods.time_zero import absorbed_at_once, at_time_zero
from .problem import Diffusion, Problem
from .problem.limits import MAX_HESSIAN
from .problem.placement import require_valid_domain
from .problem.support import BROWNIAN
from .result import AccuracyWarning, Interrupted, Result
from .runtime import Run, Settings, Stop
from .runtime.settings import DEFAULT_ATOL, DEFAULT_RTOL, DEFAULT_TIME_LIMIT

_BESIDE_ERROR = 1e-7  # of a derivative: its change between a wall and a point just inside
_USE_DOMAIN = (
    "The potential falls to a huge negative value, as if to make a wall. State the wall with "
    "domain=fk.Box(...), fk.Ball(...) or fk.Region(...), which is faster and far more accurate"
)


def solve(
    problem: Problem,
    method: Method | str = Auto.name,
    *,
    rtol: float = DEFAULT_RTOL,
    atol: float = DEFAULT_ATOL,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    max_evaluations: int | None = None,
    max_seconds: float | Literal["auto"] | None = DEFAULT_TIME_LIMIT,
    progress: bool | None = None,
    derivatives: int = 0,
) -> Result:
    r"""Compute a path integral, with an error bar.

    The solve works until its root-mean-square error is at most ``max(atol, rtol * abs(z))``.

    Parameters
    ----------
    problem : Problem
        What to compute.
    method : str or method object, default "auto"
        `Grid`, `Multilevel`, `Paths`, `Deterministic`, `Randomized` or `Quantum`, as an object or
        by its lower-case name. ``"auto"`` chooses among the classical ones.
    rtol : float, default 1e-4
        The relative tolerance.
    atol : float, default 0
        The absolute tolerance. Give one where z may be zero.
    seed : int or None, default None
        Fixes the bits of the result, for any ``workers`` and ``executor``, unless a time limit
        ends the solve. By default a new one is drawn, and reported in the result.
    workers : int or None, default None
        The number of threads in this process; by default, all cores.
    executor : concurrent.futures.Executor, dask.distributed.Client or None, default None
        Runs the batches of samples and the circuits. The problem and the surrogate travel once to
        each worker.
    max_evaluations : int or None, default None
        A cap on the points handed to the fields, oracle evaluations included.
    max_seconds : float, "auto" or None, default "auto"
        ``"auto"`` allows 120 s, and gives up after a few if the tolerance is hopeless. A number is
        used in full, and None sets no limit.
    progress : bool or None, default None
        False hides the bar that appears after 1.5 s on a terminal or in a notebook.
    derivatives : 0, 1 or 2, default 0
        With 1 the result has the gradient of z by ``point``, and with 2 also the Hessian, each with
        its error. The tolerance concerns the value alone. The paper's three methods give none.

    Returns
    -------
    Result
        The value, its error and its cost.

    Raises
    ------
    ValueError, TypeError
        For a bad argument, or a method that does not support the problem. The message begins with
        the argument's name.
    Interrupted
        On Ctrl-C. It holds the estimate so far.

    Warns
    -----
    AccuracyWarning
        If the tolerance is missed. The best estimate is still returned, with ``converged=False``.

    Examples
    --------
    The harmonic oscillator from the origin has :math:`z = (\cosh t)^{-1/2}`.

    >>> import math
    >>> import fkhybrid as fk
    >>> result = fk.solve(fk.Problem(1, "-x^2 / 2", time=1, point=0), rtol=1e-8, seed=0)
    >>> print(f"{result.value:.7f} {math.cosh(1) ** -0.5:.7f}")
    0.8050182 0.8050182
    >>> result.converged, result.method
    (True, 'grid')
    """
    settings = Settings(
        rtol=rtol,
        atol=atol,
        seed=seed,
        workers=workers,
        executor=executor,
        max_evaluations=max_evaluations,
        max_seconds=max_seconds,
        progress=progress,
        derivatives=derivatives,
    )
    chosen = resolve(method, checked(problem, derivatives), settings.derivatives)
    result = execute(new_run(problem, settings), chosen)
    if not result.converged:
        warnings.warn(f"{result}: {result.reason}", AccuracyWarning, stacklevel=2)
    return result


def checked(problem: Any, derivatives: int = 0) -> Problem:
    """Return the problem, if it is one and has room for its derivatives."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an fk.Problem, not {type(problem).__name__}")
    if derivatives == 2 and problem.dim > MAX_HESSIAN:
        raise ValueError(
            f"derivatives=2 takes up to {MAX_HESSIAN} dimensions, not {problem.dim:,}; "
            "use derivatives=1"
        )
    return problem


def new_run(problem: Problem, settings: Settings) -> Run[Any]:
    """Start on the standard form if the problem is stated in it, or else on its own terms."""
    if BROWNIAN.allows(problem, settings.derivatives):
        return Run(problem, settings)
    return Run(problem, settings, Diffusion(problem))


def execute(run: Run[Any], method: Method) -> Result:
    """Run a method to its end, or to the end of the budget."""
    estimate, interrupted = complete(run, functools.partial(_estimate, run, method))
    result = _result(run, method, estimate)
    if interrupted:
        raise Interrupted(result)
    return result


def complete(run: Run[Any], work: Callable[[], Estimate[Value]]) -> tuple[Estimate[Value], bool]:
    """Return the estimate that `work` ends or is stopped with, and whether Ctrl-C stopped it."""
    try:
        return work(), False
    except Stop as stop:
        return stop.applied_to(run.latest), False
    except KeyboardInterrupt:
        return replace(run.latest, reason="interrupted"), True
    finally:
        run.close()


def _estimate(run: Run[Any], method: Method) -> Estimate:
    data = run.data
    if isinstance(data, Diffusion) and data.domain is not None:
        require_valid_domain(data, data.start[None])
        if (absorbed := absorbed_at_once(data)) is not None:
            return _on_a_wall(run, method, absorbed)
    if run.problem.time == 0:
        return replace(at_time_zero(run), method=Deterministic.name)
    return _by_method(run, method)


def _on_a_wall(run: Run[Diffusion], method: Method, value: float) -> Estimate:
    """Give the wall's value, with the derivatives that the method finds just inside it."""
    exact, data = Estimate(value, 0.0, method=Deterministic.name), run.data
    if not (run.settings.derivatives and run.problem.time) or data.domain is None:
        return exact
    data.start = data.domain.beside(data, data.points(data.start[None], 0)[0])
    found, interrupted = complete(run, functools.partial(_by_method, run, method))
    run.checkpoint(exact)
    if interrupted:
        raise KeyboardInterrupt
    if found.derivatives is None or found.error == math.inf:
        return exact
    slopes, errors = found.derivatives.values, found.derivatives.errors
    return replace(exact, derivatives=Derivatives(slopes, errors + _BESIDE_ERROR * abs(slopes)))


def _by_method(run: Run[Any], method: Method) -> Estimate:
    data = run.data
    run.start()
    method.check_options(run.problem)
    if data.vanishes:
        return Estimate(
            0.0, 0.0, derivatives=Derivatives.filled(data.dim, run.settings.derivatives, 0, 0)
        )
    return method.estimate_diffusion(run) if isinstance(data, Diffusion) else method.estimate(run)


def _result(run: Run[Any], method: Method, estimate: Estimate) -> Result:
    if math.isnan(estimate.error) or not math.isfinite(estimate.value):
        estimate = replace(estimate, error=math.inf)
    converged, dim, order = run.meets(estimate), run.data.dim, run.settings.derivatives
    slopes = estimate.derivatives if estimate.error < math.inf else None
    return Result(
        value=float(estimate.value),
        error=float(estimate.error),
        converged=converged,
        method=method.reported_name(estimate),
        evaluations=run.data.evaluations - run.oracle_evaluations,
        queries=run.queries,
        oracle_evaluations=run.oracle_evaluations,
        terms=estimate.terms,
        seed=run.settings.seed,
        reason="" if converged else _reason(run, estimate),
        details=estimate.details | ({"hint": _USE_DOMAIN} if run.data.has_cliff else {}),
        _estimate=estimate,
        **(slopes or Derivatives.filled(dim, order, math.nan, math.inf)).by_name(dim, order),
    )


def _reason(run: Run[Any], estimate: Estimate) -> str:
    reason = estimate.reason or "the error stopped falling; loosen the tolerance"
    # With weights of one sign, z is not zero however large the error is.
    if run.data.changes_sign and abs(estimate.value) < 2 * estimate.error < math.inf:
        reason += ". The value may be zero, which no rtol can reach: set atol"
    return f"{reason}. {_USE_DOMAIN}" if run.data.has_cliff else reason
