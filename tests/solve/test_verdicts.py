"""What a device's solve says when it cannot do as asked, or was probably asked amiss."""

import re
from dataclasses import replace

import numpy as np
import pytest

import qgen
from qgen._solve.device import DevicePlanner

import recompute
from support import case, qubit_device


def ladder(end):
    lower, upper = np.diag([1.0, 0], 1), np.diag([0, 1.0], 1)
    controls = [qgen.Control(step + step.T, guess=[0]) for step in (lower, upper)]
    return qgen.Problem(space="device", duration=5, controls=controls, start="|0>", end=end)


def failure(problem):
    with pytest.raises(qgen.SolveError, match="out_of_reach") as caught:
        qgen.solve(problem)
    result = caught.value.result
    assert f"an infidelity of {result.infidelity:.3g}" in result.message
    return result.message


def test_a_saddle_is_not_a_minimum():
    assert qgen.solve(ladder(qgen.Boundary("|2>", weight=100))).action == pytest.approx(
        0.41673, 1e-4
    )


@pytest.mark.parametrize("goal", [None, 1e-4])
def test_a_zero_guess_still_leads_to_a_pulse(goal):
    result = qgen.solve(ladder(qgen.Boundary("|2>", infidelity=goal)))
    assert recompute.meets_its_targets(result.problem, result.controls)


def test_controls_of_unlike_scales():
    weak = qubit_device(duration=5, steps=100, controls=[qgen.Control("1e-6 * X/2")])
    both = replace(weak, controls=[*weak.controls, qgen.Control("Z/2")])
    assert qgen.solve(both).action <= qgen.solve(weak).action * (1 + 1e-6)


@pytest.mark.parametrize("gigahertz", [5, 5.1])
def test_a_grid_too_coarse_for_the_lab_frame_is_named(gigahertz):
    problem = qubit_device(duration=20, steps=100, drift=f"2*pi*{gigahertz} * Z/2")
    with pytest.warns(qgen.InputWarning, match="steps: .* alias") as caught:
        aliased = qgen.solve(problem)
    steps = int(re.search(r"steps = (\d+)", str(caught[0].message))[1])
    resolved = qgen.solve(replace(problem, steps=steps))
    assert np.abs(resolved.controls).max() < np.abs(aliased.controls).max() / 10


def test_no_more_steps_are_advised_than_are_allowed():
    with pytest.warns(qgen.InputWarning, match="alias.* rotating frame"):
        qgen.solve(qubit_device(duration=400, steps=100, drift="2*pi*5.1 * Z/2"), starts=2)


def test_a_grid_on_which_the_bounds_do_not_suffice_is_named():
    controls = [qgen.Control("X/2", 1)]
    problem = qubit_device(duration=20, steps=100, drift="2*pi*5 * Z/2", controls=controls)
    steps = re.search(r"grid is too coarse: it is met with steps = (\d+)", failure(problem))[1]
    assert qgen.solve(replace(problem, steps=int(steps))).converged


def test_a_negligible_weight_is_named():
    with pytest.warns(qgen.InputWarning, match="end.weight: .*negligible.*`infidelity`"):
        qgen.solve(qubit_device(duration=20e-9, end=qgen.Boundary([0, 1], weight=100)))


def test_a_bound_and_the_duration_are_named_and_both_remedies_work():
    problem = qubit_device(controls=[qgen.Control("X / 2", 1, "drive")])
    message = failure(problem)
    assert "without the bounds (the nearest pulse is at those of drive)" in message
    assert "strength" not in message
    duration, steps = re.search(r"duration = (\S+) and steps = (\d+)", message).groups()
    assert qgen.solve(replace(problem, duration=float(duration), steps=int(steps))).converged


def test_the_duration_alone_is_named_below_a_speed_limit():
    """ZZ/4 needs a time of pi to make a CNOT, however strong the local drives."""
    controls = [qgen.Control(name) for name in ("XI", "YI", "IX", "IY")]
    end = qgen.Gate("cnot", infidelity=1e-4)
    message = failure(qubit_device(drift="ZZ / 4", controls=controls, start=None, end=end))
    assert "It is met with duration = 4" in message


def test_z_phases_are_named():
    controls = [qgen.Control("n[0]*n[1]")]
    problem = qubit_device(
        dims=[2, 2], drift="0.3*Z[0]", controls=controls, start=None, end=qgen.Gate("cz")
    )
    assert 'up_to = "z"' in failure(problem)
    result = qgen.solve(replace(problem, end=qgen.Gate("cz", up_to="z")))
    assert result.z_angles == pytest.approx([1.2, 0], abs=1e-6)


def test_a_short_gate_gets_a_remedy_that_fits():
    controls = [qgen.Control(form, 0.1 * np.pi) for form in ("(a + adag)/2", "i*(adag - a)/2")]
    problem = qgen.Problem(
        space="device",
        n=3,
        duration=10,
        drift="-2*pi*0.25 * n*(n - 1)/2",
        controls=controls,
        end=qgen.Gate("X", [0, 1]),
    )
    assert re.search("It is met", failure(problem))


def test_a_level_that_nothing_reaches_is_named():
    problem = qubit_device(
        controls=[qgen.Control(np.pad([[0, 1], [1, 0]], (0, 1)))], start="|0>", end=[0, 1, 1]
    )
    assert "controls cannot reach it: 0.5 of the end lies outside" in failure(problem)


def test_controls_that_cannot_entangle_are_named():
    controls = [qgen.Control(name) for name in ("XI", "YI", "IX", "IY")]
    problem = qubit_device(dims=[2, 2], controls=controls, start="|00>", end="|00> + |11>")
    assert "controls probably cannot reach it" in failure(problem)


def test_strong_starts_come_before_a_failure():
    """From gentle pulses this device stays at a fidelity of one half."""
    problem = case("rydberg-ghz")
    result = qgen.solve(problem, guess=np.zeros((100, 3)))
    assert recompute.meets_its_targets(problem, result.controls)


def test_a_pulse_that_its_replay_denies_is_no_success(monkeypatch):
    honest = DevicePlanner.result

    def with_a_weak_pulse(planner, problem, attempt, *others):
        assert attempt.status == "converged"
        return honest(planner, problem, attempt._replace(point=0.99 * attempt.point), *others)

    monkeypatch.setattr(DevicePlanner, "result", with_a_weak_pulse)
    result = qgen.solve(qubit_device(), 1, check=False)
    assert result.status == "out_of_reach"
    assert result.infidelity == pytest.approx(np.sin(0.01 * np.pi / 2) ** 2)
