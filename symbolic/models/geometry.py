"""Distance and logarithm on CP^n with the Fubini-Study metric."""

from functools import cache
from typing import Any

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


def _theta(order: int, sigma: Any) -> Any:
    if hasattr(sigma, "_mpf_"):
        return sigma.context.mpf(Theta(order, sp.Float(sigma, sigma.context.dps)))
    return _numerical_theta(order)(sigma)


@cache
def _numerical_theta(order: int) -> Any:
    """An array has both branches evaluated, so the closed form is kept from its singularity."""
    (series, is_near), (closed, _) = Theta(order, SIGMA).rewrite(sp.Piecewise).args
    guarded = closed.xreplace({SIGMA: sp.Max(SIGMA, SERIES_LIMIT)})
    function = sp.lambdify(SIGMA, sp.Piecewise((series, is_near), (guarded, True)), "numpy")
    return lambda sigma: function(sigma)[()]


class Theta(sp.Function):
    """Theta(order, sigma) is the derivative of that order. At sigma = 0 it has its limit."""

    is_real = True
    _imp_ = staticmethod(_theta)

    @classmethod
    def eval(cls, order: sp.Expr, sigma: sp.Expr) -> sp.Expr | None:
        if sigma.is_Number and not sigma:
            return theta_series().coeff(SIGMA, int(order)) * sp.factorial(int(order))
        return (
            cls(order, sigma, evaluate=False)._eval_evalf(sigma._prec) if sigma.is_Float else None
        )

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        order, sigma = self.args
        return Theta(order + 1, sigma)

    def _eval_evalf(self, precision: int) -> sp.Expr | None:
        """Theta' is the hypergeometric 2F1(1, 1; 3/2; sigma), which loses no digits near 0."""
        order, sigma = int(self.args[0]), self.args[1].evalf(precision // 3)
        if not sigma.is_Number:
            return None
        slope = sp.hyper((1, 1), (sp.Rational(3, 2),), SIGMA)
        function = slope.diff(SIGMA, order - 1) if order else THETA
        return sp.re(function.xreplace({SIGMA: sigma}).evalf(precision // 3))

    def _eval_rewrite_as_Piecewise(self, order: sp.Expr, sigma: sp.Expr, **_: Any) -> sp.Expr:
        series, closed = (each.diff(SIGMA, order) for each in (theta_series(), THETA))
        return sp.Piecewise((series, SIGMA < SERIES_LIMIT), (closed, True)).xreplace({SIGMA: sigma})

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        order, sigma = self.args
        marks = "'" * int(order) if order < 4 else f"^{{({order})}}"
        call = rf"\Theta{marks}\left({printer._print(sigma)}\right)"
        return call if exp is None else f"{{{call}}}^{{{exp}}}"


def chord(gram: Gram, here: Ket, there: Ket) -> Ket:
    """The tangent at `here` that points to `there`, whatever their phases.

    The logarithm is Theta'(sigma) times this vector.
    """
    tangent: Ket = there * gram.inner(there, here) - here * gram.fidelity(here, there)
    return tangent
