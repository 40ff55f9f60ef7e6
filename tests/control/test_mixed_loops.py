"""Density matrices as measurements, and plants that lose purity."""

from dataclasses import replace

import numpy as np
import pytest
import qutip

import qgen

from random_problems import random_ket
from support import case

OPTIONS = {"atol": 1e-13, "rtol": 1e-11}


def mesolve_plant(*collapse):
    def plant(state, hamiltonian, time, step):
        operators, times = [*map(qutip.Qobj, collapse)], [time, time + step]
        return qutip.mesolve(
            qutip.Qobj(hamiltonian), qutip.Qobj(state), times, operators, options=OPTIONS
        ).final_state

    return plant


@pytest.mark.parametrize("weights", [[0.9, 0.07, 0.03], [0.4, 0.39, 0.21], [1.001, 0, -0.001]])
@pytest.mark.parametrize("form", [np.array, np.asfortranarray, qutip.Qobj, np.ndarray.tolist])
def test_a_density_matrix_is_steered_by_its_likeliest_ket(weights, form):
    random = np.random.default_rng(0)
    basis = np.linalg.qr([random_ket(random, 3) for _ in range(3)])[0]
    mixed, pure = (qgen.Controller(case("transmon-mpc")) for _ in range(2))
    step = mixed.step(form(basis * weights @ basis.conj().T))
    assert step.controls == pytest.approx(pure.step(basis[:, 0]).controls, abs=1e-8)
    assert abs(np.vdot(step.prediction[0], basis[:, 0])) == pytest.approx(1, abs=1e-12)


def test_a_state_that_tells_nothing_is_taken_to_be_as_predicted():
    controller = qgen.Controller(case("qubit-mpc"))
    predicted = controller.step([0, 0, -1]).prediction[1]
    step = controller.step(np.eye(2) / 2)
    assert abs(np.vdot(step.prediction[0], predicted)) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("bad", [np.diag([1.5, -0.5]), np.array([[0.5, 0.4], [0, 0.5]]), np.eye(2)])
def test_what_is_no_density_matrix_is_refused(bad):
    with pytest.raises(qgen.InputError, match=r"state.*density matrix"):
        qgen.Controller(case("qubit-mpc")).step(bad)


def test_a_plant_that_is_almost_pure():
    problem = replace(case("qubit-mpc"), mpc=qgen.Loop(samples=30))
    loop = qgen.simulate(problem, mesolve_plant(np.diag([5e-3, -5e-3])))
    assert loop.states.shape == (31, 2, 2)
    assert 0.9999 < np.linalg.norm(loop.states[-1]) ** 2 < 0.999999
    assert loop.bloch_vectors == pytest.approx(qgen.simulate(problem).bloch_vectors, abs=1e-4)


def test_a_pure_density_matrix_stays_a_ket():
    problem = replace(case("qubit-mpc"), mpc=qgen.Loop(samples=5))
    assert qgen.simulate(problem, mesolve_plant(np.zeros((2, 2)))).states.shape == (6, 2)


@pytest.mark.parametrize(
    "problem",
    [
        replace(case("qubit-mpc"), collapse=["0.2 * a", "0.1 * Z"]),
        replace(case("transmon-mpc"), collapse=["0.02 * a"], start=np.diag([0.9, 0.1, 0])),
    ],
    ids=["free", "device"],
)
def test_collapse_operators_act_as_in_qutip(problem, tmp_path):
    step = problem.duration / problem.steps
    settings = {"detuning": "0.02 * n", "noise": 1e-3, "kicks": qgen.Kick(20 * step, 0.2)}
    problem = replace(problem, mpc=qgen.Loop(samples=60, open_loop=True, **settings))
    loop = qgen.simulate(problem)
    theirs = qgen.simulate(problem, mesolve_plant(*(each.operator for each in problem.collapse)))
    assert np.abs(loop.states - theirs.states).max() < 1e-6
    assert np.linalg.norm(loop.states[-1]) ** 2 < 0.99
    end = qgen.simulate(replace(problem, collapse=(), start=problem.end.state, mpc=None)).states[0]
    fidelity = np.vdot(end, loop.states[-1] @ end).real
    assert np.cos(loop.distances[-1] / (1 + (problem.n == 1))) ** 2 == pytest.approx(fidelity)
    assert fidelity > 0.85
    loop.save(tmp_path / "loop.npz")
    loaded = qgen.load_result(tmp_path / "loop.npz")
    assert np.array_equal(loaded.open_loop_states, loop.open_loop_states)
    assert loaded.approaches == loop.approaches
    assert len(loaded.plot().axes) >= 4


def test_loss_under_a_carrier():
    problem = qgen.Problem(
        space="device",
        duration=1,
        steps=10,
        hamiltonian="4.5*Z + u*cos(9*t)*X",
        controls=qgen.Control(name="u", bounds=2),
        collapse="0.1 * Z",
        start=[1, 0],
        end=qgen.Boundary([0, 1], weight=100),
        mpc=qgen.Loop(samples=12),
    )
    loop, state = qgen.simulate(problem), qutip.basis(2, 0)
    for time, (u,) in zip(loop.times, loop.controls, strict=False):
        terms = [4.5 * qutip.sigmaz(), [u * qutip.sigmax(), lambda t: np.cos(9 * t)]]
        state = qutip.mesolve(
            terms, state, [time, time + 0.1], [0.1 * qutip.sigmaz()], options=OPTIONS
        ).final_state
    assert np.abs(loop.states[-1] - state.full()).max() < 1e-8
