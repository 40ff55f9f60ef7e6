"""The DEL equations of the lifted action on U(n+1), in the body frame, and their limit.

U_{k+1} = U_k cay(h Xi_k). The action's gradient by Xi_k is called -h p_k, and comes from the terms
of the two nodes beside that step. The inner product is a multiple of the trace of a product.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from ..calculus.brakets import Gram, Ket, ket
from ..calculus.curves import Curve, solved
from ..calculus.lagrangians import CONSTANTS, Lagrangian
from ..calculus.routine import Assign, Function, Routine, array, operands, scalars, straight_line
from ..calculus.words import cofactor, commutator, matrices, vary, vary_inverse, words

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
def generator_change() -> sp.Expr:
    """That of Xi, when the step's first and last node move."""
    first, last = matrices("eta_first eta_last")
    # Under U -> U (1 + eta), the step W = U_k^-1 U_{k+1} changes by W eta_last - eta_first W.
    change = MINUS**-1 * PLUS * last - first * PLUS * MINUS**-1
    # Varying MINUS W = PLUS gives (h/2) dXi (1 + W) = MINUS dW, and 1 + W = 2 MINUS^-1.
    return sp.expand(MINUS * change * MINUS / STEP)


@cache
def momenta() -> Momenta:
    (first, last), variation = matrices("eta_first eta_last"), -STEP * P * generator_change()
    return Momenta(cofactor(variation, first), -cofactor(variation, last))


@cache
def momentum_changes() -> Momenta:
    """When Xi changes by d_Xi, and p by d_p."""
    d_xi, d_p = matrices("d_Xi d_p")
    changes = {MINUS: -STEP * d_xi / 2, PLUS: STEP * d_xi / 2, P: d_p}
    return Momenta(*(vary(momentum, changes) for momentum in momenta()))


def in_terms_of_xi(expression: sp.Expr) -> sp.Expr:
    return expression.subs({MINUS: 1 - STEP * XI / 2, PLUS: 1 + STEP * XI / 2})


def momentum_functions() -> list[Function]:
    result, momentum = matrices("result momentum")
    ((scalar, (left, _, right)),) = words(momenta().leaving)
    inverse = dict(zip((MINUS, PLUS), matrices("minus_inverse plus_inverse"), strict=True))

    def function(name: str, summary: str, inputs: str, rule: sp.Expr) -> Function:
        routine = Routine((Assign(result, rule),))
        return Function(name, summary, operands(inputs), operands("result"), routine)

    return [
        *(
            function(f"{name}_momentum", f"A step's {name} momentum.", "minus plus p", rule)
            for name, rule in momenta()._asdict().items()
        ),
        function(
            "p_from_momentum",
            "The p of a step, from the momentum that leaves its first node.",
            "minus_inverse plus_inverse momentum",
            inverse[left] * momentum * inverse[right] / scalar,
        ),
    ]


XI_RATES = matrices("xi xi' xi'' xi'''")
HAMILTONIAN_RATES = matrices("H H' H'' H'''")
(UNITARY,) = matrices("U")


def _momentum(lagrangian: Lagrangian, names: tuple[str, ...]) -> tuple[Curve, Ket, Ket]:
    """A curve in the algebra, whose derivatives have the names; dL/dxi'; and p = that one's rate
    less dL/dxi."""
    rates = {name: ket(following) for name, following in pairwise(names)}
    algebra = Curve(names[0], Gram((*names, "p"), is_real=True), rates)
    xi, rate = map(ket, names[:2])
    by_xi, by_rate = lagrangian.slopes(*(algebra.gram.metric(x, x) for x in (xi, rate)))
    return algebra, rate * by_rate, algebra.rate(rate * by_rate) - xi * by_xi


def bend_factors(lagrangian: Lagrangian) -> Function:
    """The equation as a first-order system in xi, its rate and p. It holds as it stands in the lab
    frame, for H, H' and the momentum M, since the products of matrices do not see the frame."""
    lagrangian, names = lagrangian.scaled(), ("xi", "rate", "bend")
    algebra, moment, p = _momentum(lagrangian, names)
    bend, metric = solved(p - ket("p"), "bend", "rate", algebra.gram), algebra.gram.metric
    xi, rate = ket("xi"), ket("rate")
    kinetic = lagrangian.at(metric(xi, xi), metric(rate, rate))
    energy = metric(moment, rate) - metric(ket("p"), xi) - kinetic
    factors, values = array("factors", 3), array("values", 3)
    entries = {factors[index]: bend[name] for index, name in enumerate(("xi", "rate", "p"))}
    return Function(
        "bend_factors",
        "Of xi, its rate and p in xi''; and L and the energy, less V, and the rate's in dL/dxi'.",
        (*scalars("xi_xi xi_rate rate_rate xi_p rate_p"), *CONSTANTS),
        (factors, values),
        straight_line(entries | {values[0]: kinetic, values[1]: energy, values[2]: moment["rate"]}),
    )


@cache
def continuous_equation(lagrangian: Lagrangian) -> sp.Expr:
    """The gradient of the kinetic action, for xi = U^-1 U'. With F it sums to zero."""
    algebra, _, p = _momentum(lagrangian, tuple(map(str, XI_RATES)))

    def as_matrix(vector: Ket) -> sp.Expr:
        return sp.Add(*(vector[str(matrix)] * matrix for matrix in XI_RATES))

    # The variation is -<p, d xi>, with d xi = eta' + [xi, eta]; and eta' goes by parts.
    (eta,) = matrices("eta")
    turning = cofactor(-as_matrix(p) * commutator(XI_RATES[0], eta), eta)
    return sp.expand(turning + as_matrix(algebra.rate(p)))


def generator_rates() -> list[sp.Expr]:
    """xi and its derivatives, for U' = -i H U."""
    moving = -sp.I * HAMILTONIAN_RATES[0] * UNITARY
    rates = dict(pairwise(HAMILTONIAN_RATES))
    rates |= {UNITARY: moving, UNITARY**-1: vary_inverse(UNITARY**-1, moving)}
    xi_rates = [UNITARY**-1 * moving]
    for _ in XI_RATES[1:]:
        xi_rates.append(vary(xi_rates[-1], rates))
    return xi_rates


@cache
def schrodinger_equation(lagrangian: Lagrangian) -> sp.Expr:
    """i times `continuous_equation`, in the lab frame."""
    in_lab = dict(zip(XI_RATES, generator_rates(), strict=True))
    return sp.expand(
        sp.I * UNITARY * continuous_equation(lagrangian).xreplace(in_lab) * UNITARY**-1
    )
