"""The options of the command line. Their values are still text; values.py reads them."""

import argparse
import inspect
from collections.abc import Callable, Sequence
from typing import NoReturn

from fkhybrid._version import __version__
from fkhybrid.methods import NAMES
from fkhybrid.methods.quantum import Quantum
from fkhybrid.problem.statement import STANDARD_DIFFUSIVITY
from fkhybrid.runtime.settings import AUTO_SECONDS, DEFAULT_ATOL, DEFAULT_RTOL
from fkhybrid.solver import solve as solve_problem

# argparse repeats the bad arguments, which may be a formula of any length.
_MAX_MESSAGE_LENGTH = 300


def _default(function: Callable[..., object], parameter: str) -> object:
    """Return the library's default for a parameter, for the help to quote."""
    return inspect.signature(function).parameters[parameter].default


_PROBLEM = {
    "--initial": "v, as a formula in x0, x1, ... (or x, y, z) and r, such as 'exp(-r^2)'",
    "--delta": "in place of --initial: the point of a Dirac delta, which makes z a density",
    "--potential": "V, as a formula; a killing rate or a physicist's potential U enters as -U",
    "--diffusivity": "D in z_t = div(D grad z) + V z: a number, a formula, or rows "
    f"'1,0.2;0.2,1' ({STANDARD_DIFFUSIVITY})",
    "--drift": "b in dX = b dt + sigma dW: one formula, or one for each coordinate, as 'x1,-x0'",
    "--volatility": "sigma, in place of --diffusivity: as for --drift, or rows with an entry for "
    "each noise, as '1,0;x0,1'",
    "--correlation": "of the noises: a number for every pair, or rows '1,0.2;0.2,1'",
    "--source": "f, as a formula; it is added to the right-hand side",
    "--domain": "where paths may go: 'box 0,0;1,inf' (lower; upper), 'ball 0,0;1' (center; "
    "radius), 'outside 0,0;1', or 'region 1-r' (a formula that is positive inside)",
    "--boundary": "with --domain: 'reflecting', or a formula for the value where paths are "
    "absorbed (0); for a box also a row 'lower,upper' for each coordinate, as '0,1;reflecting,0'",
    "--clock": "if a formula uses t: 'path' counts t from the point, 'equation' from initial",
    "--variables": "names for the coordinates, such as S,v",
    "--parameters": "named numbers for the formulas, such as K=100,r=0.03",
    "--period": "declares that v and V have this period in every variable, such as 2pi",
    "--smoothness": "the smoothness r of v and V, with --period or --gaussian-decay",
}
_SOLVER = {
    "--method": f"{', '.join(NAMES)} ({_default(solve_problem, 'method')})",
    "--backend": "where the quantum method runs its circuits: qsim or ideal "
    f"({_default(Quantum, 'backend')})",
    "--rtol": f"relative tolerance ({DEFAULT_RTOL:g})",
    "--atol": f"absolute tolerance ({DEFAULT_ATOL:g})",
    "--derivatives": "1 adds the gradient by the point, and 2 also the Hessian (0)",
    "--seed": "a whole number that makes the result repeatable",
    "--workers": "threads (all cores)",
    "--max-seconds": "time limit, or inf for none "
    f"({AUTO_SECONDS:g}, or less if the tolerance is hopeless)",
    "--max-evaluations": "limit on the points at which the fields are evaluated (none)",
}
_WITH_VALUE = {
    *_PROBLEM,
    *_SOLVER,
    "--time",
    "--times",
    "--point",
    "--points",
    "--output",
    "--plot",
}
_STATUS = "Exit status: 0 converged, 1 not converged, 2 bad input, 130 interrupted."


class _RaisingArgumentParser(argparse.ArgumentParser):
    """Raises ValueError where argparse would print its usage and exit."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message:.{_MAX_MESSAGE_LENGTH}}; see '{self.prog} --help'")


def read_options(arguments: Sequence[str]) -> argparse.Namespace:
    """Parse the arguments. Bad usage raises ValueError, and --help and --version exit."""
    parser = _RaisingArgumentParser(
        prog="fkhybrid",
        description="Feynman-Kac path integrals with error bars: z(u, t), where "
        "z_t = div(D grad z) + b . grad z + V z + f and z(x, 0) = v(x).",
        epilog=_STATUS,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"fkhybrid {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{solve,sweep}")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=text, description=text, epilog=_STATUS, allow_abbrev=False
        )

    solve = command("solve", "z at one point and time")
    solve.add_argument("--time", required=True, help="t, or inf for the steady state")
    solve.add_argument("--point", required=True, help="u, such as 0.5, or 0.1,0.2 for d = 2")
    solve.add_argument("--json", action="store_true", help="print the whole result as JSON")
    _add_common(solve)

    sweep = command("sweep", "z at many points and times, as CSV")
    sweep.add_argument("--times", "--time", required=True, help="0.5,1,inf or FIRST:LAST:COUNT")
    where = sweep.add_mutually_exclusive_group(required=True)
    where.add_argument("--points", help="FIRST:LAST:COUNT, such as -1:1:101, or a list '0,0;1,0'")
    where.add_argument("--point", action="append", help="one point; may be repeated")
    sweep.add_argument("--output", metavar="FILE", help="write the CSV here (standard output)")
    sweep.add_argument("--plot", metavar="FILE", help="also draw it, as .png, .pdf or .svg")
    _add_common(sweep)
    options, unknown = parser.parse_known_args(_attach_values(arguments))
    if unknown:
        parser.error(
            f"unrecognized arguments: {' '.join(unknown)}; "
            "put quotes round a formula that has spaces"
        )
    if (options.initial is None) == (options.delta is None):
        parser.error("one of the arguments --initial and --delta is required, and not both")
    return options


def _add_common(parser: argparse.ArgumentParser) -> None:
    """Add the options that both commands take."""
    problem, solver = parser.add_argument_group("problem"), parser.add_argument_group("solver")
    for name, text in _PROBLEM.items():
        problem.add_argument(name, help=text, required=name == "--potential")
    problem.add_argument(
        "--gaussian-decay", action="store_true", help="declares that v and V fall like exp(-r^2)"
    )
    for name, text in _SOLVER.items():
        solver.add_argument(name, help=text)
    solver.add_argument("--no-progress", action="store_true", help="never show a progress bar")


def _attach_values(arguments: Sequence[str]) -> list[str]:
    """Join each option to its value, since argparse takes a value like -x^2 for an option."""
    attached: list[str] = []
    for argument in arguments:
        if attached and attached[-1] in _WITH_VALUE and not argument.startswith("--"):
            attached[-1] += "=" + argument
        else:
            attached.append(argument)
    return attached
