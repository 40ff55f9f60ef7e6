"""Calculus on polynomials in matrices that do not commute. A word is a product of such matrices."""

from collections.abc import Mapping

import sympy as sp

from .notation import Notation

Word = tuple[sp.Expr, tuple[sp.Expr, ...]]


def matrices(names: str) -> tuple[sp.Symbol, ...]:
    return tuple(sp.symbols(names, commutative=False, seq=True, cls=Notation))


def words(polynomial: sp.Expr) -> list[Word]:
    """Each term's scalar coefficient and its factors, with powers written out."""
    found = []
    for term in sp.ordered(sp.Add.make_args(sp.expand(polynomial))):
        scalars, factors = term.args_cnc()
        powers = (factor.as_base_exp() for factor in factors)
        letters = tuple(base ** sp.sign(power) for base, power in powers for _ in range(abs(power)))
        found.append((sp.Mul(*scalars), letters))
    return [word for word in found if word[0] != 0]


def vary(polynomial: sp.Expr, variations: Mapping[sp.Expr, sp.Expr]) -> sp.Expr:
    """The first variation, by Leibniz's rule, given that of each matrix that varies."""
    return sp.expand(sp.Add(*(
        scalar * sp.Mul(*factors[:place], variations[factor], *factors[place + 1 :])
        for scalar, factors in words(polynomial)
        for place, factor in enumerate(factors)
        if factor in variations
    )))  # fmt: skip


def vary_inverse(inverse: sp.Expr, variation: sp.Expr) -> sp.Expr:
    """The variation of the inverse of a matrix, given the variation of that matrix."""
    return -inverse * variation * inverse


def cofactor(polynomial: sp.Expr, matrix: sp.Expr) -> sp.Expr:
    """C such that the terms with `matrix` have the trace of C matrix."""
    return sp.Add(*(
        scalar * sp.Mul(*factors[place + 1 :], *factors[:place])
        for scalar, factors in words(polynomial)
        for place, factor in enumerate(factors)
        if factor == matrix
    ))  # fmt: skip


def commutator(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    return first * second - second * first
