"""A device's action and infidelity, with their gradients, for other optimisers."""

from dataclasses import replace

import numpy as np
import pytest
from pulse_problems import STEPS, TERMS
from scipy.optimize import minimize

import qgen

import qutip_replay
import recompute
from support import qubit, qubit_device, slope

NAMES = [
    "3 of 4 levels, weight 3, duration 0.5",
    "3 of 5 levels, weight None, duration 9",
    "waypoints before a goal",
    "a gate up to Z",
    "limits",
    "Hamiltonian 2, with a hill",
    "Hamiltonian 1, shortest",
    "an ensemble with a carrier",
    "mixed states",
    "a gate with loss",
    "an insensitive state",
]
CONTROLS, DIRECTION = np.random.default_rng(0).normal(size=(2, STEPS, 2))


@pytest.mark.parametrize("name", NAMES)
def test_values_and_gradients(name):
    problem = TERMS[name]()
    kernels, replayed = qgen.kernels(problem), replace(problem, insensitive=())
    missed = qutip_replay.infidelities(replayed, CONTROLS)
    assert kernels.infidelity(CONTROLS) == pytest.approx(missed.max(), abs=1e-7)
    assert kernels.infidelity(CONTROLS, len(missed) - 1) == pytest.approx(missed[-1], abs=1e-7)
    if not (problem.potentials or problem.collapse):
        assert kernels.action(CONTROLS) == pytest.approx(recompute.device_action(problem, CONTROLS))
    for function, gradient in [
        (kernels.action, kernels.action_gradient),
        (kernels.infidelity, kernels.infidelity_gradient),
    ]:
        along = np.sum(gradient(CONTROLS) * DIRECTION)
        assert along == pytest.approx(slope(function, CONTROLS, DIRECTION), rel=1e-7)


def test_slsqp_finds_the_same_pulse_with_them():
    hill = qgen.Point([1, -1j], strength=3, radius=0.5)
    problem = qubit_device(steps=16, end=qgen.Boundary([0, 1], infidelity=1e-2), potentials=hill)
    result, kernels = qgen.solve(problem), qgen.kernels(problem)
    assert kernels.action(result.controls) == pytest.approx(result.action, rel=1e-12)
    assert kernels.infidelity(result.controls) == pytest.approx(result.infidelity, rel=1e-10)
    goal = {
        "type": "ineq",
        "fun": lambda u: result.infidelity - kernels.infidelity(u),
        "jac": lambda u: -kernels.infidelity_gradient(u).ravel(),
    }
    found = minimize(
        kernels.action,
        np.full(16, result.controls.mean()),
        jac=lambda u: kernels.action_gradient(u).ravel(),
        constraints=goal,
        method="SLSQP",
        tol=1e-12,
    )
    assert found.x == pytest.approx(result.controls[:, 0], abs=1e-5)


def test_amplitudes_may_be_outside_the_bounds():
    problem = replace(
        TERMS["3 of 5 levels, weight None, duration 9"](), controls=qgen.Control("A", bounds=0.01)
    )
    missed = qutip_replay.infidelities(problem, CONTROLS[:, :1])[0]
    assert qgen.kernels(problem).infidelity(CONTROLS[:, :1]) == pytest.approx(missed)


@pytest.mark.parametrize(
    "method", ["action", "action_gradient", "infidelity", "infidelity_gradient"]
)
@pytest.mark.parametrize(
    ("controls", "message"),
    [
        (np.zeros((40, 2)), r"found shape \(40, 2\), want amplitudes \(40, 1\)"),
        (np.full((40, 1), np.nan), "controls"),
        (np.full((40, 1), 1e30), "too many radians"),
        (np.ones((41, 2), complex), "no function of states"),
        ([[1], [1, 2]], "controls"),
    ],
)
def test_bad_amplitudes_are_refused(method, controls, message):
    with pytest.raises(qgen.InputError, match=message):
        getattr(qgen.kernels(qubit_device()), method)(controls)


def test_other_refusals():
    with pytest.raises(qgen.InputError, match="member"):
        qgen.kernels(qubit_device()).infidelity(np.zeros(40), member=1)
    with pytest.raises(qgen.InputError, match="has no amplitudes"):
        qgen.kernels(qubit()).infidelity(np.zeros(40))
