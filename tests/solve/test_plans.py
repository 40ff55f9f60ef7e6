from dataclasses import replace

import numpy as np
import pytest

import qgen

import recompute
from random_problems import random_plan
from support import EXPECTED, case, qubit

PLANS = [
    name for name in EXPECTED["action"] if name.startswith(("qu", "cp")) and "lifted" not in name
]


@pytest.mark.parametrize("name", PLANS)
def test_reference_plans(name):
    problem = case(name)
    result = qgen.solve(problem)
    assert result.action == pytest.approx(EXPECTED["action"][name], rel=1e-8)
    assert recompute.intrinsic_action(problem, result.states) == pytest.approx(
        result.action, rel=1e-10
    )
    assert np.abs(recompute.replay(result) - result.states).max() < 1e-12
    assert recompute.miss(problem, result.states) < 1e-13
    assert sum(result.action_parts.values()) == pytest.approx(result.action)


@pytest.mark.parametrize("name", ["qubit-cap", "qubit-flip"])
def test_the_error_falls_as_the_square_of_the_step(name):
    limit = EXPECTED["action_as_h_goes_to_zero"][name]
    errors = [qgen.solve(replace(case(name), steps=k), 1).action - limit for k in (100, 200, 400)]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.02)


def test_the_path_itself_is_second_order():
    errors = []
    for steps in (20, 40, 80):
        result = qgen.solve(qubit(start=[0, 0, 1], end=[1, 0, 0], steps=steps), 1)
        turned = np.arctan2(result.bloch_vectors[:, 0], result.bloch_vectors[:, 2])
        errors.append(np.abs(turned - np.pi / 2 * result.times**2 * (3 - 2 * result.times)).max())
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize("steps", [2000, 5000])
def test_fine_grids_converge(steps):
    result = qgen.solve(replace(case("qubit-cap"), steps=steps), starts=1)
    assert result.action == pytest.approx(
        EXPECTED["action_as_h_goes_to_zero"]["qubit-cap"], rel=2e-7
    )
    assert result.iterations < 20


def test_one_start_leaves_the_saddle_through_the_obstacle():
    result = qgen.solve(case("qubit-head-on"), starts=1)
    assert result.action == pytest.approx(EXPECTED["action"]["qubit-head-on"], rel=1e-8)
    assert (np.diff(result.history["action"]) < 1e-9).all()


def test_one_start_is_local():
    result = qgen.solve(case("qubit-wall"), starts=1)
    assert (result.starts, round(result.action, 2)) == (1, 83.66)


def test_a_warm_start_keeps_its_valley_on_another_grid():
    best = qgen.solve(case("qubit-wall"))
    assert qgen.solve(case("qubit-wall"), guess=best).iterations == 1
    for guess in (best, best.states, best.bloch_vectors[::10]):
        finer = qgen.solve(replace(case("qubit-wall"), steps=500), guess=guess)
        assert finer.action == pytest.approx(best.action, rel=1e-3)


def test_the_search_is_deterministic():
    first, second = (qgen.solve(case("cp7-point")) for _ in range(2))
    assert np.array_equal(first.states, second.states)


def test_an_exact_waypoint_is_met_and_is_the_limit_of_a_weighted_one():
    exact, weighted = (
        qgen.solve(qubit(waypoints=[qgen.Waypoint(0.4, [1, 0, -1], weight)]))
        for weight in (None, 1e9)
    )
    assert exact.bloch_vectors[40] == pytest.approx(np.array([1, 0, -1]) / np.sqrt(2), abs=1e-14)
    assert weighted.action == pytest.approx(exact.action, rel=1e-5)


@pytest.mark.parametrize("seed", range(24))
def test_random_plans_end_at_minima(seed):
    problem = random_plan(seed, n=1 + seed % 3, steps=40)
    result = qgen.solve(problem, starts=4)
    action = recompute.intrinsic_action(problem, result.states)
    assert action == pytest.approx(result.action, rel=1e-9, abs=1e-15)
    random, times = np.random.default_rng(seed), result.times[:, None]
    for size in (1e-3, -1e-3, 1e-5, -1e-5):
        change = np.sin(2 * np.pi * times) ** 2 * (random.normal(size=(problem.n + 1, 2)) @ [1, 1j])
        moved = result.states + size * change
        moved /= np.linalg.norm(moved, axis=1, keepdims=True)
        assert recompute.intrinsic_action(problem, moved) > action - 1e-9


def test_a_failure_raises_unless_the_caller_opts_out():
    jump = qgen.Expression("Piecewise((1e6, z > 0.3), (-300 * z, True))")
    problem = qubit(end=[0.6, 0.8, 0], potentials=[jump])
    with pytest.raises(qgen.SolveError, match="make it smooth") as failure:
        qgen.solve(problem, starts=1)
    assert failure.value.result.status == qgen.solve(problem, 1, check=False).status == "stalled"
