"""What a physicist types in SymPy and QuTiP means what it says."""

from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
import qutip
import sympy as sp

import qgen
from qgen._formula.arithmetic import evaluate
from qgen._formula.expression_text import formula_text
from qgen._formula.parser import parse

from support import qubit, qubit_device

x, y, z, t = sp.symbols("x y z t")
KET, TANGENT = np.array([0.6, 0.8j, 0]), np.array([0.8, -0.6j, 0.5j])
RHO = np.outer(KET, KET.conj())
RATE = np.outer(TANGENT, KET.conj()) + np.outer(KET, TANGENT.conj())


def qutrit(start, **changes):
    fields = {"space": "projective", "duration": 1, "start": start, "end": [0, 0.6, 0.8]}
    return qgen.Problem(**fields | changes)


def height(potential, ket=(0.8, 0.6), **changes):
    """The default ket has x = 0.96 and z = 0.28."""
    return qgen.kernels(qubit(potentials=potential, **changes)).potential(ket)


def test_a_density_matrix_takes_its_rate_and_no_ket():
    wanted = qgen.solve(qutrit(qgen.Boundary(KET, TANGENT))).hamiltonians
    for state in (RHO, np.exp(2j) * KET):
        assert qgen.solve(qutrit(qgen.Boundary(state, RATE))).hamiltonians == pytest.approx(wanted)
    with pytest.raises(qgen.InputError, match=r"start\.velocity.*d\(rho\)/dt"):
        qutrit(qgen.Boundary(RHO, TANGENT))
    with pytest.raises(qgen.InputError, match="Hermitian"):
        qutrit(qgen.Boundary(RHO, 1j * RATE))
    with pytest.warns(qgen.InputWarning, match="mix"):
        qutrit(qgen.Boundary(RHO, RATE + np.diag([0, 0, 1])))


def test_a_rate_on_the_sphere_is_that_of_the_bloch_vector():
    rate = (2 * qutip.sigmax() - qutip.sigmay()) / 2
    start = qubit(start=qgen.Boundary(qutip.fock_dm(2, 0), rate)).start
    assert start.velocity == pytest.approx([2, -1, 0])


def test_a_controller_takes_the_same():
    problem = qutrit(KET, steps=10, end=qgen.Boundary([0, 0.6, 0.8], weight=9))
    wanted = qgen.Controller(problem).step(KET, TANGENT).hamiltonian
    assert qgen.Controller(problem).step(RHO, RATE).hamiltonian == pytest.approx(wanted, abs=1e-7)
    with pytest.raises(qgen.InputError, match=r"d\(rho\)/dt"):
        qgen.Controller(problem).step(RHO, TANGENT)


@pytest.mark.parametrize("name", ["E", "j"])
def test_a_symbol_is_no_constant(name):
    symbol = sp.Symbol(name)
    for make in (
        lambda: qubit(potentials=abs(symbol) * z),
        lambda: qubit(duration=abs(symbol), parameters={"other": 1}),
        lambda: qubit(potentials=qgen.Point([1, 0, abs(symbol) * t], strength=1, radius=1)),
        lambda: qubit_device(hamiltonian=sp.Matrix([[abs(symbol), 0], [0, 0]])),
    ):
        with pytest.raises(qgen.InputError, match=f"symbol {name} has no value"):
            make()
    assert height(qgen.Expression(symbol * z, {symbol: 5})) == pytest.approx(1.4)
    assert height(symbol * z, parameters={name: 5}) == pytest.approx(1.4)
    assert height(sp.E * z) == height("E * z") == pytest.approx(0.28 * np.e)
    field = {"hamiltonian": sp.Matrix([[0, symbol], [symbol, 0]]) / 2}
    driven = qubit_device(controls=qgen.Control(name=symbol), **field)
    assert qgen.solve(driven, 1).action == pytest.approx(qgen.solve(qubit_device(), 1).action)


def test_two_dummies_of_one_name_are_two(tmp_path):
    first, second = sp.Dummy("w"), sp.Dummy("w")
    formula, numbers = first * x + second * z, {first: 2, second: 3}
    own = qubit(potentials=qgen.Expression(formula, numbers))
    for problem in (own, replace(own), qubit(potentials=formula, parameters=numbers)):
        qgen.solve(problem, 1).save(tmp_path / "saved.npz")
        for each in (problem, qgen.load_result(tmp_path / "saved.npz").problem):
            assert qgen.kernels(each).potential([0.8, 0.6]) == pytest.approx(2 * 0.96 + 3 * 0.28)
    with pytest.raises(qgen.InputError, match="two different symbols"):
        qubit(potentials=qgen.Expression(formula, {first: 2}))
    assert height(qgen.Expression(first * z, {"w": 5})) == pytest.approx(1.4)


def test_a_formula_that_is_read_again_takes_the_new_numbers_and_names():
    dummy, twin = sp.Dummy("w"), sp.Dummy("w")
    formula = dummy * z
    for numbers, value in (({"w": 5}, 5), ({dummy: 2, twin: 3}, 2), ({"w": 7}, 7)):
        assert height(qgen.Expression(formula, numbers)) == pytest.approx(0.28 * value)


@pytest.mark.parametrize("at_zero", [0, 1, sp.S.Half, 0.3])
def test_heavisides_value_at_zero(at_zero):
    tree = parse(formula_text(sp.Heaviside(x, at_zero), "f"), "f")
    found = [evaluate(tree, {"x": each}, "f", real=True) for each in (-1.0, 0.0, 1.0)]
    assert found == [0, float(at_zero), 1]


def test_reciprocal_functions_and_their_inverses():
    inner = {"cot": x, "sec": x, "csc": x, "coth": z, "sech": z, "csch": z, "acot": -z}
    inner |= {"asec": 2 + x, "acsc": 2 + z, "acoth": 3 + x, "asech": (2 + z) / 4, "acsch": x}
    formula = sum(k * getattr(sp, name)(each) for k, (name, each) in enumerate(inner.items(), 1))
    assert height(formula) == pytest.approx(float(formula.subs({x: 0.96, z: 0.28})), rel=1e-13)


def test_a_one_by_one_matrix_is_its_entry():
    product = sp.Matrix([[2, 3]]) * sp.Matrix([x, z])
    assert height(qgen.Expression(product)) == height(product) == pytest.approx(2.76)
    assert qubit(duration=sp.Matrix([[2]])).duration == 2
    psi = sp.MatrixSymbol("psi", 2, 1)
    assert height(psi.adjoint() * sp.ImmutableMatrix([[1, 0], [0, -1]]) * psi) == pytest.approx(
        0.28
    )


def test_bare_potentials_and_controls():
    assert height([2 * z, "3 * z"]) == pytest.approx(1.4)
    half = np.array([[0, 0.5], [0.5, 0]])
    for given in (half, half.tolist(), [half], half[None], "X / 2", qutip.sigmax() / 2):
        (control,) = qubit_device(controls=given).controls
        assert np.array_equal(control.operator, half)
    assert len(qubit_device(controls=[qutip.sigmax(), "Y", qgen.Control("Z")]).controls) == 3
    with pytest.raises(qgen.InputError, match=r"control\[1\]\.operator"):
        qubit_device(controls=["X", object()])
    controller = qgen.Controller(qubit(steps=10, end=qgen.Boundary([0, 0, 1], weight=9)))
    controller.update(potentials=[2 * z])
    assert controller.problem.potentials[0].formula == 2 * z


@pytest.mark.parametrize("key", ["radius", "clearance"])
def test_degrees_get_a_warning(key):
    with pytest.warns(qgen.InputWarning, match=rf"potential\[0\]\.{key}.*radians"):
        qubit(potentials=qgen.Point([1, 0, 0], **{"strength": 1, "radius": 0.3, key: 20}))


@pytest.mark.parametrize("changes", [{}, {"n": 3}])
def test_a_qutip_gate_gives_its_dims(changes):
    problem = qgen.Problem(
        space="device",
        duration=4,
        steps=10,
        drift="ZZ / 2",
        controls=["XI", "IX"],
        end=qgen.Gate(qutip.gates.cnot(), weight=1),
        **changes,
    )
    assert qgen.solve(problem, 1).to_qutip().dims == [[2, 2], [2, 2]]


def test_operators_of_restricted_excitations():
    a, b = qutip.enr_destroy([3, 3], 1)
    start, end = (qutip.enr_fock([3, 3], 1, state) for state in ((1, 0), (0, 1)))
    problem = qubit_device(controls=(a.dag() * b + b.dag() * a) / 2, start=start, end=end)
    assert qgen.solve(problem).action == pytest.approx(qgen.solve(qubit_device()).action)


OVERFLOWING = {
    "100/(1 + exp(-500*(x - 0.9)))": -0.9,
    "log(1 + exp(900*x))/900 + tanh(cosh(800*x)/sinh(801*x)) + asinh(exp(900*x))/900": 0.9,
    "sqrt(exp(900*x))/(1 + exp(450*x)) + exp(900*x**2)*erfc(30*x) + (9*x)**400/(1 + (9*x)**401)"
    " + exp(900*x)*sin(exp(-901*x)) + atan2(exp(900*x), exp(901*x))": 0.95,
}


@pytest.mark.parametrize("text", OVERFLOWING)
def test_overflow_on_the_way_to_a_modest_value_needs_no_long_double(text):
    def exact(place):
        return eval(text, vars(mp) | {"x": mp.mpf(place)})

    place, compiled = OVERFLOWING[text], qgen.kernels(qubit(potentials=text))
    angle = np.arcsin(place)
    ket = np.array([np.cos(angle / 2), np.sin(angle / 2)])
    along = np.array([-ket[1], ket[0]]) / 2
    with mp.workdps(40):
        assert compiled.potential(ket) == pytest.approx(float(exact(place)), rel=1e-11)
        slope = float(mp.diff(exact, place)) * np.cos(angle)
    assert 4 * np.vdot(compiled.potential_gradient(ket), along).real == pytest.approx(slope, 1e-8)


def test_a_steep_sigmoid_converges_far_from_its_edge():
    ends = {"start": [-0.6, -0.8, 0], "end": [-0.6, 0.8, 0]}
    steep = qgen.solve(qubit(potentials=next(iter(OVERFLOWING)), **ends))
    assert steep.action == pytest.approx(qgen.solve(qubit(**ends)).action)
