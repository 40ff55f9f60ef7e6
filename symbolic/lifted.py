"""The DEL equations of the lifted action on U(n+1), in the body frame.

U_{k+1} = U_k cay(h Xi_k). With mu_k = (Xi_k - Xi_{k-1})/h and p_k = (mu_{k+1} - mu_k)/h, the
action's gradient by Xi_k is -h p_k. The inner product is a multiple of the trace of a product.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from .routine import Assign, Routine
from .words import cofactor, commutator, matrices, vary, vary_inverse, words

STEP = sp.Symbol("h", positive=True)
# MINUS and PLUS are 1 - h Xi/2 and 1 + h Xi/2, which commute with each other.
XI, P, MINUS, PLUS = matrices("Xi p minus plus")


class Momenta(NamedTuple):
    """What one step adds to the gradient at its first and last node: `leaving` and -`arriving`.

    The DEL equation at a node is leaving_k - arriving_{k-1} + h F_k = 0.
    """

    leaving: sp.Expr
    arriving: sp.Expr


@cache
def momenta() -> Momenta:
    first, last = matrices("eta_first eta_last")
    # Under U -> U (1 + eta), the step W = U_k^-1 U_{k+1} changes by W eta_last - eta_first W.
    change = MINUS**-1 * PLUS * last - first * PLUS * MINUS**-1
    # Varying MINUS W = PLUS gives (h/2) dXi (1 + W) = MINUS dW, and 1 + W = 2 MINUS^-1.
    xi_change = sp.expand(MINUS * change * MINUS / STEP)
    variation = -STEP * P * xi_change
    return Momenta(cofactor(variation, first), -cofactor(variation, last))


def in_terms_of_xi(expression: sp.Expr) -> sp.Expr:
    return expression.subs({MINUS: 1 - STEP * XI / 2, PLUS: 1 + STEP * XI / 2})


def routines() -> dict[str, Routine]:
    """The arriving momentum from p, and p from the leaving one."""
    result, momentum = matrices("result momentum")
    ((scalar, (left, _, right)),) = words(momenta().leaving)
    inverse = dict(zip((MINUS, PLUS), matrices("minus_inverse plus_inverse"), strict=True))
    rules = {
        "arriving": momenta().arriving,
        "solved": inverse[left] * momentum * inverse[right] / scalar,
    }
    return {name: Routine((Assign(result, rule),)) for name, rule in rules.items()}


XI_RATES = matrices("xi xi' xi'' xi'''")
HAMILTONIAN_RATES = matrices("H H' H'' H'''")


@cache
def continuous_equation() -> sp.Expr:
    """The gradient of the integral of |xi'|^2 / 2, for xi = U^-1 U'. With F it sums to zero."""
    eta, eta_rate = matrices("eta eta'")
    rates = dict(pairwise(XI_RATES))
    # The variation is <xi', (d xi)'>, or by parts -<xi'', d xi>; and by parts again for eta'.
    variation = -XI_RATES[2] * (eta_rate + commutator(XI_RATES[0], eta))
    return sp.expand(cofactor(variation, eta) - vary(cofactor(variation, eta_rate), rates))


@cache
def schrodinger_equation() -> sp.Expr:
    """i times the same in the lab frame, for U' = -i H U."""
    (unitary,) = matrices("U")
    moving = -sp.I * HAMILTONIAN_RATES[0] * unitary
    rates = dict(pairwise(HAMILTONIAN_RATES))
    rates |= {unitary: moving, unitary**-1: vary_inverse(unitary**-1, moving)}
    xi_rates = [unitary**-1 * moving]
    for _ in XI_RATES[1:]:
        xi_rates.append(vary(xi_rates[-1], rates))
    body = continuous_equation().xreplace(dict(zip(XI_RATES, xi_rates, strict=True)))
    return sp.expand(sp.I * unitary * body * unitary**-1)
