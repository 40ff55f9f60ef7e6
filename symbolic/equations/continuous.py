"""The fourth-order equation of the intrinsic Lagrangian, with its energy and momenta.

`force` is the potential's gradient, so one derivation serves every potential.
"""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import sympy as sp

from ..calculus.brakets import Gram, Ket, ket, linear_parts
from ..calculus.curves import Curve, first_variation, solved
from ..calculus.lagrangians import CONSTANTS, LENGTH_UNIT, Lagrangian
from ..calculus.routine import Function, array, brackets, scalars, straight_line
from .statements import intrinsic_lagrangian

_PRODUCTS = (*scalars("v_v A_A B_B"), *brackets("v_A v_B A_B"))


@cache
def sphere_curve() -> Curve:
    """A Bloch vector n with its derivatives v, a, j and s. Their products with n follow from
    differentiating n.n = 1."""
    names = ("n", "v", "a", "j", "s")
    rates = {name: ket(following) for name, following in pairwise(names)}
    free = Curve("n", Gram((*names, "force"), is_real=True), rates)
    identity, known = free.gram.bracket("n", "n"), {("n", "n"): sp.S.One}
    found: dict[sp.Symbol, sp.Expr] = {}
    for name in names[1:]:
        identity, unknown = free.scalar_rate(identity), free.gram.bracket("n", name)
        (found[unknown],) = sp.solve(identity.subs(found), unknown)
        known["n", name] = known[name, "n"] = found[unknown]
    return replace(free, gram=replace(free.gram, known=known))


@cache
def projective_curve(is_real: bool = False) -> Curve:
    """A horizontal ket psi with its velocity v, and that one's covariant derivatives A, B, C.

    If they are real, it is a curve on the unit sphere.
    """
    tangents = ("v", "A", "B", "C")
    gram = Gram.of_states(("psi",), dict.fromkeys((*tangents, "force"), "psi"))
    gram = replace(gram, is_real=is_real)
    # A tangent X stays orthogonal to psi only if X' has the part -<v|X> along psi.
    rates = {
        name: ket(following) - ket("psi") * gram.inner(ket("v"), ket(name))
        for name, following in pairwise(tangents)
    }
    return Curve("psi", gram, {"psi": ket("v"), **rates})


@cache
def sphere_equation(lagrangian: Lagrangian) -> Ket:
    """The fourth derivative s of the Bloch vector."""
    curve = sphere_curve()
    return solved(first_variation(lagrangian, curve).equation, "s", "a", curve.gram)


@cache
def projective_solution(lagrangian: Lagrangian) -> Curve:
    """The curve that obeys the equation: its rates are a first-order system in psi, v, A and B."""
    curve = projective_curve()
    highest = solved(first_variation(lagrangian, curve).equation, "C", "A", curve.gram)
    last = Ket({"psi": curve.rates["B"]["psi"]}) + highest
    return replace(curve, rates={**curve.rates, "B": last})


def sphere_factors() -> Function:
    # The kernel's unit of length is that of the Fubini-Study metric, twice the Bloch vector's.
    fourth = sphere_equation(intrinsic_lagrangian().scaled(LENGTH_UNIT / 2))
    factors, names = array("factors", 5), ("n", "v", "a", "j", "force")
    return Function(
        "sphere_factors",
        "Of n, v, a, j and the gradient of V, in the fourth derivative of n.",
        (*scalars("v_v v_a v_j a_a a_j j_j n_force a_force"), *CONSTANTS),
        (factors,),
        straight_line({factors[i]: fourth[name] for i, name in enumerate(names)}),
    )


def projective_factors() -> Function:
    rates = projective_solution(intrinsic_lagrangian().scaled()).rates
    factors, names = array("factors", 4, 10), ("psi", "v", "A", "B", "force")
    entries = {
        factors[row, 2 * column + part]: value
        for row, rate in enumerate(rates.values())
        for column, name in enumerate(names)
        for part, value in enumerate(linear_parts(rate[name]))
    }
    return Function(
        "projective_factors",
        "Re and Im of those of psi, v, A, B and the gradient of V, in the rates of the first four.",
        (*_PRODUCTS, *brackets("A_force"), *CONSTANTS),
        (factors,),
        straight_line(entries),
    )


def conserved_factors() -> Function:
    variation = first_variation(intrinsic_lagrangian().scaled(), projective_curve())
    values, factors = array("values", 2), array("factors", 2, 3)
    entries = {values[0]: variation.kinetic, values[1]: variation.energy}
    for row, vector in enumerate((variation.moment, variation.momentum)):
        entries |= {factors[row, column]: vector[name] for column, name in enumerate("vAB")}
    return Function(
        "conserved_factors",
        "L and the energy, less V; and the factors of v, A and B in the moment and the momentum.",
        (*_PRODUCTS, *CONSTANTS),
        (values, factors),
        straight_line(entries),
    )
