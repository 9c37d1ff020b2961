"""The manual's code runs, its links lead somewhere, and the examples print true values."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference.boundaries import decision, down_and_out
from reference.cases import CASES
from reference.diffusions import DIFFUSIONS
from reference.faults import FAULTS
from reference.gaussian import GAUSSIAN
from reference.problems import assert_honest

import fkhybrid as fk
from fkhybrid.formula import parse

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.startswith("fkhybrid ")]


def python(arguments, folder):
    path = os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"MPLBACKEND": "agg", "PYTHONPATH": path}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or commands(p)], ids=lambda p: p.name
)
def test_code_runs(page, tmp_path):
    python(["-c", "\n".join(blocks(page, "python"))], tmp_path)
    for command in commands(page):
        python(["-m", *command], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_resolve(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "reference.rst").read_text("utf-8")
    listed = re.findall(r"^(?:   |\.\. py:data:: |\.\. automodule:: fkhybrid\.)(\w+)$", text, re.M)
    assert sorted(listed) == sorted(fk.__all__ + fk.quantum.__all__)


def test_the_benchmark_cases_are_those_that_the_page_defines():
    problems = CASES | GAUSSIAN | {name: fault.problem for name, fault in FAULTS.items()}
    page = (ROOT / "docs" / "cases.md").read_text("utf-8")
    assert set(problems) <= set(re.findall(r"^\| `(\w+)`", page, re.M))
    with_formulas = re.findall(
        r"^\| `(\w+)`[^|]*\| `(.+?)` \| `(.+?)` \|(.+?)\|(.+?)\|", page, re.M
    )
    assert with_formulas
    for name, initial, potential, time, point in with_formulas:
        problem = problems[name]
        assert float(time) == problem.time, name
        assert [float(u) for u in point.split(",")] == list(problem.point), name
        x = np.random.default_rng(0).normal(size=(100, problem.dim))
        for text, field in ((initial, problem.initial), (potential, problem.potential)):
            true = field if callable(field) else parse(str(field), problem.dim, name)
            found = parse(text, problem.dim, name)(x)
            np.testing.assert_allclose(found, true(x), rtol=1e-12, atol=1e-14, err_msg=name)


@pytest.fixture
def example(monkeypatch):
    """Runs a script of examples/ with no window, and returns its variables."""
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    return lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_ground_state(example, capsys):
    example("ground_state")
    found, reference = re.findall(r"0\.\d{9}", capsys.readouterr().out)
    assert float(found) == pytest.approx(float(reference), abs=3e-9)


def test_bond_price(example, capsys):
    example("bond_price")
    prices = [float(price) for price in re.findall(r"0\.\d{9}", capsys.readouterr().out)]
    assert len(prices) == 8
    assert prices[::2] == pytest.approx(prices[1::2], rel=4e-8)


def test_heston_smile(example):
    variables, exact = example("heston_smile"), DIFFUSIONS["heston"].exact
    assert abs(variables["prices"][15] - exact) <= 4 * variables["calls"].errors[0, 15]
    slopes = np.gradient(variables["prices"], variables["spots"])
    np.testing.assert_allclose(variables["deltas"][1:-1], slopes[1:-1], atol=3e-3)


def test_barrier_option(example):
    calls = example("barrier_option")["calls"]
    exact = down_and_out(1e-6, 100, 100, 90, 0.05, 0.25, 1).exact
    assert calls.values[0, 0] == 0 and abs(calls.values[0, 20] - exact) <= 4 * calls.errors[0, 20]


def test_first_passage(example):
    variables = example("first_passage")
    assert variables["ever"] == pytest.approx(1 / (1 + np.exp(1.6)), rel=1e-7)
    assert variables["chances"][-1] == pytest.approx(decision(1e-8, -0.8, 1, 0, 3).exact, abs=4e-8)


def test_exit_times(example):
    """The oval holds the disc of radius 3/4, and lies in a strip of half-width 0.79."""
    table = example("exit_times")["table"]
    assert table.converged and 0.75**2 / 2 < table.values.max() < 0.79**2


def test_asian_option(example):
    variables = example("asian_option")
    for name in ("on_grid", "sampled"):
        assert_honest(variables[name], DIFFUSIONS["asian"].exact)


def test_fokker_planck(example):
    np.testing.assert_allclose(example("fokker_planck")["masses"], 1, atol=1e-6)


def test_double_well(example):
    variables = example("double_well")
    found = variables["found"]
    assert found.converged
    np.testing.assert_allclose(found.values, variables["dense"], rtol=4e-6, atol=4e-10)


def test_rotor_chain(example, capsys):
    result = example("rotor_chain")["result"]
    bound = float(capsys.readouterr().out.split()[-1])
    assert result.converged
    assert bound < result.value < 1.002 * bound


def test_quantum_summation(example):
    variables = example("quantum_summation")
    assert abs(variables["estimates"].mean() - 0.5) < 0.05
    sampled, summed = (variables["curves"][name][-1] for name in ("randomized", "quantum"))
    assert summed[0] < sampled[0] / 2 and summed[1] < 1e-8 * variables["exact"]


def test_in_the_demo_the_circuits_do_most_of_the_work(example, capsys):
    example("demo")["main"]()
    rows = [line.replace(",", "").split() for line in capsys.readouterr().out.splitlines()]
    rows = [[float(cell) for cell in row[1:]] for row in rows if row[:1] == ["quantum"]]
    assert len(rows) == 2
    for _, error, _, true_error, evaluations, queries, _ in rows:
        assert true_error < 4 * error and queries > 2 * evaluations
