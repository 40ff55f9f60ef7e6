import ast
import re

import pytest

from support import ROOT

LAYERS = [
    "symbolic", "templates", "generated", "_errors", "_emit", "_compile", "_problem", "_report",
    "_solve", "_motion", "_control", "_paper", "_cli",
]  # fmt: skip


def imports(folder):
    for path in folder.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS[4:-1])
def test_imports_run_one_way(layer):
    used = {
        name.split(".")[1] for name in imports(ROOT / "qgen" / layer) if re.match(r"qgen\b", name)
    }
    assert used <= {*LAYERS[: LAYERS.index(layer)]}


def test_the_derivations_know_only_sympy():
    used = {name.split(".")[0] for name in imports(ROOT / "symbolic")}
    assert used <= {"sympy", "collections", "dataclasses", "functools", "itertools", "re", "typing"}
