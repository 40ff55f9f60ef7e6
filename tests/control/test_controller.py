import copy
import pickle
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import qgen
from qgen._compile import loader

import recompute
from random_problems import random_ket
from support import case, python, wall_loop

SOUTH = np.array([0.0, 0, -1])


def run(controller, ket, samples):
    step = controller.problem.duration / controller.problem.steps
    for _ in range(samples):
        answer = controller.step(ket)
        ket = expm(-1j * step * answer.hamiltonian) @ ket
    return ket, answer


def horizon_cost(problem, velocity, kets):
    """J and the first stage cost, from their definitions, for kets in the projective space."""
    h, target = problem.duration / problem.steps, problem.end.state
    bends = [recompute.log(kets[0], kets[1]) - h * velocity]
    bends += [
        recompute.log(b, a) + recompute.log(b, c)
        for a, b, c in zip(kets, kets[1:], kets[2:], strict=False)
    ]
    distances = recompute.angle(target, kets) ** 2
    stages = np.sum(np.abs(bends) ** 2, axis=1) / (2 * h**3)
    stages += h * (recompute.potential(problem, kets) + problem.mpc.tracking * distances)[:-1]
    braking = recompute.angle(kets[-1], kets[-2]) ** 2 / (2 * h**3)
    return stages.sum() + problem.end.weight * distances[-1] + braking, stages[0]


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_the_decrease_inequality(n, seed):
    random = np.random.default_rng([n, seed])
    ket, target = random_ket(random, n + 1), random_ket(random, n + 1)
    obstacle = qgen.Point(
        ket + target * np.sign(np.vdot(target, ket)) + 0.2 * random_ket(random, n + 1),
        strength=50,
        radius=0.2,
        sharpness=3,
    )
    problem = qgen.Problem(
        space="projective",
        duration=0.6,
        steps=12,
        start=ket,
        end=qgen.Boundary(target, weight=60),
        potentials=obstacle,
        mpc=qgen.Loop(tracking=5 * (seed % 2)),
    )
    controller, velocity, bound = qgen.Controller(problem), 0 * ket, np.inf
    for sample in range(60):
        step = controller.step(ket)
        kets = step.prediction * np.vdot(step.prediction[0], ket)
        value, stage_cost = horizon_cost(problem, velocity, kets)
        assert (step.value, step.stage_cost) == pytest.approx(
            (value, stage_cost), rel=1e-8, abs=1e-12
        )
        assert value <= bound + 1e-10
        assert step.slack == pytest.approx(
            bound - value if sample else np.nan, abs=1e-8, nan_ok=True
        )
        last = (
            recompute.potential(problem, kets[-1:])[0]
            + problem.mpc.tracking * recompute.angle(target, kets[-1]) ** 2
        )
        bound = value - stage_cost + 0.05 * last
        ket = expm(-0.05j * step.hamiltonian) @ ket
        velocity = -1j * (step.hamiltonian @ ket - np.vdot(ket, step.hamiltonian @ ket) * ket)


def test_every_form_of_a_measurement_gives_the_same_step():
    forms = [
        (SOUTH,), ([0, 0, -3],), (np.array([0, 1j]),), ([0, 1],), (np.diag([0, 1]),),
        (np.array([[0.0, 1], [0, 1], [-1, 1]])[:, 0],), (SOUTH, [2, 0, 0]), ([0, 1j], [1j, 0]),
        (SOUTH, np.array([2.0, 0, 0])), (np.array([0, 1j]), np.array([1j, 0])),
        (np.diag([0.1, 0.9]),), (np.diag([0.1, 0.9]), [2, 0, 0]), (np.array([[0.0], [1]]),),
    ]  # fmt: skip
    first, *others = (qgen.Controller(case("qubit-mpc")).step(*form).hamiltonian for form in forms)
    assert np.abs(others - first).max() < 1e-9
    assert (
        np.abs(qgen.Controller(case("qubit-mpc")).step(SOUTH, [0, 0, 0]).hamiltonian - first).max()
        > 0.1
    )


@pytest.mark.parametrize(
    "bad",
    [
        (np.array([0, np.nan, 1]),),
        (np.zeros(3),),
        (np.ones(4),),
        (np.eye(2),),
        (None,),
        (SOUTH, [np.inf, 0, 0]),
        (SOUTH, [1e4, 0, 0]),
    ],
)
def test_a_bad_measurement_leaves_the_controller_as_it_was(bad):
    harmed, spared = (qgen.Controller(case("qubit-mpc")) for _ in range(2))
    ket, _ = run(harmed, np.array([0, 1 + 0j]), 3)
    run(spared, np.array([0, 1 + 0j]), 3)
    with pytest.raises(qgen.InputError, match=r"state|velocity"):
        harmed.step(*bad)
    assert np.array_equal(harmed.step(ket).hamiltonian, spared.step(ket).hamiltonian)


def test_a_measurement_opposite_to_the_prediction():
    controller = qgen.Controller(case("qubit-mpc"))
    assert controller.step(-SOUTH).status == "converged"


def test_an_answer_is_not_overwritten_by_the_next():
    controller = qgen.Controller(case("qubit-mpc"))
    first = controller.step(SOUTH)
    kept = first.hamiltonian.copy()
    controller.step([1, 0, 0])
    assert np.array_equal(first.hamiltonian, kept)


def test_the_iteration_cap_is_kept_and_reported():
    controller = qgen.Controller(replace(case("qubit-mpc"), mpc=qgen.Loop(iterations=1)))
    ket, step = run(controller, np.array([1, 1j]) / np.sqrt(2), 1)
    assert (step.status, step.converged, step.iterations) == ("iteration_limit", False, 1)
    ket, _ = run(controller, ket, 150)
    assert (
        2 * recompute.angle(recompute.ket(controller.problem, controller.problem.end.state), ket)
        < 0.11
    )


def test_target_centres_and_parameters_change_with_no_build(monkeypatch):
    formula = qgen.Expression(
        "a * exp(-((x - 0.9)**2 + (z - 0.3)**2) / w**2) + 5 * y**4", {"a": 1, "w": 0.4}
    )
    problem = case("qubit-mpc")
    controller = qgen.Controller(replace(problem, potentials=[*problem.potentials, formula]))
    ket, _ = run(controller, np.array([0, 1 + 0j]), 5)
    monkeypatch.setattr(loader, "_cached", None)
    moved = [
        replace(problem.potentials[0], center=[0, 1, 0]),
        replace(formula, parameters={"a": 900, "w": 1}),
    ]
    controller.update(end=[0, 0, 1], potentials=moved, parameters={"a": 0})
    with pytest.raises(qgen.InputError, match=r"end\.state"):
        controller.update(end=[0, 0, 0])
    ket, _ = run(controller, ket, 200)
    assert abs(ket[0]) == pytest.approx(1, abs=1e-6)


LOOPS = {
    "plain": lambda: case("qubit-mpc"),
    "detour": lambda: wall_loop(25),
    "clearance": lambda: wall_loop(25, clearance=0.1),
    "moving": lambda: replace(
        wall_loop(25), end=qgen.Boundary(["-1", "cos(t)", "sin(t)"], None, 25)
    ),
    "device": lambda: replace(
        case("qubit-device-mpc"), mpc=qgen.Loop(samples=200, offset_free=True, detuning="-0.1 * Z")
    ),
    "device on a detour": lambda: replace(
        case("qubit-device-mpc"),
        end=qgen.Boundary([1, 0.2], weight=25),
        controls=[qgen.Control(f"{axis} / 2", 2, axis.lower()) for axis in "XYZ"],
        potentials=qgen.Region(
            arcs=[[[1, -2j], [1, 1], [1, 2j]]], strength=0, radius=1, clearance=0.05
        ),
    ),
    "timed device": lambda: replace(
        case("qubit-device-mpc"),
        hamiltonian="0.1*cos(t)*Z",
        limits=qgen.Limit([0, 1], "1.4 + 0.1*sin(t)"),
    ),
}


@pytest.mark.parametrize("name", LOOPS)
def test_a_copy_carries_on_exactly_and_alone(name):
    loop = qgen.simulate(LOOPS[name]())
    controller = qgen.Controller(loop.problem)
    copiers = copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))
    for sample, ket in enumerate(loop.states[:-1]):
        if sample % 7 == 0:
            original, controller = controller, copiers[sample % 3](controller)
            original.step(np.array([1, 0.3j]))
        step = pickle.loads(pickle.dumps(controller.step(ket)))
        assert np.array_equal(step.hamiltonian, loop.hamiltonians[sample])
        assert step.status == loop.statuses[sample]


@pytest.mark.parametrize("name", LOOPS)
def test_a_step_runs_no_python_and_keeps_no_memory(name):
    loop = qgen.simulate(LOOPS[name]())
    controller, calls = qgen.Controller(loop.problem), set()
    measured = [*loop.states[:-9], *loop.density_matrices[-9:]]
    controller.step(measured[0])
    sys.setprofile(lambda frame, event, _: event == "call" and calls.add(frame.f_code.co_name))
    try:
        for state in measured[1:]:
            controller.step(state)
    finally:
        sys.setprofile(None)
    assert calls == {"step"}
    tracemalloc.start()
    for state in measured:
        controller.step(state)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000  # one answer


@pytest.mark.slow
def test_a_million_steps_run_in_constant_memory():
    program = """
import resource, numpy as np, qgen
from qgen._paper.scenes import horizon
controller, ket = qgen.Controller(horizon()), np.array([0, 1 + 0j])
for samples in (20_000, 1_000_000):
    for _ in range(samples):
        ket = controller.step(ket).prediction[1]
    print(int(open("/proc/self/statm").read().split()[1]) * resource.getpagesize())
"""
    before, after = map(int, python("-c", program).stdout.split())
    assert after - before < 500_000


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"end": [1, 0, 0]}, "with a weight"),
        ({"waypoints": qgen.Waypoint(0.25, [1, 0, 0])}, "waypoint"),
        (
            {"end": qgen.Boundary([0, 0.1, 1], weight=1), "mpc": qgen.Loop(offset_free=True)},
            r"outside potential\[0\]",
        ),
        ({"mpc": qgen.Loop(kicks=qgen.Kick(0.52, 0.1))}, "such as 0.5"),
        ({"mpc": qgen.Loop(kicks=qgen.Kick(0.5))}, "an angle or an operator"),
        ({"mpc": qgen.Loop(detuning="a")}, "mpc.detuning: not Hermitian"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(qgen.InputError, match=message):
        qgen.Controller(replace(case("qubit-mpc"), **changes))
