"""The fast path: what it relies on in qsim, its drift, and how it stops."""

import numpy as np
import pytest

from fkhybrid import quantum
from fkhybrid.quantum import grover_operator, orbit
from fkhybrid.quantum.protocol import SummationProtocol
from fkhybrid.quantum.simulators.selection import simulator


def simulate(values, queries, oracle="rotation", threads=1, weights=None):
    protocol = SummationProtocol(queries, "twoway", oracle)
    [(band, table_oracle)] = protocol.oracles(len(values), np.asarray(values, float), weights)
    algorithm = band.algorithm
    orbit._latest = None
    return (
        algorithm,
        table_oracle,
        orbit.simulate(simulator(), table_oracle, algorithm.steps, threads, lambda: None),
    )


@pytest.mark.parametrize("oracle", ["rotation", "bits"])
@pytest.mark.parametrize("size", [1, 2, 3, 8, 21, 255, 256, 257, 1365])
def test_the_orbit_turns_by_the_angle_of_the_mean(size, oracle):
    # A ramp with padding behind it exposes any slip in qubit order, control values or idle qubits.
    _, table_oracle, points = simulate(np.linspace(-0.4, 1, size), 12, oracle)
    exact = np.exp(1j * np.arccos(table_oracle.stored().mean()) * np.arange(13))
    assert np.all(np.abs(points - exact) <= orbit.DRIFT / 2 * np.arange(13))
    assert (
        np.abs(table_oracle.stored() - table_oracle.table).max()
        <= table_oracle.rounding + np.finfo(float).eps
    )


@pytest.mark.parametrize("oracle", ["rotation", "bits"])
@pytest.mark.parametrize("size", [1, 2, 3, 21, 256, 257, 1365])
def test_weights_and_merged_entries_keep_the_angle(size, oracle):
    rng = np.random.default_rng(size)
    values = np.where(rng.random(size) < 0.8, 1, rng.uniform(-1, 1, size))
    weights = rng.exponential(size=size) ** 4 * (np.arange(size) % 5 != 3)
    for shares in None, weights / weights.sum():
        _, table_oracle, points = simulate(values, 40, oracle, weights=shares)
        angle = np.arccos(np.average(table_oracle.stored(), weights=shares))
        misses = np.abs(points - np.exp(1j * angle * np.arange(41)))
        assert np.all(misses <= orbit.DRIFT / 2 * np.arange(41))


@pytest.mark.parametrize(
    "values", [[1] * 7, [-1] * 13, [1 - 1e-7] * 7, [0.3] * 31, [1, -1] * 10 + [1]]
)
def test_single_precision_leaves_the_error_alone(values):
    algorithm, _, points = simulate(values, 3000)
    law = algorithm.outcome_probabilities(points)
    misses = np.cos(2 * np.pi * np.arange(len(law)) / len(law)) - np.mean(values)
    assert np.sqrt(law @ misses**2) <= algorithm.error
    assert abs(law @ misses) <= orbit.DRIFT


def test_threads_do_not_change_a_bit(monkeypatch):
    monkeypatch.setattr(grover_operator, "_THREADED_QUBITS", 0)
    values = np.random.default_rng(0).uniform(-1, 1, 20000)
    assert np.array_equal(simulate(values, 3)[2], simulate(values, 3, threads=2)[2])


def test_qsim_leaves_subnormal_numbers_on():
    simulate([0.1, 0.2], 2)
    assert np.float64(5e-324) * 2 > 0


def test_the_kept_orbit_is_not_used_for_other_values():
    values = np.array([0.5, 0.7])
    first = quantum.mean(values, queries=200, seed=0)
    values *= -1
    assert abs(quantum.mean(values, queries=200, seed=0).value + 0.6) < 3 * first.error


def test_the_kept_orbit_is_not_used_for_other_weights():
    for weights, mean in ([1, 0], 0.5), ([0, 1], -0.7), (None, -0.1):
        result = quantum.mean([0.5, -0.7], queries=200, weights=weights, seed=0)
        assert abs(result.value - mean) < 3 * result.error


def test_poll_stops_a_simulation_and_leaves_nothing_behind():
    calls = []

    def poll():
        calls.append(None)
        if len(calls) == 50:
            raise KeyboardInterrupt

    values = np.linspace(-1, 0.5, 1000)
    with pytest.raises(KeyboardInterrupt):
        quantum.mean(values, queries=100, poll=poll)
    result = quantum.mean(values, queries=100, seed=0)
    assert abs(result.value + 0.25) < 3 * result.error
