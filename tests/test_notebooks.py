"""The notebooks run in a real kernel, where results, pictures and progress show themselves."""

import nbformat
import pytest
from nbclient import NotebookClient

from support import ROOT

# What each must show.
NOTEBOOKS = {
    "own-potential": (
        "image/png",
        "converged to a minimum",
        "cdef inline void",
        "{grad} V",
        "<progress",
        "6/6",
    ),
    "explicit-equations": (r"\\dddot{z}", "{grad} V", "Jacobians agree"),
    "robust-two-transmon-gate": ("image/png", "members"),
    "loop-round-a-wall": ("image/png", "data:image/gif", "detour", "kept"),
}


def test_all_are_run():
    assert {path.stem for path in (ROOT / "examples" / "notebooks").iterdir()} == {*NOTEBOOKS}


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_notebook(name, tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "notebooks" / f"{name}.ipynb", 4)
    NotebookClient(notebook, timeout=280, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [each.text for each in outputs if each.get("name") == "stderr"] == []
    assert [each for each in NOTEBOOKS[name] if each not in str(outputs)] == []
