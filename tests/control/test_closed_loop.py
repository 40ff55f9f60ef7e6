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
from support import EXPECTED, PROBLEMS, ROOT, case, infidelity, qubit, qubit_device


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


def test_a_weight_that_is_negligible_in_seconds():
    problem = qubit(
        duration=50e-9, steps=10, start=[0, 0, -1], end=qgen.Boundary([1, 0, 0], None, 25)
    )
    with pytest.warns(qgen.InputWarning, match=r"end.weight: 25 is negligible.*5e\+22"):
        loop = qgen.simulate(problem)
    assert loop.slacks[1:].min() > -1e-12 * loop.values[0]
    heavier = qgen.simulate(replace(problem, end=replace(problem.end, weight=5e22)))
    assert heavier.distances[-1] < 1e-4


@pytest.mark.parametrize("hamiltonian", [None, "0.3*cos(2*t)*X"])
def test_the_closest_approach_counts_the_detuning(hamiltonian):
    """The plant is swept past the obstacle between two samples."""
    problem = qubit_device(
        steps=10,
        hamiltonian=hamiltonian,
        controls=qgen.Control("X", 1e-3),
        start=[1, 1],
        end=qgen.Boundary([1, 1], weight=1),
        potentials=qgen.Point([1, 0.9 * np.exp(0.5j)], strength=0, radius=0.1),
        mpc=qgen.Loop(samples=2, detuning="2.5 * Z"),
    )
    loop = qgen.simulate(problem)
    finer = replace(problem, duration=0.4, steps=400, drift="2.5 * Z", mpc=None)
    kets = recompute.device_replay(finer, np.repeat(loop.controls, 200, axis=0)) @ loop.states[0]
    angles = recompute.angle(problem.potentials[0].center, kets)
    assert loop.approaches[0].distance == pytest.approx(angles.min(), abs=1e-4)
    assert angles.min() < angles[::200].min() - 0.1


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
