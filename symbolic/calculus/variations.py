"""First and second variations of functions of states, without coordinates.

Move each state psi to psi + delta, normalised. A product of brackets becomes a polynomial in the
probes of each delta and in the products <delta|delta'>, and its Taylor coefficients are the
derivatives.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations_with_replacement
from typing import Any

import sympy as sp
from sympy.polys.ring_series import rs_mul

from .brakets import Gram, Ket, ket, parts


@dataclass(frozen=True)
class Expansion:
    """The Taylor coefficients of a real function of states.

    Attributes
    ----------
    value : the function where every delta is zero
    slopes : its first derivative by each probe, and by each part of a product <delta|delta'>
    curvatures : its second derivative by each ordered pair of probes
    """

    value: sp.Expr
    slopes: dict[sp.Symbol, sp.Expr]
    curvatures: dict[tuple[sp.Symbol, sp.Symbol], sp.Expr]

    def slope(self, symbol: sp.Symbol) -> sp.Expr:
        return self.slopes.get(symbol, sp.S.Zero)

    def curvature(self, first: sp.Symbol, second: sp.Symbol) -> sp.Expr:
        return self.curvatures.get((first, second), sp.S.Zero)


class Variation:
    """Some states that move along tangent vectors, beside some kets that stay."""

    def __init__(self, moving: Sequence[str], gram: Gram) -> None:
        self.moving = tuple(moving)
        self.kets = gram.names
        known = {**gram.known, **{(f"d{state}", state): sp.S.Zero for state in moving}}
        self.gram = Gram((*(f"d{state}" for state in moving), *gram.names), known)

    def moved(self, state: str, normalised: sp.Expr = sp.S.One) -> Ket:
        """psi + delta, which has unit length to second order if `normalised` is 1."""
        length = 1 - normalised * self.product(state, state)[0] / 2
        moved: Ket = (ket(state) + ket(f"d{state}")) * length
        return moved

    def probes(self, state: str) -> list[sp.Symbol]:
        """Re and Im of <delta|ket> for each ket in turn, but for those known to vanish."""
        brackets = (self.gram.bracket(f"d{state}", name) for name in self.kets)
        return [part for bracket in brackets if bracket != 0 for part in parts(bracket)]

    def product(self, first: str, second: str) -> tuple[sp.Expr, sp.Expr]:
        """Re and Im of <delta_first|delta_second>."""
        return parts(self.gram.bracket(f"d{first}", f"d{second}"))

    def expand(self, function: sp.Expr) -> Expansion:
        """Expand the real part of a polynomial in the brackets of moved states."""
        pairs = combinations_with_replacement(self.moving, 2)
        orders = {part: 2 for pair in pairs for part in self.product(*pair)}
        orders |= {probe: 1 for state in self.moving for probe in self.probes(state)}
        symbols = sorted(function.free_symbols, key=str)
        terms: dict[tuple[sp.Symbol, ...], list[sp.Expr]] = {}
        for (_, *powers), coefficient in _to_second_order(function, symbols, orders).terms():
            factors = [s for s, power in zip(symbols, powers, strict=True) for _ in range(power)]
            if coefficient.x:
                key = tuple(factor for factor in factors if factor in orders)
                rest = (factor for factor in factors if factor not in orders)
                terms.setdefault(key, []).append(sp.Mul(sp.QQ.to_sympy(coefficient.x), *rest))
        sums = {key: sp.Add(*summands) for key, summands in terms.items()}
        curvatures = {}
        for key, value in sums.items():
            if len(key) == 2:
                first, second = key
                curvatures[first, second] = curvatures[second, first] = value * (3 - len({*key}))
        slopes = {key[0]: value for key, value in sums.items() if len(key) == 1}
        return Expansion(sums.get((), sp.S.Zero), slopes, curvatures)


def _to_second_order(
    polynomial: sp.Expr, symbols: Sequence[sp.Symbol], orders: dict[sp.Symbol, int]
) -> Any:
    """Multiplied out, in a ring whose first variable counts the order. Higher terms are dropped
    after each product, since the whole expansion would have millions."""
    ring, order, *generators = sp.ring([sp.Dummy(), *symbols], sp.QQ_I)

    @cache
    def series(part: sp.Expr) -> Any:
        if part.is_number:
            return ring(part)
        if part.is_Symbol:
            return generators[symbols.index(part)] * order ** orders.get(part, 0)
        if part.is_Add:
            return sum(map(series, part.args), ring.zero)
        factors = [part.base] * int(part.exp) if part.is_Pow else part.args
        return reduce(lambda a, b: rs_mul(a, b, order, 3), map(series, factors))

    return series(polynomial)
