import numpy as np
import pytest
import sympy as sp
from matplotlib.image import imread

import qgen
from qgen._cli.main import main

import recompute
from support import PROBLEMS, case, qubit_device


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


def test_a_devices_pulse_meets_its_derived_equations():
    """The costate follows the state's unitaries, so its first value is all that is fitted."""
    problem = qubit_device(
        drift="0.4*Z", controls=["X/2", "Y/2"], end=[1, 2j], tension=3, steps=400
    )
    found, result = qgen.derive(problem), qgen.solve(problem, 1)
    unitaries = recompute.device_replay(problem, result.controls)
    middles, pulse = ((unitaries[1:] + unitaries[:-1]) / 2)[1:-1], result.controls
    columns, wanted, tension = [], [], sp.Symbol("tension", real=True)
    for j, equation in enumerate(found.ode[2:]):
        (bracket,) = (each for each in equation.rhs.atoms(sp.Symbol) if "lambda" in each.name)
        operator = found.values[sp.Symbol(bracket.name.split("|")[1], commutative=False)]
        pulled = (middles.conj().swapaxes(1, 2) @ operator @ middles)[:, :, 0]
        columns.append(float(equation.rhs.coeff(bracket)) * np.hstack([pulled.imag, -pulled.real]))
        own = sp.Symbol(f"u{j}", real=True)
        rest = sp.lambdify(own, equation.rhs.subs({bracket: 0, tension: 3}))(pulse[1:-1, j])
        wanted.append(np.diff(pulse[:, j], 2) / result.times[1] ** 2 - rest)
    columns, wanted = np.concatenate(columns), np.concatenate(wanted)
    left = columns @ np.linalg.lstsq(columns, wanted)[0] - wanted
    assert np.abs(left).max() < 1e-4 * np.abs(wanted).max()
