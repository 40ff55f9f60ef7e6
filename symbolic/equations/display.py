"""The derivations as equations for people to read. Vectors and matrices do not commute."""

from collections.abc import Mapping

import sympy as sp

from ..calculus.brakets import Gram, Ket, ket, real
from ..calculus.curves import FirstVariation, first_variation, state_slope
from ..calculus.lagrangians import (
    AFTER,
    BEFORE,
    DIFFERENCE,
    LENGTH_UNIT,
    NEXT,
    PREV,
    STIFFNESS,
    TIME_UNIT,
    Lagrangian,
    V,
)
from ..calculus.notation import Notation
from ..calculus.routine import array
from ..calculus.words import matrices
from ..models.geometry import SIGMA, THETA, chord
from . import continuous, intrinsic, lifted
from .lifted import STEP
from .own_lagrangian import MOTION, own_curve, own_variation

GRADIENT = Notation("gradV", commutative=False)
Equations = tuple[sp.Eq, ...]
_SLOPES = {"Fpsi": "F_psi", "Fv": "F_v", "Fv1": "F_v'", "FA": "F_A", "FA1": "F_A'", "FA2": "F_A''"}
_COVECTORS = "k-1,+", "k,-", "k,+", "k+1,-"
_THETA = sp.Function("Theta")


def _equations(*sides: tuple[sp.Expr, sp.Expr]) -> Equations:
    return tuple(sp.Eq(*pair, evaluate=False) for pair in sides)


def _readable(expression: sp.Expr, names: Mapping[str, str]) -> sp.Expr:
    """With brackets written <a|b>, and their conjugates in place of real and imaginary parts."""
    replacements = {}
    for symbol in sp.sympify(expression).free_symbols:
        pair, _, part = str(symbol).partition(".")
        if isinstance(symbol, sp.Symbol) and "_" in pair and symbol.is_commutative:
            a, b = (names.get(name, name) for name in pair.split("_"))
            ab, ba = Notation(f"<{a}|{b}>"), Notation(f"<{b}|{a}>")
            replacements[symbol] = {"": ab, "re": (ab + ba) / 2, "im": (ab - ba) / (2 * sp.I)}[part]
    readable = sp.sympify(expression).xreplace(replacements)
    return sp.expand(readable) if readable.is_polynomial() is not False else readable


def _vector(vector: Ket, names: Mapping[str, str]) -> sp.Expr:
    return sp.Add(*(
        _readable(coefficient, names) * matrices(names.get(name, name))[0]
        for name, coefficient in vector.coefficients.items()
    ))  # fmt: skip


def _call(name: str, *arguments: sp.Expr) -> sp.Expr:
    return sp.Function(name, commutative=False)(*arguments)


def _squared(vector: sp.Expr) -> sp.Expr:
    return Notation(f"<{vector}|{vector}>")


def _node_slopes(lagrangian: Lagrangian, *lengths: sp.Expr) -> list[sp.Expr]:
    """Twice the derivatives of an inner node's term by its three squared lengths."""
    inner = {BEFORE: sp.S.Half, AFTER: sp.S.Half, STIFFNESS: 1, TIME_UNIT: STEP, LENGTH_UNIT: 1}
    share = lagrangian.scaled().at_node().subs(inner) / STEP**3
    values = dict(zip((PREV, NEXT, DIFFERENCE), lengths, strict=True))
    return [sp.expand(2 * share.diff(length).xreplace(values)) for length in values]


def lagrangian_equations(lagrangian: Lagrangian) -> Equations:
    """L, and what its first variation leaves at the boundary."""
    variation = first_variation(lagrangian, continuous.projective_curve())
    return _boundary_equations(lagrangian, variation, {})


def _boundary_equations(
    lagrangian: Lagrangian, variation: FirstVariation, names: Mapping[str, str]
) -> Equations:
    potential, (moment, momentum) = lagrangian.potential_factor * V, matrices("M Pi")
    return _equations(
        (Notation("L"), _readable(variation.kinetic, names) + potential),
        (moment, _vector(variation.moment, names)),
        (momentum, _vector(variation.momentum, names)),
        (Notation("energy"), _readable(variation.energy, names) - potential),
    )


def own_equations(lagrangian: Lagrangian, on_sphere: bool) -> tuple[Equations, Equations]:
    """`lagrangian_equations`, and the fourth-order equation, for a user's formula F.

    F_psi, F_v and F_A are its gradients. B' is hidden in F_A'', which the last equation fixes.
    """
    names = _SLOPES | {"force": str(GRADIENT)} | ({"psi": "n"} if on_sphere else {})
    variation, rates = own_variation(lagrangian, on_sphere), own_curve(on_sphere).rates
    return _boundary_equations(lagrangian, variation, names), _equations(
        *((matrices(f"{names.get(x, x)}'")[0], _vector(rates[x], names)) for x in MOTION[:3]),
        (_vector(variation.equation, names), 0),
    )


def sphere_equation(lagrangian: Lagrangian) -> sp.Eq:
    """n'''' on the Bloch sphere. gradV may be the gradient of any extension of V."""
    names = {"v": "n'", "a": "n''", "j": "n'''", "force": str(GRADIENT)}
    fourth = _vector(continuous.sphere_equation(lagrangian), names)
    return sp.Eq(matrices("n''''")[0], fourth, evaluate=False)


def projective_equations(lagrangian: Lagrangian) -> Equations:
    return _equations(*(
        (matrices(f"{name}'")[0], _vector(rate, {"force": str(GRADIENT)}))
        for name, rate in continuous.projective_solution(lagrangian).rates.items()
    ))  # fmt: skip


def _pull(node: int, other: str) -> sp.Expr:
    """One edge's share of the gradient of |b|^2 / 2, by its first or its second node."""
    known = {array("theta", 3)[k]: _THETA(SIGMA).diff(SIGMA, k + 1) for k in (0, 1)}
    halved = {real("by_edge"): 0, real("by_difference"): sp.S.Half}
    factors, gradient = intrinsic.residual().routine.outputs(), array("gradient", 2, 4)
    entries = [factors[gradient[node, index]].subs(halved) for index in range(4)]
    pulled = {other: entries[0] - sp.I * entries[1], "difference": entries[2] - sp.I * entries[3]}
    return _vector(Ket(pulled), {"here": "psi", "there": "phi", "difference": "b"}).xreplace(known)


def intrinsic_equations(lagrangian: Lagrangian) -> Equations:
    """The DEL equation at an inner node k, after the definitions that it uses.

    A user's formula F pulls on the two logarithms of a node by p^- and p^+, and on its state by
    G^- and G^+. Those signs tell which of the node's velocities F is taken at.
    """
    psi, phi, b, tangent = matrices("psi phi b P_k")
    before, here, after = matrices("psi_{k-1} psi_k psi_{k+1}")
    differences = matrices("b_{k-1} b_k b_{k+1}")
    edges = [_THETA(Notation(f"sigma_{{k{place}/2}}")) for place in ("-3", "-1", "+1", "+3")]
    earlier, now, later = (
        _node_slopes(lagrangian, edges[k], edges[k + 1], _squared(differences[k])) for k in range(3)
    )
    logs = [_call("Log", here, other) for other in (before, after)]
    pulls = (
        earlier[2] * _call("far", before, here, differences[0])
        + later[2] * _call("far", after, here, differences[2])
        + now[2] * sum(_call("near", here, other, differences[1]) for other in (before, after))
        # The gradient of a squared distance is -2 Log.
        - (earlier[1] + now[0]) * logs[0]
        - (now[1] + later[0]) * logs[1]
    )
    gram, names = Gram.of_states(("here", "there"), {}), {"here": "psi", "there": "phi"}
    towards = _vector(chord(gram, ket("here"), ket("there")), names)
    force, own = lagrangian.potential_factor * STEP * GRADIENT, []
    if lagrangian.has_formula:
        p = {name: Notation(f"p_{{{name}}}", commutative=False) for name in _COVECTORS}
        slope = state_slope(own_curve().gram, *map(ket, MOTION[:3]))
        by_velocity, by_acceleration = (matrices(f"F_{{{x}}}^- F_{{{x}}}^+") for x in "vA")
        own = [
            (p[name], tangent * (sum(by_acceleration) / STEP + sign * by_velocity[side]) / 2)
            for side, (name, sign) in enumerate((("k,-", -1), ("k,+", 1)))
        ]
        own.append((matrices("G")[0], _vector(slope, _SLOPES)))
        force += tangent * sp.Add(
            _call("far", before, here, p["k-1,+"]),
            _call("far", after, here, p["k+1,-"]),
            _call("near", here, before, p["k,-"]),
            _call("near", here, after, p["k,+"]),
            STEP * sum(matrices("G^- G^+")) / 2,
        )
    return _equations(
        (SIGMA, _readable(1 - gram.fidelity(ket("here"), ket("there")), names)),
        (_THETA(SIGMA), THETA),
        (_call("Log", psi, phi), _THETA(SIGMA).diff(SIGMA) * towards),
        (differences[1], sum(logs)),
        (_call("near", psi, phi, b), _pull(0, "there")),
        (_call("far", psi, phi, b), _pull(1, "here")),
        *own,
        (tangent * sp.expand(pulls * STEP**3) / STEP**3 + force, 0),
    )


def lifted_equations(lagrangian: Lagrangian) -> Equations:
    """The DEL equation at an inner node k, and then its limit in the lab frame."""
    momenta, xi = lifted.momenta(), matrices("Xi_{k-1} Xi_k Xi_{k+1}")
    p_earlier, p_now, force, lab_force = matrices("p_{k-1} p_k F_k F")
    changes = [xi[1] - xi[0], xi[2] - xi[1]]
    first, last = (
        _node_slopes(lagrangian, *(STEP**2 * _squared(x) for x in (*xi[k : k + 2], changes[k])))
        for k in range(2)
    )
    slope = (first[1] + last[0]) * xi[1] + first[2] * changes[0] - last[2] * changes[1]

    def at(momentum: sp.Expr, generator: sp.Expr, p: sp.Expr) -> sp.Expr:
        return lifted.in_terms_of_xi(momentum).subs({lifted.XI: generator, lifted.P: p})

    balance = at(momenta.leaving, xi[1], p_now) - at(momenta.arriving, xi[0], p_earlier)
    limit, factor = (
        _readable(lifted.schrodinger_equation(lagrangian), {}),
        lagrangian.potential_factor,
    )
    return _equations(
        (p_now, sp.expand(-slope * STEP**3) / STEP**2),
        (balance + factor * STEP * force, 0),
        (limit + sp.I * factor * lab_force, 0),
    )


def sphere_gradient(potential: sp.Expr, axes: tuple[sp.Symbol, ...]) -> sp.Matrix:
    point = sp.Matrix(axes)
    gradient = (sp.eye(3) - point * point.T) * sp.Matrix([potential.diff(axis) for axis in axes])
    return gradient.applyfunc(sp.factor_terms)


def projective_gradient(
    potential: sp.Expr,
    operators: Mapping[sp.Symbol, sp.Expr],
    amplitudes: Mapping[sp.Symbol, sp.Expr],
) -> sp.Expr:
    """For V as a function of the expectation values of some operators, and of Re <ket|psi> for
    some kets. V ignores the global phase, so the sum has no part along i psi."""
    (psi,) = matrices("psi")
    return sp.Add(
        *(potential.diff(e) * 2 * (operator - e) * psi for e, operator in operators.items()),
        *(potential.diff(e) * (vector - e * psi) for e, vector in amplitudes.items()),
    )
