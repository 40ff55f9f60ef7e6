"""Inputs that are probably mistakes get their true cause, and valid ones are read."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
import sympy as sp
from scipy.interpolate import CubicSpline, make_interp_spline

import qgen
from qgen import Boundary, Control, Gate
from qgen._transcription.transcription import transcribe

from support import qubit, qubit_device
from textbook_gates import X

NEARLY = Boundary([0, 1], infidelity=1e-2)
TIMES = {"T1": 100, "T2": 400}
T1, T2 = sp.symbols("T1 T2")


@pytest.mark.parametrize(
    "changes",
    [
        {"collapse": "n*sqrt(2/T2 - 1/T1)"},
        {"collapse": "(2/T2 - 1/T1)**0.5*n"},
        {"collapse": [[[0, 0], [0, "sqrt(2/T2 - 1/T1)"]]]},
        {"collapse": sp.Matrix([[0, 0], [0, sp.sqrt(2 / T2 - 1 / T1)]])},
        {"collapse": "n", "operators": {"n": "n*sqrt(2/T2 - 1/T1)"}},
        {"collapse": "L", "operators": {"L": "n*sqrt(2/T2 - 1/T1)"}},
        {
            "collapse": "n*sqrt(2/T2 - 1/T1)",
            "parameters": {"T1": 100, "T2": 150},
            "ensemble": {"T2": [100, 250]},
        },
    ],
)
def test_a_negative_rate(changes):
    with pytest.warns(qgen.InputWarning, match="is negative"):
        qubit_device(end=NEARLY, **{"parameters": TIMES, **changes})


def test_an_imaginary_unit_is_no_negative_rate():
    problem = qubit_device(end=NEARLY, collapse=["0.01*sqrt(-1)*a", "0.01*(-1)**2*i*n"])
    assert problem.collapse[0].operator[0, 1] == pytest.approx(0.01j)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qubit_device(end=Boundary([0, 1], infidelity=0.999)), "write 0.001"),
        (lambda: qubit_device(start=None, end=Gate("x", infidelity=0.95)), "is a fidelity"),
        (lambda: qubit(start=[0, 0, 0.6]), "start.state: .* length 0.6"),
        (lambda: qubit(end=np.array([0.3, 0.4, 0])), "end.state: .* length 0.5"),
        (lambda: qubit(waypoints=qgen.Waypoint(0.5, ["1/2", 0, 0])), "waypoint.* length 0.5"),
        (lambda: qubit(start=[0, 0, 1e-320]), "length 1e-320"),
        (
            lambda: qubit_device(
                controls="XI", collapse="0.1*ZZ", start=[1, 0, 0, 0], end=np.diag([1, 1, 0, 0])
            ),
            "a projector of rank 2",
        ),
    ],
)
def test_warnings(make, message):
    with pytest.warns(qgen.InputWarning, match=message):
        make()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": 3, "controls": "a + adag", "start": [1, 0, 0], "end": [0, 1, 0]}, "have n = 2"),
        ({"n": 2, "controls": [X]}, "have n = 1"),
        ({"n": 3, "controls": "a + adag", "start": None, "end": Gate(np.eye(3))}, "have n = 2"),
        ({"c_ops": []}, "c_ops: .* 'collapse'"),
        ({"H0": "Z"}, "'drift'"),
        ({"waypoint": []}, "'waypoints'"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(qgen.InputError, match=message):
        qubit_device(**changes)


def test_an_unknown_keyword_is_still_a_type_error_and_is_explained_in_a_file(tmp_path):
    with pytest.raises(TypeError):
        qubit_device(c_ops=[])
    (tmp_path / "p.toml").write_text('space = "device"\nctrls = ["X"]')
    with pytest.raises(qgen.InputError, match="Did you mean 'control'"):
        qgen.load(tmp_path / "p.toml")


@pytest.mark.parametrize(
    "changes",
    [
        {"controls": [Control("X/2", "2*pi*0.1")]},
        {"controls": ["XI", "IX"], "drift": "0.05*ZZ", "start": None, "end": Gate("cz", up_to="z")},
    ],
)
def test_gigahertz_with_seconds(changes):
    with pytest.raises(qgen.SolveError, match="Are the units the same"):
        qgen.solve(qubit_device(duration=2e-8, steps=8, **changes), 1)


@pytest.mark.parametrize(("goal", "objective"), [(3e-3, "action"), (None, "infidelity")])
def test_an_exact_waypoint_under_loss(goal, objective):
    waypoints = [qgen.Waypoint(1.5, [1, 1], weight=1), qgen.Waypoint(1, [1, 0.5])]
    fields = {"steps": 12, "controls": ["X/2", "Y/2"], "collapse": "0.02*a", "objective": objective}
    problem = qubit_device(end=Boundary([0, 1], infidelity=goal), waypoints=waypoints, **fields)
    with pytest.raises(qgen.SolveError, match=r"waypoint\[1\] exactly.* Give it a weight"):
        qgen.solve(problem, 1)
    softened = [replace(each, weight=1) for each in waypoints]
    assert qgen.solve(replace(problem, waypoints=softened), 1).infidelity < 3e-3


def test_a_guess_in_other_units_is_set_aside():
    result = qgen.solve(qubit_device())
    with pytest.warns(qgen.InputWarning, match="guess: .* units"):
        again = qgen.solve(result.problem, guess=1e9 * result.controls)
    assert again.action == pytest.approx(result.action)


@pytest.mark.parametrize(
    "changes",
    [
        {"collapse": "1e-4*a"},
        {"ensemble": {"d": [0, 1e-4]}},
        {
            "drift": "(2*pi*2.95 + d)*n",
            "hamiltonian": "2*u*cos(4*pi*t)*X",
            "controls": [Control(name="u")],
        },
    ],
)
def test_an_alias_is_warned_of(changes):
    fields = {"drift": "(2*pi*0.95 + d)*n", "controls": ["X/2", "Y/2"], "parameters": {"d": 0}}
    with pytest.warns(qgen.InputWarning, match="alias"):
        qgen.solve(qubit_device(duration=20, steps=20, end=NEARLY, **fields | changes), 2)


def coefficient_of(hamiltonian, duration, times):
    problem = qubit_device(duration=duration, hamiltonian=hamiltonian, controls="Y")
    return transcribe(problem).device.hamiltonian.at(np.zeros(1), times)[:, 0, 1]


SPLINE = np.linspace(0, 2, 9), np.sin(np.linspace(0, 2, 9))


@pytest.mark.parametrize(
    "text",
    [
        "np.sinc(t - 0.3) + np.sinc(2*np.sinc(t))",
        "spe.sinc(t)",
        "2.0*(t > 1) - (t < 0.5)",
        "(t > 0.3)*(t < 1.7)*cos(t)",
        "np.heaviside(t - 1, 0)*np.sign(t - 0.2)",
    ],
)
def test_qutips_strings_have_qutips_values(text):
    times = np.linspace(0.01, 1.99, 7)
    with qutip.CompilationOptions(use_cython=False):
        evolving = qutip.QobjEvo([qutip.sigmax(), text])
    wanted = [evolving(t)[0, 1] for t in times]
    assert coefficient_of([[X, text]], 2, times) == pytest.approx(wanted)
    assert coefficient_of(evolving, 2, times) == pytest.approx(wanted)


@pytest.mark.parametrize("duration", [2e-8, 1e-7, 0.1, 0.37])
def test_a_window_in_any_unit(duration):
    with qutip.CompilationOptions(use_cython=False):
        window = qutip.QobjEvo([qutip.sigmax(), "sin(pi*t/T)**2"], args={"T": duration})
    assert coefficient_of(window, duration, duration * np.array([0.25])) == pytest.approx([0.5])


@pytest.mark.parametrize("spline", [CubicSpline(*SPLINE), make_interp_spline(*SPLINE, k=2)])
def test_scipys_splines(spline):
    times, wrapped = np.linspace(0, 2, 31), qutip.coefficient(spline)
    for hamiltonian in ([X, spline], [[X, spline]], qutip.QobjEvo([qutip.sigmax(), wrapped])):
        assert coefficient_of(hamiltonian, 2, times) == pytest.approx(spline(times))


@pytest.mark.parametrize(("dims", "levels"), [([2, 2], (0, 1, 2, 3)), ([3, 3], (0, 1, 3, 4))])
def test_a_gate_on_one_subsystem(dims, levels):
    waypoint = qgen.Waypoint(1, gate="Z[1]", weight=1)
    fields = {"dims": dims, "controls": "a[0] + adag[0]", "start": None, "waypoints": waypoint}
    problem = qubit_device(end=Gate("X[0]"), **fields)
    assert tuple(problem.end.levels) == levels
    assert problem.end.gate == pytest.approx(np.kron(X, np.eye(2)))
    assert problem.waypoints[0].gate == pytest.approx(np.diag([1, -1, 1, -1]))


def test_steps_may_be_none():
    assert replace(qubit_device(), steps=None, sample_time=0.25).steps == 8
    assert replace(qubit_device(), steps=None).steps == 100


@pytest.mark.parametrize("objective", ["action", "duration"])
def test_a_limit_that_is_zero_for_a_while(objective, tmp_path):
    limit = qgen.Limit([0, 1], "Piecewise((0, (t > 0.5) & (t < 1)), (4, True))")
    fields = {"controls": ["X/2", "Y/2"], "limits": limit, "objective": objective, "steps": 20}
    result = qgen.solve(qubit_device(**fields), 2)
    result.plot(tmp_path / "pulse.png")
    assert "full_scale_0 = 4.0" in result.to_openpulse()
    assert not result.controls[(result.times[1:] > 0.501) & (result.times[:-1] < 0.999)].any()
