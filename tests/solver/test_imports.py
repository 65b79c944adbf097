"""The shape of the code."""

import ast
from graphlib import TopologicalSorter

import pytest

from support import ROOT


def imports_of(package):
    """Each module's imports from the package, wherever they stand in its file."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    imports = {}
    for module, path in paths.items():
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        named = [
            (node.module, each.name)
            for node in nodes
            if isinstance(node, ast.ImportFrom)
            for each in node.names
        ]
        found = {f"{source}.{name}" if f"{source}.{name}" in paths else source for source, name in named}
        imports[module] = (found & paths.keys()) - {module}
    return imports


def test_each_part_of_the_solver_imports_only_those_below_it():
    parts = [
        "_kernels",
        "parallel",
        "fem",
        "linalg",
        "projections",
        "modelling",
        "state",
        "stepping",
        "control",
        "models",
        "warm_up",
    ]
    imports = imports_of(ROOT / "solver/savfem")

    def height(module):
        part = f"{module}.".split(".")[1]
        return parts.index(part) if part in parts else -1

    assert [(a, b) for a, sources in imports.items() for b in sources if height(b) > height(a)] == []


@pytest.mark.parametrize("package", ["solver/savfem", "plugin/pvtumour"])
def test_there_is_no_cycle(package):
    imports = imports_of(ROOT / package)
    imports["pvtumour"] = set()  # it names its members for type checkers, and imports each on first use
    assert len(list(TopologicalSorter(imports).static_order())) > 50  # a cycle raises
