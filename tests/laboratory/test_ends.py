"""Dressed levels, subsystems, several states and formulas as ends."""

from dataclasses import replace

import numpy as np
import pytest
import qutip
from scipy.linalg import expm

import qgen
from qgen import Boundary, Control, Gate

import laboratory_replay
from support import qubit_device

COUPLED = {
    "space": "device",
    "dims": [2, 2],
    "duration": 6,
    "steps": 30,
    "parameters": {"g": 0.3},
    "drift": "3*n[1] + g*(adag[0]*a[1] + adag[1]*a[0])",
    "controls": [Control("X[0]/2", 2), Control("Y[0]/2", 2)],
}


def coupled(**changes):
    return qgen.Problem(**COUPLED | changes)


def replayed(problem, pulse):
    return qgen.Scan(problem, pulse, {"g": [problem.parameters["g"]]}).infidelities.item()


def test_the_dressed_levels_are_mixed_by_the_textbook_angle():
    result = qgen.solve(
        coupled(basis="dressed", start="|00>", end=Boundary("|10>", infidelity=1e-5)), 2
    )
    angle = np.arctan(2 * 0.3 / 3) / 2
    np.testing.assert_allclose(
        result.basis[:, 2], [0, -np.sin(angle), np.cos(angle), 0], atol=1e-14
    )
    assert result.populations[-1, 2] == pytest.approx(1 - result.infidelity)
    assert abs(result.states[-1, 1]) == pytest.approx(np.sin(angle), abs=4e-3)
    assert laboratory_replay.confirms(result)


def test_idling_is_the_identity_only_in_the_dressed_basis():
    idle, end = np.zeros((30, 2)), Gate("II", up_to="z", infidelity=1e-6)
    assert replayed(coupled(basis="dressed", end=end), idle) < 1e-14
    assert replayed(coupled(basis="bare", end=end, duration=5), idle) > 1e-2


def test_each_member_has_its_own_dressed_levels():
    problem = coupled(basis="dressed", start="|10>", end="|10>")
    scan = qgen.Scan(problem, np.zeros((30, 2)), {"g": [0, 0.3, 1]})
    assert scan.infidelities.max() < 1e-14


def test_a_bare_pulse_that_a_laboratory_would_see_fail_gets_a_warning(recwarn):
    problem = coupled(start="|00>", end=Boundary("|10>", infidelity=1e-5))
    with pytest.warns(qgen.InputWarning, match='eigenbasis.*basis = "dressed"') as caught:
        result = qgen.solve(problem, 1)
    there = replayed(replace(problem, basis="dressed"), result.controls)
    assert f"{there:.2g}" in str(caught[0].message)
    qgen.solve(replace(problem, basis="bare"), 1)
    assert not recwarn.list


def test_an_insensitive_dressed_pulse_is_flat_in_the_coupling():
    problem = coupled(basis="dressed", start="|00>", end="|10>", insensitive=["g"], duration=12)
    result = qgen.solve(problem, 4)
    near, far = result.scan(g=[0.31, 0.32]).infidelities
    assert far / near == pytest.approx(16, rel=0.2)


def test_levels_without_clear_names_are_refused():
    with pytest.raises(qgen.InputError, match=r"no clear names.*50% \|0,1> and 50% \|1,0>"):
        qgen.solve(coupled(basis="dressed", drift="XX + YY", start="|00>", end="|10>"))


def test_a_traced_subsystem_that_is_not_coupled_changes_nothing():
    end, drives = {"gate": "H", "infidelity": 1e-4}, ["X[1]/2", "Y[1]/2"]
    alone = qgen.solve(qubit_device(start=None, end=Gate(**end), controls=["X/2", "Y/2"]))
    warm = {"dims": [3, 2], "drift": "a[0] + adag[0]", "start": Boundary(traced=["thermal(0.1)"])}
    beside = qgen.solve(qubit_device(end=Gate(**end, traced=[0]), controls=drives, **warm))
    assert beside.action == pytest.approx(alone.action, rel=1e-3)


def test_subsystems_are_taken_in_their_order():
    def problem(order):
        hamiltonian = {
            "dims": [2, 3, 2],
            "drift": "g*n[2]*(X[0] - 1)",
            "parameters": {"g": np.pi / 4},
        }
        return qubit_device(
            start=None, end=Gate("cnot", subsystems=order), controls="Z[0]", **hamiltonian
        )

    assert replayed(problem([2, 0]), np.zeros((40, 1))) < 1e-14
    assert replayed(problem([0, 2]), np.zeros((40, 1))) == pytest.approx(15 / 16)


ENDS = {
    "traced state": {"start": "|0,1>", "end": Boundary("|1>", traced=[1], infidelity=0.1)},
    "returning": {"end": Gate("H", subsystems=[0], infidelity=0.1)},
    "warm": {
        "start": Boundary(traced=["thermal(0.1)"]),
        "end": Gate("H", traced=[1], up_to="z", infidelity=0.1),
    },
    "code": {"end": Gate("X", levels=["|0,0> + |1,1>", "|0,2>"], infidelity=0.1)},
    **{
        f"{phases} phases": {
            "start": Boundary(states=["|0,0>", "|1,0>"]),
            "end": Boundary(states=["|0,1>", "|0,0> + i*|1,2>"], phases=phases, infidelity=0.1),
        }
        for phases in ("common", "free")
    },
}


@pytest.mark.parametrize("collapse", [(), ["0.2*a[1]", "0.1*t*u0*n[0]"]], ids=["closed", "lossy"])
@pytest.mark.parametrize("name", ENDS)
def test_the_solver_and_both_replays_agree_on_any_pulse(name, collapse):
    fields = {"dims": [2, 3], "basis": "dressed", "collapse": collapse, "duration": 2, "steps": 8}
    problem = coupled(drift=COUPLED["drift"] + " - 0.2*n[1]**2", **fields, **ENDS[name])
    pulse = np.random.default_rng(0).uniform(-2, 2, (8, 2))
    wanted = laboratory_replay.infidelities(problem, pulse).item()
    assert replayed(problem, pulse) == pytest.approx(wanted, abs=1e-9)
    assert qgen.kernels(problem).infidelity(pulse) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize(
    "end",
    [
        Boundary(formula="expect(Z)", at_most=-0.5),
        Boundary(formula="p1", at_least=0.75),
        Boundary(formula="expect(|1><1|)**2", at_least=0.75**2),
    ],
)
def test_a_bound_on_a_formula_takes_the_least_turn(end):
    result = qgen.solve(qubit_device(end=end))
    assert abs(result.controls.sum() * result.times[1]) == pytest.approx(2 * np.pi / 3, rel=2e-3)
    assert result.populations[-1, 1] >= 0.75
    assert np.isnan(result.infidelity)


def test_a_weighted_formula_is_traded_against_the_turn():
    result = qgen.solve(qubit_device(end=Boundary(formula="p0", weight=30)))
    flip, angles = qgen.solve(qubit_device()).action, np.linspace(0, np.pi, 10**5)
    least = (flip * (angles / np.pi) ** 2 + 30 * np.cos(angles / 2) ** 2).min()
    assert result.action == pytest.approx(least, rel=1e-6)
    assert result.action_parts["targets"] == pytest.approx(30 * result.formula_values[0])


@pytest.mark.parametrize(("objective", "formula"), [("greatest", "p1"), ("least", "z")])
def test_an_optimum_gives_up_a_hundredth_of_its_gain(objective, formula):
    weak = {"controls": Control("X/2", 0.5), "end": Boundary(formula=formula)}
    result = qgen.solve(qubit_device(objective=objective, **weak))
    assert 0.99 <= result.populations[-1, 1] / np.sin(0.5) ** 2 < 0.993


def test_a_mixed_start_needs_no_loss():
    end = Boundary(formula="z", at_most=-0.59)
    result = qgen.solve(qubit_device(start=np.diag([0.8, 0.2]), end=end))
    assert np.linalg.eigvalsh(result.states[-1]) == pytest.approx([0.2, 0.8])
    assert result.bloch_vectors[-1, 2] <= -0.59
    with pytest.raises(qgen.SolveError, match=r"-0\.6"):
        qgen.solve(qubit_device(start=np.diag([0.8, 0.2]), end=replace(end, at_most=-0.7)))


@pytest.mark.parametrize(
    ("loss", "exponent"),
    [
        ("g*exp(-t)*a", (1 - np.exp(-4)) / 2),
        ([[[0, "g*t"], [0, 0]]], 8 / 3),
        ("g*u0*a", 2 * 0.7**2),
        ([qutip.QobjEvo([qutip.destroy(2), "t"])], 8 / 3),
    ],
)
def test_loss_that_varies_decays_by_its_integral(loss, exponent):
    fields = {"controls": "Z", "start": "|1>", "end": Boundary("|1>", infidelity=0.5)}
    problem = qubit_device(collapse=loss, parameters={"g": 1}, **fields)
    problem = replace(problem, drift="g*Z")
    assert replayed(problem, np.full((40, 1), 0.7)) == pytest.approx(1 - np.exp(-exponent))


def test_exponentials_outer_products_and_coherent_states():
    lower = np.diag(np.sqrt(np.arange(1, 20)), 1)
    problem = qubit_device(
        n=19,
        drift="|2><1| + |1><2|",
        controls="exp(0.3*i*n)*a + adag*exp(-0.3*i*n)",
        start="coherent(0.5 + 0.2*i)",
        end="|1>",
    )
    turned = expm(0.3j * lower.T @ lower) @ lower
    np.testing.assert_allclose(problem.controls[0].operator, turned + turned.conj().T, atol=1e-13)
    assert np.argwhere(problem.drift).tolist() == [[1, 2], [2, 1]]
    wanted = qutip.coherent(20, 0.5 + 0.2j).full().ravel()
    np.testing.assert_allclose(problem.start.state, wanted, atol=1e-12)


def test_expect_is_an_observable_in_a_potential():
    ends = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0, 0.8, 0.6]}
    first, second = (
        qgen.solve(qgen.Problem(potentials=text, **ends), 1)
        for text in ("9*z**2", "9*expect(Z)**2")
    )
    assert second.action == pytest.approx(first.action)
