"""What the tests of whole circuits share."""

import numpy as np
from scipy import stats


def law_of(circuit):
    """The exact distribution of the final measurement, by Cirq in double precision."""
    measured = circuit[-1].operations[0].qubits
    order = [*measured, *sorted(circuit.all_qubits() - set(measured))]
    state = circuit[:-1].final_state_vector(qubit_order=order, dtype=np.complex128)
    return np.sum(np.abs(state.reshape(2 ** len(measured), -1)) ** 2, axis=1)


def count_queries(circuit):
    return sum("oracle" in operation.tags for operation in circuit.all_operations())


def fit(samples, laws):
    """The p-value of a χ² test of one list of outcomes for each law, with rare cells pooled."""
    statistic = degrees_of_freedom = 0
    for outcomes, law in zip(samples, laws, strict=True):
        seen, expected = np.bincount(outcomes, minlength=len(law)), len(outcomes) * law
        rare = expected <= max(5, expected.min())
        seen = np.append(seen[~rare], seen[rare].sum())
        expected = np.append(expected[~rare], expected[rare].sum())
        statistic += np.sum((seen - expected) ** 2 / expected)
        degrees_of_freedom += len(seen) - 1
    return stats.chi2.sf(statistic, degrees_of_freedom)
