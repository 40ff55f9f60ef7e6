import json
import runpy
from dataclasses import replace

import numpy as np
import pytest

import qgen
from qgen._cli.main import main
from qgen._paper import scenes

import recompute
from random_problems import random_hermitian, random_ket
from support import EXPECTED, PROBLEMS, ROOT, case, infidelity


@pytest.mark.parametrize(("entry", "velocity"), [("end_free", "free"), ("end_at_rest", None)])
def test_reference_loops(entry, velocity):
    problem, expected = case("qubit-mpc"), EXPECTED["qubit-mpc"][entry]
    loop = qgen.simulate(replace(problem, end=replace(problem.end, velocity=velocity)))
    assert loop.values[0] == pytest.approx(expected["first_value"], abs=1e-7)
    assert loop.bloch_vectors[-1] == pytest.approx(expected["last_bloch_vector"], abs=1e-6)
    assert set(loop.statuses) == {"converged"}
    assert infidelity(recompute.replay(loop), loop.states) < 1e-12


def test_after_a_kick_the_closed_loop_recovers_and_the_open_loop_misses():
    loop = qgen.simulate(scenes.kicked_horizon())
    assert loop.distances[-1] == pytest.approx(0.106, abs=1e-3)
    assert loop.approaches[0].distance > loop.approaches[0].rim
    assert 2 * recompute.angle(loop.states[-1], loop.open_loop_states[-1]) > 0.5
    assert infidelity(loop.states[:13], loop.open_loop_states[:13]) < 1e-12


@pytest.mark.parametrize("height", [-0.9, 0, 0.6, 0.649])
@pytest.mark.parametrize("detuning", [None, "Z - X / 2"])
def test_offset_free_from_behind_the_cap_up_to_its_rim(height, detuning):
    target = [-np.sqrt(1 - height**2), 0, height]
    problem = scenes.horizon(offset_free=True, detuning=detuning, samples=400)
    # Strong enough that no short cut through the cap pays.
    problem = replace(problem, potentials=replace(scenes.CAP, strength=1000))
    loop = qgen.simulate(
        replace(problem, start=[0.9, 0, 0.4], end=replace(problem.end, state=target))
    )
    assert loop.distances[-1] < 1e-6
    assert loop.approaches[0].distance > 0.9 * loop.approaches[0].rim


@pytest.mark.parametrize("n", [2, 3])
def test_offset_free_in_higher_dimensions(n):
    random = np.random.default_rng(n)
    start, target, other = (random_ket(random, n + 1) for _ in range(3))
    center = target + 0.5 * other
    radius = 0.8 * recompute.angle(target, center / np.linalg.norm(center))
    problem = qgen.Problem(
        space="projective",
        duration=0.5,
        steps=10,
        start=start,
        end=qgen.Boundary(target, weight=100),
        potentials=qgen.Point(center, strength=40, radius=radius, sharpness=3),
        mpc=qgen.Loop(samples=400, detuning=random_hermitian(random, n + 1)),
    )
    assert qgen.simulate(problem).distances[-1] > 0.05
    assert (
        qgen.simulate(replace(problem, mpc=replace(problem.mpc, offset_free=True))).distances[-1]
        < 1e-6
    )


def test_a_loop_that_is_stuck_says_so(tmp_path, capsys):
    (tmp_path / "wall.toml").write_text("""
space = "bloch"
duration = 0.3
steps = 10
start = { state = [0.6, -0.8, 0] }
end = { state = [0.6, 0.8, 0], weight = 10, velocity = "free" }
mpc = { samples = 400 }
[[potential]]
kind = "region"
arcs = [[[1, -1, 1.5], [1, 0, 0], [1, -1, -1.5]]]
strength = 2000
radius = 0.1
sharpness = 4
""")
    assert main(["mpc", str(tmp_path / "wall.toml")]) == 1
    assert "stuck behind an obstacle" in capsys.readouterr().err


def test_disturbances_are_seeded_and_of_the_stated_size():
    problem = case("qubit-mpc-disturbed")
    first, again, other = (
        qgen.simulate(replace(problem, mpc=replace(problem.mpc, seed=s))) for s in (1, 1, 2)
    )
    assert np.array_equal(first.states, again.states)
    assert infidelity(first.states, other.states) > 1e-4
    calm, kicked = (
        qgen.simulate(scenes.horizon(kicks=kicks)) for kicks in ((), qgen.Kick(0.5, 0.3))
    )
    assert 2 * recompute.angle(calm.states[10], kicked.states[10]) == pytest.approx(0.3)


def test_the_command(tmp_path, capsys):
    outputs = [
        "-o",
        f"{tmp_path}/r.npz",
        "--plot",
        f"{tmp_path}/p.png",
        "--csv",
        f"{tmp_path}/p.csv",
    ]
    assert main(["mpc", str(PROBLEMS / "qubit-mpc-disturbed.toml"), "--json", *outputs]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["distance"] < 1e-3 < 0.5 < facts["open_loop_distance"]
    with np.load(tmp_path / "r.npz") as archive:
        assert "action" not in archive
        assert archive["values"].tolist() == facts["values"]
    loaded = qgen.load_result(tmp_path / "r.npz")
    assert loaded.times[-1] == pytest.approx(8)
    assert np.abs(qgen.simulate(loaded.problem).states - loaded.states).max() < 1e-9


def test_a_device_keeps_its_bounds_and_reaches_the_end():
    problem = case("transmon-flip")
    end = qgen.Boundary([0, 1, 0], weight=1)
    problem = replace(problem, duration=10, steps=20, end=end, mpc=qgen.Loop(samples=120))
    loop = qgen.simulate(problem)
    assert set(loop.statuses) == {"converged"}
    assert (np.abs(loop.controls) <= [0.2, 0.02]).all()
    assert np.abs(loop.controls[:, 0]).max() > 0.1999
    assert loop.populations[-1, 1] > 0.999
    unitaries = recompute.device_replay(replace(problem, duration=60, steps=120), loop.controls)
    assert np.abs(unitaries[:, :, 0] - loop.states).max() < 1e-10


def test_the_example_whose_plant_is_qutip():
    example = runpy.run_path(ROOT / "examples" / "qutip_plant.py")
    assert example["offset_free"].distances[-1] < 1e-6 < 0.1 < example["plain"].distances[-1]
