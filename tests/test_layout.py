"""The layout that docs/architecture.md describes."""

import ast
from collections import Counter
from pathlib import Path

import fkhybrid

ROOT = Path(fkhybrid.__file__).parent
TREES = {path: ast.parse(path.read_text("utf-8")) for path in ROOT.rglob("*.py")}
# A module imports only from its own package and from the layers below it.
LAYERS = [
    {"__main__", "__init__"},
    {"cli", "_moved"},
    {"sweeps", "planning"},
    {"solver", "plotting"},
    {"methods"},
    {"stopped"},
    {"sde", "dyson"},
    {"collocation", "grid", "mapped_grid", "paths"},
    {"exploration", "process", "summation"},
    {"runtime"},
    {"reductions", "result"},
    {"problem", "estimate", "quantum"},
    {"formula", "statistics", "sobol", "atomic_write"},
    {"arguments", "_core", "_version"},
]


def imported(path, node):
    """The packages, or top-level modules, of fkhybrid that an import statement names."""
    parts = [ROOT.name, *path.relative_to(ROOT).parts][: -node.level] if node.level else []
    parts += node.module.split(".") if node.module else []
    if parts[0] != ROOT.name:
        return []
    return parts[1:2] or [alias.name for alias in node.names]


def test_imports_point_one_way():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    upwards = [
        (path.name, other)
        for path, tree in TREES.items()
        for own in [path.relative_to(ROOT).parts[0].removesuffix(".py")]
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom)
        for other in imported(path, node)
        if other != own and depth[other] <= depth[own]
    ]
    assert upwards == []


def test_no_name_serves_two_classes():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
