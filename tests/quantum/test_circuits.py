"""The whole circuits, run by Cirq, qsim and Qiskit, against the fast backends and the counts."""

import cirq
import numpy as np
import pytest
import qsimcirq
from qiskit import qasm2
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector
from quantum.laws import count_queries, fit, law_of

from fkhybrid import quantum
from fkhybrid.quantum import circuits, gates
from fkhybrid.quantum.oracles import XorOracle

VALUES = [0.9, -0.35, 0.5]
BUDGETS = {"twoway": 3, "sine": 5, "hkw": 14, "likelihood": 45}
ORACLES = ["rotation", "bits"]


def unitary_of(stage, width):
    (circuit, _), *_ = circuits.build([gates.CircuitRun(gates.Subcircuit([stage]), [0], "key", 1)])
    return circuit[:-1].unitary(cirq.LineQubit.range(width))


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("estimator", BUDGETS)
def test_fast_backends_follow_the_law_of_the_whole_circuit(estimator, oracle):
    options = {"queries": BUDGETS[estimator], "estimator": estimator, "oracle": oracle}
    laws = [law_of(circuit) for circuit, _ in quantum.mean(VALUES, **options).circuits()]
    rng = np.random.default_rng(0)

    def p_value(values, backend):
        trials = 40 if estimator == "likelihood" else 600
        found = [quantum.mean(values, backend=backend, seed=rng, **options) for _ in range(trials)]
        by_circuit = zip(*(result.outcomes for result in found), strict=True)
        return fit([np.concatenate(shots) for shots in by_circuit], laws)

    assert p_value(VALUES, "qsim") > 1e-3
    assert p_value(VALUES, "ideal") > 1e-3
    assert p_value(np.add(VALUES, -0.15), "qsim") < 1e-3


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("estimator", BUDGETS)
def test_simulators_and_openqasm_agree_on_the_whole_circuit(estimator, oracle):
    result = quantum.mean(VALUES, queries=BUDGETS[estimator], estimator=estimator, oracle=oracle)
    circuit, _ = result.circuits()[-1]
    law, key = law_of(circuit), "flag" if estimator == "likelihood" else "phase"
    for simulator in (cirq.Simulator(seed=1), qsimcirq.QSimSimulator(seed=1)):
        shots = simulator.run(circuit, repetitions=2000).data[key].to_numpy()
        assert fit([shots], [law]) > 1e-3

    strict = qasm2.loads(quantum.to_qasm(circuit), strict=True)
    pairs = sum(len(operation.qubits) == 2 for operation in circuit[:-1].all_operations())
    assert strict.num_nonlocal_gates() == pairs
    legacy = qasm2.loads(cirq.qasm(circuit), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    for loaded in strict, legacy:
        read = {
            loaded.find_bit(step.clbits[0]).index: loaded.find_bit(step.qubits[0]).index
            for step in loaded.data
            if step.name == "measure"
        }
        state = Statevector(loaded.remove_final_measurements(inplace=False))
        lowest_first = [read[bit] for bit in sorted(read, reverse=True)]
        np.testing.assert_allclose(state.probabilities(lowest_first), law, atol=1e-6)


@pytest.mark.parametrize("size", [1, 2, 5, 6, 11, 16])
@pytest.mark.parametrize("estimator", ["twoway", "sine", "hkw"])
def test_summation_circuit_has_the_textbook_law_at_any_length(estimator, size):
    values = np.random.default_rng(size).uniform(-1, 2, size)
    circuit = quantum.summation_circuit(values, phase_bits=3, bound=2, estimator=estimator)
    j = np.arange(8)
    window = np.ones(8) if estimator == "hkw" else np.sin(np.pi * (j + 1) / 9)
    state = window * np.exp(1j * j * np.arccos(values.mean() / 2))
    law = np.abs(np.fft.fft(state)) ** 2 + np.abs(np.fft.fft(state.conj())) ** 2
    np.testing.assert_allclose(law_of(circuit), law / law.sum(), atol=1e-12)
    assert count_queries(circuit) == (4 if estimator == "twoway" else 7)


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize("estimator", BUDGETS)
@pytest.mark.parametrize(("size", "queries"), [(1, 1), (2, 8), (7, 15), (12, 37)])
def test_resources_equal_those_of_the_built_circuits(size, queries, estimator, oracle):
    options = {"queries": queries, "estimator": estimator, "oracle": oracle}
    result = quantum.mean(np.linspace(-1, 0.7, size), backend="ideal", **options)
    built = result.circuits()
    pairs = 0
    for circuit, repetitions in built:
        widths = [len(operation.qubits) for moment in circuit.moments[:-1] for operation in moment]
        assert max(widths) <= 2
        pairs += repetitions * widths.count(2)
    assert quantum.resources(size, **options) == quantum.Resources(
        qubits=max(len(circuit.all_qubits()) for circuit, _ in built),
        depth=max(len(circuit) for circuit, _ in built),
        two_qubit_gates=pairs,
        queries=sum(repetitions * count_queries(circuit) for circuit, repetitions in built),
        shots=sum(repetitions for _, repetitions in built),
    )
    assert result.queries == quantum.resources(size, **options).queries <= queries
    assert result.qubits == quantum.resources(size, **options).qubits


@pytest.mark.parametrize("estimator", BUDGETS)
def test_the_values_enter_once_for_each_query_and_nowhere_else(estimator):
    def built(value):
        return quantum.mean([value], queries=45, estimator=estimator, backend="ideal").circuits()

    lookups = 0
    for (one, repetitions), (other, _) in zip(built(0.3), built(-0.6), strict=True):
        changed = [index for index, moment in enumerate(one) if moment != other[index]]
        # A controlled lookup of one value is two rotations with a CNOT between them.
        halves = sum(
            len(one[index + 1].qubits) == 2
            and index + 2 in changed
            and one[index] != one[index + 2]
            for index in changed
        )
        lookups += repetitions * (len(changed) - halves)
    assert lookups == 45


def test_the_bits_oracle_is_the_papers_query_with_xor():
    oracle = XorOracle(3, 2.0, np.array([1.0, -1.0, 0.2]))
    expected = np.zeros((64, 64))
    for x, word in enumerate([0, 15, 6, 0]):
        for y in range(16):
            expected[16 * x + (y ^ word), 16 * x + y] = 1
    cirq.testing.assert_allclose_up_to_global_phase(
        unitary_of(oracle.query(), 6), expected, atol=1e-12
    )


@pytest.mark.parametrize("width", range(1, 7))
def test_multi_controlled_z_changes_one_sign(width):
    expected = np.diag([1] * (2**width - 1) + [-1])
    found = unitary_of(gates.multi_controlled_z(range(width)), width)
    cirq.testing.assert_allclose_up_to_global_phase(found, expected, atol=1e-12)


def test_qiskits_counts_are_the_outcomes_with_their_bits_reversed():
    circuit = quantum.summation_circuit(VALUES, phase_bits=4)
    job = StatevectorSampler(seed=0).run([qasm2.loads(quantum.to_qasm(circuit))], shots=2000)
    keys = job.result()[0].data.m_phase.get_bitstrings()
    assert fit([[int(key[::-1], 2) for key in keys]], [law_of(circuit)]) > 1e-3
    assert fit([[int(key, 2) for key in keys]], [law_of(circuit)]) < 1e-9
    with pytest.raises(TypeError, match=r"^circuit "):
        quantum.to_qasm((circuit, 1))


def test_a_circuit_survives_json():
    circuit = quantum.summation_circuit(VALUES, phase_bits=2)
    assert cirq.read_json(json_text=cirq.to_json(circuit)) == circuit


class Recorder(cirq.Sampler):
    def __init__(self):
        self.jobs = []
        self.simulator = cirq.Simulator(seed=0)

    def run_sweep(self, program, params, repetitions=1):
        self.jobs.append((program, repetitions))
        return self.simulator.run_sweep(program, params, repetitions)


@pytest.mark.parametrize("estimator", BUDGETS)
def test_a_sampler_runs_the_very_circuits_reported(estimator):
    sampler = Recorder()
    result = quantum.mean([0.9, 0.5], queries=40, estimator=estimator, backend=sampler)
    assert sampler.jobs == result.circuits()
    assert result.backend == "Recorder"
    assert abs(result.value - 0.7) < 2 * result.error


def test_a_single_shot_on_qsim_is_read_in_the_right_order():
    # One repetition takes its own path through qsimcirq.
    result = quantum.mean([0.9, 0.5], queries=32, backend=qsimcirq.QSimSimulator(seed=0))
    assert abs(result.value - 0.7) < 2 * result.error


def test_noise_on_a_sampler_reaches_the_estimate():
    def estimate(noise):
        sampler = cirq.DensityMatrixSimulator(noise=cirq.depolarize(noise), seed=0)
        return quantum.mean([1, 1], queries=20, estimator="likelihood", backend=sampler).value

    assert estimate(0.5) < 0.5 < 0.9 < estimate(1e-6)
