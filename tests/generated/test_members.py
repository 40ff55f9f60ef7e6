"""The dense solver's values against QuTiP, and its derivatives against differences."""

from dataclasses import replace

import numpy as np
import pytest

import qgen
from qgen._compile import toolchain
from qgen._solve.sparse import SparseSolver
from qgen._transcription.drive import plan_drive
from qgen._transcription.sparse_drive import Aim
from qgen._transcription.transcription import transcribe

import qutip_replay
import recompute
from random_problems import HAMILTONIANS, random_hermitian, random_ket
from support import curvature, python, slope

STEPS, PENALTY = 9, 7
KET, MIXED = np.array([1, 2j, -1]), np.diag([0.5, 0.3, 0.2])
LOSS = {"collapse": ["sqrt(g)*a", "0.3*n*g"]}
ENSEMBLE = {"ensemble": {"g": [0.3, 0.5, 0.4], "w": [2, 2.5, 2.7]}}
GATE = {"start": None, "end": qgen.Gate("H", [0, 2], up_to="z")}
HILLS = [qgen.Point(KET, strength=2, radius=0.8), qgen.Expression("t*abs(rho[0,2] - 2*i)**2")]
MIXTURES = {
    "an ensemble": ENSEMBLE,
    "two members": {"ensemble": {"g": [0.3, 0.5]}, **GATE},
    "a carrier": {**ENSEMBLE, "hamiltonian": HAMILTONIANS[2], "potentials": HILLS},
    "waypoints": {
        **ENSEMBLE,
        "waypoints": [qgen.Waypoint(2 / 3, KET, 2), qgen.Waypoint(4 / 3, KET)],
    },
    "loss": {**LOSS, "potentials": HILLS},
    "strong loss": {"collapse": ["sqrt(g)*a*12"]},
    "mixed states": {**LOSS, "start": MIXED, "end": MIXED[::-1, ::-1]},
    "a weight with loss": {**LOSS, **ENSEMBLE, "end": qgen.Boundary(KET, weight=3)},
    "a gate with loss": {**LOSS, **GATE, "potentials": HILLS, "hamiltonian": HAMILTONIANS[2]},
}


def device(levels=3, **changes):
    random = np.random.default_rng(0)
    fields = {
        "space": "device",
        "duration": 2,
        "steps": STEPS,
        "parameters": {"w": 2.5, "g": 0.4},
        "operators": {name: random_hermitian(random, levels) for name in "DAB"},
        "drift": "w*g*B",
        "hamiltonian": HAMILTONIANS[1],
        "controls": [qgen.Control(name="u"), qgen.Control("g*A", name="v")],
        "start": random_ket(random, levels),
        "end": random_ket(random, levels),
    }
    return qgen.Problem(**fields | changes)


def prepared(problem, aim=None, substeps=2):
    form, random = transcribe(problem), np.random.default_rng(1)
    counts = np.full(STEPS, substeps) if form.device.hamiltonian.is_timed else None
    solver = SparseSolver(form, plan_drive(form, form.device), aim or Aim(), counts)
    return solver, solver.admitted(0.3 * random.normal(size=(STEPS, 2)), 0.2, 0.8)


def check_derivatives(solver, point, closeness=3e-6):
    """With x = (H + shift)^-1 force, and Newton's step s = -(H + shift)^-1 gradient."""
    force, direction = 0.3 * np.random.default_rng(2).normal(size=(2, point.size))
    point, shift = point.ravel(), 100

    def linearise(pulse):
        return solver.compiled.linearise(pulse, PENALTY, shift, 0 * pulse, force)

    def value(pulse):
        return linearise(pulse)[0]

    _, step, response = linearise(point)
    for solved, pushed in ((response, force @ direction), (step, -slope(value, point, direction))):
        length = np.linalg.norm(solved)
        bent = length * curvature(value, point, direction, solved / length)
        assert pushed - shift * solved @ direction == pytest.approx(bent, rel=closeness)


@pytest.mark.parametrize("mixture", MIXTURES)
def test_derivatives(mixture):
    check_derivatives(*prepared(device(**MIXTURES[mixture])))


@pytest.mark.parametrize("levels", [2, 4, 5])
@pytest.mark.parametrize("changes", [ENSEMBLE, LOSS], ids=["ensemble", "loss"])
def test_each_size(levels, changes):
    problem = device(levels, **changes)
    solver, point = prepared(problem)
    check_derivatives(solver, point)
    missed = qutip_replay.infidelities(problem, point * solver.drive.amplitude)
    squares = 2 * missed if problem.collapse else 2 - 2 * np.sqrt(1 - missed)
    value, *_ = solver.compiled.linearise(point, PENALTY, 100, 0 * point, point)
    assert value - sum(solver.compiled.parts(point)) == pytest.approx(PENALTY * squares.sum() / 2)


@pytest.mark.parametrize("instructions", toolchain.instruction_sets()[1:])
@pytest.mark.slow
def test_narrower_vectors(instructions):
    chosen = ("-k", "each_size", "-p", "no:cacheprovider")
    settings = {"QGEN_INSTRUCTIONS": instructions, "CFLAGS": "-O1"}  # quicker to build
    process = python("-m", "pytest", __file__, *chosen, **settings)
    assert process.returncode == 0, process.stdout


SENSITIVE = {
    "a state": {},
    "a gate up to Z": GATE,
    "a carrier": {"hamiltonian": "(u*cos(w*t) + exp(g*v))*A + w**2*D"},
    "conditions and powers": {"drift": "(w < 3)*(g*B)**(1 + 1) + (w*A)**0"},
    "loss": {**LOSS, **GATE, "sensitivity": "full"},
    "its coherent part": {**LOSS, **GATE, "sensitivity": "coherent"},
}


@pytest.mark.parametrize("mixture", SENSITIVE)
def test_sensitivities_against_differences_of_qutips_replay(mixture):
    problem = device(insensitive=["w", "g"], **SENSITIVE[mixture])
    solver, point = prepared(problem, substeps=12)
    controls, sizes = point * solver.drive.amplitude, solver.form.device.parameter_sizes(2)
    plain = replace(problem, insensitive=())
    probed = replace(plain, collapse=()) if problem.sensitivity == "coherent" else plain
    slopes = [qutip_replay.sensitivity(probed, controls, name, 1e-3) for name in "wg"]
    # A ket that moves by 1 moves its density matrix by the root of 2.
    squares = np.sum(np.multiply(slopes, sizes) ** 2) / (1 if problem.collapse else 2)
    missed = qutip_replay.infidelities(plain, controls)[0]
    squares += 2 * missed if problem.collapse else 2 - 2 * np.sqrt(1 - missed)
    value, *_ = solver.compiled.linearise(point, PENALTY, 100, 0 * point, point)
    assert value - sum(solver.compiled.parts(point)) == pytest.approx(
        PENALTY * squares / 2, rel=1e-6
    )
    check_derivatives(*prepared(problem))


def test_the_action_is_the_members_mean():
    problem = device(**ENSEMBLE, potentials=HILLS[0], end=qgen.Boundary(KET, weight=3))
    solver, point = prepared(problem)
    controls = point * solver.drive.amplitude
    mean = np.mean([recompute.device_action(each, controls) for each in recompute.members(problem)])
    assert sum(solver.compiled.parts(point)) * solver.drive.unit == pytest.approx(mean, rel=1e-10)


def test_potentials_act_through_the_density_matrix():
    problem = device(**LOSS, potentials=HILLS)
    solver, point = prepared(problem)
    maps = qutip_replay.process(problem, point * solver.drive.amplitude)
    states, times = (
        np.array([qutip_replay.choi_state(problem, each) for each in maps]),
        recompute.grid(problem),
    )
    fidelities = (KET.conj() @ states @ KET).real / 6
    kets = np.column_stack([np.sqrt(fidelities), np.sqrt(1 - fidelities), 0 * times])
    hill = replace(problem, potentials=replace(HILLS[0], center=[1, 0, 0]))
    wanted = recompute.potential(hill, kets), times * np.abs(states[:, 0, 2] - 2j) ** 2
    found = solver.drive.unit * np.array(solver.compiled.parts(point)[1:3])
    assert found == pytest.approx(np.trapezoid(wanted, times), rel=1e-10)
