"""Distance and logarithm on CP^n with the Fubini-Study metric."""

from functools import cache

import sympy as sp

from ..calculus.brakets import Gram, Ket

SIGMA = sp.Symbol("sigma", real=True)
THETA = sp.asin(sp.sqrt(SIGMA)) ** 2

# Theta is analytic at sigma = 0, but the closed forms of its derivatives are 0/0 there and lose
# digits nearby. Below this limit a series takes over, with enough terms for double precision.
SERIES_LIMIT = sp.Rational(1, 32)
SERIES_TERMS = 14


@cache
def theta_series() -> sp.Expr:
    """Theta's Taylor polynomial, as the square of that of asin(x) = integral of 1/sqrt(1 - x^2)."""
    ratio = sum(
        sp.binomial(-sp.S.Half, k) * (-SIGMA) ** k / (2 * k + 1) for k in range(SERIES_TERMS)
    )
    square = sp.Poly(ratio, SIGMA) ** 2
    return sp.Add(*(square.nth(k) * SIGMA ** (k + 1) for k in range(SERIES_TERMS)))


def chord(gram: Gram, here: Ket, there: Ket) -> Ket:
    """The tangent at `here` that points to `there`, whatever their phases.

    The logarithm is Theta'(sigma) times this vector.
    """
    tangent: Ket = there * gram.inner(there, here) - here * gram.fidelity(here, there)
    return tangent
