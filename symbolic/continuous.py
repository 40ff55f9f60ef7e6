"""The fourth-order equation D^3 v + R(Dv, v)v + grad V = 0, made explicit.

`force` is the potential's gradient, so one derivation serves every potential.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement, pairwise

import sympy as sp

from .brakets import Gram, Ket, ket, parts
from .routine import Routine, straight_line


@dataclass(frozen=True)
class Curve:
    """A curve of unit vectors called `point`, and how each named vector along it changes."""

    point: str
    gram: Gram
    rates: Mapping[str, Ket]

    def scalar_rate(self, scalar: sp.Expr) -> sp.Expr:
        total = sp.S.Zero
        for bra, name in combinations_with_replacement(self.rates, 2):
            if (bra, name) not in self.gram.known:
                bra, name = sorted((bra, name), key=self.gram.names.index)
                change = self.gram.inner(self.rates[bra], ket(name))
                change += self.gram.inner(ket(bra), self.rates[name])
                symbols = parts(self.gram.bracket(bra, name))
                for symbol, rate in zip(symbols, parts(change), strict=True):
                    total += sp.diff(scalar, symbol) * rate if symbol != 0 else 0
        return sp.expand(total)

    def rate(self, vector: Ket) -> Ket:
        total = Ket({name: self.scalar_rate(c) for name, c in vector.coefficients.items()})
        for name, coefficient in vector.coefficients.items():
            total += self.rates[name] * coefficient
        return total.expanded()

    def project(self, vector: Ket) -> Ket:
        point = ket(self.point)
        normal: Ket = point * self.gram.inner(point, vector)
        return (vector - normal).expanded()

    def covariant_rate(self, vector: Ket) -> Ket:
        return self.project(self.rate(vector))

    def curvature(self, x: Ket, y: Ket, z: Ket) -> Ket:
        """R(x, y)z = -[[X, Y], Z] point, where X is the rotation that moves the point along x."""

        def turn(*tangents: Ket) -> Ket:
            vector = point = ket(self.point)
            for tangent in reversed(tangents):
                inner = self.gram.inner
                vector = (
                    tangent * inner(point, vector) - point * inner(tangent, vector)
                ).expanded()
            return vector

        return (turn(z, x, y) - turn(z, y, x) - turn(x, y, z) + turn(y, x, z)).expanded()


@cache
def sphere_curve() -> Curve:
    """A Bloch vector n with its derivatives v, a, j and s. Their products with n follow from
    differentiating n.n = 1."""
    names = ("n", "v", "a", "j", "s")
    rates = {name: ket(following) for name, following in pairwise(names)}
    free = Curve("n", Gram((*names, "force"), is_real=True), rates)
    identity, known = free.gram.bracket("n", "n"), {("n", "n"): sp.S.One}
    solved: dict[sp.Symbol, sp.Expr] = {}
    for name in names[1:]:
        identity, unknown = free.scalar_rate(identity), free.gram.bracket("n", name)
        (solved[unknown],) = sp.solve(identity.subs(solved), unknown)
        known["n", name] = known[name, "n"] = solved[unknown]
    return replace(free, gram=replace(free.gram, known=known))


def covariant_equation(curve: Curve) -> Ket:
    """D^3 v + R(Dv, v)v + grad V."""
    velocity = ket("v")
    acceleration = curve.covariant_rate(velocity)
    fourth = curve.covariant_rate(curve.covariant_rate(acceleration))
    bending = curve.curvature(acceleration, velocity, velocity)
    return (fourth + bending + curve.project(ket("force"))).expanded()


@cache
def sphere_equation() -> Ket:
    """The fourth derivative s of the Bloch vector."""
    equation = covariant_equation(sphere_curve())
    monic: Ket = equation * (1 / equation["s"])
    return (ket("s") - monic).expanded()


@cache
def projective_curve() -> Curve:
    """A horizontal ket psi with its velocity v and the covariant derivatives A = Dv and B = DA."""
    tangents = ("v", "A", "B", "force")
    gram = Gram.of_states(("psi",), dict.fromkeys(tangents, "psi"))
    bending = Curve("psi", gram, {}).curvature(ket("A"), ket("v"), ket("v"))
    covariant_rates = {"v": ket("A"), "A": ket("B"), "B": (bending + ket("force")) * -1}
    # A tangent X stays orthogonal to psi only if X' has the part -<v|X> along psi.
    rates = {
        name: (rate - ket("psi") * gram.inner(ket("v"), ket(name))).expanded()
        for name, rate in covariant_rates.items()
    }
    return Curve("psi", gram, {"psi": ket("v"), **rates})


def sphere_routine() -> Routine:
    """The factors of n, v, a, j and force in s."""
    output, names = sp.IndexedBase("factors"), ("n", "v", "a", "j", "force")
    return straight_line({output[i]: sphere_equation()[name] for i, name in enumerate(names)})


def projective_routine() -> Routine:
    """Re and Im of the factors of psi, v, A, B and force, in the rates of the first four."""
    curve, output = projective_curve(), sp.IndexedBase("factors")
    return straight_line({
        output[row, 2 * column + part]: parts(rate[name])[part]
        for row, rate in enumerate(curve.rates.values())
        for column, name in enumerate(curve.gram.names)
        for part in range(2)
    })  # fmt: skip
