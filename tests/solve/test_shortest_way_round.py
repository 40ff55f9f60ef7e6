"""The shortest pulse keeps a clearance. With three controls under one joint limit the Bloch vector
has unit speed, so the least duration is the length of the shortest way round the obstacle."""

from dataclasses import replace

import numpy as np
import pytest

import qgen
from qgen._geometry.bloch import kets_of
from qgen._solve.attempts import Attempt
from qgen._solve.device import DevicePlanner

import recompute

START, END, CENTER = [0.36, -0.93, 0], [0.36, 0.93, 0], [1, 0, 0.1]


def unit(vector):
    return np.divide(vector, np.linalg.norm(vector))


def ket(vector):
    return kets_of(unit(vector))


def way_round(center, radius):
    """Two tangents to a cap on the unit sphere, and the arc of its rim between them."""
    center, ends = unit(center), np.array([unit(START), unit(END)])
    cosines = ends @ center
    first, second = (unit(each) for each in ends - np.outer(cosines, center))
    turned = np.arccos(np.tan(radius) / np.tan(np.arccos(cosines)))
    arc = np.arccos(first @ second) - turned.sum()
    return np.arccos(cosines / np.cos(radius)).sum() + arc * np.sin(radius)


def blocked(center=CENTER, radius=0.4, **changes):
    """A device's distances are half those on the Bloch sphere."""
    fields = {
        "space": "device",
        "duration": 6,
        "steps": 48,
        "edges": "free",
        "objective": "duration",
        "controls": [qgen.Control(f"{axis}/2", name=axis.lower()) for axis in "XYZ"],
        "limits": qgen.Limit(["x", "y", "z"], 1),
        "start": ket(START),
        "end": ket(END),
        "potentials": qgen.Point(ket(center), strength=1, radius=0.3, clearance=radius / 2),
    }
    return qgen.Problem(**fields | changes)


def closest(result):
    """By an independent replay at 16 instants in each step."""
    finer = replace(result.problem, steps=16 * result.problem.steps, sample_time=None)
    unitaries = recompute.device_replay(finer, np.repeat(result.controls, 16, axis=0))
    first = np.eye(3)[:2] if result.problem.start is None else [result.problem.start.state]
    paths = [unitaries @ each for each in first]
    obstacle, times = finer.potentials[0], recompute.grid(finer)
    return min(recompute.obstacle_distances(finer, obstacle, each, times).min() for each in paths)


def check(result, least):
    assert result.converged
    assert least < result.duration < 1.001 * least
    assert closest(result) >= result.problem.potentials[0].clearance


@pytest.mark.parametrize(
    ("center", "radius"), [(CENTER, 0.4), ([1, 0, -0.01], 0.6), ([1, 0.1, 0.02], 1.0)]
)
def test_it_takes_the_shorter_side(center, radius):
    result = qgen.solve(blocked(center, radius))
    check(result, way_round(center, radius))
    assert result.bloch_vectors[24, 2] * center[2] < 0


@pytest.mark.parametrize(
    "obstacle",
    [
        qgen.Point(ket(CENTER), strength=1e4, radius=0.5, clearance=0.2),
        qgen.Bump(ket(CENTER), strength=1, radius=0.1, clearance=0.2),
        qgen.Cover([ket(CENTER), ket([1, 0, 0.5])], strength=1, radius=0.1, clearance=0.2),
        qgen.Region(
            caps=[{"center": ket(CENTER), "angle": 0.15}], strength=1, radius=0.1, clearance=0.05
        ),
    ],
    ids=lambda obstacle: type(obstacle).__name__,
)
def test_only_the_clearance_costs_time(obstacle):
    result = qgen.solve(blocked(potentials=obstacle))
    check(result, way_round(CENTER, 0.4))
    assert result.problem.potentials[0].strength == obstacle.strength
    assert result.action == pytest.approx(recompute.device_action(result.problem, result.controls))


def test_in_seconds():
    problem = blocked(duration=6e-9, limits=qgen.Limit(["x", "y", "z"], 1e9))
    check(qgen.solve(problem, 8), 1e-9 * way_round(CENTER, 0.4))


def test_on_a_clock_it_has_the_fewest_samples():
    result = qgen.solve(blocked(steps=120, sample_time=0.05), 8)
    assert result.problem.steps == np.ceil(way_round(CENTER, 0.4) / 0.05)
    assert closest(result) >= 0.2


def test_one_control_goes_the_long_way():
    result = qgen.solve(blocked(controls=qgen.Control("Z/2", bounds=1), limits=()))
    check(result, 2 * np.pi - np.arccos(unit(START) @ unit(END)))


def test_a_moving_obstacle_is_cleared_at_the_times_of_the_pulse_found():
    moving = qgen.Point(["1", "cos(0.3*(t - 1.2)) + 0.1*i"], strength=1, radius=0.3, clearance=0.2)
    result = qgen.solve(blocked(potentials=moving), 8)
    assert result.converged
    assert 0.2 <= closest(result) < 0.202


@pytest.mark.parametrize(
    "changes",
    [
        {"collapse": "0.003*a"},
        {"parameters": {"d": 0}, "drift": "d*Z", "ensemble": {"d": [-0.002, 0.002]}},
    ],
    ids=["loss", "ensemble"],
)
def test_with_members(changes):
    result = qgen.solve(blocked(end=qgen.Boundary(ket(END), infidelity=1e-4), **changes), 8)
    assert result.converged
    assert 0.2 <= result.approaches[0].distance < 0.202
    # The end may be missed by 0.02 radians on the Bloch sphere.
    assert way_round(CENTER, 0.4) - 0.021 < result.duration < way_round(CENTER, 0.4)


def test_less_leakage_makes_a_transmons_gate_longer():
    def fastest(clearance):
        return qgen.solve(
            qgen.Problem(
                space="device",
                n=2,
                duration=20,
                steps=40,
                objective="duration",
                drift="-2*pi*0.25 * n*(n - 1)/2",
                controls=[
                    qgen.Control(each, bounds=1.2) for each in ("(a + adag)/2", "i*(adag - a)/2")
                ],
                end=qgen.Gate("X", [0, 1], infidelity=1e-5),
                potentials=qgen.Subspace(
                    levels=[2], strength=1e-3, radius=1.3, clearance=clearance
                ),
            ),
            12,
        )

    free, held = fastest(None), fastest(1.3)
    assert closest(free) < 1.3 <= closest(held) < 1.302
    assert held.duration > 1.1 * free.duration


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"duration": 2.42}, "Allow a longer duration"),
        ({"center": START}, "the start is .* inside"),
    ],
)
def test_a_clearance_that_cannot_be_kept_says_why(changes, message):
    with pytest.raises(qgen.SolveError, match=f"no_clearance.*{message}"):
        qgen.solve(blocked(**changes), 8)


def test_an_obstacle_may_cover_the_end_at_the_upper_limit():
    """It turns about the z axis, and is at the end at t = 6."""
    angle = np.arctan2(END[1], END[0])
    moving = qgen.Point(["1", f"exp(i*{angle}*t/6)"], strength=1, radius=0.2, clearance=0.1)
    result = qgen.solve(blocked(potentials=moving), 8)
    assert result.duration < 3
    assert 0.1 <= closest(result) < 0.102


def test_the_pulse_is_not_lost_if_its_smoothing_fails(monkeypatch):
    def fail(planner, problem, pulse, walls, watch):
        attempt = Attempt("stalled", 0 * pulse, None, [], np.zeros((0, 4)))
        return planner.result(problem, planner.priced(attempt), 1, watch)

    monkeypatch.setattr(DevicePlanner, "within_walls", fail)
    result = qgen.solve(blocked(), 8)
    assert result.status == "feasible"
    assert result.duration == pytest.approx(way_round(CENTER, 0.4), rel=2e-4)
    assert recompute.meets_its_targets(result.problem, result.controls)
    assert closest(result) >= 0.2
