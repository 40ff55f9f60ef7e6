from dataclasses import replace

import numpy as np
import pytest

import qgen

import recompute
from support import case, infidelity, qubit


def rest_to_rest(angle, steps=100):
    """The discrete action of a plain turn: the flat problem's closed form."""
    return 6 * angle**2 * steps**2 / (steps**2 + 2)


@pytest.mark.parametrize("name", ["cp2-point", "qutrit-cut-locus"])
def test_phases_do_not_matter(name):
    problem = case(name)
    start = problem.start
    turned = replace(
        problem,
        start=qgen.Boundary(
            1j * start.state, None if start.velocity is None else 1j * start.velocity
        ),
        end=np.exp(2j) * problem.end.state,
        potentials=[replace(p, center=-3 * p.center) for p in problem.potentials],
    )
    assert np.abs(qgen.solve(turned).hamiltonians - qgen.solve(problem).hamiltonians).max() < 1e-7


@pytest.mark.parametrize("angle", [1e-9, 1e-4, 1, np.pi - 1e-9, np.pi])
def test_plain_turns_of_any_size(angle):
    result = qgen.solve(qubit(start=[0, 0, 1], end=[np.sin(angle), 0, np.cos(angle)]))
    assert result.action == pytest.approx(rest_to_rest(angle), rel=1e-8, abs=0)


def test_start_equal_to_end():
    result = qgen.solve(qubit(end=[0.6, -0.8, 0]))
    assert result.action < 1e-20
    assert np.abs(result.hamiltonians).max() < 1e-12


@pytest.mark.parametrize("kind", [qgen.Point, qgen.Bump, qgen.Axial])
@pytest.mark.parametrize("side", [1, -1])
def test_resting_on_an_obstacles_centre_or_antipode(kind, side):
    obstacle = kind([0, 0, side], strength=6, radius=0.8, sharpness=1)
    problem = qubit(start=[0, 0, 1], end=[0, 0, 1], potentials=[obstacle])
    result = qgen.solve(problem)
    resting = np.tile([1.0 + 0j, 0], (101, 1))
    assert result.action == pytest.approx(
        recompute.intrinsic_action(problem, result.states), rel=1e-12
    )
    assert result.action <= recompute.intrinsic_action(problem, resting) + 1e-9


def test_a_path_that_sticks_to_the_cut_locus_for_a_stretch():
    obstacle = qgen.Point([0, 0, 1], strength=3000, radius=0.7, sharpness=1)
    start = qgen.Boundary([1, 0, 0], [0, 1, 1])
    problem = qgen.Problem(
        space="projective", duration=1, start=start, end=[0, 1, 0], potentials=obstacle
    )
    result = qgen.solve(problem)
    leak = np.abs(result.states[:, 2])
    assert leak.max() > 1e-2
    assert leak[90:].max() < 1e-8
    assert result.action == pytest.approx(
        recompute.intrinsic_action(problem, result.states), rel=1e-10
    )


def test_a_path_that_runs_along_a_formulas_kink():
    problem = qubit(end=[0.6, 0.8, 0], potentials=qgen.Expression("500 * Abs(z) - 100 * z"))
    result = qgen.solve(problem)
    assert result.action == pytest.approx(rest_to_rest(np.arccos(-0.28)), rel=1e-8)


def test_a_weighted_end_opposite_to_the_start():
    result = qgen.solve(qubit(start=[0, 0, 1], end=qgen.Boundary([0, 0, -1], weight=20)))
    stiffness = rest_to_rest(1)
    assert result.action == pytest.approx(np.pi**2 * stiffness * 20 / (stiffness + 20), rel=1e-9)


@pytest.mark.parametrize("unit", [20e-9, 1e6])
def test_units_of_time(unit):
    problem = case("qubit-cap")
    rescaled = replace(
        problem,
        duration=unit,
        start=replace(problem.start, velocity=problem.start.velocity / unit),
        potentials=[replace(p, strength=p.strength / unit**4) for p in problem.potentials],
    )
    first, second = qgen.solve(problem), qgen.solve(rescaled)
    assert infidelity(first.states, second.states) < 1e-14
    assert second.action * unit**3 == pytest.approx(first.action, rel=1e-10)


def test_steps_that_are_too_long_ask_for_more():
    with pytest.raises(qgen.SolveError, match="more steps"):
        qgen.solve(qubit(steps=4, waypoints=[qgen.Waypoint(0.25, [-0.6, 0.8, 0])]))
    with pytest.raises(qgen.InputError, match="more steps"):
        qubit(steps=4, start=qgen.Boundary([0, 0, 1], [12, 0, 0]))


def test_a_very_sharp_obstacle_does_not_overflow():
    obstacle = qgen.Point([1, 0.1, 0.4], strength=100, radius=0.01, sharpness=200)
    assert qgen.solve(qubit(potentials=obstacle)).action == pytest.approx(
        qgen.solve(qubit()).action
    )
