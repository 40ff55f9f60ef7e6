"""Both device solvers' values, gradients and Hessians, against differences of SciPy's expm."""

from dataclasses import replace

import numpy as np
import pytest

import qgen
from qgen._compile import toolchain
from qgen._solve.driven import DriveSolver
from qgen._solve.sparse import SparseSolver
from qgen._transcription.drive import plan_drive
from qgen._transcription.transcription import transcribe

import recompute
from random_problems import random_hermitian, random_ket
from support import curvature, python, slope

STEPS, PENALTY, BARRIER = 5, 7, 0.3


def random_problem(random, levels, size, duration=2, controls=2, weight=3):
    """For a gate on `size` levels, or a state if that is 1."""
    ket = random_ket(random, levels)
    gate = np.linalg.qr(random_hermitian(random, size))[0]
    return qgen.Problem(
        space="device",
        duration=duration,
        steps=STEPS,
        tension=0.8,
        drift=random_hermitian(random, levels),
        controls=[qgen.Control(random_hermitian(random, levels)) for _ in range(controls)],
        start=random_ket(random, levels) if size == 1 else None,
        end=qgen.Boundary(ket, weight=weight)
        if size == 1
        else qgen.Gate(gate, range(levels - size, levels), weight),
    )


def with_costs(problem, random):
    kets = [random_ket(random, problem.n + 1) for _ in range(2)]
    return replace(
        problem,
        waypoints=qgen.Waypoint(0.4 * problem.duration, kets[0], 2),
        potentials=qgen.Point(kets[1], strength=2, radius=0.8),
    )


def penalised(problem, drive, cost):
    """The action in the drive's units, with a cost of each hard target's angle."""

    def function(point):
        controls = point.reshape(STEPS, -1) * drive.amplitude
        unitaries = recompute.device_replay(problem, controls)
        hard = [(node, stop) for node, stop in recompute.stops(problem)[1:] if stop.weight is None]
        angles = (recompute.device_angle(problem, stop, unitaries[node]) for node, stop in hard)
        return recompute.device_action(problem, controls) / drive.unit + sum(map(cost, angles))

    return function


def check_riccati(problem, random):
    form = transcribe(problem)
    drive = plan_drive(form, form.device)
    compiled = DriveSolver(form, drive).compiled
    controls, direction = 0.3 * random.normal(size=(2, STEPS, 2))
    controls = np.clip(controls, *0.8 * drive.bounds)
    unbounded = penalised(problem, drive, lambda angle: PENALTY * np.sin(angle) ** 2 / 2)

    def action(point):
        gaps = np.abs(point[:, None] - drive.bounds)
        return unbounded(point) - BARRIER * np.log(gaps[np.isfinite(gaps)]).sum() / STEPS

    shift, solved = 1e5, direction.ravel().copy()
    value, gradient = compiled.linearise(controls, PENALTY, BARRIER, shift, solved)
    assert value == pytest.approx(action(controls), rel=1e-12)
    assert gradient @ direction.ravel() == pytest.approx(
        slope(action, controls, direction), rel=1e-7
    )

    def compiled_gradient(point):
        return compiled.linearise(point, PENALTY, BARRIER, 1e9, solved.copy())[1]

    pushed = slope(compiled_gradient, controls, shift * solved.reshape(STEPS, 2))
    assert pushed == pytest.approx(
        shift * (direction.ravel() - shift * solved), abs=1e-7 * np.abs(pushed).max()
    )


@pytest.mark.parametrize("levels", [2, 3, 4])
@pytest.mark.parametrize("guards", [None, 0, 1])
@pytest.mark.parametrize("duration", [0.5, 6])
def test_riccati_with_weighted_targets(levels, guards, duration):
    random, size = np.random.default_rng(levels), 1 if guards is None else levels - guards
    check_riccati(with_costs(random_problem(random, levels, size, duration), random), random)


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("bounds", [None, (-1, 2), (None, 1)])
def test_riccati_with_exact_targets_and_bounds(size, bounds):
    random = np.random.default_rng(size)
    problem = random_problem(random, 3, size, weight=None)
    stop = {"state": random_ket(random, 3)} if size == 1 else {"gate": np.eye(size)}
    controls = [replace(problem.controls[0], bounds=bounds), problem.controls[1]]
    check_riccati(replace(problem, controls=controls, waypoints=qgen.Waypoint(0.8, **stop)), random)


def check_sparse(problem, random, pins=()):
    """With x = (H + shift)^-1 force, and Newton's step s = -(H + shift)^-1 gradient."""
    form = transcribe(problem)
    drive, count = plan_drive(form, form.device), STEPS * len(problem.controls)
    solver = SparseSolver(form, drive)
    action = penalised(problem, drive, lambda angle: 2 * PENALTY * np.sin(angle / 2) ** 2)
    point, force, direction = 0.3 * random.normal(size=(3, count))
    pinned, shift = np.zeros(count), 3000
    for index, side in pins:
        pinned[index], point[index] = side, drive.bounds[int(side > 0), 0] - 0.01 * side
    value, step, response = solver.compiled.linearise(point, PENALTY, shift, pinned, force)
    assert value + drive.constants.sum() == pytest.approx(action(point), rel=1e-11)

    direction *= pinned == 0
    assert step[pinned != 0] == pytest.approx(0.01 * pinned[pinned != 0], rel=1e-4)
    for solved, pushed in ((response, force @ direction), (step, -slope(action, point, direction))):
        length = np.linalg.norm(solved)
        bent = length * curvature(action, point, direction, solved / length)
        assert pushed - shift * solved @ direction == pytest.approx(bent, rel=2e-6)


@pytest.mark.parametrize(("levels", "size"), [(2, 1), (2, 2), (5, 3), (9, 4), (17, 1), (12, 10)])
@pytest.mark.parametrize("weight", [3, None])
@pytest.mark.parametrize("duration", [0.5, 9])
def test_sparse_with_each_shape_of_target(levels, size, weight, duration):
    random = np.random.default_rng(levels)
    check_sparse(random_problem(random, levels, size, duration, weight=weight), random)


@pytest.mark.parametrize("controls", [1, 3, 9])
@pytest.mark.parametrize("size", [1, 2])
def test_sparse_with_any_number_of_controls(controls, size):
    random = np.random.default_rng(controls)
    check_sparse(with_costs(random_problem(random, 5, size, controls=controls), random), random)


KET = np.array([1, 2j, 0, -1, 0.5, 1])
TERMS = {
    "free edges": {"edges": "free"},
    "a goal": {"end": qgen.Boundary(KET, infidelity=1e-3)},
    "a free end": {"end": qgen.Boundary(KET, "free")},
    "exact waypoints": {"waypoints": [qgen.Waypoint(0.4, KET), qgen.Waypoint(1.2, KET[::-1])]},
    "an exact waypoint before a goal": {
        "waypoints": qgen.Waypoint(0.8, KET[::-1]),
        "end": qgen.Boundary(KET, infidelity=1e-3),
    },
    "an exact waypoint before a weight": {"waypoints": qgen.Waypoint(0.8, KET)},
    "a subspace": {"potentials": qgen.Subspace(levels=[4, 5], strength=3, radius=1, sharpness=1)},
    "a cover": {"potentials": qgen.Cover([KET, KET[::-1]], strength=3, radius=1)},
    "a moving bump": {
        "potentials": qgen.Bump(["cos(t)", "sin(t)", 1, 0, 0, 1], strength=3, radius=1.5)
    },
    "a formula": {"potentials": qgen.Expression("(1 + t) * Abs(psi[0] + psi[1]) ** 4")},
    "sparse operators": {
        "dims": [2, 3],
        "drift": "n[0]*n[1]",
        "controls": [qgen.Control("a[1] + adag[1]"), qgen.Control("n[1] + Y[0]")],
    },
    "a gate on the way": {
        "start": None,
        "end": qgen.Gate("H", [1, 4]),
        "waypoints": [qgen.Waypoint(0.4, gate="X"), qgen.Waypoint(1.2, gate="S", weight=2)],
    },
    "a gate up to Z": {"start": None, "end": qgen.Gate("H", [1, 4], up_to="z")},
    "a weighted gate up to Z": {"start": None, "end": qgen.Gate("cnot", range(4), 2, up_to="z")},
}


@pytest.mark.parametrize("term", TERMS)
def test_sparse_with_each_term(term):
    random = np.random.default_rng(0)
    check_sparse(replace(random_problem(random, 6, 1), **TERMS[term]), random)


def test_sparse_with_samples_at_their_bounds():
    random = np.random.default_rng(0)
    problem = random_problem(random, 6, 2, weight=None)
    controls = [replace(problem.controls[0], bounds=(-1, 0.8)), problem.controls[1]]
    check_sparse(replace(problem, controls=controls), random, [(2, 1), (4, 1), (8, -1)])


@pytest.mark.parametrize("instructions", toolchain.instruction_sets()[1:])
@pytest.mark.slow
def test_sparse_with_narrower_vectors(instructions):
    chosen = ("-k", "each_shape or number_of_controls", "-p", "no:cacheprovider")
    settings = {"QGEN_INSTRUCTIONS": instructions, "CFLAGS": "-O1"}  # quicker to build
    process = python("-m", "pytest", __file__, *chosen, **settings)
    assert process.returncode == 0, process.stdout
