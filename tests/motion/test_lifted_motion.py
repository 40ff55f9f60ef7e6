"""The lifted method in `integrate`, `shoot` and `kernels`."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import qgen

import recompute
from random_problems import random_hermitian
from support import case, curvature, infidelity, qubit, slope

AXIAL = qgen.Axial([0, 0, 1], strength=9, radius=0.9)
DATA = {"hamiltonian": "X/2 + Z/3", "rate": "Y", "momentum": "Z - X/2"}


def qutrit(**changes):
    fields = {"space": "projective", "duration": 1.4, "method": "lifted", "tension": 0.8}
    ends = {
        "start": qgen.Boundary([1, 0, 0], [0, 0.5, 0.3j]),
        "end": qgen.Boundary([0, 0.6, 0.8j], [0.4, 0, 0]),
    }
    hill = qgen.Point([1, 1, 1j], strength=20, radius=0.5)
    return qgen.Problem(potentials=hill, **fields | ends | changes)


def test_without_a_force_the_equation_has_its_closed_form():
    """H = H0 + t H1 + t^2 M / 2 if the three commute."""
    motion = qgen.integrate(qubit(method="lifted"), hamiltonian="Z", rate="2*Z", momentum="-3*Z")
    assert motion.unitaries[-1] == pytest.approx(expm(-1.5j * recompute.PAULI[2]), abs=1e-11)
    assert motion.states == pytest.approx(motion.unitaries @ motion.states[0])


def test_the_march_tends_to_the_equation_which_keeps_its_energy_and_momentum():
    problem = qubit(method="lifted", potentials=AXIAL, tension=1.5, duration=1.3)
    exact = qgen.integrate(problem, **DATA)
    marches = [qgen.march(replace(problem, steps=steps), **DATA) for steps in (100, 200)]
    misses = [np.abs(each.unitaries[-1] - exact.unitaries[-1]).max() for each in marches]
    assert misses[0] / misses[1] == pytest.approx(4, rel=0.05)
    assert np.ptp(exact.energy) + np.ptp(exact.momentum("Z")) + exact.norm_error.max() < 1e-9
    assert marches[1].momentum("Z")[0] == pytest.approx(exact.momentum("Z")[0], rel=1e-4)
    stepped = qgen.integrate(problem, scheme="rk4", project=True, **DATA)
    assert stepped.unitaries == pytest.approx(exact.unitaries, abs=1e-6)
    assert stepped.norm_error.max() < 1e-14


def test_acceleration_and_jerk_are_lifted_horizontally():
    """The two methods then start with the same three derivatives, and part as t^4."""
    push, gaps = {"acceleration": [0, 1, 2j], "jerk": [0, -3, 1]}, []
    for duration in (0.1, 0.05):
        lifted = qutrit(duration=duration)
        ends = (
            qgen.integrate(p, **push).states[-1] for p in (lifted, replace(lifted, method=None))
        )
        gaps.append(np.sqrt(infidelity(*ends)))
    assert gaps[0] / gaps[1] > 15


@pytest.mark.parametrize(
    ("method", "data", "words"),
    [
        ("intrinsic", {"rate": "X"}, "rate: not used"),
        ("lifted", {"rate": "X", "jerk": [0, 0, 1]}, "rate: want it in place of"),
    ],
)
def test_initial_data_that_do_not_belong_are_refused(method, data, words):
    with pytest.raises(qgen.InputError, match=words):
        qgen.integrate(qubit(method=method), **data)


@pytest.mark.parametrize(
    "make",
    [
        lambda: case("qubit-cap-lifted"),
        lambda: qutrit(waypoints=qgen.Waypoint(0.7, [1, 1j, 1], weight=20)),
        lambda: qubit(
            method="lifted",
            end=qgen.Boundary(formula="1 - z", weight=6),
            waypoints=qgen.Waypoint(0.5, [1, 0, 0]),
        ),
    ],
    ids=["cap", "qutrit", "terminal cost"],
)
def test_shooting_finds_the_grids_limit(make):
    found = qgen.solve(make())
    coarse, fine = (qgen.solve(replace(make(), steps=k), guess=found) for k in (400, 800))
    shot = qgen.shoot(make(), guess=found)
    assert shot.action == pytest.approx((4 * fine.action - coarse.action) / 3, rel=1e-8)
    assert shot.unitaries == pytest.approx(fine.unitaries[::8], abs=1e-4)


def defined_action(problem, unitaries):
    """From mathematics.md, with each generator in the lab frame."""
    h, identity = problem.duration / problem.steps, np.eye(problem.n + 1)
    turns = unitaries[1:] @ unitaries[:-1].conj().swapaxes(1, 2)
    generators = 2 / h * np.linalg.solve(turns + identity, turns - identity)

    def squared(matrices):
        return recompute.scale(problem) ** 2 / 2 * (np.abs(matrices) ** 2).sum()

    total = squared(np.diff(generators, axis=0)) / (2 * h)
    total += problem.tension * h * squared(generators) / 2
    for end, generator in ((problem.start, generators[0]), (problem.end, generators[-1])):
        if not isinstance(end.velocity, str):
            half = np.outer(
                recompute.velocity(problem, end), recompute.ket(problem, end.state).conj()
            )
            total += squared(generator - half + half.conj().T) / h
    kets = unitaries @ recompute.ket(problem, problem.start.state)
    total += h * np.trapezoid(recompute.potential(problem, kets))
    for node, stop in recompute.stops(problem):
        missed = recompute.angle(recompute.ket(problem, stop.state), kets[node])
        total += (stop.weight or 0) * (recompute.scale(problem) * missed) ** 2
    return total


@pytest.mark.parametrize(
    "problem",
    [
        qutrit(steps=8, end=qgen.Boundary([0, 1, 1j], weight=5)),
        qutrit(steps=8),
        qubit(method="lifted", steps=7, potentials=AXIAL, end=qgen.Boundary([0, 1, 0], "free")),
    ],
    ids=["weighted", "exact", "qubit"],
)
def test_the_kernels_take_unitaries(problem):
    result, kernels, random = qgen.solve(problem), qgen.kernels(problem), np.random.default_rng(0)
    assert kernels.action(result.unitaries) == pytest.approx(result.action, rel=1e-9)
    assert np.abs(kernels.residual(result.unitaries)).max() < 1e-5

    turns = [expm(0.1j * random_hermitian(random, problem.n + 1)) for _ in result.unitaries]
    path = np.array([np.eye(problem.n + 1), *turns[1:]]) @ result.unitaries
    frames, jacobian = kernels.frames(path), kernels.jacobian(path)
    moves = random.normal(size=(2, *frames.shape[:2]))
    moves[:, 0] = 0
    moves[:, -1, : 2 * problem.n] *= problem.end.weight is not None

    def action(move):
        generators = np.einsum("ka,kaij->kij", move, frames) @ path.conj().swapaxes(1, 2)
        return defined_action(problem, expm(generators) @ path)

    along = np.vdot(kernels.residual(path), np.einsum("ka,kaij->kij", moves[0], frames)).real
    assert kernels.action(path) == pytest.approx(action(0 * moves[0]), rel=1e-11)
    assert along == pytest.approx(slope(action, 0 * moves[0], moves[0]), rel=1e-8)
    mixed = moves[0].ravel() @ jacobian @ moves[1].ravel()
    assert mixed == pytest.approx(curvature(action, 0 * moves[0], *moves), rel=1e-6)


def test_the_kernels_ode_is_that_of_integrate():
    problem = qubit(method="lifted", potentials=AXIAL, duration=1.3)
    x, y, z = recompute.PAULI
    start = np.ravel([np.eye(2), x / 2 + z / 3, y, z - x / 2])
    end = solve_ivp(qgen.kernels(problem).ode, (0, 1.3), start, rtol=1e-11, atol=1e-12).y[:4, -1]
    assert end == pytest.approx(qgen.integrate(problem, **DATA).unitaries[-1].ravel(), abs=1e-8)


def test_kets_are_refused_where_unitaries_are_wanted():
    result = qgen.solve(qutrit(steps=8))
    with pytest.raises(qgen.InputError, match=r"unitaries, of shape \(9, 3, 3\)"):
        qgen.kernels(result.problem).action(result.states)
    with pytest.raises(qgen.InputError, match="far from unitary"):
        qgen.kernels(result.problem).action(2 * result.unitaries)
