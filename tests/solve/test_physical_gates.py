"""Gates that a textbook pulse can make are found, in any form, and about as smoothly."""

from dataclasses import replace

import numpy as np
import pytest

import qgen

import physical_loops
import qutip_replay
import recompute
from physical_problems import RESTATEMENTS, VARIANTS
from physical_robustness import NEAR, verdict
from support import qubit_device, with_slow
from textbook_gates import FAMILIES

CASES = [f"{family} {variant}" for family in FAMILIES for variant in VARIANTS]
CASES += [f"{family} {each}" for family in ("flux-iswap", "nmr") for each in RESTATEMENTS]
DEAR = [f"{family} loss" for family in ("flux-cz", "tunable-coupler", "rydberg", "ion")]
DEAR += ["flux-cz shortest", "tunable-coupler shortest"]


@pytest.mark.parametrize("name", with_slow(CASES, *DEAR))
def test_a_seeded_gate(name):
    found = verdict(*name.split(), seed=1)
    assert not found.is_false_success
    assert not found.is_false_failure
    assert found.ratio <= NEAR
    assert found.restated == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("family", physical_loops.FAMILIES)
def test_a_loop_arrives_or_says_that_it_is_stuck(family):
    outcomes = {physical_loops.loop_outcome(family, seed) for seed in range(4)}
    assert outcomes <= {"arrives", "stuck"}


def test_a_stuck_loop_carries_on_after_a_kick_and_a_disturbed_one_is_not_stuck():
    end = qgen.Boundary([np.cos(0.4), 1j * np.sin(0.4)], weight=300)
    problem = qubit_device(duration=1, steps=10, controls=[qgen.Control("X/2", [0, 1])], end=end)
    controller = qgen.Controller(problem)
    assert [controller.step([1, 0]) for _ in range(70)][-1].status == "stuck"
    assert controller.step([np.cos(0.5), 1j * np.sin(0.5)]).status == "converged"
    detuned = qgen.Loop(samples=300, detuning="0.1*Z")
    loop = qgen.simulate(replace(problem, controls=["X/2", "Y/2"], mpc=detuned))
    assert recompute.angle(problem.end.state, loop.states[-1]) > 2e-3
    assert "stuck" not in loop.statuses


def flux_iswap(**changes):
    fields = {"dims": [2, 2], "duration": 50, "steps": 24, "parameters": {"d": 2.5}}
    fields["drift"] = "d*n[0] + 0.05*(adag[0]*a[1] + adag[1]*a[0])"
    fields["controls"] = [qgen.Control("n[0]", [-3.25, 0.5])]
    fields["end"] = qgen.Gate("iswap", up_to="z", infidelity=3e-3)
    return qgen.Problem(space="device", **fields | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"collapse": "a[0]/sqrt(1e5)"},
        {"ensemble": {"d": [2.499, 2.501]}},
        {"controls": "n[0]"},
        {"controls": [qgen.Control("-n[1]", [-3.25, 0.5], slew=0.6)]},
        {
            "controls": [qgen.Control(name="f", bounds=[0, 1.2])],
            "hamiltonian": "5*(cos(f) - 1)*n[0]",
        },
    ],
)
def test_relatives_of_a_flux_gate(changes):
    result = qgen.solve(flux_iswap(**changes))
    assert qutip_replay.infidelities(result.problem, result.controls).max() <= 3e-3
    if {"collapse", "ensemble"} & {*changes}:
        assert result.action < 1.05 * qgen.solve(flux_iswap()).action


def test_two_qubits_that_must_meet_half_way():
    """Each goes half as far, so the action is about half of that of one alone."""
    controls = [qgen.Control("n[0]", [-1.5, 0]), qgen.Control("n[1]", [0, 1.5])]
    result = qgen.solve(flux_iswap(controls=controls))
    assert recompute.meets_its_targets(result.problem, result.controls)
    assert result.action < 0.6 * qgen.solve(flux_iswap()).action


@pytest.mark.slow
def test_a_cz_through_a_tunable_coupler():
    """With numbers like those of Sung et al., PRX 11, 021058."""
    drift = """2*pi*(0.16*n[0] + 1.45*n[2] - 0.11*n[0]*(n[0] - 1) - 0.105*n[1]*(n[1] - 1)
        - 0.045*n[2]*(n[2] - 1) + 0.0725*(adag[0]*a[2] + adag[2]*a[0])
        + 0.0715*(adag[1]*a[2] + adag[2]*a[1]) + 0.005*(adag[0]*a[1] + adag[1]*a[0]))"""
    controls = [qgen.Control("n[2]", [-7.54, 0]), qgen.Control("n[1]", [-0.63, 0.125])]
    end = qgen.Gate("cz", [0, 3, 9, 12], infidelity=1e-5, up_to="z")
    fields = {"dims": [3, 3, 3], "duration": 40, "sample_time": 0.5, "drift": drift}
    result = qgen.solve(qgen.Problem(space="device", controls=controls, end=end, **fields))
    assert recompute.meets_its_targets(result.problem, result.controls)


@pytest.mark.parametrize(("level", "guess"), [(3, 0), (4, 0), (3, 1e-3)])
def test_a_guess_that_goes_nowhere_is_replaced(level, guess):
    controls = [qgen.Control(each, guess=[guess]) for each in ("a + adag", "i*(a - adag)")]
    ends = {"start": np.eye(level + 1)[0], "end": qgen.Boundary(np.eye(level + 1)[-1], weight=60)}
    problem = qubit_device(duration=10, drift="-0.3*n*(n - 1)", controls=controls, **ends)
    result = qgen.solve(problem)
    assert result.infidelity < 1e-2
    assert result.action == pytest.approx(recompute.device_action(problem, result.controls))
    assert result.action < 0.05 * 60 * (np.pi / 2) ** 2
