from dataclasses import replace

import numpy as np
import pytest

import qgen

import recompute
from support import case, qubit


def closed_form(tension, length, duration):
    """From rest to rest, with no potential."""
    root = np.sqrt(tension)
    return tension * length**2 / (2 * duration - 4 * np.tanh(root * duration / 2) / root)


def geodesic(tension, duration, **changes):
    ends = {"start": [1, 0, 0], "end": [np.cos(1.1), 0, 1j * np.sin(1.1)], **changes}
    return qgen.Problem(space="projective", duration=duration, tension=tension, **ends)


@pytest.mark.parametrize(("tension", "duration"), [(40, 1), (0.3, 7), (1e17, 20e-9)])
def test_the_action_meets_its_closed_form_as_h_squared(tension, duration):
    exact = closed_form(tension, 1.1, duration)
    grids = (geodesic(tension, duration, steps=steps) for steps in (125, 500, 2000))
    errors = np.array([qgen.solve(problem, 1).action / exact - 1 for problem in grids])
    assert errors[:-1] / errors[1:] == pytest.approx(16, rel=2e-3)


@pytest.mark.parametrize("tension", [0.01, 40, 4000])
def test_shooting_meets_the_closed_form(tension):
    motion = qgen.shoot(qubit(start=[0, 0, 1], end=[1, 0, -1], tension=tension))
    assert motion.action == pytest.approx(closed_form(tension, 0.75 * np.pi, 1), rel=1e-9)
    assert np.ptp(motion.energy) < 1e-7 * motion.action


def test_shooting_with_an_obstacle_and_waypoints_is_the_limit_of_the_grids():
    waypoints = [qgen.Waypoint(0.3, [1, -0.5, -0.6]), qgen.Waypoint(0.7, [7, 5, 0], 300)]
    end = qgen.Boundary([0.2, 0.8, 0.5], "free", 500)
    problem = replace(case("qubit-tension"), waypoints=waypoints, end=end, tension=300)
    coarse, fine = (qgen.solve(replace(problem, steps=steps)).action for steps in (1000, 2000))
    assert qgen.shoot(problem).action == pytest.approx((4 * fine - coarse) / 3, rel=1e-8)


@pytest.mark.parametrize("tension", [1e6, 1e12])
def test_a_vast_tension_pulls_the_path_to_constant_speed(tension):
    result = qgen.solve(geodesic(tension, 1))
    assert result.action == pytest.approx(recompute.intrinsic_action(result.problem, result.states))
    assert np.linalg.norm(result.hamiltonians[10:90], 2, axis=(1, 2)) == pytest.approx(
        1.1, rel=5e-3
    )


@pytest.mark.parametrize("method", ["intrinsic", "lifted"])
def test_a_march_retraces_the_plan_and_keeps_its_momentum(method):
    problem = replace(case("qubit-cap"), tension=9, steps=40, method=method)
    result = qgen.solve(problem)
    nodes = result.unitaries if method == "lifted" else result.states
    motion = qgen.march(problem, nodes=nodes[:4])
    assert np.abs(motion.bloch_vectors - result.bloch_vectors).max() < 1e-6
    assert np.ptp(motion.momentum("Z / 2")) < 1e-8
    if method == "lifted":
        assert result.action == pytest.approx(recompute.lifted_action(problem, nodes), rel=1e-10)


def test_the_equation_along_a_geodesic_has_its_closed_form():
    motion = qgen.integrate(qubit(start=[0, 0, 1], tension=4), acceleration=[1, 0, 0])
    angle = (np.cosh(2 * motion.times) - 1) / 4
    assert motion.bloch_vectors[:, 0] == pytest.approx(np.sin(angle), abs=1e-11)


def test_a_device_with_one_control_is_a_geodesic():
    device = {
        "controls": qgen.Control("X"),
        "start": [1, 0],
        "end": [np.cos(1.1), 1j * np.sin(1.1)],
    }
    problem = qgen.Problem(space="device", duration=2, steps=400, tension=9, **device)
    result = qgen.solve(problem)
    assert result.action == pytest.approx(closed_form(9, 1.1, 2), rel=1e-4)
    assert result.action == pytest.approx(recompute.device_action(problem, result.controls))


def test_a_loop_pays_for_its_speed_and_keeps_its_inequality():
    problem = case("qubit-mpc")
    problem = replace(problem, tension=30, end=replace(problem.end, velocity=None))
    loop, slack = qgen.simulate(problem), qgen.simulate(replace(problem, tension=0))
    assert loop.slacks[1:].min() > -1e-9
    assert np.abs(loop.hamiltonians[5:]).max() < 0.8 * np.abs(slack.hamiltonians[5:]).max()

    step, (before, here, after) = problem.duration / problem.steps, loop.states[6:9]
    logs = 2 * recompute.log(here, after), 2 * recompute.log(here, before)
    lagrangian = np.linalg.norm(sum(logs) / step**2) ** 2 + 30 * np.linalg.norm(logs[0] / step) ** 2
    stage = step * (lagrangian / 2 + recompute.potential(problem, here[None])[0])
    assert loop.stage_costs[7] == pytest.approx(stage, rel=1e-9)


def test_a_devices_loop_pays_for_its_amplitudes():
    end = qgen.Boundary([0, 1], weight=20)
    device = {"controls": qgen.Control("X / 2"), "start": [1, 0.1], "end": end, "tension": 2}
    loop = qgen.simulate(qgen.Problem(space="device", duration=2, steps=10, **device))
    u = loop.controls[:, 0]
    stages = np.diff(u, prepend=0) ** 2 / 0.4 + 0.2 * u**2
    assert loop.stage_costs == pytest.approx(stages, abs=1e-12)


@pytest.mark.parametrize("tension", [-1, "much", np.nan, [1]])
def test_refusals(tension):
    with pytest.raises(qgen.InputError, match="tension"):
        qubit(tension=tension)
