"""A loop that stalls finds a way round, and says that it is stuck only if there is none."""

from dataclasses import replace

import numpy as np
import pytest

import qgen
from qgen._cli.main import main

from random_loops import sample_gaps
from recompute import obstacle_distances
from support import case, wall_loop


def ring(opening=0.0, **barrier):
    """Round [0, 1, 0], and open on the side that is far from the start."""
    turns = np.pi + np.linspace(opening / 2, 2 * np.pi - opening / 2, 9)
    corners = [[0.5 * np.cos(turn), 1, 0.5 * np.sin(turn)] for turn in turns]
    problem = replace(wall_loop(25), end=qgen.Boundary([0, 1, 0], weight=25))
    barrier = {"strength": 300, "radius": 0.06, "sharpness": 3} | barrier
    return replace(problem, potentials=qgen.Region(arcs=[corners], **barrier))


@pytest.mark.parametrize("seed", range(40))
def test_a_wall_without_a_clearance_is_passed_outside_its_rim(seed):
    random = np.random.default_rng(seed)
    radius, (below, above) = random.uniform(0.1, 0.2), random.uniform(0.3, 1.2, 2)
    wall = qgen.Region(
        arcs=[[[1, random.normal(0, 0.2), -below], [1, random.normal(0, 0.2), above]]],
        strength=10 ** random.uniform(2, 3),
        radius=radius,
        sharpness=random.integers(2, 5),
    )
    loop = qgen.simulate(replace(wall_loop(25), potentials=wall))
    assert loop.distances[-1] < 1e-3
    assert (
        obstacle_distances(loop.problem, loop.problem.potentials[0], loop.states, 0).min() > radius
    )


def test_the_loop_says_when_it_is_on_a_detour_and_repeats_itself():
    loop, again = qgen.simulate(wall_loop(25)), qgen.simulate(wall_loop(25))
    assert set(loop.statuses) == {"converged", "detour"}
    assert loop.distances[-1] < 1e-6
    assert np.array_equal(loop.hamiltonians, again.hamiltonians)
    assert np.nanmin(loop.slacks) > -1e-9


@pytest.mark.parametrize("barrier", [{}, {"strength": 0, "clearance": 0.06}])
def test_the_one_gap_in_a_ring_is_found(barrier):
    loop = qgen.simulate(
        replace(ring(0.7, **barrier), mpc=qgen.Loop(samples=500, offset_free=True))
    )
    assert loop.distances[-1] < 1e-3
    assert loop.approaches[0].distance > 0.06


@pytest.mark.parametrize("barrier", [{}, {"strength": 0, "clearance": 0.06}])
def test_a_closed_ring_leaves_the_loop_stuck(barrier):
    loop = qgen.simulate(ring(**barrier))
    assert set(loop.statuses[-100:]) == {"stuck"}
    assert loop.approaches[0].distance > 0.06


def test_the_command_fails_for_a_loop_that_is_stuck(tmp_path, capsys):
    (tmp_path / "ring.toml").write_text("""
space = "bloch"
duration = 0.3
steps = 10
start = { state = [0, 0, 1] }
end = { state = [0.6, 0, -0.8], weight = 100 }
mpc = { samples = 200 }
potential = [{ kind = "expression", formula = "3000 * exp(-(z/0.1)**2)" }]
""")
    assert main(["mpc", str(tmp_path / "ring.toml")]) == 1
    assert "no way round" in capsys.readouterr().err


def steps(controller, ket, samples):
    for _ in range(samples):
        step = controller.step(ket)
        ket = step.prediction[1]
    return step


def test_the_watch_follows_an_update():
    controller = qgen.Controller(ring())
    stuck = steps(controller, np.array([0.36, -0.93, 0]), 250)
    assert (stuck.status, stuck.converged) == ("stuck", True)
    # The ring's push keeps the loop off this end, with nothing in between.
    controller.update(end=[0.62, 0.78, 0.1], potentials=replace(ring().potentials[0], radius=0.1))
    assert steps(controller, stuck.prediction[1], 1).status == "converged"
    last = steps(controller, stuck.prediction[1], 250)
    assert last.status == "converged"
    controller.update(end=[0, 1, 0])
    assert steps(controller, last.prediction[1], 250).status == "stuck"


def test_a_door_that_opens_is_taken():
    door = qgen.Point(
        [-0.5, "1 - 3*Max(0, Min(1, t - 12))", 0], strength=0, radius=1, clearance=0.2
    )
    problem = ring(0.7, strength=0, clearance=0.06)
    loop = qgen.simulate(
        replace(problem, potentials=[*problem.potentials, door], mpc=qgen.Loop(samples=600))
    )
    assert loop.statuses[230] == "stuck"
    assert loop.distances[-1] < 1e-3
    assert sample_gaps(loop, 8).min() > 0


def test_a_ring_on_one_sphere_is_passed_through_a_third_level():
    turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    centers = [[1, np.exp(1j * turn), 0] for turn in turns]
    problem = qgen.Problem(
        space="projective",
        duration=0.5,
        steps=10,
        start=[1, 0, 0],
        end=qgen.Boundary([0.1, 1, 0], weight=25),
        potentials=qgen.Cover(centers, strength=0, radius=1, clearance=0.5),
        mpc=qgen.Loop(samples=400),
    )
    loop = qgen.simulate(problem)
    assert loop.distances[-1] < 1e-3
    assert sample_gaps(loop, 8).min() > 0


def test_a_loop_that_settles_beside_an_obstacle_has_not_stalled_behind_it():
    loop = qgen.simulate(replace(case("qubit-mpc"), mpc=qgen.Loop(samples=400)))
    assert set(loop.statuses) == {"converged"}
    assert loop.distances[-1] == pytest.approx(0.106, abs=1e-3)


def barrier_loop(**settings):
    return qgen.Problem(
        space="bloch",
        duration=0.5,
        steps=10,
        start=[0.1, 0.05, -1],
        end=qgen.Boundary([0.6, 0, 0.8], weight=25),
        potentials=qgen.Expression("-log(0.9 - x)"),
        mpc=qgen.Loop(samples=200, **settings),
    )


def test_plans_stay_where_a_formula_is_defined():
    problem = barrier_loop()
    controller, ket = qgen.Controller(problem), np.array([0.1, 0.05, -1])
    for _ in range(200):
        step = controller.step(ket)
        assert step.status == "converged"
        assert 2 * (step.prediction[:, 0].conj() * step.prediction[:, 1]).real.max() < 0.9
        before, ket = ket, step.prediction[1]
    assert abs(np.vdot(before, ket)) == pytest.approx(1, abs=1e-12)
    assert abs(ket[0]) ** 2 == pytest.approx(0.9, abs=0.02)


def test_a_kick_to_where_it_is_not_is_undone():
    loop = qgen.simulate(barrier_loop(kicks=qgen.Kick(5, operator="0.46 * Y")))
    assert loop.bloch_vectors[100, 0] > 0.99
    assert loop.statuses[100] == "escaping"
    assert loop.bloch_vectors[101:, 0].max() < 0.9
    assert loop.distances[-1] < 0.05
