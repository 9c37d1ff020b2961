"""mean(..., rms=s): its error against the exact law of the outcomes, and its circuits."""

import functools
import pickle

import cirq
import numpy as np
import pytest
from qiskit import qasm2
from quantum.laws import count_queries, fit, law_of

from fkhybrid import quantum
from fkhybrid.quantum.protocol import SummationProtocol

# Its root mean square is 1.155, and at 100 queries it has a part in each of the three bands.
SPIKED = np.array([0.2, -1.0, 1.72])


@functools.cache
def estimates(band):
    return np.array([band.decode([[j]]) for j in range(band.algorithm.window.outcomes)])


def exact_error(protocol, values, weights):
    """From the textbook law of phase estimation with a sine window, band by band."""
    mean = variance = 0.0
    for band, oracle in protocol.oracles(len(values), values):
        window = band.algorithm.window
        angle, j = np.arccos(np.clip(weights @ oracle.stored(), -1, 1)), np.arange(window.levels)
        state = np.sin(np.pi * (j + 1) / (window.levels + 1)) * np.exp(1j * angle * j)
        law = np.abs(np.fft.fft(state, window.outcomes)) ** 2
        law /= law.sum()
        mean += law @ estimates(band)
        variance += law @ (estimates(band) - law @ estimates(band)) ** 2
    return np.hypot(np.sqrt(variance), mean - weights @ values)


def hard_tables(queries):
    """Spikes of every height and of one or both signs, and mixtures of them, with rms 1."""
    for height in np.geomspace(1, max(queries, 1000), 60):
        share = height**-2
        yield np.array([0, height]), np.array([1 - share, share])
        yield np.array([0, height, -height]), np.array([1 - share, share / 2, share / 2])
    rng = np.random.default_rng(queries)
    for _ in range(40):
        values = rng.choice([-1, 1], 5) * np.exp(rng.uniform(0, np.log(queries + 1), 5))
        shares = rng.dirichlet(np.ones(5)) / values**2
        yield np.append(values, 0), np.append(shares, 1 - shares.sum())


@pytest.mark.parametrize(
    ("estimator", "oracle"), [("twoway", "rotation"), ("twoway", "bits"), ("sine", "rotation")]
)
@pytest.mark.parametrize("queries", [1, 4, 15, 64, 90, 128, 255, 700, 1024, 3000, 10_000])
def test_the_error_holds_on_the_hardest_tables_and_is_tight(queries, estimator, oracle):
    protocol = SummationProtocol(queries, estimator, oracle, by_rms=True)
    worst = max(exact_error(protocol, *table) for table in hard_tables(queries))
    assert (
        worst
        <= protocol.error()
        == quantum.worst_error(queries, estimator=estimator, oracle=oracle, rms=1)
    )
    assert queries < 15 or worst > 0.65 * protocol.error()


@pytest.mark.parametrize(("queries", "most"), [(300, 10), (10**4, 18), (10**6, 28), (10**8, 40)])
def test_error_times_queries_grows_only_as_a_logarithm(queries, most):
    assert queries * quantum.worst_error(queries, rms=1) < most


def test_past_the_stated_rms_the_error_grows_at_most_as_the_mean_square():
    protocol = SummationProtocol(3000, "twoway", "rotation", by_rms=True)
    worst = max(exact_error(protocol, 2 * v, p) for v, p in hard_tables(3000))
    assert worst < 2**2 * protocol.error()


@pytest.mark.parametrize("peak", [1, 30, 1000])
def test_drawn_errors_and_intervals_hold(peak):
    values, weights = np.array([0, 3.0 * peak]), [peak**2 - 1, 1]
    options = {"queries": 900, "rms": 3, "weights": weights, "backend": "ideal"}
    results = [quantum.mean(values, seed=seed, **options) for seed in range(300)]
    misses = np.array([result.value for result in results]) - 3 / peak
    assert np.sqrt(np.mean(misses**2)) <= results[0].error < 3 * 14 / 900
    assert sum(low < 3 / peak < high for low, high in (r.interval() for r in results)) >= 285
    assert {result.queries for result in results} == {900}


def test_tiny_angles_keep_their_digits():
    values, weights = [0.0, 1e7], [1, 1e-14]
    result = quantum.mean(values, queries=10**12, rms=1, weights=weights, backend="ideal", seed=0)
    assert abs(result.value - 1e-7) < 3 * result.error < 1e-9


@pytest.mark.parametrize("backend", ["qsim", "ideal"])
def test_fast_backends_follow_the_law_of_the_whole_circuits(backend):
    options = {"queries": 100, "rms": 1.16}
    laws = [law_of(circuit) for circuit, _ in quantum.mean(SPIKED, **options).circuits()]
    assert len(laws) == 3
    rng = np.random.default_rng(0)

    def p_value(values):
        found = [quantum.mean(values, backend=backend, seed=rng, **options) for _ in range(400)]
        by_circuit = zip(*(result.outcomes for result in found), strict=True)
        return fit([np.concatenate(shots) for shots in by_circuit], laws)

    assert p_value(SPIKED) > 1e-3 > p_value(SPIKED * [1, 1, 0.8])


def test_a_sampler_runs_every_band_and_the_counts_are_exact():
    result = quantum.mean(SPIKED, queries=100, rms=1.16, backend=cirq.Simulator(seed=0))
    assert abs(result.value - SPIKED.mean()) < 2 * result.error
    built = [circuit for circuit, _ in pickle.loads(pickle.dumps(result)).circuits()]
    assert len(result.outcomes) == len(built) == 3
    assert quantum.resources(3, queries=100, rms=1.16) == quantum.Resources(
        qubits=max(len(circuit.all_qubits()) for circuit in built),
        depth=max(map(len, built)),
        two_qubit_gates=sum(qasm2.loads(quantum.to_qasm(c)).num_nonlocal_gates() for c in built),
        queries=sum(map(count_queries, built)),
        shots=3,
    )


@pytest.mark.parametrize("backend", ["qsim", "ideal"])
def test_nothing_but_the_value_depends_on_the_table(backend):
    tables = np.zeros(400), np.ones(400), np.eye(400)[0] * 20
    results = [quantum.mean(t, queries=600, rms=1, backend=backend, seed=0) for t in tables]
    assert len({(r.error, r.queries, r.qubits, r.bound) for r in results}) == 1
    for result, table in zip(results, tables, strict=True):
        assert abs(result.value - table.mean()) < 3 * result.error


def test_with_both_promises_the_smaller_error_is_taken():
    options = {"queries": 1000, "backend": "ideal", "seed": 0}
    flat, tall = (quantum.mean(SPIKED, rms=1.2, bound=bound, **options) for bound in (2, 200))
    assert flat == quantum.mean(SPIKED, bound=2, **options) and flat.rms is None
    assert tall == quantum.mean(SPIKED, rms=1.2, **options) and tall.rms == 1.2


def test_planning_takes_rms():
    for error in 0.3, 1e-2, 1e-5, 1e-40:
        needed = quantum.queries_for(error, rms=2)
        assert quantum.worst_error(needed, rms=2) <= error < quantum.worst_error(needed - 1, rms=2)
    result = quantum.mean(SPIKED, queries=500, rms=2, backend="ideal", seed=0)
    assert np.ptp(result.interval(0.9)) == pytest.approx(2 * quantum.half_width(0.9, 500, rms=2))
    seconds = functools.partial(quantum.simulation_seconds, 10**5, queries=10**4)
    assert seconds(rms=1) < seconds() < seconds(weighted=True)
    with pytest.raises(quantum.TooLarge, match=r"^queries"):
        quantum.mean(SPIKED, queries=10**7, rms=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rms": 0}, "^rms"),
        ({"rms": np.nan}, "^rms"),
        ({"rms": "1"}, "^rms"),
        ({"rms": 1.1}, "^values must have a root mean square of at most rms"),
        ({"rms": 1.2, "weights": [0, 0, 1]}, "^values must have a root mean square"),
        ({"rms": 2, "bound": 1}, "^values must lie in"),
        ({"rms": 2, "estimator": "hkw"}, '^estimator must be "twoway" or "sine" with rms'),
    ],
)
def test_bad_promises_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quantum.mean(SPIKED, queries=100, **options)
