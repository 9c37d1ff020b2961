"""mean(..., weights=p): the weights are in the prepared state, and in no query."""

import cirq
import numpy as np
import pytest
from qiskit import qasm2
from quantum.laws import count_queries, fit, law_of

from fkhybrid import quantum

VALUES, WEIGHTS = [0.9, -0.35, 0.5], [1.0, 6.0, 2.0]
BUDGETS = {"twoway": 3, "sine": 5, "hkw": 14, "likelihood": 45}


@pytest.mark.parametrize("size", [1, 2, 5, 8, 11])
def test_the_circuit_has_the_textbook_law_of_the_weighted_mean(size):
    rng = np.random.default_rng(size)
    values, weights = rng.uniform(-1, 2, size), rng.random(size) * (np.arange(size) != 1)
    circuit = quantum.summation_circuit(values, phase_bits=3, bound=2, weights=weights)
    j, angle = np.arange(8), np.arccos(np.average(values, weights=weights) / 2)
    state = np.sin(np.pi * (j + 1) / 9) * np.exp(1j * j * angle)
    law = np.abs(np.fft.fft(state)) ** 2 + np.abs(np.fft.fft(state.conj())) ** 2
    np.testing.assert_allclose(law_of(circuit), law / law.sum(), atol=1e-12)
    assert count_queries(circuit) == 4


@pytest.mark.parametrize("oracle", ["rotation", "bits"])
@pytest.mark.parametrize("estimator", BUDGETS)
def test_backends_and_counts_follow_the_whole_circuit(estimator, oracle):
    options = {"queries": BUDGETS[estimator], "estimator": estimator, "oracle": oracle}
    built = quantum.mean(VALUES, weights=WEIGHTS, **options).circuits()
    laws, rng = [law_of(circuit) for circuit, _ in built], np.random.default_rng(0)

    def p_value(weights, backend):
        found = [
            quantum.mean(VALUES, weights=weights, backend=backend, seed=rng, **options)
            for _ in range(30 if estimator == "likelihood" else 300)
        ]
        by_circuit = zip(*(result.outcomes for result in found), strict=True)
        return fit([np.concatenate(shots) for shots in by_circuit], laws)

    assert min(p_value(WEIGHTS, "qsim"), p_value(WEIGHTS, "ideal")) > 1e-3 > p_value(None, "qsim")
    counts = quantum.resources(3, weighted=True, **options)
    assert counts.depth == max(len(circuit) for circuit, _ in built)
    assert counts.two_qubit_gates == sum(
        shots * qasm2.loads(quantum.to_qasm(circuit)).num_nonlocal_gates()
        for circuit, shots in built
    )


@pytest.mark.parametrize("backend", ["qsim", "ideal", cirq.Simulator(seed=0)])
def test_a_call_under_a_lognormal_law_on_a_grid(backend):
    x = np.linspace(-4, 4, 8 if isinstance(backend, cirq.Sampler) else 700)
    weights, payoff = np.exp(-(x**2) / 2), np.maximum(np.exp(x / 2) - 1, 0)
    queries = 100 if isinstance(backend, cirq.Sampler) else 1000
    result = quantum.mean(
        payoff, queries=queries, rms=0.6, weights=weights, backend=backend, seed=0
    )
    assert abs(result.value - np.average(payoff, weights=weights)) < 3 * result.error < 0.15


@pytest.mark.parametrize("scale", [1e-310, 2.5e307])
def test_only_the_ratios_of_the_weights_matter(scale):
    options = {"queries": 500, "backend": "ideal", "seed": 0}
    scaled = quantum.mean(VALUES, weights=scale * np.array(WEIGHTS), **options)
    assert scaled == quantum.mean(VALUES, weights=WEIGHTS, **options)


@pytest.mark.parametrize(
    "weights",
    [[1, 2], [1, -1, 1], [0, 0, 0], [1, np.nan, 1], [1, np.inf, 1], "abc", [[1, 2, 3]], 1],
)
def test_bad_weights_are_named(weights):
    with pytest.raises((TypeError, ValueError), match=r"^weights"):
        quantum.mean(VALUES, queries=10, weights=weights)
