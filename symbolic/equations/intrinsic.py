"""The DEL residual and Jacobian of the intrinsic action, for one node and its two neighbours.

A node's share of the action is a function of three squared lengths: of log(prev), of log(next) and
of their sum, the second difference. Those depend on the states through a few inner products, so
the same formulas serve every n.
"""

from collections.abc import Mapping
from functools import cache
from itertools import combinations, combinations_with_replacement

import sympy as sp

from ..calculus.brakets import Gram, ket, parts, real
from ..calculus.jets import nest_polynomial
from ..calculus.lagrangians import CONSTANTS, DIFFERENCE, NEXT, NODE, PREV
from ..calculus.routine import Assign, Function, Routine, array, brackets, scalars, straight_line
from ..calculus.variations import Expansion, Variation
from ..models import geometry
from ..models.geometry import SIGMA, chord
from .statements import intrinsic_lagrangian

NODES = ("prev", "here", "next")
_THETA = array("theta", 3)


class _Theta(sp.Function):
    """The derivative of Theta of a given order. Kernels compute these once for each edge."""

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        order, sigma = self.args
        return _Theta(order + 1, sigma)


class _SquaredDifference(sp.Function):
    """|log(prev) + log(next)|^2, by the edges' sigmas and the inner product of their chords.

    Only its derivatives come from the expanded square, whose value would have lost its digits.
    """

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        prev_sigma, next_sigma, cross = self.args
        squares = _Theta(0, prev_sigma) + _Theta(0, next_sigma)
        expanded = squares + 2 * _Theta(1, prev_sigma) * _Theta(1, next_sigma) * cross
        return expanded.diff(self.args[argindex - 1])


def _tabulated(expression: sp.Expr, edges: Mapping[sp.Symbol, str]) -> sp.Expr:
    def entry(order: sp.Integer, sigma: sp.Symbol) -> sp.Expr:
        name = edges[sigma]
        return array(f"{name}theta", 3)[order - 1] if order else real(f"{name}squared")

    return expression.replace(_SquaredDifference, lambda *_: DIFFERENCE).replace(_Theta, entry)


def theta_derivatives(series: bool) -> Function:
    function = geometry.theta_series() if series else geometry.THETA
    derivatives = {_THETA[k]: function.diff(SIGMA, k + 1) for k in range(3)}
    if series:
        nested = (Assign(key, nest_polynomial(v.expand())) for key, v in derivatives.items())
        routine = Routine.of(nested)
    else:
        routine = straight_line(derivatives)
    name = "theta_series" if series else "theta_closed_form"
    return Function(name, "Theta', Theta'' and Theta'''.", scalars("sigma"), (_THETA,), routine)


@cache
def logarithm() -> Function:
    gram, factor = Gram.of_states(("here", "there"), {}), array("factor", 2)
    value = _THETA[0] * chord(gram, ket("here"), ket("there"))["there"]
    return Function(
        "logarithm",
        "log(there) is the tangent part of factor * there.",
        (*brackets("here_there"), _THETA),
        (factor,),
        straight_line({factor[index]: part for index, part in enumerate(parts(value))}),
    )


@cache
def squared_distance() -> Function:
    gram, squared = Gram.of_states(("here", "there"), {}), array("squared", 1)
    log = chord(gram, ket("here"), ket("there")) * _THETA[0]
    overlap = zip(parts(gram.bracket("here", "there")), (sp.sqrt(1 - SIGMA), 0), strict=True)
    return Function(
        "squared_distance",
        "Theta as |log|^2, which needs no series of its own.",
        (*scalars("sigma"), _THETA),
        (squared,),
        straight_line({squared[0]: sp.factor(gram.metric(log, log).subs(overlap))}),
    )


@cache
def residual() -> Function:
    """|difference|^2 varies by 2 <difference|d log>, so each of its terms keeps that small vector
    as a factor. Differentiating the expanded square instead would cancel digits as K^4."""
    gram = Gram.of_states(("here", "there"), {"difference": "here"})
    variation = Variation(("here", "there"), gram)
    here, there, gram = variation.moved("here"), variation.moved("there"), variation.gram
    pairing, gradient = real("pairing"), array("gradient", 2, 4)
    invariants = {
        SIGMA: variation.expand(1 - gram.fidelity(here, there)),
        pairing: variation.expand(gram.inner(ket("difference"), chord(gram, here, there))),
    }
    function = real("by_edge") * _Theta(0, SIGMA)
    function += real("by_difference") * 2 * _Theta(1, SIGMA) * pairing
    entries = {
        gradient[node, index]: sum(
            _tabulated(function.diff(symbol), {SIGMA: ""}) * expansion.slope(probe)
            for symbol, expansion in invariants.items()
        )
        for node, state in enumerate(variation.moving)
        for index, probe in enumerate(variation.probes(state))
    }
    return Function(
        "residual",
        "One edge's share of the gradient of here's term, by the probes of here and of there.",
        (*brackets("here_there there_difference"), _THETA, *scalars("by_edge by_difference")),
        (gradient,),
        straight_line(entries, [Assign(pairing, invariants[pairing].value)]),
    )


@cache
def jacobian() -> Function:
    """The Hessian of a node's term in three parts, for nodes i <= j.

    `by_probes[4i + a, 4j + b]` multiplies probe a of node i and probe b of node j,
    `by_overlap[i + j - 1]` multiplies Re and Im of <delta_i|delta_j>, and
    `by_identity[i]` multiplies the identity on node i.
    """
    variation = Variation(NODES, Gram.of_states(NODES, {}))
    invariants = _invariants(variation)
    prev_sigma, next_sigma, cross = invariants
    lengths = _Theta(0, prev_sigma), _Theta(0, next_sigma), _SquaredDifference(*invariants)
    share = intrinsic_lagrangian().scaled().at_node()
    function = share.xreplace(dict(zip((PREV, NEXT, DIFFERENCE), lengths, strict=True)))
    definitions = [Assign(cross, invariants[cross].value)]

    def named(name: str, value: sp.Expr) -> sp.Expr:
        value = _tabulated(sp.sympify(value), {prev_sigma: "prev_", next_sigma: "next_"})
        if value.is_Atom or (-value).is_Atom:
            return value
        definitions.append(Assign(real(name), value))
        return real(name)

    first = {a: named(f"by_{a}", function.diff(a)) for a in invariants}
    second = {}
    for a, b in combinations_with_replacement(invariants, 2):
        second[a, b] = second[b, a] = named(f"by_{a}_{b}", function.diff(a).diff(b))

    probes = [probe for state in NODES for probe in variation.probes(state)]
    slope = {
        (a, p): named(f"{a}_{index}", invariants[a].slope(p))
        for a in invariants
        for index, p in enumerate(probes)
    }
    pulled = {
        (a, p): named(f"by_{a}_{index}", sum(second[a, b] * slope[b, p] for b in invariants))
        for a in invariants
        for index, p in enumerate(probes)
    }

    def through_invariants(symbol: sp.Symbol) -> sp.Expr:
        return sum(first[a] * invariants[a].slope(symbol) for a in invariants)

    outputs = array("by_probes", 12, 12), array("by_overlap", 3, 2), array("by_identity", 3)
    by_probes, by_overlap, by_identity = outputs
    entries = {
        by_probes[row, column]: sum(
            slope[a, p] * pulled[a, q] + first[a] * invariants[a].curvature(p, q)
            for a in invariants
        )
        for row, p in enumerate(probes)
        for column, q in enumerate(probes)
        if row // 4 <= column // 4
    }
    for pair, states in enumerate(combinations(NODES, 2)):
        for part, symbol in enumerate(variation.product(*states)):
            entries[by_overlap[pair, part]] = through_invariants(symbol)
    for node, state in enumerate(NODES):
        entries[by_identity[node]] = 2 * through_invariants(variation.product(state, state)[0])
    thetas = array("prev_theta", 3), array("next_theta", 3)
    return Function(
        "jacobian",
        "The Hessian of a node's term, by the four probes of each node and by their frames.",
        (*brackets("prev_here prev_next here_next"), *thetas, *NODE, *CONSTANTS),
        outputs,
        straight_line(entries, definitions),
    )


def _invariants(variation: Variation) -> dict[sp.Symbol, Expansion]:
    before, here, after = (variation.moved(state) for state in NODES)
    gram = variation.gram
    chords = chord(gram, here, before), chord(gram, here, after)
    return {
        real("prev_sigma"): variation.expand(1 - gram.fidelity(here, before)),
        real("next_sigma"): variation.expand(1 - gram.fidelity(here, after)),
        real("cross"): variation.expand(gram.inner(*chords)),
    }
