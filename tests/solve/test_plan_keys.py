"""A speed limit, a free duration and a terminal cost."""

import json
from dataclasses import replace

import numpy as np
import pytest

import qgen
from qgen._cli.main import main

import recompute
from random_problems import random_ket
from support import EXPECTED, PROBLEMS, case, qubit, qubit_device

QUARTER = {"start": [0, 0, 1], "end": [1, 0, 0]}
DISTANCE = np.pi / 2


def speeds(result):
    pairs = zip(result.states[:-1], result.states[1:], strict=True)
    angles = np.array([recompute.angle(*pair) for pair in pairs])
    return recompute.scale(result.problem) * angles * len(angles) / result.duration


@pytest.mark.parametrize("name", ["speed-limit", "free-duration", "terminal-cost"])
def test_reference_actions(name, tmp_path, capsys):
    files = "-o", str(tmp_path / "plan.npz"), "--plot", str(tmp_path / "plan.png")
    assert main(["solve", str(PROBLEMS / f"{name}.toml"), "--json", *files]) == 0
    action = json.loads(capsys.readouterr().out)["action"]
    assert action == pytest.approx(EXPECTED["action"][name], rel=1e-8)
    assert qgen.solve(qgen.load_result(files[1]).problem).action == pytest.approx(action, rel=1e-9)


@pytest.mark.parametrize("excess", [1.01, 1.1, 1.4])
def test_a_limited_geodesic_has_its_closed_form(excess):
    """The speed rises as a parabola for a time tau, cruises, and falls again."""
    limit = excess * DISTANCE
    rise = 1.5 * (1 - DISTANCE / limit)
    result = qgen.solve(qubit(speed_limit=limit, steps=2000, **QUARTER))
    assert result.action == pytest.approx(4 * limit**2 / (3 * rise), rel=2e-3)
    assert limit * (1 - 1e-8) < speeds(result).max() <= limit


@pytest.mark.parametrize("seed", range(6))
def test_the_limit_holds_among_obstacles_and_waypoints(seed):
    random, levels = np.random.default_rng(seed), 2 + seed % 3
    start, end, middle, center = (random_ket(random, levels) for _ in range(4))
    free = qgen.Problem(
        space="projective",
        duration=3e-8,
        start=start,
        end=qgen.Boundary(end, [None, "free"][seed % 2]),
        waypoints=qgen.Waypoint(1.2e-8, middle, weight=50 / 3e-8**3),
        potentials=qgen.Point(center, strength=200 / 3e-8**4, radius=0.4),
    )
    unlimited = qgen.solve(free)
    limit = (speeds(unlimited).max() + 2 * recompute.angle(start, end) / free.duration) / 3
    result = qgen.solve(replace(free, speed_limit=limit))
    assert limit * (1 - 1e-8) < speeds(result).max() <= limit
    assert result.action == pytest.approx(recompute.intrinsic_action(free, result.states), rel=1e-9)
    assert result.action > unlimited.action


def test_a_limit_that_is_not_reached_changes_nothing():
    assert qgen.solve(qubit(speed_limit=1e9)).action == pytest.approx(qgen.solve(qubit()).action)


@pytest.mark.parametrize("method", ["intrinsic", "lifted"])
def test_a_free_duration_has_its_closed_form(method):
    """S = S_1 / T^3 + c T, on any grid."""
    problem = qubit(potentials="7 + 0*z", method=method, steps=30, **QUARTER)
    best = (3 * qgen.solve(problem).action_parts["smoothness"] / 7) ** 0.25
    result = qgen.solve(replace(problem, free={"duration": [0.01, 100]}), 3)
    assert result.duration == pytest.approx(best, rel=1e-5)
    assert result.action == pytest.approx(4 * 7 * best / 3, rel=1e-9)
    assert result.problem.steps == 30


def test_a_devices_duration_is_free_too():
    """As above, unless its bounds come first."""
    problem = qubit_device(potentials="3 + 0*z", steps=20, free={"duration": [0.5, 20]})
    best = (3 * 8 * qgen.solve(replace(problem, free=None)).action_parts["smoothness"] / 3) ** 0.25
    assert qgen.solve(problem, 2).duration == pytest.approx(best, rel=1e-4)
    bounded = replace(problem, controls=qgen.Control("X / 2", bounds=1), potentials="1e4 + 0*z")
    assert qgen.solve(bounded, 1).duration == pytest.approx(np.pi, rel=1e-4)


def test_the_duration_may_end_at_a_limit():
    result = qgen.solve(qubit(free={"duration": [0.5, 2]}, waypoints=qgen.Waypoint(0.5, [1, 0, 0])))
    assert (result.duration, result.problem.waypoints[0].time) == (2, 1)
    assert "longest duration" in result.message


def test_a_speed_limit_holds_a_free_duration_back():
    problem = qubit(potentials="1e6 + 0*z", speed_limit=1, free={"duration": [0.1, 9]}, **QUARTER)
    result = qgen.solve(problem)
    assert DISTANCE < result.duration < 1.01 * DISTANCE
    assert speeds(result).max() <= 1


def test_the_best_of_several_valleys_in_the_duration_is_found():
    """Time is dear, but for a window after t = 4 in which it pays."""
    problem = qubit(potentials="20 - 200*exp(-4*(t - 5)**2) + 0*z", free={"duration": [0.3, 30]})
    assert 5 < qgen.solve(problem).duration < 6
    assert qgen.solve(problem, 1).duration < 2


def test_a_parameter_called_duration_is_another_thing():
    problem = replace(case("free-duration"), parameters={"duration": 9})
    assert qgen.solve(problem).action == pytest.approx(EXPECTED["action"]["free-duration"])


@pytest.mark.parametrize("method", ["intrinsic", "lifted"])
def test_a_terminal_cost_that_is_a_distance_is_a_weighted_end(method):
    weighted = qubit(end=qgen.Boundary([0, 0, 1], "free", weight=5), method=method)
    result = qgen.solve(replace(weighted, end=qgen.Boundary(formula="acos(z)**2", weight=5)))
    assert result.action == pytest.approx(qgen.solve(weighted).action, rel=1e-9)
    assert result.action_parts["targets"] == pytest.approx(
        5 * np.arccos(result.bloch_vectors[-1, 2]) ** 2
    )
    assert np.isnan(result.infidelity)


def test_a_terminal_cost_leads_off_a_saddle_to_an_entangled_state():
    concurrence = "1 - 4*abs(psi[0]*psi[3] - psi[1]*psi[2])**2"
    end = qgen.Boundary(formula=concurrence, weight=1e4)
    result = qgen.solve(qgen.Problem(space="projective", duration=1, start=[1, 0, 0, 0], end=end))
    assert result.action == pytest.approx(1.5 * (np.pi / 4) ** 2, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"speed_limit": 0}, "speed_limit: found 0"),
        ({"speed_limit": 1.5, **QUARTER}, r"speed_limit: 1.5 is too low.* above 1.5708"),
        ({"speed_limit": 3, "start": qgen.Boundary([0, 0, 1], [4, 0, 0])}, "the start's speed"),
        ({"speed_limit": 3, "method": "lifted"}, "speed_limit: .* takes none"),
        ({"free": {"duration": [2, 1]}}, r"free.duration: .*lower <= upper"),
        ({"free": {"duration": [0, 1]}}, "free.duration: found 0"),
        ({"free": {"duration": 3}}, "free.duration: found 3"),
        ({"free": {"time": [1, 2]}}, "free.time: unknown key"),
        ({"free": {"duration": [1, 2]}, "sample_time": 0.1}, "sample_time has fixed"),
        ({"end": qgen.Boundary(formula="z")}, "end.weight: found nothing"),
        ({"end": qgen.Boundary([0, 0, 1], formula="z", weight=1)}, "in place of a state"),
        ({"end": qgen.Boundary(None, "rest", 1, formula="z")}, "end.velocity"),
        ({"end": qgen.Boundary(formula="re(psi[0])", weight=1)}, "end.formula: .*global phase"),
        ({"start": qgen.Boundary(formula="z", weight=1)}, "start.formula: only an end"),
        ({"end": qgen.Boundary(weight=1)}, "end.state: missing"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(qgen.InputError, match=words):
        qubit(**changes)
