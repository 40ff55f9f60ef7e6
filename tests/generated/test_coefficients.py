"""The series' derivatives for any Hamiltonian, with the barrier and the stretch of time."""

import numpy as np
import pytest

import qgen
from qgen._solve.sparse import SparseSolver
from qgen._transcription.drive import plan_drive
from qgen._transcription.replay import replay_steps
from qgen._transcription.sparse_drive import Aim
from qgen._transcription.transcription import transcribe

from random_problems import HAMILTONIANS, random_hermitian, random_ket
from support import curvature, slope

STEPS = 4
SAMPLED = [HAMILTONIANS[0], ["u*v*A", np.cos(np.arange(7))]]


def device(hamiltonian, size=1, duration=2, **changes):
    random = np.random.default_rng(0)
    return qgen.Problem(
        space="device",
        duration=duration,
        steps=STEPS,
        parameters={"w": 2.5},
        operators={name: random_hermitian(random, 3) for name in "DAB"},
        hamiltonian=hamiltonian,
        controls=[qgen.Control(bounds=(-2, 3), name="u", slew=9), qgen.Control(name="v")],
        limits=qgen.Limit(["u", "v"], 4),
        start=random_ket(random, 3) if size == 1 else None,
        end=random_ket(random, 3) if size == 1 else qgen.Gate("H", [0, 2]),
        **changes,
    )


def solver_of(problem, aim, substeps):
    form = transcribe(problem)
    counts = np.broadcast_to(substeps, STEPS) if form.device.hamiltonian.is_timed else None
    return SparseSolver(form, plan_drive(form, form.device), aim, counts)


@pytest.mark.parametrize("hamiltonian", [*HAMILTONIANS, SAMPLED], ids=range(4))
@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize("aim", [Aim(), Aim("duration", (0.1, 1.5))], ids=lambda aim: aim.name)
def test_gradient_and_hessian_against_differences(hamiltonian, size, aim):
    hill = qgen.Point([1, 1j, 0], strength=2, radius=0.8)
    problem = device(hamiltonian, size, potentials=[] if aim.stretches else hill)
    solver, random = solver_of(problem, aim, [1, 3, 2, 1]), np.random.default_rng(1)
    point = solver.admitted(0.3 * random.normal(size=(STEPS, 2)), 0.2, 0.83)
    force, direction = 0.3 * random.normal(size=(2, *point.shape))
    if aim.stretches:  # all steps stretch alike
        direction[:, -1] = direction[0, -1]
    point, force, direction, shift = point.ravel(), force.ravel(), direction.ravel(), 300

    def linearise(pulse):
        return solver.compiled.linearise(pulse, 7, shift, 0 * pulse, force, 0.3)

    def value(pulse):
        return linearise(pulse)[0]

    _, step, response = linearise(point)
    for solved, pushed in ((response, force @ direction), (step, -slope(value, point, direction))):
        if aim.stretches:
            assert np.ptp(solved[2::3]) < 1e-3 * np.abs(solved).max()
            solved[2::3] = solved[2::3].mean()
        length = np.linalg.norm(solved)
        bent = length * curvature(value, point, direction, solved / length)
        # The stretches are tied by springs, which give a little.
        closeness = {"rel": 1e-3, "abs": 1e-7} if aim.stretches else {"rel": 2e-6}
        assert pushed - shift * solved @ direction == pytest.approx(bent, **closeness)


@pytest.mark.parametrize("stretch", [1, 0.7])
def test_the_error_of_the_substeps_falls_with_their_fourth_power(stretch):
    problem, pulse = device(HAMILTONIANS[2]), np.linspace(-0.5, 1, 2 * STEPS).reshape(-1, 2)
    turns, _ = replay_steps(transcribe(problem).device.hamiltonian, pulse, stretch * 2 / STEPS)
    exact, errors = np.linalg.multi_dot([*turns[::-1], problem.start.state]), []
    for substeps in (4, 8):
        solver = solver_of(problem, Aim("duration", (0.1, 2)), substeps)
        last = solver.path(solver.admitted(pulse / solver.drive.amplitude, 1e-3, stretch))[0, -1, 0]
        errors.append(np.linalg.norm(last - np.vdot(exact, last) * exact))
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.03)
