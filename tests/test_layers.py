"""Imports run one way, and no package reads another's private fields."""

import ast
import re
from graphlib import TopologicalSorter

import pytest

from support import ROOT

LAYERS = [
    "symbolic", "templates", "generated", "_core", "_errors", "_limits", "_arrays", "_system",
    "_progress", "_emit", "_compile", "_geometry", "_formula", "_problem", "_transcription",
    "_files", "_plot", "_result", "_solve", "_motion", "_control", "_paper", "_cli",
]  # fmt: skip
PACKAGES = [layer for layer in LAYERS if (ROOT / "qgen" / layer).is_dir()]


def nodes(folder):
    return [node for path in folder.rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]


def imports(folder):
    for node in nodes(folder):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_package_has_a_place():
    assert {path.parent.name for path in (ROOT / "qgen").glob("*/__init__.py")} == {*PACKAGES}


@pytest.mark.parametrize("layer", PACKAGES[:-1])
def test_imports_run_one_way(layer):
    used = {
        name.split(".")[1] for name in imports(ROOT / "qgen" / layer) if re.match(r"qgen\b", name)
    }
    assert used <= {*LAYERS[: LAYERS.index(layer)]}


@pytest.mark.parametrize("layer", PACKAGES)
def test_private_fields_stay_in_their_package(layer):
    found = nodes(ROOT / "qgen" / layer)
    attributes = [node for node in found if isinstance(node, ast.Attribute)]
    own = {
        "_replace",
        "_asdict",
        "_fields",
        "_print",
        *(a.attr for a in attributes if isinstance(a.ctx, ast.Store)),
    }
    own |= {node.name for node in found if isinstance(node, ast.FunctionDef)}
    own |= {ast.unparse(node.target) for node in found if isinstance(node, ast.AnnAssign)}
    assert {a.attr for a in attributes if re.match("_[a-z]", a.attr)} <= own


def test_the_derivations_know_only_sympy():
    used = {name.split(".")[0] for name in imports(ROOT / "symbolic")}
    assert used <= {"sympy", "collections", "dataclasses", "functools", "itertools", "re", "typing"}


@pytest.mark.parametrize(("folder", "allowed"), [("calculus", ()), ("models", ("calculus",))])
def test_the_calculus_knows_no_model_and_the_models_no_equation(folder, allowed):
    upward = (n for n in nodes(ROOT / "symbolic" / folder) if getattr(n, "level", 0) == 2)
    assert {node.module.split(".")[0] for node in upward} <= {*allowed}


def test_cython_files_say_what_they_need_and_form_no_cycle():
    needs = {}
    for prefix, folder in (("qgen._core.", ROOT / "qgen" / "_core"), ("", ROOT / "generated")):
        for path in folder.rglob("*.p[yx][xd]"):
            name, text = ".".join(path.relative_to(folder).with_suffix("").parts), path.read_text()
            assert not re.search("^include ", text, re.MULTILINE)
            needs[prefix + name] = re.findall(r"^from ((?:qgen|derived)\S+) cimport", text, re.M)
    assert {*TopologicalSorter(needs).static_order()} == needs.keys()
    for name in needs:
        if name.startswith(("derived.", "qgen._core.algebra.")):
            assert all(each.startswith("qgen._core.algebra.") for each in needs[name]), name


def test_every_template_inserts_something():
    templates = list((ROOT / "templates").rglob("*.j2"))
    assert templates
    assert [path.name for path in templates if "{{" not in path.read_text()] == []
