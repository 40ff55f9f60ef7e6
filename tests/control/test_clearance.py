"""A clearance holds on the applied path, by a check that shares nothing with the controller."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import qgen
from qgen._cli.main import main

import closed_loops
import recompute
from random_loops import gaps, sample_gaps
from support import case, wall_loop

FLAT = {"strength": 0, "radius": 0.1}
DRIVES = [qgen.Control("X / 2", 2, slew=3), qgen.Control("Y / 2", 2, slew=3)]


def ket(*vector):
    return recompute.ket(case("qubit-mpc"), np.array(vector))


def device(**changes):
    fields = {"space": "device", "duration": 1, "steps": 10, "controls": DRIVES}
    ends = {"start": ket(0.36, -0.93, 0), "end": qgen.Boundary(ket(0.36, 0.93, 0.1), weight=25)}
    return qgen.Problem(**fields | ends | changes)


@pytest.mark.parametrize("kind", ["none", "all"])
@pytest.mark.parametrize("seed", range(18))
def test_seeded_loops_arrive_and_never_enter(seed, kind):
    run = closed_loops.run(seed, kind)
    assert (run.arrives, run.entered) == (True, 0)
    assert run.inside <= (kind == "all")


@pytest.mark.parametrize("weight", [2.5, 250, 2.5e4, 2.5e8])
@pytest.mark.parametrize("tracking", [0, 1e3])
def test_no_weight_pulls_the_loop_through_a_thin_wall(weight, tracking):
    problem = wall_loop(weight, tracking=tracking, strength=0, clearance=0.02)
    loop = qgen.simulate(problem)
    assert sample_gaps(loop, 400).min() > 0
    assert loop.distances[-1] < 1e-3
    assert loop.approaches[0].distance >= 0.02


def test_it_holds_when_a_step_is_cut_short():
    problem = wall_loop(2500, strength=0, clearance=0.05)
    loop = qgen.simulate(replace(problem, mpc=replace(problem.mpc, iterations=1)))
    assert sample_gaps(loop).min() > 0


def test_a_state_that_rushes_at_a_wall_stops_before_it():
    problem = wall_loop(25, strength=0, clearance=0.05)
    here = np.array([np.cos(0.06), -np.sin(0.06), 0])
    step = qgen.Controller(problem).step(here, 30 * np.array([np.sin(0.06), np.cos(0.06), 0]))
    within = np.linspace(0, 0.05, 200)
    kets = np.array([expm(-1j * time * step.hamiltonian) @ ket(*here) for time in within])
    assert gaps(problem, kets, within).min() > 0


@pytest.mark.parametrize("speed", [0.3, 3, 12])
def test_a_moving_obstacle_is_dodged(speed):
    orbit = qgen.Point([f"cos({speed}*t)", f"sin({speed}*t)", 0], **FLAT, clearance=0.3)
    problem = replace(
        case("qubit-mpc"),
        start=[0, 1, 0],
        end=qgen.Boundary([0, 1, 0], weight=2500),
        potentials=orbit,
        mpc=qgen.Loop(samples=160, offset_free=True),
    )
    loop = qgen.simulate(problem)
    assert 0 < sample_gaps(loop, 16).min() < 0.2


SQUARE = [[1, -0.3, -0.3], [1, 0.3, -0.3], [1, 0.3, 0.3], [1, -0.3, 0.3]]


@pytest.mark.parametrize(
    "obstacle",
    [
        qgen.Point([1, 0, 0], **FLAT, clearance=0.3),
        qgen.Cover([[1, 0.1, 0], [1, -0.1, 0]], **FLAT, clearance=0.2),
        qgen.Region(polygons=[SQUARE], **FLAT, clearance=0.05),
        qgen.Region(caps=[{"center": [1, 0, 0], "angle": 0.3}], **FLAT, clearance=0.05),
    ],
    ids=["point", "cover", "polygon", "cap"],
)
def test_after_a_kick_into_the_middle_the_loop_leaves_at_once_and_says_so(obstacle):
    problem = replace(
        case("qubit-mpc"),
        start=[0, 0, 1],
        end=qgen.Boundary([0, 0, 1], weight=25),
        potentials=obstacle,
        mpc=qgen.Loop(samples=260, offset_free=True, kicks=qgen.Kick(0.5, operator="pi/4 * Y")),
    )
    loop = qgen.simulate(problem)
    assert loop.bloch_vectors[10] == pytest.approx([1, 0, 0])
    assert np.flatnonzero(loop.statuses == "escaping").tolist() == [10]
    assert np.arccos(loop.bloch_vectors[11, 0]) < 0.45
    onward = replace(problem, start=loop.bloch_vectors[11], mpc=qgen.Loop(samples=1))
    assert qgen.simulate(onward).approaches[0].distance > obstacle.clearance
    assert loop.distances[-1] < 1e-6


def test_where_nowhere_is_safe_the_loop_stops_and_says_so(tmp_path, capsys):
    (tmp_path / "vice.toml").write_text("""
space = "bloch"
duration = 0.5
steps = 10
start = { state = [1, 0, 0] }
end = { state = [1, 0, 0], weight = 25 }
mpc = { samples = 40 }
[[potential]]
kind = "cover"
centers = [[0, "Max(0, 1 - t)", 1], [0, "Max(0, 1 - t)", -1], ["-1 - 0*t", 0, 0]]
strength = 0
radius = 1
clearance = 1.6
""")
    loop = qgen.simulate(qgen.load(tmp_path / "vice.toml"))
    assert loop.statuses[-1] == "unsafe"
    assert np.isfinite(loop.hamiltonians).all()
    assert not np.isnan(loop.values).any()
    assert np.abs(loop.hamiltonians[-1]).max() < 1e-12
    assert main(["mpc", str(tmp_path / "vice.toml")]) == 1
    printed = capsys.readouterr()
    assert "BROKEN" in printed.out
    assert "no plan keeps every clearance" in printed.err


def test_an_end_just_outside_the_clearance_is_reached_and_one_inside_is_refused():
    pole = qgen.Point([0, 0, 1], strength=5, radius=0.5, clearance=0.4)
    problem = replace(
        case("qubit-mpc"), potentials=pole, mpc=qgen.Loop(samples=300, offset_free=True)
    )
    near, inside = (qgen.Boundary([np.sin(a), 0, np.cos(a)], weight=25) for a in (0.41, 0.39))
    loop = qgen.simulate(replace(problem, end=near))
    assert loop.distances[-1] < 1e-6
    assert sample_gaps(loop).min() > 0
    with pytest.raises(qgen.InputError, match=r"outside the clearance of potential\[0\]"):
        qgen.Controller(replace(problem, end=inside))


@pytest.mark.parametrize("weight", [2.5, 2500])
def test_a_device_gets_out_of_a_cup_within_its_limits(weight):
    cup = [ket(1, -0.7, 0.8), ket(1, 0, 0), ket(1, -0.7, -0.8)]
    problem = device(
        drift="Z / 4",
        controls=[*DRIVES, qgen.Control("Z / 2", 1)],
        end=qgen.Boundary(ket(0.36, 0.93, 0.1), weight=weight),
        potentials=qgen.Region(arcs=[cup], strength=1, radius=0.05, clearance=0.06),
        mpc=qgen.Loop(samples=400, offset_free=True),
    )
    loop = qgen.simulate(problem)
    assert sample_gaps(loop).min() > 0
    assert recompute.keeps_its_limits(problem, loop.controls, ends_at_rest=False)
    assert loop.distances[-1] < 1e-5


def test_a_transmon_never_leaks_more_than_it_may():
    problem = replace(case("transmon-mpc"), mpc=qgen.Loop(samples=200))
    second = qgen.Subspace(levels=[2], **FLAT, clearance=np.arccos(0.03))
    free, held = qgen.simulate(problem), qgen.simulate(replace(problem, potentials=second))
    assert free.populations[:, 2].max() > 2 * 0.03**2
    assert sample_gaps(held).min() > 0
    assert held.distances[-1] < 1e-3


def test_a_device_that_cannot_stop_in_time_brakes_and_says_so():
    wall = qgen.Region(arcs=[[ket(1, 0, -2), ket(1, 0, 2)]], **FLAT, clearance=0.05)
    slow = [qgen.Control("Z / 2", 3, slew=1)]
    controller = qgen.Controller(device(controls=slow, potentials=wall))
    step = controller.step(ket(1, -0.3, 0), applied=[3])
    assert (step.status, step.controls[0]) == ("unsafe", pytest.approx(2.9))
    assert np.isfinite([*step.prediction.ravel(), step.value, step.stage_cost]).all()


def test_a_device_leaves_an_obstacle_as_fast_as_it_can():
    hole = qgen.Point(ket(1, 0.02, 0), **FLAT, clearance=0.15)
    kicked = qgen.Loop(samples=150, kicks=qgen.Kick(1, operator="pi/4 * Y"))
    ends = {"start": [1, 0], "end": qgen.Boundary([1, 0], weight=25)}
    loop = qgen.simulate(device(**ends, potentials=hole, mpc=kicked))
    is_inside = sample_gaps(loop)[:, 0] < 0
    assert np.array_equal(is_inside, loop.statuses == "escaping")
    # From rest, a slew of 3 turns the state by 0.3 radians in 4 samples.
    assert 0 < is_inside.sum() <= 6
    assert sample_gaps(loop)[~is_inside].min() > 0
    assert loop.distances[-1] < 1e-3


def test_a_carrier_keeps_its_clearance_between_samples():
    problem = device(
        hamiltonian="4.5*Z + (u*cos(9*t) + v*sin(9*t))*X",
        controls=[qgen.Control(name=name, bounds=1.5) for name in "uv"],
        start=[1, 0],
        end=qgen.Boundary([0, 1], weight=100),
        potentials=qgen.Point([1, 1], **FLAT, clearance=0.1),
        mpc=qgen.Loop(samples=50),
    )
    loop = qgen.simulate(problem)
    finer = replace(problem, duration=5, steps=50 * 40, mpc=None)
    kets = recompute.device_replay(finer, np.repeat(loop.controls, 40, axis=0))[:, :, 0]
    assert gaps(problem, kets, 0).min() > 0
    assert loop.distances[-1] < 0.05


@pytest.mark.parametrize("is_device", [False, True])
def test_tracking_alone_leaves_an_obstacle_and_gets_round_it(is_device):
    problem = device(
        start=ket(1, -0.1, 0.02),
        end=qgen.Boundary(ket(0.36, 0.93, 0), weight=0),
        potentials=qgen.Region(arcs=[[ket(1, 0, -0.5), ket(1, 0, 0.5)]], **FLAT, clearance=0.1),
        mpc=qgen.Loop(samples=250, tracking=50),
        controls=[*DRIVES, qgen.Control("Z / 2", 2)] * is_device,
        space="device" if is_device else "projective",
    )
    loop = qgen.simulate(problem)
    assert loop.statuses[0] == "escaping"
    assert sample_gaps(loop)[10:].min() > 0
    assert loop.distances[-1] < 1e-3


def test_two_kicks_running_are_not_cancelled_by_a_push_into_the_wall():
    kicks = [qgen.Kick(time, operator="-0.1 * Z") for time in (0.5, 0.55)]
    wall = qgen.Region(arcs=[[[1, 0, -1], [1, 0, 1]]], **FLAT, clearance=0.05)
    problem = replace(
        wall_loop(25),
        start=[1, -0.1, 0],
        end=qgen.Boundary([1, -0.1, 0], weight=25),
        potentials=wall,
        mpc=qgen.Loop(samples=40, offset_free=True, kicks=kicks),
    )
    loop, plain = (
        qgen.simulate(replace(problem, mpc=replace(problem.mpc, offset_free=each)))
        for each in (True, False)
    )
    assert np.abs(loop.hamiltonians - plain.hamiltonians).max() < 1e-6
    assert sample_gaps(loop).min() > 0
