"""General diffusions: the time for each case, and beside QuantLib, QMCPy and a NumPy script."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.stats import qmc

import fkhybrid as fk
from benchmarks.peers import Timing, numpy_euler, qmcpy_basket, quantlib
from benchmarks.report import digits, duration, publish, table, timed
from benchmarks.solves import SEEDS, case_table, ours
from fkhybrid.problem import Diffusion
from fkhybrid.process import survey
from fkhybrid.process.euler import EulerStepper, brownian_paths
from fkhybrid.runtime import Run, Settings
from fkhybrid.sobol import sequence
from tests.reference.diffusions import DIFFUSIONS, black
from tests.reference.textbook import TEXTBOOK

MARKET = ASSETS, RATE, SIGMA, RHO = 5, 0.03, 0.3, 0.4
STEPS, BATCHES = 64, (64, 256, 1024, 4096)  # each side of a comparison gets its best batch
THREADED_BATCHES = 16
ROTORS = fk.Problem(
    "x0", 0, 1, [0] * 20, drift="sin(x[i+1]) - x[i]", volatility="0.7 + 0.2*cos(x[i-1])"
)


def basket_value() -> float:
    """The common factor in closed form, and the assets' own noises by Gauss-Hermite quadrature."""
    nodes, weights = hermegauss(16)
    own = np.exp(SIGMA * (1 - RHO) ** 0.5 * nodes - SIGMA**2 * (1 - RHO) / 2)
    forwards = 100 * np.exp(RATE) * functools.reduce(np.add.outer, [own / ASSETS] * ASSETS)
    masses = functools.reduce(np.multiply.outer, [weights / weights.sum()] * ASSETS)
    return float(np.exp(-RATE) * (masses * black(forwards, 100, SIGMA**2 * RHO)).sum())


def peers() -> str:
    heston, exact = DIFFUSIONS["heston"], basket_value()
    basket = fk.Problem(
        "max(mean(x[i]) - 100, 0)",
        -RATE,
        1,
        [100] * ASSETS,
        drift=f"{RATE}*x[i]",
        volatility=f"{SIGMA}*x[i]",
        correlation=RHO,
    )
    rows = []

    def compare(
        label: str, problem: fk.Problem, z: float, rtol: float, others: dict[str, Timing]
    ) -> None:
        (one, _), (both, results) = ours(problem, rtol, workers=1), ours(problem, rtol)
        assert all(abs(result.value - z) <= 4 * result.error <= 4 * rtol * z for result in results)
        for name, peer in others.items():
            assert peer.comparable
            bound = "" if peer.reached else "at least "
            ratios = [f"{bound}{digits(peer.seconds / seconds)}×" for seconds in (both, one)]
            rows.append(
                [label, duration(both), name, peer.settings, duration(peer.seconds), *ratios]
            )

    def special(seconds: float, value: float, z: float) -> Timing:
        return Timing(seconds, f"{abs(value / z - 1):.0e} off", True)

    compare(
        "Heston call to 1e-6",
        heston.problem(),
        heston.exact,
        1e-6,
        {
            "QuantLib's finite differences, to 1e-5": quantlib.heston_finite_differences(
                heston.exact, 1e-5
            ),
            "QuantLib's `AnalyticHestonEngine`": special(*quantlib.heston_fourier(), heston.exact),
        },
    )
    compare(
        "basket of five to 1e-5",
        basket,
        exact,
        1e-5,
        {
            "QuantLib's Sobol paths": quantlib.basket_sobol(MARKET, exact, 1e-5),
            "QMCPy": qmcpy_basket.basket(MARKET, exact, 1e-5),
            "QuantLib's `ChoiBasketEngine`": special(*quantlib.basket_quadrature(MARKET), exact),
        },
    )
    header = [
        "problem",
        "fkhybrid",
        "peer",
        "its settings",
        "its time",
        "ratio",
        "ratio on one thread",
    ]
    return table(header, rows)


def step_row(
    name: str, problem: fk.Problem, script: Callable[[np.ndarray], np.ndarray]
) -> list[object]:
    run = Run(problem, Settings(seed=0, workers=1), data := Diffusion(problem))
    run.start()
    found = survey(run, data.start[None])
    stepper = EulerStepper(data, found.edges, found.timeline)
    times, axes = np.linspace(0, 1, STEPS + 1), STEPS * data.noises

    def noise(count: int, key: int = 0) -> np.ndarray:
        return brownian_paths(data, sequence().normal(key, 0, count, axes))

    def walk(paths: np.ndarray) -> np.ndarray:
        return stepper.walk(data, times, paths, data.start).ends.T

    def whole(count: int, key: int = 0) -> np.ndarray:
        return walk(noise(count, key))

    def threaded(count: int) -> None:
        list(pool.map(functools.partial(whole, count), range(THREADED_BATCHES)))

    def scripted(count: int) -> np.ndarray:
        return script(numpy_euler.brownian_paths(sobol, count, data.noises, data.mixing))

    costs, sobol = [], qmc.Sobol(axes, rng=0)
    with ThreadPoolExecutor(Settings().workers) as pool:
        for count in BATCHES:
            paths = noise(count)
            np.testing.assert_allclose(walk(paths), script(paths), rtol=1e-6, atol=1e-6)
            calls = [functools.partial(call, count) for call in (whole, threaded, scripted)]
            calls += [functools.partial(call, paths) for call in (walk, script)]
            seconds = np.array([timed(call, repeats=15, budget=1)[0] for call in calls])
            costs.append(seconds / [1, THREADED_BATCHES, 1, 1, 1] / (count * STEPS))
    one, every, other, own_step, other_step = np.min(costs, axis=0)
    ratios = other / every, other / one, other_step / own_step
    return [name, duration(every), duration(other), *(f"{digits(ratio)}×" for ratio in ratios)]


def derivatives() -> str:
    rows = []
    for name, order in (("call", 2), ("heston", 2), ("geometric_basket_10d", 1)):
        case = DIFFUSIONS[name]
        (plain, values), (seconds, results) = (
            ours(case.problem(), case.rtol, derivatives=k) for k in (0, order)
        )
        first = results[0]
        errors = [
            first.gradient_error[0] / first.gradient[0],
            first.hessian_error[0, 0] / first.hessian[0, 0] if order == 2 else None,
        ]
        rows.append(
            [name, order, *errors, seconds / plain, first.evaluations / values[0].evaluations]
        )
    return table(
        [
            "case",
            "`derivatives`",
            "error of delta",
            "of gamma",
            "time over the value's",
            "evaluations over the value's",
        ],
        rows,
    )


def main() -> None:
    fk.solve(ROTORS, rtol=1e-2, atol=1e-2, seed=0)  # loads the Sobol table
    steps = [
        step_row("Heston, d = 2", DIFFUSIONS["heston"].problem(), numpy_euler.heston),
        step_row("coupled rotors, d = 20", ROTORS, numpy_euler.rotors),
    ]
    publish(
        "diffusions",
        "Speed on general diffusions",
        'Times of fkhybrid are whole `solve` calls with `method="auto"`, error bar included: the '
        f"median over {SEEDS} seeds, on all cores.",
        "## The reference cases",
        case_table(DIFFUSIONS | TEXTBOOK),
        "## Beside other packages",
        "A ratio above 1 means that fkhybrid is faster. The peers use one core. QuantLib is "
        "tuned with knowledge of the answer, and is charged one run with no error estimate: the "
        "first whose error is within the tolerance, and stays so on the next finer setting. "
        "QMCPy gives an error bound, and is allowed "
        f"{qmcpy_basket.ERRORS_IN_A_BOUND} times our tolerance for it. Engines that are made for "
        "one model are listed too.",
        peers(),
        "## One Euler step of one path",
        "Formulas in C++ beside a vectorised NumPy script of the same scheme: scrambled Sobol "
        "points, normal quantiles, a Brownian bridge and Euler's steps. The last column leaves out "
        "the noise; given the same noise, the two agree.",
        table(
            ["process", "fkhybrid", "NumPy", "ratio", "on one thread", "steps alone, one thread"],
            steps,
        ),
        "## The cost of derivatives",
        "At each case's own tolerance. Errors are the reported ones, relative, in the first "
        "coordinate.",
        derivatives(),
    )


if __name__ == "__main__":
    main()
