"""Potentials in psi, rho and t."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from numpy.polynomial import Polynomial
from scipy.optimize import minimize

import qgen

import recompute
from random_problems import random_ket
from support import EXPECTED, case, qubit

psi, rho = sp.IndexedBase("psi"), sp.MatrixSymbol("rho", 4, 4)
REDUCED = sp.Matrix(2, 2, lambda a, b: rho[2 * a, 2 * b] + rho[2 * a + 1, 2 * b + 1])
KETS = np.array([random_ket(np.random.default_rng(seed), 4) for seed in range(12)])


def two_qubits(formula, **data):
    return replace(case("two-qubit-concurrence"), potentials=qgen.Expression(formula, **data))


def concurrence(kets):
    return 2 * np.abs(np.linalg.det(kets.reshape(-1, 2, 2)))


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        (2 * sp.Abs(psi[0] * psi[3] - psi[1] * psi[2]), concurrence),
        (1 - (REDUCED * REDUCED).trace(), lambda kets: concurrence(kets) ** 2 / 2),
        (
            "re((1 + 2i) * exp(-i*t) * rho[0,1]) "
            "+ im(psi[2]**3 / (psi[3] * psi[0]**2)) * p3**2 * p0**2",
            lambda k: (
                ((1 + 2j) * np.exp(-0.7j) * k[:, 0] * k[:, 1].conj()).real
                + (k[:, 2] ** 3 / (k[:, 3] * k[:, 0] ** 2)).imag * np.abs(k[:, 3] * k[:, 0]) ** 4
            ),
        ),
        (
            "cos(arg(psi[0]) - arg(psi[1])) + sqrt(psi[2] * conj(psi[2])) "
            "+ re(psi[3])**2 + im(psi[3])**2",
            lambda k: np.cos(np.angle(k[:, 0] / k[:, 1])) + abs(k[:, 2]) + abs(k[:, 3]) ** 2,
        ),
    ],
)
def test_value_and_gradient(formula, function):
    compiled = qgen.kernels(two_qubits(formula))
    assert compiled.potential(KETS, 0.7) == pytest.approx(function(KETS), abs=1e-13)
    tangents = KETS[::-1] - np.vecdot(KETS, KETS[::-1])[:, None] * KETS
    slopes = (function(KETS + 1e-6 * tangents) - function(KETS - 1e-6 * tangents)) / 2e-6
    gradients = compiled.potential_gradient(KETS, 0.7)
    assert np.vecdot(gradients, tangents).real == pytest.approx(slopes, abs=1e-7)
    assert np.abs(np.vecdot(KETS, gradients)).max() < 1e-13


def test_the_purity_of_one_qubit_gives_the_plan_of_the_squared_concurrence():
    result = qgen.solve(two_qubits(200 * (1 - (REDUCED * REDUCED).trace())))
    assert result.action == pytest.approx(EXPECTED["action"]["two-qubit-concurrence"], rel=1e-9)


def test_a_path_may_run_in_the_kink_of_the_concurrence_itself():
    problem = two_qubits("400 * abs(psi[0]*psi[3] - psi[1]*psi[2])")
    result = qgen.solve(problem)
    assert concurrence(result.states).max() < 1e-8
    assert result.action == pytest.approx(
        recompute.intrinsic_action(problem, result.states), rel=1e-9
    )

    # Two qubits that each turn by an angle have |A|^2 = a''^2 + b''^2 + (2 a' b')^2.
    t, weights = np.polynomial.legendre.leggauss(40)
    rise, free = Polynomial([2, 3, 0, -1]) / 4, Polynomial([1, 0, -1]) ** 2

    def action(x):
        a, b = (
            np.arctan(k) * rise + free * Polynomial(c)
            for k, c in zip((2, 3), x.reshape(2, 6), strict=True)
        )
        return (
            4
            * weights
            @ (a.deriv(2)(t) ** 2 + b.deriv(2)(t) ** 2 + (2 * a.deriv()(t) * b.deriv()(t)) ** 2)
        )

    assert result.action == pytest.approx(minimize(action, np.full(12, 0.01)).fun, rel=1e-3)


def test_a_coherence_on_the_sphere_is_a_bloch_coordinate():
    written = (
        qgen.Expression(f) for f in ("50 * (2*im(rho[1,0]) + 2*re(rho[0,1]))**2", "50 * (y + x)**2")
    )
    first, second = (qgen.solve(qubit(potentials=each)).action for each in written)
    assert first == pytest.approx(second, rel=1e-11)


def test_a_gate_with_a_potential_in_amplitudes():
    potential = qgen.Expression("abs(psi[0] + i*psi[1])**4 * (1 + t)")
    problem = replace(case("hadamard"), steps=20, potentials=potential)
    result = qgen.solve(problem, 2)
    assert result.action == pytest.approx(
        recompute.device_action(problem, result.controls), rel=1e-9
    )


@pytest.mark.parametrize(
    "formula",
    [
        "re(psi[0])",
        "im(psi[0] * psi[1])",
        "abs(psi[0] + conj(psi[1]))",
        "abs(psi[0] - 1)**2",
        "p0 + 1e-5 * arg(psi[1])",
        "max(0, re(psi[0]) - 0.9999)",
        "1 + exp(-1e5 * (re(psi[0]) - 1)**2)",
        "heaviside(t - 50) * re(psi[0])",
        sp.re(psi[0] ** 2),
    ],
)
def test_a_formula_that_depends_on_the_global_phase_is_refused(formula):
    with pytest.raises(
        qgen.InputError, match=r"potential\[0\].formula: depends on the global phase"
    ):
        two_qubits(formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("rho[0,1]", r"found rho\[0,1\], want a real number"),
        ("max(0, rho[0,1])", r"found rho\[0,1\], want a real number"),
        ("re(sqrt(rho[0,1]))", "want a real number"),
        ("p0 * exp(i*t)", "want a real number"),
        ("abs(psi[4])", "from 0 to 3"),
        ("re(rho[0])", r"want rho\[i,j\]"),
        ("abs(psi[-1])", "an index from 0 up"),
        ("abs(psi[0.5])", "an index from 0 up"),
        ("abs(psi)", r"Write psi\[0\]"),
        ("p0[1]", "no index here"),
        (sp.Abs(psi[sp.Symbol("k")]), "numbers for indices"),
        ("abs(" + "*".join(["psi[0]"] * 150) + ")", "the limit is 20000"),
        ("abs(" + "(" * 9 + "psi[0]" + "**16)" * 9 + ")", "the limit is 20000"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(qgen.InputError, match=message):
        two_qubits(formula)


@pytest.mark.parametrize("name", ["two-qubit-concurrence", "qubit-moving-obstacle"])
def test_derive_shows_the_potential_that_is_solved(name):
    problem = case(name)
    found, ket = (
        qgen.derive(problem),
        KETS[0, : problem.n + 1] / np.linalg.norm(KETS[0, : problem.n + 1]),
    )
    numbers = {
        f"{part}_psi_{k}": getattr(z, word)
        for k, z in enumerate(ket)
        for part, word in (("re", "real"), ("im", "imag"))
    }
    numbers |= dict(
        zip("xyz", np.vecdot(ket[:2], recompute.PAULI @ ket[:2]).real, strict=True), t=0.4
    )
    potential = found.potential.subs({k: v for k, v in found.values.items() if k.is_commutative})
    value = potential.subs({symbol: numbers[symbol.name] for symbol in potential.free_symbols})
    assert float(value) == pytest.approx(recompute.potential(problem, ket[None], 0.4)[0])
