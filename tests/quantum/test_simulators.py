"""The simulators of the fast path: each is right, and a wrong or missing one is replaced."""

import functools
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import qsimcirq
from packaging.requirements import Requirement
from reference.runs import python

import fkhybrid as fk
from fkhybrid import quantum
from fkhybrid.quantum import orbit
from fkhybrid.quantum.protocol import SummationProtocol
from fkhybrid.quantum.simulators import qsim_binding, qsim_public, selection
from fkhybrid.quantum.simulators.cirq_simulator import CirqSimulator
from fkhybrid.quantum.simulators.qsim_binding import QsimBinding
from fkhybrid.quantum.simulators.qsim_public import QsimPublic

VALUES = np.linspace(-0.4, 1, 21)


@pytest.mark.parametrize("kind", [QsimPublic, CirqSimulator])
@pytest.mark.parametrize(
    ("size", "oracle"), [(1, "rotation"), (2, "bits"), (21, "bits"), (257, "rotation")]
)
def test_a_stand_in_turns_by_the_angle_of_the_mean(kind, size, oracle, monkeypatch):
    monkeypatch.setattr(kind, "slice_qubits", 7)
    [(_, source)] = SummationProtocol(6, "twoway", oracle).oracles(size, np.linspace(-0.4, 1, size))
    points = orbit.simulate(kind(), source, 6, 1, lambda: None)
    exact = np.exp(1j * np.arccos(source.stored().mean()) * np.arange(7))
    assert np.all(np.abs(points - exact) <= orbit.DRIFT / 2 * np.arange(7))


def test_the_raw_binding_passes_its_check():
    assert type(selection.simulator()) is QsimBinding


@pytest.fixture
def first_use(monkeypatch):
    monkeypatch.setattr(selection, "_choose", functools.cache(selection._choose.__wrapped__))


class Changed:
    """The raw binding, as another release might have it."""

    def __init__(self, **changes):
        vars(self).update(changes)

    def __getattr__(self, name):
        return getattr(qsimcirq.qsim, name)


def reversed_controls(qubits, bits, circuit):
    qsimcirq.qsim.control_last_gate(qubits[::-1], bits, circuit)


def reversed_targets(time, qubits, matrix, circuit):
    qsimcirq.qsim.add_matrix_gate(time, qubits[::-1], matrix, circuit)


FAULTS = {
    "controls reversed": {"control_last_gate": reversed_controls},
    "targets reversed": {"add_matrix_gate": reversed_targets},
    "not a number": {"qsim_simulate_fullstate": lambda options, state: state * np.nan},
    "another signature": {"add_matrix_gate": lambda gate, circuit: None},
}


@pytest.mark.parametrize("fault", [*FAULTS, "name missing"])
def test_a_changed_binding_gives_way_to_the_public_interface(fault, first_use, monkeypatch):
    if fault in FAULTS:
        monkeypatch.setattr(qsim_binding, "qsim", Changed(**FAULTS[fault]))
    else:
        monkeypatch.delattr(qsimcirq, "qsim")
        monkeypatch.delitem(sys.modules, qsim_binding.__name__)
    with pytest.warns(RuntimeWarning, match="raw binding failed.*use qsimcirq's public interface"):
        result = quantum.mean(VALUES, queries=60, seed=0)
    assert type(selection.simulator()) is QsimPublic  # with no second warning
    assert result.backend == "qsim"
    assert abs(result.value - 0.3) < 2 * result.error


def test_a_qsim_that_is_wrong_either_way_gives_way_to_cirq(first_use, monkeypatch):
    monkeypatch.setattr(qsim_binding, "qsim", Changed(**FAULTS["not a number"]))
    monkeypatch.setattr(qsim_public, "_compile", lambda *_: lambda state, threads: state)
    problem = fk.Problem("2 + cos(x)", "cos(x) / (4 + 2*cos(x))", 0.5, 0.0, fk.Periodic())
    with pytest.warns(RuntimeWarning, match="public interface failed.*use Cirq's own simulator"):
        result = fk.solve(problem, "quantum", rtol=1e-3, seed=0)
    assert result.details["backend"] == "cirq"
    assert abs(result.value - 3) < 4 * result.error


def test_without_qsimcirq_cirq_stands_in_and_is_named():
    script = """
        import sys, warnings
        warnings.simplefilter("error", RuntimeWarning)
        sys.modules["qsimcirq"] = None  # as if it were not installed
        import fkhybrid as fk

        # V = -v''/2v, so z stays equal to v.
        problem = fk.Problem("2 + cos(x)", "cos(x) / (4 + 2*cos(x))", 0.5, 0.0, fk.Periodic())
        for method in "auto", "deterministic", "randomized", "paths":
            assert fk.solve(problem, method, rtol=1e-3, seed=0).converged
        assert "cirq" not in sys.modules

        mean = fk.quantum.mean([0.9, -0.35, 0.5], queries=60, seed=0)
        assert abs(mean.value - 0.35) < 2 * mean.error
        assert mean.backend == "cirq" and "backend='cirq'" in repr(mean)
        result = fk.solve(problem, fk.Quantum(surrogate=False), rtol=5e-2, seed=0)
        assert result.converged and result.queries and abs(result.value - 3) < 4 * result.error
        print(result.details["backend"], "quantum on cirq" in repr(result))
    """
    assert python(script).stdout.split() == ["cirq", "True"]


@pytest.mark.parametrize(
    ("platform", "machine", "version", "has_wheel"),
    [
        ("linux", "x86_64", "3.11", True),
        ("linux", "x86_64", "3.14", True),
        ("linux", "aarch64", "3.12", False),
        ("linux", "ppc64le", "3.12", False),
        ("darwin", "arm64", "3.14", True),
        ("darwin", "x86_64", "3.13", True),
        ("darwin", "x86_64", "3.14", False),
        ("win32", "AMD64", "3.12", True),
        ("win32", "ARM64", "3.12", False),
    ],
)
def test_qsimcirq_is_required_only_where_it_has_a_wheel(platform, machine, version, has_wheel):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    required = {r.name: r for r in map(Requirement, project["project"]["dependencies"])}
    place = {"sys_platform": platform, "platform_machine": machine, "python_version": version}
    assert required["qsimcirq"].marker.evaluate(place) == has_wheel
