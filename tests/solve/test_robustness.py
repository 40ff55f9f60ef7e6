"""Ensembles, sensitivities and loss, alone and together, against QuTiP."""

import runpy
import warnings
from dataclasses import replace

import numpy as np
import pytest
import qutip
from scipy.optimize import minimize_scalar

import qgen
from qgen._transcription.transcription import transcribe

import qutip_replay
import recompute
from random_problems import random_laboratory
from support import EXPECTED, ROOT, case, qubit_device, with_slow

XY = [qgen.Control("(1 + gain)*X/2"), qgen.Control("(1 + gain)*Y/2")]


def solved(problem, **options):
    result = qgen.solve(problem, **options)
    assert qutip_replay.confirms(result)
    assert result.infidelity == result.infidelities.max()
    return result


def test_robust_x():
    result = solved(case("robust-x"))
    assert result.converged
    assert result.action < 1.5 * EXPECTED["action_of_a_known_pulse"]["robust-x"]
    assert result.members["gain"].tolist() == [-0.03, 0, 0.03] * 3


@pytest.mark.slow
def test_broadband_flip():
    result = qgen.solve(case("broadband-flip"), starts=2)
    assert recompute.meets_its_targets(result.problem, result.controls)


@pytest.mark.parametrize("name", ["robust-flip", "saturation"])
def test_published_shortest_durations(name):
    result = solved(case(name))
    assert result.converged
    assert result.duration == pytest.approx(EXPECTED["shortest_duration"][name], rel=1e-3)
    for parameter in result.problem.insensitive:
        assert qutip_replay.sensitivity(result.problem, result.controls, parameter) < 1e-6


def test_lossy_lambda():
    result = solved(case("lossy-lambda"))
    assert 0 < result.infidelity / EXPECTED["least_infidelity"]["lossy-lambda"] - 1 < 0.01


def test_a_goal_below_what_the_loss_allows_fails_with_the_least_infidelity():
    lossy = replace(case("lossy-lambda"), objective=None)
    with pytest.raises(qgen.SolveError, match=r"infidelity of 0\.147\. It is met without the loss"):
        qgen.solve(replace(lossy, end=replace(lossy.end, infidelity=0.1)), starts=4)
    solved(replace(lossy, end=replace(lossy.end, infidelity=0.1468)), starts=4)


def test_the_least_infidelity_is_that_of_the_worst_member():
    """About one axis only the area counts, so this is a search over one number."""
    gains, changes = np.array([-0.1, 0.28, 0.29, 0.3]), {"parameters": {"gain": 0}}
    control = replace(XY[0], bounds=2)
    problem = qubit_device(
        controls=control, ensemble={"gain": gains}, objective="infidelity", **changes
    )
    least = minimize_scalar(lambda area: (np.cos((1 + gains) * area / 2) ** 2).max(), bounds=(2, 4))
    assert 0 < solved(problem).infidelity / least.fun - 1 < 0.01
    # Least squares would favour the three that agree.
    solved(replace(problem, objective=None, end=qgen.Boundary([0, 1], infidelity=1.05 * least.fun)))


def test_an_insensitive_gate_has_an_error_of_the_fourth_order():
    changes = {"parameters": {"gain": 0}, "insensitive": "gain", "start": None}
    result = solved(qubit_device(controls=XY, end=qgen.Gate("H"), **changes), starts=8)
    small, large = result.scan(gain=[1e-2, 2e-2]).infidelities
    assert large / small == pytest.approx(16, rel=0.05)


@pytest.mark.parametrize(
    "formula",
    [
        "tanh(p*u)*A + abs(p - 1 + i*v)*Z + arg(q + i)*Y",
        "u*B**3 + v*dag(exp(i*q)*a) + v*a*exp(i*q)",
        "max(p, u)*X + Piecewise((q**p, v > 0), (1/p, True))*Y + atan2(p, 1 + t)*Z + erf(q)*A",
    ],
)
def test_the_derivative_of_any_formula_by_a_parameter(formula):
    problem = qubit_device(
        parameters={"p": 0.7, "q": "sqrt(1 + p)"},
        operators={"A": [[0, "q*i"], ["-q*i", "p**2"]], "B": "A*X + X*A + q"},
        hamiltonian=[formula, [[["p", 0], [0, 0]], "cos(q*t)"]],
        controls=[qgen.Control(name="u"), qgen.Control("B", name="v")],
        insensitive=["p"],
    )

    def at(p):
        changed = replace(problem, parameters=problem.parameters | {"p": p}, insensitive=())
        return transcribe(changed).device.hamiltonian.at(np.array([0.3, 0.6]), 0.9)

    (derivative,) = transcribe(problem).device.members.nominal.derivatives
    found = derivative.hamiltonian.at(np.array([0.3, 0.6]), 0.9)
    assert np.allclose(found, (at(0.7 + 1e-6) - at(0.7 - 1e-6)) / 2e-6, 1e-7, 1e-7)


def test_states_follow_the_ensemble_too():
    changes = {"parameters": {"gain": 0}, "ensemble": {"gain": [-0.2, 0.2]}}
    end = qgen.Boundary(["cos(0.5 + 0.5*gain)", "-i*sin(0.5 + 0.5*gain)"], infidelity=1e-8)
    result = solved(qubit_device(controls=XY[0], end=end, **changes))
    assert result.controls.mean() * 2 == pytest.approx(1, abs=1e-3)


def test_a_thousand_members():
    ensemble = {"gain": {"from": -0.05, "to": 0.05, "count": 1000}}
    end, changes = qgen.Boundary([0, 1], infidelity=1e-4), {"parameters": {"gain": 0}, "steps": 20}
    result = qgen.solve(qubit_device(controls=XY, end=end, ensemble=ensemble, **changes), starts=1)
    probed = replace(result.problem, ensemble={"gain": result.members["gain"][::111]})
    assert result.infidelities[::111] == pytest.approx(
        recompute.member_infidelities(probed, result.controls)
    )
    assert result.infidelity <= 1e-4


def test_sixteen_levels_with_loss_and_in_si_units():
    """A qubit in a cavity is flipped only if that is empty."""
    problem = qgen.Problem(
        space="device",
        dims=[2, 8],
        duration=1e-6,
        steps=10,
        drift="-2*pi*1e6*n[0]*n[1]",
        controls=[qgen.Control("X[0]"), qgen.Control("Y[0]")],
        collapse=["a[0]/sqrt(100e-6)", "a[1]/sqrt(1e-3)"],
        start="|0,0> + |0,1>",
        end=qgen.Boundary("|1,0> + |0,1>", infidelity=0.01),
    )
    assert solved(problem, starts=1).converged


def test_clearance_holds_for_every_member_of_a_lossy_ensemble():
    wall = qgen.Point([1, -1j], strength=1, radius=0.4, clearance=0.3)
    problem = qubit_device(
        controls=XY,
        parameters={"gain": 0},
        ensemble={"gain": [-0.02, 0.02]},
        collapse="0.03*a",
        potentials=[wall, replace(wall, center=[1, 1j])],
        end=qgen.Boundary([0, 1], infidelity=0.01),
    )
    result = solved(problem, starts=4)
    for member in recompute.members(problem):
        states = [
            qutip_replay.choi_state(member, each)
            for each in qutip_replay.process(member, result.controls)
        ]
        nearest = np.arccos(np.sqrt((np.array([1, 1j]) @ states @ [1, -1j]).real.max() / 2))
        assert nearest >= result.approaches[0].distance - 1e-9 > 0.3


@pytest.mark.parametrize(
    "seed", with_slow([0, 1, 2, 3, 4, 5, 7, 8, 11, 12, 17, 18, 19, 23, 26, 29], 2, 5)
)
def test_random_mixtures(seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = solved(random_laboratory(seed), starts=4)
    has_warned = any("coherent part vanishes" in str(each.message) for each in caught)
    assert has_warned == (result.problem.sensitivity == "coherent")


def test_the_example_against_drag(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["robust_gate.py", tmp_path / "picture.png"])
    pulses = runpy.run_path(ROOT / "examples" / "robust_gate.py")["pulses"]
    robust, drag = (
        qutip_replay.infidelities(replace(problem, ensemble={"gain": [-0.03, 0, 0.03]}), pulse)
        for problem, pulse, _ in pulses.values()
    )
    assert drag[1] < 1e-5
    assert 20 * robust.max() < drag[0]


ROBUST = {"parameters": {"gain": 0, "idle": 1}, "controls": XY}
REFUSALS = [
    ({"ensemble": {"gian": [0]}}, "Did you mean 'gain'"),
    ({"ensemble": {"gain": []}}, "one or more values"),
    ({"ensemble": {"gain": {"from": 0, "to": 1}}}, "from, to and count"),
    ({"ensemble": {"gain": range(70), "idle": range(70)}}, "4900 combinations; the limit is 4096"),
    ({"ensemble": {"idle": [0, 1]}}, "idle is in no formula"),
    ({"ensemble": {"gain": [0, 1]}, "drift": "gain*a"}, "at gain = 1: drift: not Hermitian"),
    ({"ensemble": {"gain": [0, 1]}, "potentials": qgen.Expression("gain*x")}, "all members share"),
    ({"insensitive": ["gain"], "end": ["gain", 1]}, "a state or a gate uses gain"),
    ({"insensitive": ["gain"], "collapse": "sqrt(gain)*a"}, "not finite at its value"),
    (
        {"insensitive": ["gain"], "hamiltonian": "gain*u0*a"},
        "derivative of hamiltonian .* not Herm",
    ),
    ({"insensitive": ["idle"], "drift": "Z**idle"}, "power is whole"),
    ({"insensitive": ["gain", "gain"]}, "each parameter once"),
    ({"collapse": qgen.Collapse("a", strength=2)}, "no penalty"),
    ({"collapse": "1e4*a"}, "root of its rate"),
    ({"collapse": [np.eye(3)]}, r"collapse\[0\].operator: found shape"),
    ({"collapse": "a", "end": np.diag([1.5, -0.5])}, "no negative eigenvalue"),
    ({"collapse": "a", "potentials": qgen.Expression("abs(psi[0])")}, "has no ket"),
    (
        {
            "collapse": "a",
            "ensemble": {"gain": np.arange(999)},
            "steps": 2000,
        },
        "at most 1200",
    ),
    ({"dims": [2, 3], "collapse": qutip.destroy(3) & qutip.qeye(2)}, r"collapse\[0\]: has dims"),
    ({"end": np.eye(2)}, "a mixed end with `collapse`"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSALS)
def test_refusals(changes, message):
    with pytest.raises(qgen.InputError, match=message):
        qubit_device(**ROBUST | changes)
