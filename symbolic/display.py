"""The derivations as equations for people to read. Vectors and matrices do not commute."""

from collections.abc import Mapping

import sympy as sp

from . import continuous, intrinsic, lifted
from .brakets import Gram, Ket, ket
from .geometry import SIGMA, THETA, chord
from .words import matrices

GRADIENT = sp.Symbol("gradV", commutative=False)
_THETA = sp.Function("Theta")


def _readable(expression: sp.Expr, names: Mapping[str, str]) -> sp.Expr:
    """With brackets written <a|b>, and their conjugates in place of real and imaginary parts."""
    replacements = {}
    for symbol in sp.sympify(expression).free_symbols:
        pair, _, part = str(symbol).partition(".")
        if isinstance(symbol, sp.Symbol) and "_" in pair:
            a, b = (names.get(name, name) for name in pair.split("_"))
            ab, ba = sp.Symbol(f"<{a}|{b}>"), sp.Symbol(f"<{b}|{a}>")
            replacements[symbol] = {"": ab, "re": (ab + ba) / 2, "im": (ab - ba) / (2 * sp.I)}[part]
    return sp.expand(sp.sympify(expression).xreplace(replacements))


def _vector(vector: Ket, names: Mapping[str, str]) -> sp.Expr:
    return sp.Add(*(
        _readable(coefficient, names) * matrices(names.get(name, name))[0]
        for name, coefficient in vector.coefficients.items()
    ))  # fmt: skip


def sphere_equation() -> sp.Eq:
    """n'''' on the Bloch sphere. gradV may be the gradient of any extension of V."""
    names = {"v": "n'", "a": "n''", "j": "n'''", "force": str(GRADIENT)}
    return sp.Eq(matrices("n''''")[0], _vector(continuous.sphere_equation(), names), evaluate=False)


def projective_equations() -> tuple[sp.Eq, ...]:
    return tuple(
        sp.Eq(matrices(f"{name}'")[0], _vector(rate, {"force": str(GRADIENT)}), evaluate=False)
        for name, rate in continuous.projective_curve().rates.items()
    )


def intrinsic_equations() -> tuple[sp.Eq, ...]:
    """The DEL equation at an inner node k, after the definitions that it uses."""
    slopes = {
        sp.IndexedBase("theta", real=True)[k]: _THETA(SIGMA).diff(SIGMA, k + 1) for k in (0, 1)
    }
    factors = intrinsic.residual().outputs()
    gradient, step = sp.IndexedBase("gradient"), lifted.STEP
    names = {"here": "psi", "there": "phi", "bend": "b"}

    def pull(node: int, other: str) -> sp.Expr:
        entries = [factors[gradient[node, index]] for index in range(4)]
        pulled = Ket(
            {other: entries[0] - sp.I * entries[1], "bend": entries[2] - sp.I * entries[3]}
        )
        return _vector(pulled, names).xreplace(slopes)

    def call(name: str, *arguments: sp.Expr) -> sp.Expr:
        return sp.Function(name, commutative=False)(*arguments)

    psi, phi, b, tangent = matrices("psi phi b P_k")
    before, here, after = matrices("psi_{k-1} psi_k psi_{k+1}")
    bends = matrices("b_{k-1} b_k b_{k+1}")
    gram = Gram.of_states(("here", "there"), {})
    pulls = call("far", before, here, bends[0]) + call("far", after, here, bends[2])
    pulls += call("near", here, before, bends[1]) + call("near", here, after, bends[1])
    sides = [
        (SIGMA, _readable(1 - gram.fidelity(ket("here"), ket("there")), names)),
        (_THETA(SIGMA), THETA),
        (
            call("Log", psi, phi),
            _THETA(SIGMA).diff(SIGMA) * _vector(chord(gram, ket("here"), ket("there")), names),
        ),
        (bends[1], call("Log", here, after) + call("Log", here, before)),
        (call("near", psi, phi, b), pull(0, "there")),
        (call("far", psi, phi, b), pull(1, "here")),
        (tangent * pulls / step**3 + step * GRADIENT, 0),
    ]
    return tuple(sp.Eq(*pair, evaluate=False) for pair in sides)


def lifted_equations() -> tuple[sp.Eq, ...]:
    """The DEL equation at an inner node k, and then its limit in the lab frame."""
    step, momenta = lifted.STEP, lifted.momenta()
    earlier, now, later = matrices("Xi_{k-1} Xi_k Xi_{k+1}")
    p_earlier, p_now, force = matrices("p_{k-1} p_k F_k")

    def at(momentum: sp.Expr, xi: sp.Expr, p: sp.Expr) -> sp.Expr:
        return lifted.in_terms_of_xi(momentum).subs({lifted.XI: xi, lifted.P: p})

    balance = at(momenta.leaving, now, p_now) - at(momenta.arriving, earlier, p_earlier)
    sides = [
        (p_now, (later - 2 * now + earlier) / step**2),
        (balance + step * force, 0),
        (lifted.schrodinger_equation() + sp.I * matrices("F")[0], 0),
    ]
    return tuple(sp.Eq(*pair, evaluate=False) for pair in sides)


def sphere_gradient(potential: sp.Expr, axes: tuple[sp.Symbol, ...]) -> sp.Matrix:
    point = sp.Matrix(axes)
    gradient = (sp.eye(3) - point * point.T) * sp.Matrix([potential.diff(axis) for axis in axes])
    return gradient.applyfunc(sp.factor_terms)


def projective_gradient(potential: sp.Expr, operators: Mapping[sp.Symbol, sp.Symbol]) -> sp.Expr:
    """For V as a function of the expectation values of some operators."""
    (psi,) = matrices("psi")
    terms = (potential.diff(e) * 2 * (operator - e) * psi for e, operator in operators.items())
    return sp.Add(*terms)
