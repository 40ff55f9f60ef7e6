"""A device's step: its plan, what it can hold, and what may change as it runs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize

import qgen

import recompute
from random_problems import random_hermitian, random_ket
from support import case, qubit_device


def holder(**changes):
    fields = {
        "duration": 1,
        "steps": 10,
        "drift": "Z / 2",
        "controls": [qgen.Control(f"{axis} / 2", 2) for axis in "XYZ"],
        "end": qgen.Boundary([1, 1], weight=25),
        "mpc": qgen.Loop(samples=400),
    }
    return qubit_device(**fields | changes)


def run(controller, ket, samples):
    h, controls = controller.problem.duration / controller.problem.steps, []
    for _ in range(samples):
        step = controller.step(ket)
        ket = expm(-1j * h * step.hamiltonian) @ ket
        controls.append(step.controls)
    return ket, np.array(controls)


@pytest.mark.parametrize("seed", range(6))
def test_the_plan_is_the_minimum_that_slsqp_finds_within_all_limits(seed):
    random = np.random.default_rng(seed)
    levels, h = 2 + seed % 2, 0.2
    operators = [random_hermitian(random, levels) for _ in range(3)]
    start, end = random_ket(random, levels), random_ket(random, levels)
    end = start + 0.6 * end
    problem = qubit_device(
        duration=6 * h,
        steps=6,
        controls=[qgen.Control(each, (-0.2, 0.3), slew=0.6) for each in operators],
        limits=qgen.Limit([0, 1], 0.25),
        start=start,
        end=qgen.Boundary(end, weight=10 ** random.uniform(0, 3)),
    )
    applied = random.uniform(-0.15, 0.15, 3)

    def changes(u):
        return np.diff(u.reshape(6, 3), axis=0, prepend=[applied], append=[[0, 0, 0]]).ravel()

    def cost(u):
        reached = recompute.device_replay(problem, u.reshape(6, 3))[-1] @ problem.start.state
        miss = recompute.angle(problem.end.state, reached)
        return changes(u) @ changes(u) / (2 * h) + problem.end.weight * miss**2

    def slacks(u):
        norms = (u.reshape(6, 3)[:, :2] ** 2).sum(axis=1)
        return np.concatenate([0.12 - changes(u), 0.12 + changes(u), 0.25**2 - norms])

    best = minimize(
        lambda u: cost(u) / problem.end.weight,
        np.zeros(18),
        method="SLSQP",
        bounds=[(-0.2, 0.3)] * 18,
        constraints={"type": "ineq", "fun": slacks},
        options={"ftol": 1e-14, "maxiter": 500},
    )
    step = qgen.Controller(problem).step(start, applied=applied)
    assert step.status == "converged"
    assert step.value == pytest.approx(cost(best.x), rel=1e-5)
    assert step.controls == pytest.approx(best.x[:3], abs=1e-3)
    assert step.stage_cost == pytest.approx(np.sum((step.controls - applied) ** 2) / (2 * h))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"tension": 3},
        {"controls": [qgen.Control("X / 2", 2), qgen.Control("Y / 2", 2)], "end": [1, 0.5j]},
        # The least amplitudes that hold this are out of bounds.
        {"controls": [qgen.Control(f"{a} / 2", b) for a, b in zip("XYZ", (2, 2, 0.1), strict=True)],
         "end": [1, 0.55]},
        {"controls": [qgen.Control(name="a", bounds=(0, 3)), qgen.Control(name="phi")],
         "hamiltonian": "a*(cos(phi)*X + sin(phi)*Y)/2", "end": [1, 0.3 + 0.2j]},
    ],
)  # fmt: skip
def test_it_holds_any_state_that_its_controls_can(changes):
    end = qgen.Boundary(changes.get("end", [1, 1]), weight=25)
    loop = qgen.simulate(holder(**changes | {"end": end}))
    assert loop.distances[-20:].max() < 1e-7
    pushed = loop.hamiltonians[-1] @ loop.states[-1]
    assert np.linalg.norm(pushed - np.vdot(loop.states[-1], pushed) * loop.states[-1]) < 1e-6
    assert np.nanmin(loop.slacks) > -1e-9 * loop.values[0]


def test_a_state_that_it_cannot_hold_is_not_chased_by_whole_turns():
    drives = [qgen.Control("X / 2"), qgen.Control("Y / 2")]
    loop = qgen.simulate(holder(controls=drives, mpc=qgen.Loop(samples=100)))
    assert np.abs(loop.controls).max() < 10


@pytest.mark.parametrize(
    "problem",
    [
        holder(mpc=qgen.Loop(samples=400, detuning="0.3*Z + 0.2*X")),
        holder(potentials=qgen.Point([1, 0.3], strength=3, radius=0.3)),
        replace(case("qubit-device-mpc"), mpc=qgen.Loop(samples=400, detuning="-0.05*Z")),
        replace(
            case("transmon-mpc"), mpc=qgen.Loop(samples=400, detuning="0.005*(a + adag) + 0.01*n")
        ),
    ],
)
def test_offset_free(problem):
    free = replace(problem, mpc=replace(problem.mpc, offset_free=True))
    loop = qgen.simulate(free)
    assert loop.distances[-1] < 1e-6 < 1e-3 < qgen.simulate(problem).distances[-1]
    assert recompute.keeps_its_limits(problem, loop.controls, ends_at_rest=False)


def test_the_observer_learns_from_what_was_really_applied():
    problem = holder(mpc=qgen.Loop(offset_free=True))
    observing, plain = qgen.Controller(problem), qgen.Controller(holder())
    ket, applied = np.array([1, 0j]), None
    for _ in range(30):
        step = observing.step(ket, applied=applied)
        assert step.controls == pytest.approx(plain.step(ket, applied=applied).controls, abs=1e-4)
        applied = step.controls.round(1)
        ket = expm(-0.05j * np.tensordot(applied + np.array([0, 0, 1]), recompute.PAULI, 1)) @ ket


def test_bounds_limits_and_parameters_change_as_it_runs():
    drives = [qgen.Control(f"gain * {axis} / 2", 2, axis, slew=5) for axis in "XYZ"]
    problem = holder(drift="w * Z / 2", controls=drives, parameters={"w": 1, "gain": 1})
    controller = qgen.Controller(problem)
    ket, _ = run(controller, np.array([1, 0j]), 3)
    controller.update(bounds={"Y": 0.6}, parameters={"w": 0.5, "gain": 2})
    ket, controls = run(controller, ket, 200)
    assert np.abs(controls[:, 1]).max() <= 0.6
    assert controls[-1] == pytest.approx([0, 0, -0.25], abs=1e-3)
    controller.update(end=[1, -1], bounds=[None, (-1, 0.1), 1], limits=qgen.Limit(["X", "Y"], 0.3))
    ket, controls = run(controller, ket, 300)
    assert np.linalg.norm(controls[:, :2], axis=1).max() == pytest.approx(0.3, abs=1e-8)
    assert controls[:, 1].max() <= 0.1
    assert recompute.angle(controller.problem.end.state, ket) < 1e-4
    assert controller.time == pytest.approx(50.3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bounds": {"x": 0.1}}, r"control\[0\]: no amplitude keeps"),
        ({"bounds": {"z": 1}}, "bounds.*name of one control"),
        ({"bounds": [1]}, "each of the 2 controls"),
        ({"bounds": {0: (1, -1)}}, "lower bound first"),
        ({"parameters": {"w": 1}}, r"parameters\.w: unknown"),
    ],
)
def test_a_refused_update_changes_nothing(changes, message):
    harmed, spared = (qgen.Controller(case("qubit-device-mpc")) for _ in range(2))
    ket, _ = run(harmed, np.array([0, 1 + 0j]), 8)
    run(spared, np.array([0, 1 + 0j]), 8)
    with pytest.raises(qgen.InputError, match=message):
        harmed.update(**changes)
    for bad in ([9, 0], [0], [np.nan, 0]):
        with pytest.raises(qgen.InputError, match="applied"):
            harmed.step(ket, applied=bad, time=5)
    assert np.array_equal(harmed.step(ket).controls, spared.step(ket).controls)
    assert harmed.time == spared.time


def test_in_seconds_it_is_the_same_loop():
    problem = case("transmon-mpc")
    controls = [
        replace(each, bounds=1e9 * each.bounds[1], slew=1e18 * each.slew)
        for each in problem.controls
    ]
    end = replace(problem.end, weight=1e27)
    in_seconds = replace(
        problem, duration=5e-9, drift=1e9 * problem.drift, controls=controls, end=end
    )
    assert qgen.simulate(in_seconds).controls / 1e9 == pytest.approx(
        qgen.simulate(problem).controls, abs=1e-6
    )
