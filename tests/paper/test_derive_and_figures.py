import numpy as np
import pytest
import sympy as sp
from matplotlib.image import imread

import qgen
from qgen._cli.main import main

import recompute
from support import PROBLEMS, case


@pytest.mark.parametrize("name", ["qubit-cap", "qubit-wall", "qubit-bump", "qubit-formula"])
def test_the_shown_potential_and_gradient_are_the_problems(name):
    problem = case(name)
    found = qgen.derive(problem)
    point = np.array([0.9, 0.1, 0.3]) / np.linalg.norm([0.9, 0.1, 0.3])
    tangent = np.cross(point, [0.3, 1, 0.2])
    numbers = found.values | dict(zip(sp.symbols("x y z", real=True), point, strict=True))
    kets = np.array([recompute.ket(problem, point + t * tangent) for t in (-1e-6, 0, 1e-6)])
    before, here, after = recompute.potential(problem, kets)
    assert float(found.potential.subs(numbers)) == pytest.approx(here)
    gradient = np.array(found.gradient.subs(numbers), dtype=float).ravel()
    assert gradient @ tangent == pytest.approx((after - before) / 2e-6, rel=1e-5)
    assert gradient @ point == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        ([], "Derivative(V(x, y, z), x)"),
        (["region"], "n'''' = "),
        (["Point", "--space", "projective"], "acos(sqrt(F))"),
        ([str(PROBLEMS / "qutrit-leakage.toml"), "--latex"], r"\langle v | A \rangle"),
    ],
)
def test_derive_command(capsys, arguments, shown):
    assert main(["derive", *arguments]) == 0
    assert shown in capsys.readouterr().out


def test_figures_command(tmp_path):
    assert main(["figures", str(tmp_path / "new")]) == 0
    pictures = {path.stem: imread(path) for path in (tmp_path / "new").iterdir()}
    assert pictures.keys() == {
        "potential",
        "cubic",
        "constraint-drift",
        "momentum",
        "closed-loop",
        "closed-against-open",
    }
    assert all(picture.std() > 0.03 for picture in pictures.values())
