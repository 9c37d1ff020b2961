"""The options that state a domain."""

import json
import shlex

import pytest
from reference.walls import INF, MIRROR, ONE, ZERO

import fkhybrid as fk
from fkhybrid.cli import main

PLANE = "solve --initial '1 + x' --potential -1 --point 0.5,0.5 --seed 0 --rtol 1e-3"


@pytest.mark.parametrize(
    ("options", "domain"),
    [
        ("--domain 'box 0,-inf;1,∞'", fk.Box([0, -INF], [1, INF])),
        (
            "--domain 'Box: [0, 0]; [1, 2pi]' --boundary Reflecting",
            fk.Box([0, 0], [1, "2pi"], MIRROR),
        ),
        (
            "--domain 'box 0,0;1,1' --boundary 'absorbing, reflecting; absorbing(1), max(x, 0.5)'",
            fk.Box([0, 0], [1, 1], [(ZERO, MIRROR), (ONE, fk.Absorbing("max(x, 0.5)"))]),
        ),
        ("--domain 'box -t,0;1,1' --clock path", fk.Box(["-t", 0], [1, 1])),
        ("--domain 'ball 0,0;1' --boundary -1", fk.Ball([0, 0], 1, boundary=fk.Absorbing(-1))),
        ("--domain 'outside 0,0;1/2'", fk.Ball([0, 0], 0.5, outside=True)),
        ("--domain 'region 1 - x^2 - 2y^2'", fk.Region("1 - x^2 - 2y^2")),
    ],
)
def test_each_option_is_its_domain(capsys, options, domain):
    assert main(shlex.split(f"{PLANE} --time 0.2 {options} --json")) == 0
    problem = fk.Problem("1 + x", -1, 0.2, [0.5, 0.5], domain=domain, clock="path")
    assert (
        json.loads(capsys.readouterr().out)["value"] == fk.solve(problem, rtol=1e-3, seed=0).value
    )


def test_a_sweep_up_to_the_steady_state(capsys):
    command = "sweep --initial 0 --potential 0 --domain 'box 0,1' --boundary 0,1 --times 0,inf"
    assert main(shlex.split(f"{command} --points 0:1:5")) == 0
    rows = [line.split(",") for line in capsys.readouterr().out.splitlines()[6:]]
    assert {row[0] for row in rows} == {"inf"}
    assert [float(row[2]) for row in rows] == pytest.approx([0, 0.25, 0.5, 0.75, 1])


def test_an_infinite_value_is_not_converged(capsys):
    command = "solve --initial 0 --potential 0 --source 1 --domain 'box 0;inf' --time inf --point 1"
    assert main(shlex.split(command)) == 1
    out, err = capsys.readouterr()
    assert out.startswith("inf ") and "z is infinite" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--boundary 1", "boundary belongs to a domain"),
        ("--domain 'bxo 0,0;1,1'", "did you mean 'box'"),
        ("--domain '0,0;1,1'", "choose from 'box'"),
        ("--domain 'box 0,0,1,1'", "domain must be written as 'box 0,0;1,inf'"),
        ("--domain 'ball 0,0;1,1'", "domain must be written as 'ball 0,0;1'"),
        ("--domain 'ball 0,0;1' --boundary 0,1", "boundary must be one condition"),
        ("--domain 'box 0,0;1,1' --boundary 0,1", "2 pairs"),
        ("--domain 'box 1,1;2,2'", "point lies outside"),
        ("--domain 'region __import__(1)'", "domain's inside"),
    ],
)
def test_bad_options_are_one_line(capsys, options, message):
    assert main(shlex.split(f"{PLANE} --time 1 {options}")) == 2
    err = capsys.readouterr().err
    assert message in err and err.count("\n") == 1
