"""Hamiltonians that are nonlinear in their controls, or depend on the time."""

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import qutip
import sympy as sp
from scipy.linalg import expm

import qgen
from qgen._cli.main import main
from qgen._compile import loader
from qgen._files.tables import from_table, to_table
from qgen._transcription.transcription import transcribe

import recompute
from support import EXPECTED, PROBLEMS, case

X, Y, Z = recompute.PAULI
OPTIONS = {"atol": 1e-13, "rtol": 1e-11, "nsteps": 10**6}


def carrier(**changes):
    return replace(case("carrier-x"), duration=3, steps=12, **changes)


def replayed_infidelity(result, hamiltonian, cuts=()):
    """For a function of the amplitudes and the time, by SciPy's ODE solver."""
    unitary, times = np.eye(result.problem.n + 1, dtype=complex), np.union1d(result.times, cuts)
    for first, last in pairwise(times):
        u = result.controls[np.searchsorted(result.times, (first + last) / 2) - 1]
        unitary = recompute.evolve(lambda t, u=u: hamiltonian(*u, t), unitary, first, last - first)
    return np.sin(recompute.device_angle(result.problem, result.problem.end, unitary)) ** 2


@pytest.mark.parametrize("name", ["carrier-x", "squid-cz"])
def test_reference_devices(name):
    result = qgen.solve(problem := case(name))
    unitary = recompute.device_replay(problem, result.controls)[-1]
    replayed = np.sin(recompute.device_angle(problem, problem.end, unitary)) ** 2
    assert result.converged
    assert recompute.meets_its_targets(problem, result.controls)
    assert abs(result.infidelity - replayed) < 1e-4 * problem.end.infidelity
    assert result.action == pytest.approx(recompute.device_action(problem, result.controls))
    assert result.action < 1.5 * EXPECTED["action_of_a_known_pulse"][name]


def test_a_transmon_in_the_laboratory_frame_and_in_seconds():
    problem = qgen.Problem(
        space="device",
        duration=8e-9,
        sample_time=0.5e-9,
        parameters={"w": "2*pi*4e9", "alpha": "-w/16"},
        operators={"x": [[0, 1, 0], [1, 0, 2**0.5], [0, 2**0.5, 0]]},
        drift="w*n + alpha*n*(n - 1)/2",
        hamiltonian="(u*cos(w*t) + v*sin(w*t))*x",
        controls=[qgen.Control(name="u"), qgen.Control(name="v")],
        end=qgen.Gate("X", [0, 1], infidelity=1e-6),
    )
    result = qgen.solve(problem, starts=4)
    assert recompute.meets_its_targets(problem, result.controls)


def test_the_result_holds_effective_hamiltonians_and_exports_the_true_one():
    result = qgen.solve(carrier(), starts=2)
    turns = expm(-1j * result.times[1] * result.hamiltonians)
    assert np.abs(turns @ result.unitaries[:-1] - result.unitaries[1:]).max() < 1e-10
    exported, (u, v) = pickle.loads(pickle.dumps(result.to_qutip())), result.controls[1]
    wanted = np.pi * Z + (u * np.cos(0.6 * np.pi) + v * np.sin(0.6 * np.pi)) * X
    assert np.allclose(exported(0.3).full(), wanted)
    final = qutip.sesolve(exported, qutip.basis(2), result.times, options=OPTIONS).final_state
    assert np.abs(final.full()[:, 0] - result.states[-1]).max() < 1e-7


def test_jumps_and_corners_between_the_nodes_are_integrated_exactly():
    text = "u*X + v*Y + Piecewise((3*Z, (t > 1.234) & (t < 2.1)), (0, True)) + abs(t - 0.6)*Z"
    result = qgen.solve(carrier(hamiltonian=text, end=qgen.Gate("H")), starts=4)

    def hamiltonian(u, v, t):
        return u * X + v * Y + (3 * (1.234 < t < 2.1) + abs(t - 0.6)) * Z

    assert replayed_infidelity(result, hamiltonian, [0.6, 1.234, 2.1]) < 1e-12


def forms():
    u, v, w, t = sp.symbols("u v w t", real=True)
    drive, x, z = u * sp.cos(w * t) + v * sp.sin(w * t), qutip.sigmax(), qutip.sigmaz()
    operators, flip = sp.symbols("X Z", commutative=False), sp.Matrix([[0, 1], [1, 0]])
    listed = [np.pi * z, [x, "u*np.cos(w*t)"], [x, "v*imag(exp(1j*w*t))"]]
    with qutip.CompilationOptions(use_cython=False):
        arguments = {"u": 0, "v": 0, "omega": 2 * np.pi}
        rising = qutip.QobjEvo([[x / 2, "(u - 1j*v)*exp(1j*omega*t)"]], args=arguments)
    return {
        "a SymPy matrix": sp.Matrix([[w / 2, drive], [drive, -w / 2]]),
        "a SymPy formula": w * operators[1] / 2 + drive * operators[0],
        "a matrix of texts": [["w/2", str(drive)], [str(drive), "-w/2"]],
        "QuTiP's list": listed,
        "a list of texts": ["w*Z/2", ["X", "u*cos(w*t)"], [X, v * sp.sin(w * t)]],
        "a list of SymPy matrices": [
            w * sp.diag(1, -1) / 2,
            [u * flip, "cos(w*t)"],
            [v * flip, "sin(w*t)"],
        ],
        "a QobjEvo": np.pi * z + rising + rising.dag(),
        "complex terms": "w*Z/2 + (u - i*v)*exp(i*w*t)*X/2 + dag((u - i*v)*exp(i*w*t)*X/2)",
    }


@pytest.mark.parametrize("form", forms())
def test_every_form_is_the_same_hamiltonian_and_is_saved(form):
    problem = carrier(hamiltonian=forms()[form])
    for each in (problem, from_table(to_table(problem)), pickle.loads(pickle.dumps(problem))):
        found = transcribe(each).device.hamiltonian.at(np.array([0.3, -0.7]), 0.2)
        drive = 0.3 * np.cos(0.4 * np.pi) - 0.7 * np.sin(0.4 * np.pi)
        assert np.abs(found - np.pi * Z - drive * X).max() < 1e-14


def test_a_compiled_qutip_coefficient_keeps_its_arguments():
    given = qutip.QobjEvo(
        [[qutip.sigmaz(), "2*A*cos(f*t) + norm(k + 1j*t)"]], args={"f": 2.5, "A": 3, "k": 7.0}
    )
    problem = carrier(hamiltonian=["u*X + v*Y", given])
    found = transcribe(problem).device.hamiltonian.at(np.zeros(2), 0.4)
    assert np.allclose(found, given(0.4).full())


@pytest.mark.parametrize("order", [None, 0, 3])
def test_arrays_are_joined_as_qutip_joins_them(order, tmp_path):
    times = np.linspace(0, 3, 8) if order is None else np.array([0.2, 0.5, 1.1, 1.3, 2.2, 2.9])
    samples, lowering = np.exp(1j * times**2), qutip.destroy(2)
    terms = [[lowering, samples], [lowering.dag(), samples.conj()]]
    evolving = qutip.QobjEvo(terms, tlist=times, order=3 if order is None else order)
    problem = carrier(hamiltonian=["u*X + v*Y", *(terms if order is None else [evolving])])
    result = qgen.solve(problem, starts=2)
    found = replayed_infidelity(result, lambda u, v, t: u * X + v * Y + evolving(t).full(), times)
    assert found == pytest.approx(result.infidelity, rel=1e-3)
    result.save(tmp_path / "result.npz")
    assert qgen.solve(qgen.load_result(tmp_path / "result.npz").problem, 2).action == result.action


def test_the_closest_approach_follows_the_true_motion():
    centre = np.array([1, 0.2]) / np.hypot(1, 0.2)
    result = qgen.solve(carrier(potentials=qgen.Point(centre, strength=1e-6, radius=0.1)), 2)
    times = np.linspace(0, 3, 6001)
    paths = (
        qutip.sesolve(result.to_qutip(), qutip.basis(2, k), times, options=OPTIONS) for k in (0, 1)
    )
    kets = np.array([state.full()[:, 0] for path in paths for state in path.states])
    assert result.approaches[0].distance == pytest.approx(
        recompute.angle(centre, kets).min(), abs=2e-4
    )


def test_new_numbers_and_new_operators_build_nothing():
    qgen.solve(carrier(), starts=1)
    before = set(loader._loaded)
    text = "0.1*n*n + 7*(u*cos(0.9*t) + v*sin(k*t))*x + u*(a + adag)"
    changes = {"parameters": {"k": 0}, "operators": {"x": "i*(a - adag)"}, "n": 4, "drift": None}
    qgen.solve(
        carrier(hamiltonian=text, start=np.eye(5)[0], end=np.eye(5)[1], **changes), 1, check=False
    )
    qgen.solve(carrier(hamiltonian="(u + 0.5)*X/2 + w*(Z + v*Y)/9"), starts=1)
    assert set(loader._loaded) == before


def test_derive_shows_the_terms(capsys):
    found, flux = qgen.derive(case("squid-cz")), sp.Symbol("flux", real=True)
    drift, term = found.hamiltonian
    wanted = 12 * np.pi * (sp.sqrt(sp.cos(sp.pi * flux)) - 1)
    size = found.values[term.operator][3, 3].real
    for order, derived in enumerate((term.coefficient, term.gradient[0], term.hessian[0])):
        assert float(size * derived.subs(flux, 0.2)) == pytest.approx(
            float(wanted.diff(flux, order).subs(flux, 0.2))
        )
    assert np.allclose(found.values[drift.operator], case("squid-cz").drift)
    for options in ([], ["--latex"]):
        assert main(["derive", str(PROBLEMS / "carrier-x.toml"), *options]) == 0
    assert "f_1 = u*cos(t*w)" in capsys.readouterr().out
