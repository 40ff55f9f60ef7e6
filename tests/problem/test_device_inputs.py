import math

import numpy as np
import pytest
import qutip

import qgen
from qgen._files.problem_files import from_bytes
from qgen._transcription.transcription import transcribe

from support import case, qubit_device


def device(**changes):
    fields = {
        "space": "device",
        "duration": 1,
        "controls": qgen.Control("X"),
        "end": qgen.Gate("H"),
    }
    return qgen.Problem(**{**fields, **changes})


def same_device(first, second):
    pairs = [
        (first.drift, second.drift),
        (transcribe(first).end.kets, transcribe(second).end.kets),
    ]
    pairs += [
        (a.operator, b.operator) for a, b in zip(first.controls, second.controls, strict=True)
    ]
    return all(np.allclose(a, b, atol=1e-15) for a, b in pairs)


def test_pauli_strings_and_gate_names():
    drives = "".join(f'[[control]]\noperator = "{name} / 2"\n' for name in ("XI", "YI", "IX", "IY"))
    text = (
        f'space = "device"\nduration = 4\ndrift = "0.5 * ZZ"\nend = {{ gate = "CNOT" }}\n{drives}'
    )
    assert same_device(from_bytes(text.encode()), case("cnot"))


def test_ladder_operators():
    controls = [qgen.Control("(a + adag) / 2"), qgen.Control("i/2 * (adag - a)")]
    short = device(
        drift="-0.2*pi * adag^2 * a^2", controls=controls, start=[1, 0, 0], end=[0, 1, 0]
    )
    assert same_device(short, case("transmon-flip"))


def test_qutip_objects_stand_for_arrays_and_keep_their_dims():
    x, y, z, one = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.qeye(2)
    controls = [qgen.Control(drive / 2) for drive in (x & one, y & one, one & x, one & y)]
    problem = device(
        duration=4, drift=(z & z) / 2, controls=controls, end=qgen.Gate(qutip.gates.cnot())
    )
    assert same_device(problem, case("cnot"))
    assert qgen.solve(problem, 1).to_qutip()(0).dims == [[2, 2], [2, 2]]

    up, down = qutip.basis(2, 0), qutip.basis(2, 1)
    potentials = [
        qgen.Cover([up + down], strength=1, radius=1),
        qgen.Expression("A", observables={"A": z}),
    ]
    sphere = qgen.Problem(
        space="bloch", duration=1, start=up, end=down.proj(), potentials=potentials
    )
    assert np.allclose(
        [sphere.start.state, sphere.end.state, *sphere.potentials[0].centers],
        [[0, 0, 1], [0, 0, -1], [1, 0, 0]],
    )


def test_a_rounded_gate_becomes_the_nearest_unitary():
    with pytest.warns(qgen.InputWarning, match="nearest unitary"):
        problem = device(end=qgen.Gate([[0.7071, 0.7071], [0.7071, -0.7071]]))
    assert problem.end.gate == pytest.approx(device().end.gate, abs=1e-15)


def test_operators_and_kets_by_subsystem():
    problem = device(
        dims=[2, 3],
        drift="1 + Z[0]*n[1] + 0.5j*X[0]*a[1] + dag(0.5j*X[0]*a[1])",
        controls=qgen.Control("a[1]^2 + adag[1]^2"),
        start="|0,2> + i*|1,0>",
        end="(|12> - 2*|0,1>) / 3",
    )
    a, exchange = qutip.destroy(3), 0.5j * (qutip.sigmax() & qutip.destroy(3))
    drift = 1 + (qutip.sigmaz() & qutip.num(3)) + exchange + exchange.dag()
    assert np.allclose(problem.drift, drift.full())
    assert np.allclose(problem.controls[0].operator, (qutip.qeye(2) & a**2 + a.dag() ** 2).full())
    assert np.allclose(problem.start.state, np.array([0, 0, 1, 1j, 0, 0]) / np.sqrt(2))
    assert np.allclose(problem.end.state, np.array([0, -2, 0, 0, 0, 1]) / np.sqrt(5))


def test_a_gate_acts_by_default_on_the_lowest_two_levels_of_each_subsystem():
    problem = device(dims=[3, 4], controls=qgen.Control("n[0]"), end=qgen.Gate("cnot"))
    assert list(problem.end.levels) == [0, 1, 4, 5]


def test_a_ladder_of_all_levels_beside_dims_is_kept_with_a_warning():
    with pytest.warns(qgen.InputWarning, match=r"n\[0\]"):
        problem = device(dims=[3, 3], controls=qgen.Control("n"), end=qgen.Gate("cz"))
    assert np.allclose(problem.controls[0].operator, np.diag(range(9)))


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ((-np.inf, np.inf), None),
        ((None, None), None),
        (0.3, (-0.3, 0.3)),
        ("pi", (-np.pi, np.pi)),
        ((0, None), (0, np.inf)),
    ],
)
def test_forms_of_bounds(given, meant):
    assert device(controls=qgen.Control("X", given)).controls[0].bounds == meant


QUTRIT_FIRST = qgen.Control(qutip.num(3) & qutip.sigmax())
PAIR = {"dims": [2, 3], "controls": qgen.Control("n[1]"), "start": "|0,0>", "end": "|0,1>"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"end": qgen.Gate([[1, 1], [0, 1]])}, "end.gate: not unitary"),
        ({"end": qgen.Gate("hadamart")}, "Did you mean 'hadamard'"),
        ({"end": qgen.Gate("cnot")}, "end.gate.*levels"),
        ({"end": qgen.Gate("x", levels=[0, 0])}, "end.levels.*distinct"),
        ({"start": [1, 0]}, "start: a gate"),
        ({"drift": [[0, 1], [2, 0]]}, "drift: not Hermitian"),
        ({"drift": "1e12 * Z"}, "drift.*units"),
        ({"drift": "ZZ"}, r"control\[0\].operator: X acts on 1 qubit"),
        ({"drift": "sin(Z)"}, "drift: operators can be added"),
        ({"controls": qgen.Control("X", (1, -1))}, r"control\[0\].bounds.*lower bound first"),
        ({"controls": qgen.Control("X", (1, 1))}, "belongs in drift"),
        ({"controls": qgen.Control("X", (0, np.nan))}, "bounds.*finite"),
        ({"controls": qgen.Control(np.eye(2))}, "drives nothing"),
        ({"controls": qgen.Control("a + adag")}, "n: missing"),
        ({"controls": [], "n": 1}, "control: found nothing"),
        ({"space": "projective"}, 'space.*"device"'),
        ({"method": "lifted"}, "method"),
        ({"waypoints": qgen.Waypoint(0.5, [1, 0])}, "Give it a weight"),
        ({"start": qgen.Boundary([1, 0], [0, 1]), "end": [0, 1]}, "start.velocity"),
        ({"n": 32, "controls": qgen.Control("n"), "end": qgen.Gate(np.eye(33))}, "limit"),
        ({"dims": [2, 2], "n": 1}, "product is 2"),
        ({"end": "x"}, "end: .*Gate"),
        ({"drift": qutip.liouvillian(qutip.sigmaz(), [qutip.sigmam()])}, "drift: .*collapse"),
        (
            {"controls": QUTRIT_FIRST, "start": np.eye(6)[0], "end": qutip.basis([2, 3], [1, 1])},
            r"dims \[2, 3\], but .* \[3, 2\]",
        ),
        ({"controls": qgen.Control("X", -1)}, "bounds"),
        ({"end": qgen.Gate("x", weight=1, infidelity=1e-3)}, "weight"),
        ({"end": qgen.Gate("x", infidelity=1)}, "end.infidelity"),
        ({"end": qgen.Gate("x", infidelity=1e-20)}, "end.infidelity"),
        ({"end": qgen.Gate("x", up_to="x")}, "end.up_to"),
        ({"edges": "open"}, "edges"),
        (PAIR | {"end": "|2,0>"}, r"end.*up to \|1,2>"),
        (PAIR | {"end": "|0>"}, "a level for each subsystem"),
        (PAIR | {"end": "|0,1> * |0,1>"}, "end"),
        (PAIR | {"end": "|0,1> - |0,1>"}, "end"),
        (PAIR | {"drift": "n[2]"}, "drift.*subsystem"),
        (PAIR | {"drift": "X[1]"}, "drift"),
        (PAIR | {"dims": [2] * 9, "start": None, "end": qgen.Gate("x", [0, 1])}, "256|255"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(qgen.InputError, match=message):
        device(**changes)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("erf(0.5)", math.erf(0.5)),
        ("erfc(sqrt(2))", math.erfc(2**0.5)),
        ("atan2(1, exp(i*pi))", 0.75 * math.pi),
        ("((1 < 2) + (1 < 3))", 2),
        ("sqrt(min(-4, 1))/i", 2),
    ],
)
def test_a_function_of_real_numbers_beside_operators(text, value):
    assert qubit_device(drift=f"{text} * Z").drift[0, 0] == pytest.approx(value)


@pytest.mark.parametrize("text", ["erf(exp(i))", "max(1, 2i)", "atan2(1, i)", "heaviside(i, 1)"])
def test_a_function_of_real_numbers_drops_no_imaginary_part(text):
    with pytest.raises(qgen.InputError, match=r"drift: .* needs real numbers; found .*j"):
        qubit_device(drift=f"{text} * Z")


@pytest.mark.parametrize(
    ("coefficient", "bounds"),
    [("exp(1000*t)", None), ("exp(1000*u)", 1), ("exp(800 - u)", None), ("log(abs(t - 1))", None)],
)
def test_a_coefficient_that_overflows_where_a_solve_may_go(coefficient, bounds):
    controls = qgen.Control("X", bounds, "u")
    with pytest.raises(qgen.InputError, match=r"hamiltonian.* is not finite at [ut] = "):
        qubit_device(controls=controls, hamiltonian=f"{coefficient} * Z")
