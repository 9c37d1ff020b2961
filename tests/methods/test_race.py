"""Engines in turns, with stand-ins whose errors follow a script."""

import math

import pytest

import fkhybrid as fk
from fkhybrid.estimate import Estimate
from fkhybrid.methods.race import EVALUATION_WORK, Contender, race
from fkhybrid.runtime import OutOfBudget, Run, Settings

ROUND = 1000


@pytest.fixture
def run():
    return Run(fk.Problem(1, 0, 1, 0), Settings(rtol=1e-2, seed=0))


def engine(run, name, value, error, rounds=10_000, stop=None, head_start=0):
    """Its error after n rounds is error / √n."""

    def work():
        for n in range(1, rounds + 1):
            run.data.evaluations += ROUND
            run.checkpoint(Estimate(value, error / math.sqrt(n)))
            if run.meets(run.latest):
                break
            yield
        if stop is not None:
            raise stop
        return run.latest

    return Contender(run, name, work(), head_start=head_start * ROUND * EVALUATION_WORK)


def test_an_engine_that_succeeds_within_its_head_start_runs_alone(run):
    first, rival = engine(run, "first", 1, 0.03, head_start=20), engine(run, "rival", 1, 0.01)
    assert run.meets(race(run, first, [rival]))
    assert (run.latest.method, rival.evaluations) == ("first", 0)


def test_a_failing_engine_gets_a_small_share(run):
    first, rival = (
        engine(run, "first", 361_725, math.inf, head_start=1),
        engine(run, "rival", 1, 0.3),
    )
    assert race(run, first, [rival]).value == 1
    assert run.latest.method == "rival"
    assert first.evaluations < rival.evaluations / 10


@pytest.mark.parametrize("stop", [OutOfBudget("no more"), KeyboardInterrupt()])
def test_the_best_estimate_survives_a_stop(run, stop):
    first, rival = (
        engine(run, "first", 1, 0.1, rounds=4, head_start=math.inf),
        engine(run, "rival", 1.2, 9, 3, stop),
    )
    if isinstance(stop, OutOfBudget):
        race(run, first, [rival])
    else:
        with pytest.raises(KeyboardInterrupt):
            race(run, first, [rival])
    assert (run.latest.method, run.latest.value, run.latest.error) == ("first", 1, 0.05)


def test_engines_that_disagree_do_not_converge(run):
    first, rival = (
        engine(run, "first", 2, 0.05, rounds=1, head_start=math.inf),
        engine(run, "rival", 1, 0.001),
    )
    estimate = race(run, first, [rival])
    assert estimate.error == 1
    assert "disagree" in estimate.reason


def test_an_interval_of_its_own_does_not_survive_a_disagreement(run):
    def summed():
        yield from ()
        return Estimate(1.0, 0.001, half_width=lambda confidence: 0.004)

    first = engine(run, "first", 2, 0.05, rounds=1, head_start=math.inf)
    assert race(run, first, [Contender(run, "rival", summed())]).half_width is None
