"""QuantLib: its general engines for Heston, a basket and barriers, and its special ones."""

import functools
import itertools
from collections.abc import Callable

import QuantLib as ql

from benchmarks.peers import STOP_SECONDS, Runs, Timing, fastest, first_to_hold
from benchmarks.report import timed

TODAY, DAYS = ql.Date(1, 1, 2025), ql.Actual365Fixed()
EXERCISE, CALL = ql.EuropeanExercise(TODAY + 365), ql.PlainVanillaPayoff(ql.Option.Call, 100)
ql.Settings.instance().evaluationDate = TODAY
# Time steps, nodes of the price and nodes of the variance, in proportion. The variance's nodes
# matter most, and Hundsdorfer's scheme is a little better than the modified Craig-Sneyd.
SHAPES = ((1, 4, 4), (1, 4, 8), (1, 4, 3), (1, 8, 8))
# Time steps for each node of the price. An up-and-out call errs at first order in both, with
# opposite signs, so some shapes gain much by cancellation.
BARRIER_SHAPES = (1, 4, 16, 64, 0.25)


def _curve(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def _price(option: ql.Instrument, engine: Callable[[], ql.PricingEngine]) -> tuple[float, float]:
    def run() -> float:
        option.setPricingEngine(engine())
        return float(option.NPV())

    return timed(run, repeats=3, budget=0.5)


def _heston() -> tuple[ql.VanillaOption, ql.HestonModel]:
    """The case "heston"."""
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.HestonProcess(_curve(0), _curve(0), spot, 0.0175, 1.5768, 0.0398, 0.5751, -0.5711)
    return ql.VanillaOption(CALL, EXERCISE), ql.HestonModel(process)


def heston_finite_differences(exact: float, rtol: float) -> Timing:
    """The fastest of several shapes of grid, each refined by √2 at a time."""
    option, model = _heston()

    def runs(shape: tuple[int, ...]) -> Runs:
        for power in itertools.count():
            grid = [round(25 * 2 ** (power / 2) * part) for part in shape]
            engine = functools.partial(
                ql.FdHestonVanillaEngine, model, *grid, 0, ql.FdmSchemeDesc.Hundsdorfer()
            )
            yield f"Hundsdorfer, {' × '.join(map(str, grid))}", *_price(option, engine)

    return fastest(map(runs, SHAPES), exact, rtol)


def heston_fourier() -> tuple[float, float]:
    option, model = _heston()
    return _price(option, lambda: ql.AnalyticHestonEngine(model))


def _lognormal(spot: float, rate: float, sigma: float) -> ql.StochasticProcess1D:
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, DAYS)
    )
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)), _curve(0), _curve(rate), volatility
    )


def _basket(
    assets: int, rate: float, sigma: float, rho: float
) -> tuple[ql.BasketOption, list[ql.StochasticProcess1D], ql.Matrix]:
    process = _lognormal(100, rate, sigma)
    correlation = ql.Matrix(
        [[1.0 if i == j else rho for i in range(assets)] for j in range(assets)]
    )
    return (
        ql.BasketOption(ql.AverageBasketPayoff(CALL, assets), EXERCISE),
        [process] * assets,
        correlation,
    )


def basket_sobol(market: tuple[int, float, float, float], exact: float, rtol: float) -> Timing:
    """One exact step, and twice the points until the tolerance holds."""
    option, processes, correlation = _basket(*market)
    together = ql.StochasticProcessArray(processes, correlation)

    def runs() -> Runs:
        for power in itertools.count(12):
            engine = functools.partial(
                ql.MCEuropeanBasketEngine,
                together,
                "ld",
                timeSteps=1,
                requiredSamples=2**power - 1,
                seed=1,
            )
            yield f"2^{power} points", *_price(option, engine)

    return first_to_hold(runs(), exact, rtol, STOP_SECONDS)


def basket_quadrature(market: tuple[int, float, float, float]) -> tuple[float, float]:
    option, processes, correlation = _basket(*market)
    return _price(option, lambda: ql.ChoiBasketEngine(processes, correlation))


def _barrier_call(market: tuple[float, ...]) -> tuple[ql.BarrierOption, ql.StochasticProcess1D]:
    """From the spot, barrier, rate and volatility, with the strike 100 and a year to run."""
    spot, barrier, rate, sigma = market
    kind = ql.Barrier.DownOut if barrier < spot else ql.Barrier.UpOut
    return ql.BarrierOption(kind, barrier, 0, CALL, EXERCISE), _lognormal(spot, rate, sigma)


def barrier_finite_differences(market: tuple[float, ...], exact: float, rtol: float) -> Timing:
    """Douglas's scheme, which is the default and the best, refined by √2 at a time."""
    option, process = _barrier_call(market)

    def runs(shape: float) -> Runs:
        for power in itertools.count():
            nodes = round(25 * 2 ** (power / 2))
            grid = round(shape * nodes), nodes
            engine = functools.partial(ql.FdBlackScholesBarrierEngine, process, *grid)
            yield f"{grid[0]} steps × {nodes} nodes", *_price(option, engine)

    return fastest(map(runs, BARRIER_SHAPES), exact, rtol)


def barrier_formula(market: tuple[float, ...]) -> tuple[float, float]:
    option, process = _barrier_call(market)
    return _price(option, lambda: ql.AnalyticBarrierEngine(process))
