"""Inputs on which a solve could report a success that is none."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import qgen
from qgen import Boundary, Control

from support import qubit, qubit_device
from textbook_gates import X, Y, Z

NAMED = [Control(name="u"), Control(name="v")]
KICKS = {
    "exp(-((t - c)/w)**2)": lambda x: np.exp(-x * x),
    "1/(1 + ((t - c)/w)**2)": lambda x: 1 / (1 + x * x),
    "(tanh((t - c + w)/w) - tanh((t - c - w)/w))/2": lambda x: (
        (np.tanh(x + 1) - np.tanh(x - 1)) / 2
    ),
    "Piecewise((1, abs(t - c) < w), (0, True))": lambda x: float(abs(x) < 1),
}


def kicked(controls, kick, centre, width):
    """The flip's infidelity, by SciPy with the kick's place known."""
    ket, near = np.array([1, 0j]), np.append(0, np.outer([-1, 1], 2.0 ** np.arange(-1, 20)))
    for k, (u, v) in enumerate(controls):
        edges = np.unique(np.clip([0, 10, *(centre + width * near)], k / 2, k / 2 + 0.5))

        def rate(t, y, first, last, u=u, v=v):
            inside = np.clip(t, first + 1e-13, last - 1e-13)  # a piece may end on a jump
            return -0.5j * (u * X + v * Y + Z * kick((inside - centre) / width) / width) @ y

        for span in pairwise(edges):
            ket = solve_ivp(rate, span, ket, "DOP853", args=span, rtol=1e-11, atol=1e-13).y[:, -1]
    return abs(ket[0]) ** 2


@pytest.mark.parametrize(("centre", "width"), [(7.777, 1e-3), (0.004, 2e-4), (5, 1e-6)])
@pytest.mark.parametrize("kick", KICKS)
def test_a_narrow_kick_is_felt(kick, centre, width):
    fields = {"duration": 10, "steps": 20, "parameters": {"c": centre, "w": width}}
    hamiltonian, end = f"(u*X + v*Y + Z*({kick})/w)/2", Boundary([0, 1], infidelity=1e-6)
    result = qgen.solve(qubit_device(hamiltonian=hamiltonian, controls=NAMED, end=end, **fields), 1)
    found = kicked(result.controls, KICKS[kick], centre, width)
    assert found == pytest.approx(result.infidelity, 1e-3)


def test_a_train_of_narrow_kicks_and_a_notch_in_a_bound():
    """X commutes with itself, so only areas count. Each kick has w sqrt(pi) / (pi / period)."""
    train = "X*exp(-(sin(pi*(t - 0.123)/0.5)/1e-4)**2)/(2e-4*sqrt(pi))"
    control = Control("X/2", bounds="3 - 2.5*exp(-((t - 1.01234)/1e-5)**2)")
    result = qgen.solve(qubit_device(hamiltonian=train, controls=[control]), 1)
    area = result.controls.sum() * 0.05 + 4 * 0.5 / np.pi
    assert np.cos(area / 2) == pytest.approx(0, abs=1e-6)
    assert abs(result.controls[20, 0]) <= 0.5 + 1e-9


def closest(result, drift, operators, centre):
    ket, best, step = np.array([1, 0j]), 0, result.times[1]
    for row in result.controls:
        energies, basis = np.linalg.eigh(drift + np.tensordot(row, operators, 1))
        turns = np.exp(-1j * np.outer(np.linspace(0, step, 20_000), energies))
        path = turns * (basis.conj().T @ ket) @ basis.T
        best, ket = max(best, np.abs(path @ np.conj(centre)).max()), path[-1]
    return np.arccos(best / np.linalg.norm(centre))


@pytest.mark.filterwarnings("ignore:steps")
@pytest.mark.parametrize("collapse", [(), "1e-6*a"])
@pytest.mark.parametrize(("rate", "centre"), [(3, [1, 1.42j]), (9, [1, 0.7j]), (22, [1, 2])])
def test_the_closest_approach_is_found_between_samples(collapse, rate, centre):
    wall, end = qgen.Point(centre, strength=0, radius=0.1), Boundary([0, 1], infidelity=1e-3)
    fields = {"duration": 10, "steps": 10, "drift": rate * Z / 2, "collapse": collapse}
    result = qgen.solve(qubit_device(potentials=wall, end=end, **fields), 1)
    distance = closest(result, rate * Z / 2, [X / 2], centre)
    assert result.approaches[0].distance == pytest.approx(distance, abs=2e-5)


def test_loss_does_not_let_a_pulse_into_a_clearance():
    wall = qgen.Point([1, 1.42j], strength=1e-3, radius=0.1, clearance=0.05)
    fields = {"duration": 10, "steps": 10, "drift": 1.5 * Z, "collapse": "1e-6*a"}
    problem = qubit_device(potentials=wall, end=Boundary([0, 1], infidelity=1e-3), **fields)
    result = qgen.solve(problem, 1, check=False)
    is_clear = closest(result, 1.5 * Z, [X / 2], [1, 1.42j]) >= 0.05
    assert result.status == ("converged" if is_clear else "no_clearance")


@pytest.mark.parametrize("kind", [qgen.Point, qgen.Bump])
@pytest.mark.parametrize("space", ["bloch", "device"])
def test_a_clearance_is_the_same_in_every_unit(space, kind):
    def scaled_action(duration):
        strength = 0 if kind is qgen.Point else -20 - 4 * np.log(duration)
        if space == "bloch":
            wall = kind([1, 0, 0.1], strength=strength, radius=0.4, clearance=0.25)
            problem = qubit(duration=duration, end=[0.6, 0.8, 0], potentials=wall)
        else:
            wall = kind([1, -0.9j + 0.2], strength=strength, radius=0.4, clearance=0.25)
            controls = [Control("X/2", 12 / duration), Control("Y/2", 2 / duration)]
            problem = qubit_device(duration=duration, steps=16, controls=controls, potentials=wall)
        return qgen.solve(problem, 4).action * duration**3

    assert [*map(scaled_action, (2e-8, 1e6))] == pytest.approx([scaled_action(1)] * 2, 1e-4)


def test_a_global_phase_does_not_loosen_insensitive():
    def solved(shift):
        fields = {"drift": f"(0.3 + d)*(Z/2 + {shift})", "parameters": {"d": 0}, "insensitive": "d"}
        end = Boundary([0, 1], infidelity=1e-4)
        return qgen.solve(qubit_device(duration=8, controls=["X/2", "Y/2"], end=end, **fields), 2)

    def final(controls, detuning):
        ket = np.array([1, 0j])
        for u, v in controls:
            ket = expm(-0.1j * (detuning * Z + u * X + v * Y)) @ ket
        return np.outer(ket, ket.conj())

    plain, shifted = solved(0), solved(1e6)
    change = final(shifted.controls, 0.3 + 1e-5) - final(shifted.controls, 0.3 - 1e-5)
    assert np.linalg.norm(change) / 2e-5 < 1e-6
    assert shifted.action == pytest.approx(plain.action, 1e-6)


@pytest.mark.parametrize(
    ("term", "moves"),
    [
        ("heaviside(t - s)*Z", True),
        ("Piecewise((u, t < 2*late), (0, True))*Z", True),
        ("sign(sin(s*t))*Z", True),
        ("s*heaviside(t - 1)*Z/4", False),
        ("Max(t - s, 0)*Z/4", False),
    ],
)
def test_insensitivity_to_the_time_of_a_jump_is_refused(term, moves):
    fields = {"duration": 6, "steps": 20, "parameters": {"s": 3.1, "late": "s/3"}}
    hamiltonian = f"(u*X + v*Y + {term})/2"
    problem = qubit_device(hamiltonian=hamiltonian, controls=NAMED, insensitive="s", **fields)
    if moves:
        with pytest.raises(qgen.InputError, match="s moves the Hamiltonian's jump"):
            qgen.solve(problem)
    else:
        near, far = qgen.solve(problem, 2).scan(s=[3.11, 3.12]).infidelities
        assert far / near == pytest.approx(16, 0.1)


def rope(polarisation):
    """Khaneja et al., J. Magn. Reson. 162, 311: at most sqrt(2) - 1 of it can be transferred."""
    start = (np.eye(4) + polarisation * np.diag([1, 1, -1, -1])) / 4
    fields = {"objective": "infidelity", "edges": "free", "drift": "pi/2*ZZ", "start": start}
    controls, end = [Control("XI/2", 60), Control("YI/2", 60)], np.diag([1, 0, 0, 1]) / 2
    return qubit_device(duration=3, collapse="sqrt(pi/2)*ZZ", controls=controls, end=end, **fields)


@pytest.mark.parametrize("polarisation", [0.01, 0.3])
def test_the_margin_leaves_a_small_gain(polarisation):
    final = qgen.solve(rope(polarisation), 4).states[-1]
    assert np.diag(final).real @ [1, -1, -1, 1] / polarisation > 0.97 * (np.sqrt(2) - 1)


def test_a_gain_that_is_too_small_to_optimise():
    with pytest.warns(qgen.InputWarning, match="scale its polarisation up"):
        qgen.solve(rope(1e-5), 1)


def test_the_starts_are_counted_through_a_refinement():
    problem = qubit(potentials=qgen.Point([0.5, 0, 0.5], strength=30, radius=0.3), tolerance=1e-3)
    assert qgen.solve(problem, 5).starts == qgen.solve(replace(problem, tolerance=None), 5).starts
