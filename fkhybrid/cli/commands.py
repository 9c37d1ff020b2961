"""The commands `solve` and `sweep`. Each returns whether its result converged."""

import functools
import json
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any, TextIO

from fkhybrid import solver, sweeps
from fkhybrid.arguments import Array, choice
from fkhybrid.methods import NAMES
from fkhybrid.methods.quantum import Quantum
from fkhybrid.problem import Delta, GaussianDecay, Periodic, Problem, Space
from fkhybrid.result import Interrupted, Result, plus_minus

from . import domains, files, values


def solve(options: Namespace) -> bool:
    """Print z at one point and time; after Ctrl-C, the latest estimate."""
    point = values.vector("point", options.point)
    problem = _problem(options, values.time("time", options.time), point)

    def report(result: Result) -> None:
        show(
            json.dumps(result.to_dict(), indent=2) if options.json else _as_text(result), sys.stdout
        )

    try:
        result = solver.solve(problem, **_settings(options))
    except Interrupted as stop:
        report(stop.result)
        raise
    report(result)
    return result.converged


def _as_text(result: Result) -> str:
    """The value, and below it a line for the gradient and for each row of the Hessian."""
    rows = []
    if result.gradient is not None and result.gradient_error is not None:
        rows.append(("gradient", result.gradient, result.gradient_error))
    if result.hessian is not None and result.hessian_error is not None:
        rows += [
            ("hessian", *row) for row in zip(result.hessian, result.hessian_error, strict=True)
        ]
    lines = (f"{name}: {', '.join(map(plus_minus, row, errors))}" for name, row, errors in rows)
    return "\n".join([str(result), *lines])


def sweep(options: Namespace) -> bool:
    """Write z at many points and times as CSV, and a plot if one is asked for."""
    times = values.times(options.times)
    points = values.rows("point", options.point) if options.point else values.points(options.points)
    problem = _problem(options, max(times.max(), 0), points[0])  # the sweep replaces these two
    for name in ("output", "plot"):
        if getattr(options, name) is not None:
            files.check_writable(name, getattr(options, name))
    render = files.plot_renderer(options.plot) if options.plot else None

    try:
        result = sweeps.sweep(problem, points=points, times=times, **_settings(options))
    except Interrupted as stop:
        # Partial rows go to standard output, since the file may hold a finished sweep.
        show(files.as_csv(stop.result), sys.stdout)
        raise
    if options.output in (None, "-"):
        show(files.as_csv(result), sys.stdout)
    else:
        files.write("output", options.output, f"{files.as_csv(result)}\n".encode())
    if render:
        files.write("plot", options.plot, render(result))
    return bool(result.converged)


def show(text: str, stream: TextIO) -> None:
    """Print to a stream of any encoding."""
    encoding = stream.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.replace("±", "+/-")
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _numbers(options: Namespace, *names: str) -> dict[str, Any]:
    """Read those of the named options that were given. The rest keep the library's defaults."""
    texts = {name: getattr(options, name) for name in names}
    return {name: values.number(name, text) for name, text in texts.items() if text is not None}


def _problem(options: Namespace, time: float, point: Array) -> Problem:
    readers: dict[str, Callable[[str], Any]] = {
        "diffusivity": values.diffusivity,
        "drift": functools.partial(values.fields, "drift"),
        "volatility": functools.partial(values.fields, "volatility"),
        "correlation": functools.partial(values.matrix, "correlation"),
        "source": str,
        "clock": str,
        "variables": values.entries,
        "parameters": values.parameters,
    }
    texts = {name: getattr(options, name) for name in readers}
    more = {name: readers[name](text) for name, text in texts.items() if text is not None}
    more["domain"] = domains.read(options.domain, options.boundary)
    initial = (
        options.initial if options.delta is None else Delta(values.vector("delta", options.delta))
    )
    return Problem(initial, options.potential, time, point, _space(options), **more)


def _space(options: Namespace) -> Space | None:
    """Return the function class that the options declare, if any."""
    known = _numbers(options, "period", "smoothness")
    if "period" in known:
        if options.gaussian_decay:
            raise ValueError("period and --gaussian-decay exclude each other; give one of them")
        return Periodic(**known)
    if options.gaussian_decay:
        return GaussianDecay(**known)
    if known:
        raise ValueError("smoothness belongs to a function class; add --period or --gaussian-decay")
    return None


def _settings(options: Namespace) -> dict[str, Any]:
    """Return the keyword arguments that `solve` and `sweep` share."""
    settings: dict[str, Any] = {"progress": not options.no_progress}
    if options.method is not None:
        settings["method"] = choice("method", options.method, NAMES)
    if options.backend is not None:
        if options.method != "quantum":
            raise ValueError("backend belongs to the quantum method; add --method quantum")
        settings["method"] = Quantum(backend=options.backend)
    numbers = _numbers(
        options, "rtol", "atol", "seed", "workers", "max_seconds", "max_evaluations", "derivatives"
    )
    return settings | numbers
