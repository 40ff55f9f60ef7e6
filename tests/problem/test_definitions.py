"""Parameters and operators in every kind of formula, and the refusals of the instrument's keys."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
import qutip
import sympy as sp

import qgen
from qgen._files.tables import from_table, to_table
from qgen._transcription.transcription import transcribe

from support import qubit, qubit_device

U = qgen.Control(name="u", bounds=1)


def everywhere(g):
    return qgen.Problem(
        space="device",
        dims=[2, 3],
        parameters={"g": g, "twice": "2*g"},
        operators={"kerr": "g*n*(n - 1)", "flip": [[0, "g"], ["g", 0]], "both": "flip[0]*kerr[1]"},
        duration="10*g",
        steps="20*g",
        drift="both + twice",
        controls=[qgen.Control("flip[0]", "g", slew=sp.Symbol("twice"))],
        limits=qgen.Limit([0], "3*g"),
        start="|0,0> + g*|1,2>",
        end=qgen.Boundary([1, "g", 0, 0, 0, 0], infidelity="g/100"),
    )


def numbers(problem):
    control = problem.controls[0]
    scalars = [
        problem.duration,
        problem.steps,
        *control.bounds,
        control.slew,
        problem.end.infidelity,
    ]
    arrays = problem.drift, control.operator, problem.start.state, problem.end.state
    return np.concatenate([scalars, [problem.limits[0].amplitude], *map(np.ravel, arrays)])


def test_definitions_are_read_everywhere():
    problem, flip = everywhere(2), np.array([[0, 2], [2, 0]])
    assert numbers(problem)[:7].tolist() == [20, 40, -2, 2, 4, 0.02, 6]
    assert np.allclose(problem.drift, np.kron(flip, np.diag([0, 0, 4])) + 4 * np.eye(6))
    assert np.allclose(problem.start.state * 5**0.5, [1, 0, 0, 0, 0, 2])
    assert type(2 * problem.drift) is np.ndarray


@pytest.mark.parametrize(
    "carried",
    [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p)), lambda p: from_table(to_table(p))],
)
def test_a_changed_copy_works_its_formulas_out_again(carried):
    problem = carried(everywhere(2))
    changed = replace(problem, parameters={**problem.parameters, "g": 3})
    assert np.array_equal(numbers(changed), numbers(everywhere(3)))
    assert not changed.drift.flags.writeable


def test_a_sympy_matrix_as_the_drift_and_one_operator_as_the_hamiltonian():
    w = sp.Symbol("w")
    problem = qubit_device(drift=sp.diag(w, 0), hamiltonian=qutip.sigmay(), parameters={w: 1})
    device = transcribe(replace(problem, parameters={w: 3})).device
    assert device.hamiltonian.drift.tolist() == [[3, -1j], [1j, 0]]


def test_a_value_is_plain_in_a_problem_without_its_definitions():
    assert qubit_device(duration=everywhere(2).duration).duration == 20


def test_potentials_read_them_too():
    def plan(height, speed, z, **tables):
        moving = qgen.Point([1, f"{speed}*t", speed], strength=height, radius=0.3)
        return qubit(potentials=[qgen.Expression(f"{height}*exp({z})"), moving], **tables)

    named = plan("h", "x", "up", parameters={"h": 1, "x": 0}, operators={"up": "Z"})
    named = replace(named, parameters={"h": 5, "x": 0.4})
    assert qgen.solve(named, 1).action == pytest.approx(qgen.solve(plan(5, 0.4, "z"), 1).action)
    assert qgen.derive(named).values[sp.Symbol("h", real=True)] == 5


def test_a_users_name_wins():
    problem = qubit_device(
        parameters={"t": 3, "ZZ": 2, "n": 5},
        operators={"X": [[1, 0], [0, 0]]},
        drift="t*ZZ*n*X",
        hamiltonian="I*Y*t",
        controls=qgen.Control(name="I"),
    )
    assert problem.drift.tolist() == [[30, 0], [0, 0]]
    assert qgen.solve(problem, 4).infidelity < 1e-12


def test_steps_follow_the_sample_time():
    problem = qgen.Problem(
        space="bloch", duration=2, sample_time=0.25, start=[1, 0, 0], end=[0, 1, 0]
    )
    assert (problem.steps, replace(problem, duration=3).steps) == (8, 12)
    assert replace(from_table(to_table(problem)), sample_time=0.1).steps == 20


u, x, y = sp.symbols("u X Y")
REFUSALS = [
    ({"hamiltonian": "Z + u*X + 0.1*u*a"}, r"the term \(0.1\*u\*a\) is not Hermitian"),
    ({"hamiltonian": "1e9*Z + u*X + 1e-3*i*Y"}, r"\(0.001\*i\*Y\) is not Hermitian"),
    ({"hamiltonian": "exp(i*u)*a + exp(i*u)*adag"}, "is not Hermitian"),
    ({"hamiltonian": sp.Matrix([[0, u], [2 * u, 0]])}, r"the term u is not Hermitian"),
    ({"hamiltonian": "Z + sqrt(u)*X"}, r"\(sqrt\(u\)\*X\) is not finite at u = -"),
    ({"hamiltonian": "u*X + Z/(u - 0.123)**2"}, "Z/.* is not finite within the bounds"),
    ({"hamiltonian": "u*X + log(t)*Z"}, "is not finite at t = 0"),
    ({"hamiltonian": "tan(2*u)*X"}, "passes through zero"),
    ({"hamiltonian": "u*X/0"}, "is not finite"),
    ({"hamiltonian": "u*X*cos(omega*t)"}, "unknown name 'omega'"),
    ({"hamiltonian": "exp(I*u)*X"}, "i the imaginary unit"),
    ({"hamiltonian": "X"}, r"control\[0\].operator: missing"),
    ({"hamiltonian": u * x * y}, "commutative=False"),
    ({"hamiltonian": [[qutip.sigmax(), np.cos]]}, "function cannot be differentiated"),
    ({"hamiltonian": qutip.QobjEvo([[qutip.sigmax(), lambda t: t]])}, "cannot be differentiated"),
    ({"hamiltonian": [[np.eye(3), "u"]]}, "want a 2 by 2 matrix"),
    ({"hamiltonian": "u*X", "parameters": {"u": 1}}, "'u' is taken"),
    ({"drift": qutip.QobjEvo(qutip.sigmaz())}, "belongs in `hamiltonian`"),
    ({"drift": "t*Z"}, "belongs in `hamiltonian`"),
    ({"parameters": {"a": "b", "b": 1}}, "parameters.a: unknown name 'b'"),
    ({"operators": {"A": "B", "B": "X"}}, "operators.A: unknown name 'B'"),
    ({"operators": {"A": np.eye(3)}}, "A acts on 3 levels, not on 2"),
    ({"operators": {"A": "X"}, "parameters": {"A": 1}}, "also the name of a parameter"),
    ({"controls": qgen.Control("X", slew=0)}, r"control\[0\].slew: .*positive"),
    ({"controls": qgen.Control("X", [1, 2], slew=1)}, "no amplitude keeps .* t = 0"),
    ({"controls": qgen.Control("X", ["t", 1])}, "no amplitude keeps .* t = 1"),
    ({"controls": qgen.Control("X", "sqrt(1 - t)")}, r"bounds: not finite at t = 1"),
    ({"controls": qgen.Control("X", [1, 2]), "limits": qgen.Limit([0], 0.5)}, r"limit\[0\]: no"),
    ({"limits": qgen.Limit(["u1"], 1)}, "Known here: u0"),
    ({"limits": qgen.Limit([0, 0], 1)}, "distinct controls"),
    ({"limits": qgen.Limit([0], -1)}, r"limit\[0\].amplitude"),
    ({"objective": "shortest"}, "one of action, duration, infidelity"),
    ({"objective": "infidelity", "end": qgen.Boundary([0, 1], weight=1)}, "end.weight"),
    ({"sample_time": 0.3}, "whole samples, such as 2.1"),
    ({"sample_time": 0.1}, "found 40, but sample_time makes 20"),
    ({"sample_time": 0.05, "tolerance": 1e-3}, "tolerance"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSALS)
def test_refusals(changes, message):
    with pytest.raises(qgen.InputError, match=message):
        qubit_device(**({"controls": U} if "hamiltonian" in changes else {}) | changes)


@pytest.mark.parametrize(
    "hamiltonian", ["exp(v)*X + u*Y", "sqrt(1 - u**2)*X + v*Y", "sinc(u)*X + v*Y/(2 + u)"]
)
def test_what_is_finite_within_the_bounds_is_accepted(hamiltonian):
    problem = qubit_device(hamiltonian=hamiltonian, controls=[U, qgen.Control(name="v")])
    assert problem.hamiltonian == hamiltonian


@pytest.mark.parametrize(
    "changes",
    [
        {"objective": "duration"},
        {"objective": "infidelity"},
        {"hamiltonian": "Z"},
        {"limits": qgen.Limit([0], 1)},
    ],
)
def test_a_plan_refuses_a_devices_keys(changes):
    with pytest.raises(qgen.InputError, match='only for space = "device"'):
        qubit(**changes)
