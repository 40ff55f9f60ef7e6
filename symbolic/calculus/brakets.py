"""A small algebra of bras and kets, in which nothing depends on the dimension.

A ket is a formal combination of named kets. An inner product is a polynomial in real symbols:
<a|b> is `a_b.re + I*a_b.im`, or `a_b` if it is known to be real.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import sympy as sp


@dataclass(frozen=True)
class Ket:
    """A combination of named kets, with complex coefficients."""

    coefficients: Mapping[str, sp.Expr]

    def __getitem__(self, name: str) -> sp.Expr:
        return self.coefficients.get(name, sp.S.Zero)

    def __add__(self, other: "Ket") -> "Ket":
        names = {**self.coefficients, **other.coefficients}
        return Ket({name: self[name] + other[name] for name in names})

    def __sub__(self, other: "Ket") -> "Ket":
        return self + other * -1

    def __mul__(self, factor: sp.Expr) -> "Ket":
        return Ket({name: value * factor for name, value in self.coefficients.items()})

    def expanded(self) -> "Ket":
        """With each coefficient multiplied out, and without those that vanish."""
        coefficients = {name: sp.expand(value) for name, value in self.coefficients.items()}
        return Ket({name: value for name, value in coefficients.items() if value != 0})


def ket(name: str) -> Ket:
    return Ket({name: sp.S.One})


def real(name: str) -> sp.Symbol:
    return sp.Symbol(name, real=True)


def complex_symbol(name: str) -> sp.Expr:
    return real(f"{name}.re") + sp.I * real(f"{name}.im")


def conjugate(value: sp.Expr) -> sp.Expr:
    """The conjugate of an expression in real symbols."""
    return sp.sympify(value).xreplace({sp.I: -sp.I})


def parts(value: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The real and imaginary parts of a polynomial in real symbols."""
    expanded = sp.expand(value)
    return expanded.coeff(sp.I, 0), expanded.coeff(sp.I, 1)


def linear_parts(value: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Of what is linear in the imaginary unit. A quotient of long sums is not multiplied out."""
    unit = sp.Dummy()
    linear = value.xreplace({sp.I: unit})
    return linear.subs(unit, 0), linear.diff(unit)


@dataclass(frozen=True)
class Gram:
    """What is known of the inner products of some named kets.

    `names` fixes which of <a|b> and <b|a> gets the symbols: the earlier name is the bra.
    """

    names: tuple[str, ...]
    known: Mapping[tuple[str, str], sp.Expr] = field(default_factory=dict)
    is_real: bool = False

    @classmethod
    def of_states(cls, states: Iterable[str], tangents: Mapping[str, str]) -> "Gram":
        """Unit kets, and vectors that are each orthogonal to the state they are tangent at."""
        states = tuple(states)
        known = {(state, state): sp.S.One for state in states}
        for tangent, state in tangents.items():
            known[tangent, state] = known[state, tangent] = sp.S.Zero
        return cls((*states, *tangents), known)

    def bracket(self, bra: str, name: str) -> sp.Expr:
        if (bra, name) in self.known:
            return self.known[bra, name]
        if self.names.index(bra) > self.names.index(name):
            return conjugate(self.bracket(name, bra))
        return (real if self.is_real or bra == name else complex_symbol)(f"{bra}_{name}")

    def inner(self, left: Ket, right: Ket) -> sp.Expr:
        """<left|right>, conjugate-linear on the left."""
        return sp.Add(*(
            conjugate(first) * second * self.bracket(bra, name)
            for bra, first in left.coefficients.items()
            for name, second in right.coefficients.items()
        ))  # fmt: skip

    def metric(self, left: Ket, right: Ket) -> sp.Expr:
        return parts(self.inner(left, right))[0]

    def fidelity(self, left: Ket, right: Ket) -> sp.Expr:
        return self.inner(left, right) * self.inner(right, left)
