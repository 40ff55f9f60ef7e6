import runpy
from dataclasses import replace

import numpy as np
import pytest
import qutip

import qgen

import recompute
from random_problems import random_device, random_hermitian, random_ket
from support import EXPECTED, ROOT, case, qubit_device

DEVICES = ["transmon-flip", "hadamard", "cnot"]


def check(result):
    problem = result.problem
    unitaries = recompute.device_replay(problem, result.controls)
    assert recompute.device_action(problem, result.controls) == pytest.approx(
        result.action, rel=1e-8
    )
    for node, stop in recompute.stops(problem)[1:]:
        assert (
            stop.weight is not None or recompute.device_angle(problem, stop, unitaries[node]) < 1e-7
        )
    angle = recompute.device_angle(problem, problem.end, unitaries[-1])
    assert result.infidelity == pytest.approx(np.sin(angle) ** 2, rel=1e-12, abs=1e-16)
    for control, amplitudes in zip(problem.controls, result.controls.T, strict=True):
        lower, upper = control.bounds or (-np.inf, np.inf)
        assert lower <= amplitudes.min() <= amplitudes.max() <= upper


@pytest.mark.parametrize("name", DEVICES)
def test_reference_devices(name):
    result = qgen.solve(case(name))
    assert result.action == pytest.approx(EXPECTED["action"][name], rel=1e-5)
    check(result)
    problem = result.problem
    first = qutip.qeye(problem.n + 1) if problem.start is None else qutip.Qobj(problem.start.state)
    options = {"atol": 1e-13, "rtol": 1e-12, "max_step": result.times[1], "nsteps": 10**5}
    last = qutip.sesolve(result.to_qutip(), first, result.times, options=options).final_state.full()
    wanted = problem.end.gate if problem.start is None else problem.end.state
    assert recompute.angle(*(x.ravel() / np.linalg.norm(x) for x in (wanted, last))) ** 2 < 1e-12


def test_a_resonant_flip_has_the_flat_closed_form():
    assert qgen.solve(qubit_device()).action == pytest.approx(
        6 * np.pi**2 / 8 * 1600 / 1602, rel=1e-10
    )


def test_an_active_bound_is_reached():
    result = qgen.solve(qubit_device(controls=[qgen.Control("X / 2", (0, 1.8))]))
    assert result.controls.max() == pytest.approx(1.8, abs=1e-8)
    check(result)


@pytest.mark.parametrize("seed", range(10))
def test_random_reachable_targets(seed):
    check(qgen.solve(random_device(seed), starts=4))


def test_gate_and_state_waypoints_with_a_potential_on_each_basis_state():
    problem = replace(
        case("hadamard"),
        waypoints=[
            qgen.Waypoint(2.5, gate="S"),
            qgen.Waypoint(1, [1, 1], 0.5),
            qgen.Waypoint(4, gate="X", weight=2),
        ],
        potentials=qgen.Point([1, 1j], strength=0.5, radius=0.3),
    )
    check(qgen.solve(problem, starts=3))


def test_weighted_and_free_ends():
    exact = qgen.solve(case("hadamard"))
    weighted = qgen.solve(replace(case("hadamard"), end=qgen.Gate("h", weight=10)))
    assert 1e-4 < weighted.infidelity < 0.5
    assert weighted.action < exact.action
    check(weighted)
    free = qubit_device(start=qgen.Boundary([1, 0], "free"), end=qgen.Boundary([0, 1], "free"))
    assert np.ptp(qgen.solve(free, starts=1).controls) < 1e-6


def test_sixteen_levels_for_a_state():
    random = np.random.default_rng(0)
    controls = [qgen.Control(random_hermitian(random, 16)) for _ in range(4)]
    problem = qubit_device(
        duration=12,
        drift=random_hermitian(random, 16),
        controls=controls,
        start=random_ket(random, 16),
        end=random_ket(random, 16),
    )
    check(qgen.solve(problem, starts=1))


def test_eight_levels_for_a_gate():
    drives = [
        qgen.Control("I" * qubit + axis + "I" * (2 - qubit)) for qubit in range(3) for axis in "XY"
    ]
    problem = qubit_device(
        duration=6,
        drift="ZZI + IZZ + 0.8 * ZIZ",
        controls=drives,
        start=None,
        end=qgen.Gate("toffoli"),
    )
    check(qgen.solve(problem, starts=1))


@pytest.mark.parametrize(
    ("changes", "fidelity"),
    [
        ({"controls": [qgen.Control("X / 2", (-1, 1))]}, np.sin(1) ** 2),
        ({"controls": [qgen.Control("Z")], "end": [1, 1]}, 0.5),
        ({"start": None, "end": qgen.Gate("H")}, 0.5),
    ],
)
def test_a_target_out_of_reach_is_reported_with_the_best_fidelity(changes, fidelity):
    with pytest.raises(
        qgen.SolveError, match=f"out_of_reach.*best fidelity found is {fidelity:.3}"
    ) as failure:
        qgen.solve(qubit_device(**changes), starts=4)
    assert 1 - failure.value.result.infidelity == pytest.approx(fidelity, abs=1e-5)


def test_a_starting_pulse_chooses_the_minimum():
    three_halves_turns = np.full(7, 3 * np.pi / 2)
    given = qubit_device(controls=[qgen.Control("X / 2", guess=three_halves_turns)])
    for result in (
        qgen.solve(given),
        qgen.solve(qubit_device(), guess=three_halves_turns[:, None]),
    ):
        assert result.controls.sum() * 0.05 == pytest.approx(3 * np.pi)


def test_units_of_time():
    problem = case("transmon-flip")
    controls = [replace(c, bounds=np.multiply(c.bounds, 1e9)) for c in problem.controls]
    in_seconds = replace(problem, duration=20e-9, drift=1e9 * problem.drift, controls=controls)
    assert qgen.solve(in_seconds, 1).controls / 1e9 == pytest.approx(
        qgen.solve(problem, 1).controls, abs=1e-7
    )


def test_tolerance_and_clearance_on_a_device():
    obstacle = qgen.Point([1, -1j], strength=0.1, radius=0.3, clearance=0.25)
    controls = [qgen.Control("X / 2"), qgen.Control("Y / 2")]
    problem = qubit_device(
        controls=controls, end=[0.2, -1j], potentials=obstacle, steps=20, tolerance=1e-3
    )
    result = qgen.solve(problem, starts=4)
    assert result.approaches[0].distance >= 0.25
    assert result.error_estimate <= 1e-3
    check(result)


def test_the_example_of_leakage_against_smoothness(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, leakage, smoothness, infidelity = np.transpose(
        runpy.run_path(ROOT / "examples" / "transmon_leakage.py")["rows"]
    )
    assert (np.diff(leakage) < 0).all()
    assert (np.diff(smoothness) > 0).all()
    assert infidelity.max() < 1e-16
