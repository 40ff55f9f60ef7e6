"""The controller with the lifted method, and with a user's Lagrangian."""

import copy
from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize

import qgen

import own_lagrangians as own
import precise
import recompute
from support import case, infidelity, qubit, wall_loop

HILL = qgen.Point([1, 1, 0.4j], strength=30, radius=0.4)


def lifted_cap(velocity=None, **settings):
    problem = case("qubit-mpc")
    end = replace(problem.end, velocity=velocity)
    return replace(problem, method="lifted", end=end, mpc=qgen.Loop(**settings))


def qutrit_loop(velocity=None, **changes):
    ends = {"start": [1, 0, 0], "end": qgen.Boundary([0.3, 1, 0.5j], velocity, weight=40)}
    fields = {"space": "projective", "duration": 0.6, "steps": 5, "potentials": HILL}
    return qgen.Problem(**fields | ends | changes)


def cayley_generator(hamiltonian, h):
    turn, identity = expm(-1j * h * hamiltonian), np.eye(len(hamiltonian))
    return 2j / h * np.linalg.solve(turn + identity, turn - identity)


def least_lifted_cost(problem, ket, last):
    """J from its definition, minimised by BFGS over Hermitian generators."""
    h, levels, scale = problem.duration / problem.steps, len(ket), recompute.scale(problem)

    def cost(entries):
        square = entries.reshape(-1, levels, levels)
        generators = (square + square.swapaxes(1, 2) + 1j * (square - square.swapaxes(1, 2))) / 2
        kets = [ket]
        for half in -0.5j * h * generators:
            kets.append(np.linalg.solve(np.eye(levels) - half, kets[-1] + half @ kets[-1]))
        rest = [0 * last] * (problem.end.velocity is None)
        changes = np.diff([last, *generators, *rest], axis=0)
        missed = scale * recompute.angle(recompute.ket(problem, problem.end.state), kets[-1])
        heights = h * recompute.potential(problem, np.array(kets[:-1])).sum()
        smoothness = scale**2 * (np.abs(changes) ** 2).sum() / (4 * h)
        return smoothness + heights + problem.end.weight * missed**2

    start = np.tile((last.real + last.imag).ravel(), problem.steps)
    return minimize(cost, start, method="BFGS", options={"gtol": 1e-7}).fun


@pytest.mark.parametrize(
    "problem",
    [lifted_cap(), lifted_cap("free"), qutrit_loop(method="lifted")],
    ids=["at rest", "free", "qutrit"],
)
def test_a_lifted_step_minimises_the_defined_cost(problem):
    controller, h = qgen.Controller(problem), problem.duration / problem.steps
    ket = recompute.ket(problem, problem.start.state) + 0j
    for _ in range(3):
        last = controller.step(ket)
        ket = expm(-1j * h * last.hamiltonian) @ ket
        assert infidelity(last.prediction[1], ket) < 1e-26
    step, least = (
        controller.step(ket),
        least_lifted_cost(problem, ket, cayley_generator(last.hamiltonian, h)),
    )
    assert step.status == "converged"
    assert step.value == pytest.approx(least, rel=1e-7)


def test_the_lifted_value_falls_with_the_end_at_rest():
    loop = qgen.simulate(lifted_cap())
    assert np.nanmin(loop.slacks) > -1e-8
    assert loop.distances[-1] < 0.2 < loop.distances[0]


def test_a_lifted_loop_is_offset_free_under_a_detuning():
    loop = qgen.simulate(lifted_cap(offset_free=True, detuning="0.3 * Z / 2", samples=400))
    assert loop.distances[-1] < 1e-6


def test_a_lifted_loop_follows_a_moving_end():
    circle = qgen.Boundary(["0.6*cos(t/2)", "0.6*sin(t/2)", -0.8], weight=25)
    loop = qgen.simulate(replace(lifted_cap(samples=300), end=circle, potentials=()))
    assert loop.distances[-1] < 1e-6


def test_a_lifted_loop_goes_round_a_wall_and_keeps_its_clearance():
    loop = qgen.simulate(replace(wall_loop(25, clearance=0.1), method="lifted"))
    assert loop.approaches[0].distance >= 0.1
    assert loop.distances[-1] < 1e-3


def test_a_lifted_controller_takes_a_velocity_and_can_be_copied_and_updated():
    moving = replace(lifted_cap(), start=qgen.Boundary([0, 0, -1], [0.5, 1, 0]))
    resting = qgen.Controller(replace(moving, start=[0, 0, -1]))
    controller = qgen.Controller(moving)
    first = controller.step([0, 0, -1])
    assert resting.step([0, 0, -1], [0.5, 1, 0]).value == pytest.approx(first.value, rel=1e-7)
    twin = copy.deepcopy(controller)
    twin.update(end=moving.end.state)
    steps = [each.step(first.prediction[1]) for each in (controller, twin)]
    assert steps[0].hamiltonian == pytest.approx(steps[1].hamiltonian, abs=1e-6)


def own_cost(problem, stated, kets, velocity, time):
    h = mp.mpf(problem.duration) / problem.steps
    kets = [precise.unit(ket) for ket in kets]
    total = problem.end.weight * precise.angle([precise.unit(problem.end.state)], kets[-1]) ** 2
    for j in range(problem.steps + (problem.end.velocity is None)):
        v = precise.log(kets[j], kets[j + 1]) / h if j < problem.steps else 0 * kets[j]
        arriving = -precise.log(kets[j], kets[j - 1]) / h if j else precise.vector(velocity)
        motion = own.Motion(problem, kets[j], v, (v - arriving) / h, time + j * h)
        height = precise.potential(problem, HILL, kets[j], 0, None) if j < problem.steps else 0
        total += h * (stated.function(motion) + height)
    return float(total)


@pytest.mark.parametrize("velocity", [None, "free"])
def test_a_step_minimises_the_cost_of_a_users_lagrangian(velocity):
    random = np.random.default_rng(1)
    stated = own.random_lagrangian(random, "projective")
    operators = own.random_problem(random, "projective", 2, stated).operators
    problem = qutrit_loop(velocity, lagrangian=stated.text, operators=operators)
    given = np.array([0, 0.4, 0.2j])
    step = qgen.Controller(problem).step([1, 0, 0], given, time=0.3)
    turn = step.prediction[0, 0]
    assert step.status == "converged"
    assert step.value == pytest.approx(
        own_cost(problem, stated, step.prediction, turn * given, 0.3), 1e-9
    )
    moves = 1e-4 * (random.normal(size=(6, 3, 2)) @ [1, 1j]) * (np.arange(6) > 0)[:, None]
    for path in (step.prediction + moves, step.prediction - moves):
        assert own_cost(problem, stated, path, turn * given, 0.3) > step.value


def test_a_moving_end_is_followed_under_a_lagrangian_that_changes_with_time():
    circle = qgen.Boundary(["0.6*cos(t/2)", "0.6*sin(t/2)", -0.8], weight=50)
    timed = "(1.5 + sin(t))*(abs(A)**2 + 3*A[2]**2)/2"
    problem = qubit(
        duration=0.5, steps=10, end=circle, lagrangian=timed, mpc=qgen.Loop(samples=600)
    )
    assert qgen.simulate(problem).distances[-1] < 1e-6


def test_the_value_falls_even_if_resting_has_a_cost():
    end = qgen.Boundary([0, 0.8, 0.6], weight=25)
    problem = qubit(duration=0.5, steps=10, end=end, lagrangian="abs(A)**2/2 + A[2]**2 + 2 + x*t")
    assert np.nanmin(qgen.simulate(problem).slacks) > -1e-9


@pytest.mark.parametrize(
    "key",
    [
        {"speed_limit": 5},
        {"free": {"duration": [0.1, 1]}},
        {"end": qgen.Boundary(formula="p0", weight=1)},
    ],
)
def test_what_a_loop_cannot_honour_is_refused(key):
    with pytest.raises(qgen.InputError, match=f"^{next(iter(key))}"):
        qgen.Controller(qutrit_loop(**key))
