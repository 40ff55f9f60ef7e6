"""The fourth-order equation when a user's formula F takes the place of |A|^2 / 2.

F's gradients by psi, v and A are kets that the kernel works out, with their rates. Fv1 is the rate
of Fv, and FA1 and FA2 are the two of FA. So one derivation serves every formula, and every n.
"""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import sympy as sp

from ..calculus.brakets import Gram, Ket, ket, parts
from ..calculus.curves import Curve, FirstVariation, first_variation, state_slope
from ..calculus.lagrangians import CONSTANTS, Lagrangian
from ..calculus.routine import Argument, Assign, Function, array, scalars, straight_line
from .continuous import projective_curve
from .statements import intrinsic_lagrangian

# The kernel keeps its kets in this order, and gives the table of all their brackets.
MOTION = ("psi", "v", "A", "B")
KETS = (*MOTION, "force", "Fpsi", "Fv", "Fv1", "FA", "FA1", "FA2")


@cache
def own_curve(is_real: bool = False) -> Curve:
    curve = projective_curve(is_real)
    gram = Gram((*KETS, "C"), curve.gram.known, is_real)
    chains = (pair for chain in (KETS[6:8], KETS[8:]) for pair in pairwise(chain))
    return replace(curve, gram=gram, rates={**curve.rates, **{a: ket(b) for a, b in chains}})


@cache
def own_variation(lagrangian: Lagrangian, is_real: bool = False) -> FirstVariation:
    """Its equation holds C = DB within FA2 alone, as F's Hessian by A times C."""
    return first_variation(lagrangian.with_formula(), own_curve(is_real))


def motion_rates() -> list[Ket]:
    """The first rates of psi, v, A and B, and then the second rates of the first three."""
    curve = projective_curve()
    first = [curve.rates[name] for name in MOTION]
    return [*first, *map(curve.rate, first[:3])]


def rate_factors() -> Function:
    summary = "Of psi, v, A and B, in their rates and then in three second rates, all without C."
    return _combinations("rate_factors", summary, motion_rates(), MOTION, {})


def equation_factors() -> Function:
    found = own_variation(intrinsic_lagrangian().scaled())
    values = array("values", 2)
    return _combinations(
        "equation_factors",
        "Of each ket, in the equation, the moment and the momentum; and L and the energy, less V.",
        [found.equation, found.moment, found.momentum],
        KETS,
        {values[0]: found.kinetic, values[1]: found.energy},
        (*scalars("F"), *CONSTANTS),
        (values,),
    )


def slope_factors() -> Function:
    slope = state_slope(own_curve().gram, *map(ket, MOTION[:3]))
    summary = "Of each ket, in F's gradient by the state when v and A are carried in parallel."
    return _combinations("slope_factors", summary, [slope], KETS, {})


def _combinations(
    name: str,
    summary: str,
    vectors: list[Ket],
    names: tuple[str, ...],
    numbers: dict[sp.Expr, sp.Expr],
    inputs: tuple[Argument, ...] = (),
    outputs: tuple[Argument, ...] = (),
) -> Function:
    """`products[a, 2 b]` and the next entry are Re and Im of <a|b>, for a no later than b.

    Factors that are zero are not written.
    """
    size, gram = len(KETS), own_curve().gram
    products, factors = array("products", size, 2 * size), array("factors", len(vectors), 2 * size)
    table = {
        symbol: products[a, 2 * b + part]
        for a, bra in enumerate(KETS)
        for b in range(a, size)
        for part, symbol in enumerate(parts(gram.bracket(bra, KETS[b])))
        if symbol.is_Symbol
    }
    entries = {
        factors[row, 2 * column + part]: value
        for row, vector in enumerate(vectors)
        for column, each in enumerate(names)
        for part, value in enumerate(parts(vector[each]))
        if value != 0
    } | numbers
    used = {atom for value in entries.values() for atom in value.free_symbols}
    copies = [Assign(_plain(symbol), entry) for symbol, entry in table.items() if symbol in used]
    entries = {k: v.xreplace({each: _plain(each) for each in table}) for k, v in entries.items()}
    return Function(
        name, summary, (products, *inputs), (factors, *outputs), straight_line(entries, copies)
    )


def _plain(symbol: sp.Symbol) -> sp.Symbol:
    return sp.Symbol(symbol.name.replace(".", "_"), real=True)
