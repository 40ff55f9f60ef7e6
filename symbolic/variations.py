"""First and second variations of functions of states, without coordinates.

Move each state psi to psi + delta. A product of brackets becomes a polynomial in the probes
of each delta and in the products <delta|delta'>, and its Taylor coefficients are the derivatives.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import sympy as sp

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
    """Some states that move, beside some kets that stay."""

    def __init__(self, moving: Sequence[str], gram: Gram, tangent: bool = True) -> None:
        self.moving = tuple(moving)
        self.kets = gram.names
        known = dict(gram.known)
        if tangent:
            known |= {(f"d{state}", state): sp.S.Zero for state in moving}
        self.gram = Gram((*(f"d{state}" for state in moving), *gram.names), known)

    def moved(self, state: str) -> Ket:
        return ket(state) + ket(f"d{state}")

    def normalisation(self, *states: str) -> sp.Expr:
        """The product of 1 / <psi + delta|psi + delta> over the states, to second order."""
        return sp.Mul(*(1 - self.product(state, state)[0] for state in states))

    def probes(self, state: str) -> list[sp.Symbol]:
        """Re and Im of <delta|ket> for each ket in turn, but for those known to vanish."""
        brackets = (self.gram.bracket(f"d{state}", name) for name in self.kets)
        return [part for bracket in brackets if bracket != 0 for part in parts(bracket)]

    def product(self, first: str, second: str) -> tuple[sp.Expr, sp.Expr]:
        """Re and Im of <delta_first|delta_second>."""
        return parts(self.gram.bracket(f"d{first}", f"d{second}"))

    def expand(self, function: sp.Expr) -> Expansion:
        """Expand the real part of a polynomial in the brackets of moved states."""
        probes = [probe for state in self.moving for probe in self.probes(state)]
        symbols = sorted(function.free_symbols, key=str)
        pairs = combinations_with_replacement(self.moving, 2)
        small = {*probes, *(part for pair in pairs for part in self.product(*pair))}
        ring, *_ = sp.ring(symbols, sp.QQ_I)
        terms: dict[tuple[sp.Symbol, ...], list[sp.Expr]] = {}
        for powers, coefficient in ring.from_expr(function).terms():
            factors = [s for s, power in zip(symbols, powers, strict=True) for _ in range(power)]
            key = tuple(factor for factor in factors if factor in small)
            order = sum(1 if factor in probes else 2 for factor in key)
            if order <= 2 and coefficient.x:
                rest = (factor for factor in factors if factor not in small)
                terms.setdefault(key, []).append(sp.Mul(sp.QQ.to_sympy(coefficient.x), *rest))
        sums = {key: sp.Add(*summands) for key, summands in terms.items()}
        curvatures = {}
        for key, value in sums.items():
            if len(key) == 2:
                first, second = key
                curvatures[first, second] = curvatures[second, first] = value * (3 - len({*key}))
        slopes = {key[0]: value for key, value in sums.items() if len(key) == 1}
        return Expansion(sums.get((), sp.S.Zero), slopes, curvatures)
