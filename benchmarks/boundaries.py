"""Problems with boundaries: the time for each case, and beside QuantLib and PyDDM."""

import math

from threadpoolctl import threadpool_limits

import fkhybrid as fk
from benchmarks.peers import Timing, pyddm_decision, quantlib
from benchmarks.report import digits, duration, publish, table
from benchmarks.solves import SEEDS, case_table, ours
from tests.reference.boundaries import BOUNDARIES
from tests.reference.diffusions import Case
from tests.reference.walls import HESTON_BARRIER, MIXED_FACES, up_and_out

OURS, THEIRS = 1e-6, 1e-4
# The spot, barrier, rate and volatility of calls with the strike 100.
DOWN, UP = (105, 101, 0.0025, 0.28), (100, 130, 0.03, 0.2)


def compared(label: str, case: Case, peers: dict[str, Timing]) -> list[list[object]]:
    with threadpool_limits(1):
        seconds, results = ours(case.problem(), OURS, workers=1)
    assert all(abs(r.value - case.exact) <= 4 * r.error <= 4 * OURS * case.exact for r in results)
    assert all(peer.comparable for peer in peers.values())
    return [
        [
            label,
            duration(seconds),
            name,
            peer.settings,
            duration(peer.seconds),
            f"{'' if peer.reached else 'at least '}{digits(peer.seconds / seconds)}×",
        ]
        for name, peer in peers.items()
    ]


def closed_form(seconds: float, value: float, case: Case) -> Timing:
    return Timing(seconds, f"{abs(value / case.exact - 1):.0e} off", True)


def peers() -> str:
    rows, decision = [], BOUNDARIES["decision"]
    for label, market, case in (
        ("up-and-out call", UP, up_and_out(OURS, UP[0], 100, *UP[1:], 1)),
        ("down-and-out call", DOWN, BOUNDARIES["down_and_out"]),
    ):
        grid = quantlib.barrier_finite_differences
        others = {
            "QuantLib's finite differences, to 1e-4": grid(market, case.exact, THEIRS),
            "the same, to 1e-6": grid(market, case.exact, OURS),
            "QuantLib's closed form": closed_form(*quantlib.barrier_formula(market), case),
        }
        rows += compared(label, case, others)
    others = {
        "PyDDM's default grid, to 1e-4": pyddm_decision.implicit(decision.exact, THEIRS),
        "its Crank-Nicolson grid, with our own trapezoid rule, to 1e-4": (
            pyddm_decision.crank_nicolson(decision.exact, THEIRS)
        ),
        "its series, with that rule": closed_form(*pyddm_decision.series(), decision),
    }
    rows += compared("first passage (`decision`)", decision, others)
    return table(
        ["problem", "fkhybrid, to 1e-6", "peer", "its settings", "its time", "ratio"], rows
    )


def engines() -> str:
    rows = []
    for label, problem in {"Heston barrier": HESTON_BARRIER, "mixed faces": MIXED_FACES}.items():
        grid = fk.solve(problem, "grid", rtol=1e-6, seed=0)
        paths = fk.solve(problem, "multilevel", rtol=2e-3, seed=0)
        distance = abs(grid.value - paths.value) / math.hypot(grid.error, paths.error)
        shown = (f"{result.value:.7g} ± {result.error:.1e}" for result in (grid, paths))
        rows.append([label, *shown, distance])
    return table(["problem", "grid", "sampled paths", "errors apart"], rows)


def main() -> None:
    for name in ("disc", "cube_10d"):  # these load SciPy's sparse solver and the Sobol table
        fk.solve(BOUNDARIES[name].problem(), rtol=1e-2, seed=0)
    publish(
        "boundaries",
        "Speed on problems with boundaries",
        'Times of fkhybrid are whole `solve` calls with `method="auto"`, error bar included: the '
        f"median over {SEEDS} seeds.",
        "## The reference cases",
        case_table(BOUNDARIES),
        "## Beside other packages",
        "A ratio above 1 means that fkhybrid is faster. All use one core. A peer is tuned with "
        "knowledge of the answer, over several shapes of grid, and is charged one run with no "
        "error estimate: the first whose error is within the tolerance, and stays so on the next "
        "finer setting. An up-and-out call's payoff jumps at the barrier, which costs QuantLib its "
        "order; a down-and-out call's hardly does.",
        peers(),
        "## The two engines on problems with no closed form",
        engines(),
    )


if __name__ == "__main__":
    main()
