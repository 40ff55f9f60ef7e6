"""The DEL residual and Jacobian of the intrinsic action, for one node and its two neighbours.

A node's share of the action is a function of three squared lengths: of log(prev), of log(next) and
of their sum, the second difference. Those depend on the states through a few inner products, so
the same formulas serve every n. What else a Lagrangian reads, such as <A|H|v>, goes through the
derivatives of the two logarithms themselves.
"""

from collections.abc import Mapping
from functools import cache, partial

import sympy as sp

from ..calculus.brakets import Gram, ket, parts, real
from ..calculus.hessians import hessian_blocks
from ..calculus.jets import derivative_keys, nest_polynomial
from ..calculus.lagrangians import DIFFERENCE, NEXT, PREV
from ..calculus.routine import Assign, Function, Routine, array, brackets, scalars, straight_line
from ..calculus.variations import Expansion, Variation
from ..models import geometry
from ..models.geometry import SIGMA, Theta, chord

NODES = ("prev", "here", "next")
_THETA = array("theta", 3)


class _SquaredDifference(sp.Function):
    """|log(prev) + log(next)|^2, by the edges' sigmas and the inner product of their chords.

    Only its derivatives come from the expanded square, whose value would have lost its digits.
    """

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return expanded_square(*self.args).diff(self.args[argindex - 1])


def expanded_square(prev_sigma: sp.Expr, next_sigma: sp.Expr, cross: sp.Expr) -> sp.Expr:
    squares = Theta(0, prev_sigma) + Theta(0, next_sigma)
    return squares + 2 * Theta(1, prev_sigma) * Theta(1, next_sigma) * cross


def _tabulated(expression: sp.Expr, edges: Mapping[sp.Symbol, str]) -> sp.Expr:
    def entry(order: sp.Integer, sigma: sp.Symbol) -> sp.Expr:
        name = edges[sigma]
        return array(f"{name}theta", 3)[order - 1] if order else real(f"{name}squared")

    return expression.replace(_SquaredDifference, lambda *_: DIFFERENCE).replace(Theta, entry)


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
    function = real("by_edge") * Theta(0, SIGMA)
    function += real("by_difference") * 2 * Theta(1, SIGMA) * pairing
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
    """The node's term comes as its jet by the three squared lengths, so one Jacobian serves every
    Lagrangian in those. `hessian_blocks` describes the outputs."""
    variation = Variation(NODES, Gram.of_states(NODES, {}))
    invariants = node_invariants(variation)
    prev_sigma, next_sigma, _ = invariants
    lengths = Theta(0, prev_sigma), Theta(0, next_sigma), _SquaredDifference(*invariants)
    changes = [length - now for length, now in zip(lengths, (PREV, NEXT, DIFFERENCE), strict=True)]
    jet = array("jet", 10)
    taylor_polynomial = sum(
        jet[index] * sp.Mul(*(changes[a] for a in key)) / (1 + len(key) - len({*key}))
        for index, key in enumerate(derivative_keys(3))
    )
    edges = {prev_sigma: "prev_", next_sigma: "next_"}
    return Function(
        "jacobian",
        "The Hessian of a node's term, by the four probes of each node and by their frames.",
        (
            *brackets("prev_here prev_next here_next"),
            *(array(f"{edge}theta", 3) for edge in edges.values()),
            jet,
        ),
        *hessian_blocks(variation, invariants, taylor_polynomial, partial(_tabulated, edges=edges)),
    )


def node_invariants(variation: Variation) -> dict[sp.Symbol, Expansion]:
    before, here, after = (variation.moved(state) for state in NODES)
    gram = variation.gram
    chords = chord(gram, here, before), chord(gram, here, after)
    return {
        real("prev_sigma"): variation.expand(1 - gram.fidelity(here, before)),
        real("next_sigma"): variation.expand(1 - gram.fidelity(here, after)),
        real("cross"): variation.expand(gram.inner(*chords)),
    }


@cache
def logarithm_slopes() -> Function:
    """When node i of (here, there) moves by delta, log(there) changes by `of_delta[i]` delta, and
    for each of its two probes p by p (`of_here[i, p]` here + `of_there[i, p]` there).

    Each factor is complex, and takes two entries.
    """
    variation = Variation(("here", "there"), Gram.of_states(("here", "there"), {}))
    here, there, gram = variation.moved("here"), variation.moved("there"), variation.gram
    sigma, towards = variation.expand(1 - gram.fidelity(here, there)), chord(gram, here, there)
    of_delta, entries = array("of_delta", 2, 2), {}
    of_kets = {name: array(f"of_{name}", 2, 4) for name in variation.moving}
    for node, state in enumerate(variation.moving):
        for part, turn in enumerate((1, -sp.I)):
            entries[of_delta[node, part]] = (
                _THETA[0] * variation.expand(turn * towards[f"d{state}"]).value
            )
            for name, output in of_kets.items():
                factor = variation.expand(turn * towards[name])
                for index, probe in enumerate(variation.probes(state)):
                    entries[output[node, 2 * index + part]] = (
                        _THETA[0] * factor.slope(probe)
                        + _THETA[1] * sigma.slope(probe) * factor.value
                    )
    return Function(
        "logarithm_slopes",
        "The change of log(there), as factors of delta and of the two states.",
        (*brackets("here_there"), _THETA),
        (of_delta, *of_kets.values()),
        straight_line(entries),
    )


@cache
def logarithm_curvature() -> Function:
    variation = Variation(("here", "there"), Gram.of_states(("here", "there", "covector"), {}))
    here, there, gram = variation.moved("here"), variation.moved("there"), variation.gram
    pairing = real("pairing")
    invariants = {
        SIGMA: variation.expand(1 - gram.fidelity(here, there)),
        pairing: variation.expand(gram.inner(ket("covector"), chord(gram, here, there))),
    }
    function, tabulated = Theta(1, SIGMA) * pairing, partial(_tabulated, edges={SIGMA: ""})
    return Function(
        "logarithm_curvature",
        "The Hessian of Re <covector|log(there)>, for a covector that stays as it is.",
        (*brackets("here_there here_covector there_covector"), _THETA),
        *hessian_blocks(variation, invariants, function, tabulated),
    )
