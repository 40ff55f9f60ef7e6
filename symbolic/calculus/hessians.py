"""The Hessian of a function of several states, by the chain rule through its invariants."""

from collections.abc import Callable, Mapping
from itertools import combinations, combinations_with_replacement

import sympy as sp

from .brakets import real
from .routine import Argument, Assign, Routine, array, straight_line
from .variations import Expansion, Variation


def hessian_blocks(
    variation: Variation,
    invariants: Mapping[sp.Symbol, Expansion],
    function: sp.Expr,
    tabulated: Callable[[sp.Expr], sp.Expr],
) -> tuple[tuple[Argument, ...], Routine]:
    """The outputs and their routine. Each moving state has four probes. For states a before b,

    `block_a_b[i, j]` multiplies probe i of a and probe j of b, and likewise `block_a_a`;
    `by_overlap[pair]` multiplies Re and Im of <delta_a|delta_b>; and
    `by_identity[a]` multiplies the identity on a.

    `tabulated` turns a derivative of the function into the routine's inputs. The last invariant's
    value is computed here, and the others' are inputs.
    """
    *_, last = invariants
    definitions, states = [Assign(last, invariants[last].value)], variation.moving
    probes = {
        probe: f"{state}{index}"
        for state in states
        for index, probe in enumerate(variation.probes(state))
    }

    def named(name: str, value: sp.Expr) -> sp.Expr:
        value = tabulated(sp.sympify(value))
        if value.is_Atom or (-value).is_Atom:
            return value
        definitions.append(Assign(real(name), value))
        return real(name)

    first = {a: named(f"by_{a}", function.diff(a)) for a in invariants}
    second = {}
    for a, b in combinations_with_replacement(invariants, 2):
        second[a, b] = second[b, a] = named(f"by_{a}_{b}", function.diff(a).diff(b))
    slope = {
        (a, p): named(f"{a}_along_{name}", invariants[a].slope(p))
        for a in invariants
        for p, name in probes.items()
    }
    pulled = {
        (a, p): named(f"by_{a}_along_{name}", sum(second[a, b] * slope[b, p] for b in invariants))
        for a in invariants
        for p, name in probes.items()
    }

    def through_invariants(symbol: sp.Symbol) -> sp.Expr:
        return sum(first[a] * invariants[a].slope(symbol) for a in invariants)

    entries: dict[sp.Expr, sp.Expr] = {}
    blocks, headings = [], {}
    for rows, columns in combinations_with_replacement(states, 2):
        blocks.append(block := array(f"block_{rows}_{columns}", 4, 4))
        headings[block[0, 0]] = f"Rows are the probes of {rows}, and columns those of {columns}."
        for row, p in enumerate(variation.probes(rows)):
            for column, q in enumerate(variation.probes(columns)):
                entries[block[row, column]] = (
                    entries[block[column, row]]
                    if rows == columns and column < row
                    else sum(
                        slope[a, p] * pulled[a, q] + first[a] * invariants[a].curvature(p, q)
                        for a in invariants
                    )
                )
    pairs = list(combinations(states, 2))
    by_overlap, by_identity = array("by_overlap", len(pairs), 2), array("by_identity", len(states))
    for index, pair in enumerate(pairs):
        headings[by_overlap[index, 0]] = "By the overlap of the frames of {} and {}.".format(*pair)
        for part, symbol in enumerate(variation.product(*pair)):
            entries[by_overlap[index, part]] = through_invariants(symbol)
    headings[by_identity[0]] = "By the identity on each state's tangent space."
    for index, state in enumerate(states):
        entries[by_identity[index]] = 2 * through_invariants(variation.product(state, state)[0])
    return (*blocks, by_overlap, by_identity), straight_line(entries, definitions, headings)
