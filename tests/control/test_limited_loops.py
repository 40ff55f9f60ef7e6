"""A device's loop under an instrument's limits, and with any Hamiltonian."""

from dataclasses import replace

import numpy as np
import pytest

import qgen

import recompute
from random_problems import HAMILTONIANS
from support import infidelity, qubit_device


def loop_problem(**changes):
    fields = {
        "duration": 1.5,
        "steps": 10,
        "controls": [qgen.Control("X / 2"), qgen.Control("Y / 2")],
        "end": qgen.Boundary([0.2, 1j], weight=200),
        "mpc": qgen.Loop(samples=80, tracking=20),
    }
    return qubit_device(**fields | changes)


def test_limits_hold_under_kicks_and_noise():
    controls = [qgen.Control("X / 2", "0.7 + 0.3*cos(t)", slew=0.8), qgen.Control("Y / 2", slew=2)]
    disturbed = qgen.Loop(samples=90, tracking=20, noise=1e-3, kicks=qgen.Kick(6, angle=0.5))
    problem = loop_problem(controls=controls, limits=qgen.Limit([0, 1], 0.8), mpc=disturbed)
    loop = qgen.simulate(problem)
    assert recompute.keeps_its_limits(problem, loop.controls, ends_at_rest=False)
    assert np.linalg.norm(loop.controls, axis=1).max() > 0.8 - 1e-6
    assert np.abs(np.diff(loop.controls[:, 0])).max() > 0.12 - 1e-6
    assert set(loop.statuses) == {"converged"}
    assert loop.distances[-1] < 0.01


def test_limits_hold_also_in_steps_that_are_cut_short():
    controls = [qgen.Control("X / 2", slew=0.5), qgen.Control("Y / 2", 0.3, slew=0.5)]
    problem = loop_problem(controls=controls, mpc=qgen.Loop(samples=20, iterations=1))
    assert recompute.keeps_its_limits(problem, qgen.simulate(problem).controls, ends_at_rest=False)


def test_the_value_falls_as_promised_under_limits():
    controls = [qgen.Control("X / 2", slew=1), qgen.Control("Y / 2", slew=1)]
    loop = qgen.simulate(loop_problem(controls=controls, limits=qgen.Limit([0, 1], 0.6)))
    assert loop.slacks[1:].min() > -1e-7 * loop.values[0]


def test_limits_that_do_not_bind_change_nothing():
    hill = qgen.Point(["cos(t)", 1], strength=5, radius=0.3)
    problem = loop_problem(potentials=hill, mpc=qgen.Loop(samples=15, tracking=20))
    plain, limited = map(qgen.simulate, (problem, replace(problem, limits=qgen.Limit([0, 1], 50))))
    assert np.abs(plain.controls - limited.controls).max() < 1e-4
    assert limited.values == pytest.approx(plain.values, rel=1e-5)
    assert limited.stage_costs == pytest.approx(plain.stage_costs, rel=1e-4)


def test_a_carrier_runs_on_from_sample_to_sample():
    problem = loop_problem(
        parameters={"w": 9},
        operators={"D": 4.5 * np.diag([1, -1]), "A": recompute.PAULI[0], "B": np.zeros((2, 2))},
        hamiltonian=HAMILTONIANS[2],
        controls=[qgen.Control(name="u"), qgen.Control(name="v")],
        end=qgen.Boundary([0, 1], weight=200),
        mpc=qgen.Loop(samples=30, tracking=20, detuning="0.05*Z"),
    )
    loop = qgen.simulate(problem)
    plant = replace(problem, duration=loop.duration, steps=30, drift="0.05*Z")
    replayed = recompute.device_replay(plant, loop.controls) @ problem.start.state
    assert infidelity(loop.states, replayed) < 1e-18
    assert loop.distances[-1] < 0.05


def test_bounds_that_close_in_too_fast_are_refused_when_they_come_into_view():
    control = qgen.Control("X / 2", ["Piecewise((5, t > 3), (-1, True))", 6], slew=0.1)
    with pytest.raises(qgen.InputError, match=r"control\[0\]: no amplitude keeps"):
        qgen.simulate(loop_problem(controls=control))


def test_a_loop_has_no_other_objective():
    problem = loop_problem(objective="infidelity", end=[0, 1])
    with pytest.raises(qgen.InputError, match="weight"):
        qgen.Controller(problem)
