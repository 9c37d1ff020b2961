"""The algorithm learns of an oracle's table only through measured outcomes, on every route."""

import numpy as np
import pytest
from reference.boundaries import BOUNDARIES
from reference.diffusions import DIFFUSIONS
from reference.problems import problem

import fkhybrid as fk
from fkhybrid.dyson import residual_tables
from fkhybrid.paths import level_tables
from fkhybrid.quantum.protocol import SummationProtocol

IDEAL, QSIM = fk.Quantum(backend="ideal"), fk.Quantum()
KINK = fk.Problem("max(x - 0.2, 0)", -0.05, 1, 0)

# Tables whose largest value and spread are far below, or far above, those of the true one. `size`
# is the bound or the rms that was promised.
SWAPS = {
    "small": lambda values, size: values / 100,
    "constant": lambda values, size: np.full_like(values, -size / 2),
    "extreme": lambda values, size: np.where(
        np.arange(values.size).reshape(values.shape) % 4, 30 * size, -30 * size
    ),
}
# A problem, a method, the options, and a detail that shows that the route was taken.
SERIES = {
    "bounds": (problem("rough_r1_1d"), IDEAL, {"atol": 1e-4}, "points"),
    "bounds on qsim": (problem("rough_r1_1d"), QSIM, {"atol": 1e-3}, "points"),
    "paper": (
        problem("rough_r1_1d"),
        fk.Quantum("paper", backend="ideal"),
        {"atol": 0.1},
        "points",
    ),
    "bands": (KINK, IDEAL, {"atol": 1e-6}, "rms_terms"),
    "bands on qsim": (KINK, QSIM, {"atol": 1e-5}, "rms_terms"),
    "departure": (problem("rough_r1_1d"), QSIM, {"atol": 2e-5}, "departure"),
}
LEVELS = {
    "a scheme": (DIFFUSIONS["cev"].problem(), IDEAL, {"rtol": 1e-2}, "levels"),
    "a scheme on qsim": (DIFFUSIONS["asian"].problem(), QSIM, {"rtol": 3e-2}, "levels"),
    "ten dimensions": (
        DIFFUSIONS["geometric_basket_10d"].problem(),
        QSIM,
        {"rtol": 1e-2},
        "levels",
    ),
    "a barrier": (BOUNDARIES["down_and_out"].problem(), QSIM, {"rtol": 1e-2}, "levels"),
    "stopped steps": (BOUNDARIES["moving_wall"].problem(), IDEAL, {"rtol": 1e-2}, "levels"),
    "where the series fails": (problem("double_well_1d"), IDEAL, {"rtol": 3e-2}, "levels"),
}
STAND_INS = {
    "series": (
        problem("rough_r1_1d"),
        fk.Quantum(backend="ideal", level=6),
        {"atol": 2e-5},
        "stand_in_terms",
    ),
    "levels": (
        DIFFUSIONS["geometric_basket_10d"].problem(),
        IDEAL,
        {"rtol": 3e-5},
        "stand_in_terms",
    ),
}


def solve(route):
    task, method, options, detail = route
    with pytest.MonkeyPatch.context() as patch:
        if detail == "departure":
            patch.setattr("fkhybrid.summation.options._LONGEST_TABLE", 3000)
        result = fk.solve(task, method, **{"rtol": 0, "seed": 0, "workers": 1, **options})
    assert result.details[detail] and result.queries
    return result


def swap_tables(monkeypatch, swap):
    """Returns a list that gets an entry for each batch that is swapped."""
    calls = []
    for module in residual_tables, level_tables:

        def swapped(data, shared, job, fill=module._fill):
            calls.append(job)
            return swap(fill(data, shared, job), job.protocol.scale)

        monkeypatch.setattr(module, "_fill", swapped)
    return calls


@pytest.mark.parametrize("name", SERIES)
def test_the_series_plans_and_claims_the_same_for_any_table(name, monkeypatch):
    # An rtol would let the measured value, rightly, decide the tolerance.
    def claims(result):
        sums = [(s.bound, s.rms, s.queries, s.error) for s in result._estimate.summations]
        terms = [(term.queries, term.error) for term in result.terms]
        width = result._estimate.half_width(0.95)
        return sums, terms, result.queries, result.error, width, result.details

    honest = solve(SERIES[name])
    values = {honest.value}
    for swap in SWAPS.values():
        with monkeypatch.context() as patch:
            swap_tables(patch, swap)
            other = solve(SERIES[name])
        assert claims(other) == claims(honest)
        values.add(other.value)
    # The swaps did reach the oracle. The small table may measure as the true one does.
    assert len(values) >= len(SWAPS)


@pytest.mark.parametrize(
    ("route", "swaps"),
    [
        *[pytest.param(route, SWAPS, id=name) for name, route in (SERIES | LEVELS).items()],
        # A stand-in's own error is counted, and would rightly grow with a wild table.
        *[pytest.param(route, ["small"], id=f"stand-in, {n}") for n, route in STAND_INS.items()],
    ],
)
def test_the_same_outcomes_give_the_same_result_from_any_table(route, swaps, monkeypatch):
    def seen(result):
        return result.to_dict() | {"oracle_evaluations": None}

    recorded, measure, draw = [], SummationProtocol.measure, SummationProtocol.draw

    def recording(original):
        def call(*arguments):
            count = len(recorded)
            measured = original(*arguments)
            recorded[count:] = [measured]  # an ideal measurement makes a draw
            return measured

        return call

    monkeypatch.setattr(SummationProtocol, "measure", recording(measure))
    monkeypatch.setattr(SummationProtocol, "draw", recording(draw))
    honest = solve(route)
    for name in swaps:
        with monkeypatch.context() as patch:
            calls, replay = swap_tables(patch, SWAPS[name]), iter(recorded)
            for method in "measure", "draw":
                patch.setattr(SummationProtocol, method, lambda *_, replay=replay: next(replay))
            assert seen(solve(route)) == seen(honest)
            assert calls and next(replay, None) is None


@pytest.mark.parametrize("name", LEVELS)
def test_the_value_of_the_levels_is_that_of_the_outcomes(name, monkeypatch):
    honest, decode = solve(LEVELS[name]), SummationProtocol.decode
    # Only a main term has so large an error.
    largest = max(summation.error for summation in honest._estimate.summations)
    monkeypatch.setattr(
        SummationProtocol,
        "decode",
        lambda self, outcomes: decode(self, outcomes) + 0.5 * (self.error(1e-6) >= largest),
    )
    task, method, options, _ = LEVELS[name]
    with np.errstate(all="ignore"):
        moved = fk.solve(task, method, seed=0, **options)
    assert moved.value > 1.2 * honest.value
