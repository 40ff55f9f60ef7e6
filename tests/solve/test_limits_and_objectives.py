"""Slews, joint limits and bounds in t; the shortest pulse, and the least infidelity."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import qgen
from qgen._solve.halving import Halving

import recompute
from random_problems import random_instrument
from support import EXPECTED, case, qubit_device

XY = [qgen.Control("X / 2"), qgen.Control("Y / 2")]


def solved(problem, **options):
    result = qgen.solve(problem, **options)
    assert result.converged, result.message
    assert recompute.meets_its_targets(result.problem, result.controls)
    assert result.duration == result.problem.duration == result.times[-1]
    return result


@pytest.mark.parametrize("name", ["slew-flip", "three-level-fastest", "rydberg-cz"])
def test_published_shortest_durations(name):
    assert 0 < solved(case(name)).duration / EXPECTED["shortest_duration"][name] - 1 < 1e-3


def test_the_rydberg_gate_by_its_phase_alone():
    changes = {"hamiltonian": case("rydberg-ccz").hamiltonian, "limits": ()}
    problem = replace(case("rydberg-cz"), controls=qgen.Control(name="phase"), **changes)
    result = qgen.solve(problem)
    quadratures = np.column_stack([np.cos(result.controls), np.sin(result.controls)])
    same = replace(case("rydberg-cz"), duration=result.duration, objective=None, limits=())
    assert recompute.meets_its_targets(same, quadratures)
    assert result.duration == pytest.approx(7.612, rel=1e-3)


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize("upper", [3.15, 5, 2000])
def test_the_shortest_flip_whatever_the_units_and_the_upper_limit(upper, unit):
    limit = qgen.Limit([0, 1], 1 / unit)
    problem = qubit_device(duration=upper * unit, objective="duration", controls=XY, limits=limit)
    assert 0 < solved(problem).duration / (np.pi * unit) - 1 < 1e-3


def test_the_shortest_flip_under_a_bound_that_rises():
    """Each step is held to the bound at its start, so the area is T^2 (1 - 1/K) / 2."""
    problem = qubit_device(duration=5, objective="duration", controls=qgen.Control("X / 2", "t"))
    assert 0 < solved(problem).duration / np.sqrt(2 * np.pi / (1 - 1 / 40)) - 1 < 1e-3


def test_the_shortest_pulse_on_a_clock():
    problem = replace(case("slew-flip"), steps=16, sample_time=0.5)
    result = solved(problem)
    assert (result.duration, len(result.controls)) == (4.5, 9)


def test_a_waypoint_keeps_its_share_of_the_duration():
    waypoint, limit = qgen.Waypoint(2.5, [1, 1]), qgen.Limit([0, 1], 1)
    problem = qubit_device(
        duration=10, objective="duration", controls=XY, limits=limit, waypoints=waypoint
    )
    assert solved(problem).duration == pytest.approx(4 * np.pi / 2, rel=1e-3)


def test_no_shortest_pulse():
    with pytest.raises(qgen.InputError, match="no shortest pulse, since nothing limits"):
        qubit_device(objective="duration")
    with pytest.raises(qgen.InputError, match="no shortest pulse"):
        qubit_device(objective="duration", controls=qgen.Control("X", slew=1), edges="free")
    partly = qubit_device(objective="duration", controls=[XY[0], qgen.Control("Z", 1)])
    with pytest.raises(qgen.SolveError, match="no_shortest"):
        qgen.solve(partly)
    with pytest.warns(qgen.InputWarning, match=r"control\[1\]: nothing limits it"):
        qgen.solve(replace(partly, controls=[qgen.Control("X", 1), qgen.Control("Z")]))


def test_an_upper_limit_that_is_too_short_names_what_binds():
    with pytest.raises(qgen.SolveError, match=r"without the slews, or with duration = 8"):
        qgen.solve(replace(case("slew-flip"), duration=4, steps=50))


@pytest.mark.parametrize(
    "changes", [{}, {"steps": 80, "sample_time": 0.1}, {"objective": "infidelity", "duration": 4}]
)
@pytest.mark.parametrize("halvings", [1, 2])
def test_a_search_that_is_stopped_gives_its_best_so_far(changes, halvings, monkeypatch):
    run, count = Halving.run, itertools.count(1)

    def run_until_stopped(halving, *arguments):
        run(halving, *arguments)
        halving._watch.cancelled[0] |= next(count) == halvings

    monkeypatch.setattr(Halving, "run", run_until_stopped)
    result = qgen.solve(replace(case("slew-flip"), **changes))
    assert result.status == "feasible"
    assert result.duration < 4.6
    assert recompute.meets_its_targets(result.problem, result.controls)


def test_the_least_infidelity_of_a_pulse_that_is_too_weak():
    problem = qubit_device(objective="infidelity", controls=qgen.Control("X / 2", 1))
    result, saturated = solved(problem), recompute.device_action(problem, np.ones((40, 1)))
    assert 0 < result.infidelity / np.cos(1) ** 2 - 1 < 0.01
    assert result.action < saturated - 1
    assert solved(replace(problem, duration=5)).infidelity <= 1e-12
    with pytest.raises(qgen.SolveError, match=r"least infidelity found is 0\.292"):
        qgen.solve(replace(problem, end=qgen.Boundary([0, 1], infidelity=0.1)))


def test_a_goal_that_is_barely_within_reach():
    problem = random_instrument(33)
    end = replace(problem.end, infidelity=solved(problem).infidelity)
    solved(replace(problem, objective=None, end=end))


@pytest.mark.parametrize(
    "control",
    [
        qgen.Control("X / 2", slew=0.55),
        qgen.Control("X / 2", "1.1*sin(pi*t/5)"),
        qgen.Control("X / 2", ["0.05*t*(5 - t)", "0.8 + 0.1*cos(3*t)"], slew=2),
    ],
)
def test_the_action_under_limits_against_slsqp(control):
    """About one axis a flip is an area of pi, so this is a quadratic program."""
    problem = qubit_device(duration=5, steps=25, controls=control)
    result, step = solved(problem), 0.2
    names = {"t": step * (np.arange(25) + np.linspace(0, 1, 2001)[:, None]), **vars(np)}
    lower, upper = (eval(side, names) for side in problem.controls[0].bounds or ("t - 9", "t + 9"))
    jumps = np.diff(np.eye(25), axis=0, prepend=-np.eye(25)[:1], append=-np.eye(25)[-1:])
    room = (control.slew or 99) * step
    peer = minimize(
        lambda u: np.sum(np.diff(u) ** 2) / (2 * step) + (u[0] ** 2 + u[-1] ** 2) / step,
        np.full(25, np.pi / 5),
        bounds=np.sort([lower.max(axis=0), upper.min(axis=0)], axis=0).T,
        constraints=[
            {"type": "eq", "fun": lambda u: step * u.sum() - np.pi},
            {"type": "ineq", "fun": lambda u: np.append(room - jumps @ u, room + jumps @ u)},
        ],
        tol=1e-13,
    )
    assert result.action == pytest.approx(peer.fun, rel=1e-5)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 6, 15, 18, 22, 29, 34, 35, 40])
def test_random_mixtures(seed):
    solved(random_instrument(seed))
