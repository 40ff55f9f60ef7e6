"""Devices of the sizes that laboratories have, judged on a replay by SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import qgen

import recompute
from random_problems import random_large_device
from support import EXPECTED, case, python, qubit_device, with_slow

KNOWN = EXPECTED["action_of_a_known_pulse"]
LINEAR = [name for name in KNOWN if not case(name).parameters and not case(name).hamiltonian]


def check(result):
    problem = result.problem
    assert recompute.meets_its_targets(problem, result.controls)
    assert recompute.device_action(problem, result.controls) == pytest.approx(result.action, 1e-8)


def transmons(**changes):
    """Two, with a guard level each, in ns and rad/ns."""
    forms = ("(a[{0}] + adag[{0}]) / 2", "i * (adag[{0}] - a[{0}]) / 2")
    fields = {
        "space": "device",
        "dims": [3, 3],
        "duration": 60,
        "steps": 40,
        "drift": "2*pi*(0.02*n[0] - 0.1*(n[0]*(n[0] - 1) + n[1]*(n[1] - 1))"
        " + 0.01*(adag[0]*a[1] + a[0]*adag[1]))",
        "controls": [qgen.Control(form.format(k)) for k in (0, 1) for form in forms],
        "start": "|0,0>",
        "end": qgen.Boundary("|0,0> + |1,1>", infidelity=1e-5),
    }
    return qgen.Problem(**{**fields, **changes})


@pytest.mark.parametrize("name", with_slow(LINEAR, "toffoli-qutrits", "cavity-cat", "transmon17-x"))
def test_reference_devices(name):
    result = qgen.solve(case(name))
    check(result)
    assert result.converged
    assert result.action <= 1.5 * KNOWN[name]


@pytest.mark.slow
def test_256_levels():
    result = qgen.solve(case("ring-ghz"), starts=1)
    assert recompute.meets_its_targets(result.problem, result.controls)


@pytest.mark.slow
def test_eight_columns_on_81_levels_fit_in_two_gigabytes():
    program = """
import resource, qgen
chain = " + ".join(f"0.05*(adag[{k}]*a[{k + 1}] + a[{k}]*adag[{k + 1}])" for k in range(3))
drift = " - ".join([chain, *(f"0.7*n[{k}]*(n[{k}] - 1) + {0.2 * k}*n[{k}]" for k in range(4))])
forms = "a[{0}] + adag[{0}]", "i*(adag[{0}] - a[{0}])"
levels = [27*a + 9*b + 3*c for a in (0, 1) for b in (0, 1) for c in (0, 1)]
problem = qgen.Problem(
    space="device", dims=[3] * 4, duration=100, steps=100, drift=drift,
    controls=[qgen.Control(form.format(k)) for k in range(4) for form in forms],
    end=qgen.Gate("XII", levels, infidelity=1e-2),
)
result = qgen.solve(problem, 2, seconds=8, check=False)
print(result.iterations, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
    process = python("-c", program)
    assert process.returncode == 0, process.stderr
    iterations, kilobytes = map(int, process.stdout.split())
    assert iterations
    assert kilobytes < 2e6


@pytest.mark.parametrize("seed", range(8))
def test_random_reachable_devices(seed):
    check(qgen.solve(random_large_device(seed), starts=6))


@pytest.mark.parametrize("goal", [1e-2, 1e-6, 1e-10])
def test_a_goal_spares_exactly_the_angle_that_it_allows(goal):
    """A resonant turn by an angle has the action 6 angle^2 / duration^3."""
    result = qgen.solve(qubit_device(steps=400, end=qgen.Boundary([0, 1], infidelity=goal)))
    assert 0.99 * goal < result.infidelity <= goal
    angle = np.pi - 2 * np.arcsin(np.sqrt(result.infidelity))
    assert result.action == pytest.approx(6 * angle**2 / 8, rel=2e-5)


def test_free_edges_allow_a_constant_pulse():
    result = qgen.solve(qubit_device(edges="free", tension=0.1))
    assert np.abs(result.controls) == pytest.approx(np.pi / 2)


def test_both_solvers_find_the_same_exact_pulse():
    """Levels that nothing reaches change the solver, and not the answer."""
    small = case("transmon-flip")
    padded = replace(
        small,
        n=7,
        drift=np.pad(small.drift, (0, 5)),
        controls=[replace(c, operator=np.pad(c.operator, (0, 5))) for c in small.controls],
        start="|0>",
        end="|1>",
    )
    assert qgen.solve(padded).action == pytest.approx(EXPECTED["action"]["transmon-flip"], 1e-4)


CHANGES = {
    "exact": {"end": "|0,0> + |1,1>"},
    "weighted": {"end": qgen.Boundary("|0,0> + |1,1>", weight=1)},
    "an exact waypoint": {"waypoints": qgen.Waypoint(30, "|0,0> + i*|1,0>")},
    "a weighted waypoint": {"waypoints": qgen.Waypoint(30, "|1,0>", 0.01)},
    "leakage": {"potentials": qgen.Subspace(levels=[2, 5, 6, 7, 8], strength=1e-3, radius=1)},
    "a kink": {"potentials": qgen.Expression("1e-4 * Abs(p3 - 0.1)")},
    "tension": {"tension": 0.01, "edges": "free"},
}


@pytest.mark.parametrize("change", CHANGES)
def test_everything_combines_with_the_sqp(change):
    result = qgen.solve(transmons(**CHANGES[change]), starts=4)
    check(result)
    assert result.converged


def test_clearance_and_tolerance_with_a_goal():
    obstacle = qgen.Point([1, -1j], strength=0.1, radius=0.3, clearance=0.25)
    controls = [qgen.Control("X / 2"), qgen.Control("Y / 2")]
    end = qgen.Boundary([0.2, -1j], infidelity=1e-4)
    result = qgen.solve(
        qubit_device(controls=controls, end=end, potentials=obstacle, steps=20, tolerance=1e-3)
    )
    check(result)
    assert result.approaches[0].distance >= 0.25
    assert result.error_estimate <= 1e-3


def test_no_neighbour_of_a_minimum_is_smoother():
    """SciPy's SLSQP, started near it, comes back."""
    controls = [qgen.Control("(a + adag) / 2", 0.8), qgen.Control("n")]
    end = qgen.Boundary("|1>", infidelity=1e-2)
    problem = qubit_device(
        n=4, duration=5, steps=8, drift="-n*(n - 1)", controls=controls, start="|0>", end=end
    )
    result = qgen.solve(problem)

    def room(flat):
        unitary = recompute.device_replay(problem, flat.reshape(8, 2))[-1]
        return abs(unitary[1, 0]) ** 2 - 1 + result.infidelity

    found = minimize(
        lambda flat: recompute.device_action(problem, flat.reshape(8, 2)),
        result.controls.ravel() + 0.02 * np.random.default_rng(0).normal(size=16),
        method="SLSQP",
        bounds=[(-0.8, 0.8), (None, None)] * 8,
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-12},
    )
    assert np.abs(result.controls[:, 0]).max() == 0.8
    assert found.fun == pytest.approx(result.action, rel=1e-6)


def test_z_angles_complete_the_gate_and_survive_saving(tmp_path):
    qgen.solve(case("flux-cz")).save(tmp_path / "cz.npz")
    result = qgen.load_result(tmp_path / "cz.npz")
    block = recompute.device_replay(result.problem, result.controls)[-1][[0, 1, 3, 4]][
        :, [0, 1, 3, 4]
    ]
    overlap = np.diag(block) / recompute.z_rotations(result.z_angles) @ [1, 1, 1, -1]
    assert 1 - abs(overlap / 4) ** 2 == pytest.approx(result.infidelity, rel=1e-5)
    assert (result.problem.end.up_to, result.problem.end.infidelity) == ("z", 1e-6)


def test_the_answer_does_not_depend_on_the_threads():
    together, (alone,) = qgen.solve(transmons(), 8), qgen.solve_many([transmons()], 8)
    assert np.array_equal(together.controls, alone.controls)


def test_units_do_not_matter():
    problem = transmons()
    in_seconds = replace(problem, duration=60e-9, drift=1e9 * problem.drift)
    assert qgen.solve(in_seconds, 2).action == pytest.approx(1e27 * qgen.solve(problem, 2).action)
