"""The DEL residual and Jacobian of the intrinsic action, for one node and its two neighbours.

The discrete Lagrangian is |bend|^2 / 2, with bend = log(next) + log(prev). It depends on the
states through a few scalar invariants, so the same formulas serve every n.
"""

from collections.abc import Mapping
from functools import cache
from itertools import combinations, combinations_with_replacement

import sympy as sp

from .brakets import Gram, complex_symbol, ket, parts, real
from .geometry import chord
from .routine import Assign, Routine, straight_line
from .variations import Expansion, Variation

NODES = ("prev", "here", "next")


class _Theta(sp.Function):
    """The derivative of Theta of a given order. Kernels compute these once for each edge."""

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        order, sigma = self.args
        return _Theta(order + 1, sigma)


def lagrangian(prev_sigma: sp.Expr, next_sigma: sp.Expr, cross: sp.Expr) -> sp.Expr:
    """|bend|^2 / 2, where `cross` is the inner product of the two chords."""
    squares = _Theta(0, prev_sigma) + _Theta(0, next_sigma)
    return squares / 2 + _Theta(1, prev_sigma) * _Theta(1, next_sigma) * cross


def _tabulated(expression: sp.Expr, tables: Mapping[sp.Symbol, str]) -> sp.Expr:
    def entry(order: sp.Integer, sigma: sp.Symbol) -> sp.Expr:
        return sp.IndexedBase(tables[sigma], real=True)[order - 1]

    return expression.replace(_Theta, entry)


@cache
def logarithm() -> Routine:
    """Write `factor`, for which log(there) is the tangent part of factor * there."""
    gram = Gram.of_states(("here", "there"), {})
    factor = sp.IndexedBase("theta")[0] * chord(gram, ket("here"), ket("there"))["there"]
    output = sp.IndexedBase("factor")
    return straight_line({output[index]: part for index, part in enumerate(parts(factor))})


@cache
def residual() -> Routine:
    """One edge's share of the gradient of |bend|^2 / 2, by each node's probes.

    The variation is <bend|d bend>, so every term keeps the small vector `bend` as a factor.
    Differentiating the expanded square instead would cancel digits as K^4.
    """
    variation = Variation(("here", "there"), Gram.of_states(("here", "there"), {"bend": "here"}))
    here, there, gram = variation.moved("here"), variation.moved("there"), variation.gram
    sigma, pairing = real("sigma"), real("pairing")
    invariants = {
        sigma: variation.expand(1 - gram.fidelity(here, there)),
        pairing: variation.expand(gram.inner(ket("bend"), chord(gram, here, there))),
    }
    function = _Theta(1, sigma) * pairing
    output = sp.IndexedBase("gradient")
    entries = {
        output[node, index]: sum(
            _tabulated(function.diff(symbol), {sigma: "theta"}) * expansion.slope(probe)
            for symbol, expansion in invariants.items()
        )
        for node, state in enumerate(variation.moving)
        for index, probe in enumerate(variation.probes(state))
    }
    return straight_line(entries, [Assign(pairing, invariants[pairing].value)])


@cache
def jacobian() -> Routine:
    """The Hessian of |bend|^2 / 2 in three parts, for nodes i <= j.

    `by_probes[4i + a, 4j + b]` multiplies probe a of node i and probe b of node j,
    `by_overlap[i + j - 1]` multiplies Re and Im of <delta_i|delta_j>, and
    `by_identity[i]` multiplies the identity on node i.
    """
    variation = Variation(NODES, Gram.of_states(NODES, {}))
    invariants = _invariants(variation)
    prev_sigma, next_sigma, cross = invariants
    function = lagrangian(prev_sigma, next_sigma, cross)
    definitions = [Assign(cross, invariants[cross].value)]

    def named(name: str, value: sp.Expr) -> sp.Expr:
        value = _tabulated(sp.sympify(value), {prev_sigma: "prev_theta", next_sigma: "next_theta"})
        if value.is_Atom or (-value).is_Atom:
            return value
        definitions.append(Assign(real(name), value))
        return real(name)

    first = {a: named(f"by_{a}", function.diff(a)) for a in invariants}
    second = {}
    for a, b in combinations_with_replacement(invariants, 2):
        second[a, b] = second[b, a] = named(f"by_{a}_{b}", function.diff(a, b))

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

    by_probes, by_overlap, by_identity = (
        sp.IndexedBase(name) for name in ("by_probes", "by_overlap", "by_identity")
    )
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
    return straight_line(entries, definitions)


def _invariants(variation: Variation) -> dict[sp.Symbol, Expansion]:
    before, here, after = (variation.moved(state) for state in NODES)
    gram = variation.gram
    to_prev = gram.fidelity(here, before) * variation.normalisation("prev", "here")
    to_next = gram.fidelity(here, after) * variation.normalisation("here", "next")
    loop = gram.inner(before, here) * gram.inner(here, after) * gram.inner(after, before)
    return {
        real("prev_sigma"): variation.expand(1 - to_prev),
        real("next_sigma"): variation.expand(1 - to_next),
        real("cross"): variation.expand(loop * variation.normalisation(*NODES) - to_prev * to_next),
    }


@cache
def fidelity_derivatives(projective: bool) -> Routine:
    """Derivatives of |<state|eigenket>|^2 by the two probes of <delta|eigenket>.

    Every observable is a sum of such terms. On the projective space delta is tangent and the
    state is normalised; otherwise this is the plain quadratic form.
    """
    gram = Gram.of_states(("state", "eigenket"), {})
    variation = Variation(("state",), gram, tangent=projective)
    fidelity = variation.gram.fidelity(variation.moved("state"), ket("eigenket"))
    expansion = variation.expand(fidelity * (variation.normalisation("state") if projective else 1))
    probes = parts(complex_symbol("dstate_eigenket"))
    slope, curvature, identity = (
        sp.IndexedBase(name) for name in ("slope", "curvature", "identity")
    )
    entries = {identity[0]: 2 * expansion.slope(variation.product("state", "state")[0])}
    for a, first in enumerate(probes):
        entries[slope[a]] = expansion.slope(first)
        for b, second in enumerate(probes):
            entries[curvature[a, b]] = expansion.curvature(first, second)
    return straight_line(entries)
