"""Vectors along a curve on a sphere or on CP^n, and the calculus of variations there."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import sympy as sp

from .brakets import Gram, Ket, ket, parts, real
from .lagrangians import Lagrangian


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


class FirstVariation(NamedTuple):
    """Along a field X, the action changes by the integral of g(equation, X), and by the
    boundary term g(moment, DX) - g(momentum, X).

    So `moment` vanishes at a free velocity, `momentum` jumps where a weight pulls on the state,
    and the boundary term is conserved if X is a symmetry. `kinetic` and `energy` leave out V.
    """

    kinetic: sp.Expr
    moment: Ket
    momentum: Ket
    energy: sp.Expr
    equation: Ket


def first_variation(lagrangian: Lagrangian, curve: Curve) -> FirstVariation:
    """v varies by DX and A by D^2 X + R(X, v)v. The rest is integration by parts.

    The curve's ket "force" is the gradient of V. With a formula F, the curve has F's gradients by
    the three kets, as if those were independent: "Fpsi", "Fv" and "FA".
    """
    metric, velocity = curve.gram.metric, curve.rates[curve.point]
    acceleration = curve.covariant_rate(velocity)
    lengths = metric(velocity, velocity), metric(acceleration, acceleration)
    by_velocity, by_acceleration = lagrangian.slopes(*lengths)
    kinetic, moment = lagrangian.at(*lengths), acceleration * by_acceleration
    drag, force = velocity * by_velocity, curve.project(ket("force")) * lagrangian.potential_factor
    if lagrangian.has_formula:
        kinetic += real("F")
        moment, drag = moment + curve.project(ket("FA")), drag + curve.project(ket("Fv"))
        force += state_slope(curve.gram, ket(curve.point), velocity, acceleration)
    momentum = (curve.covariant_rate(moment) - drag).expanded()
    equation = curve.covariant_rate(momentum) + curve.curvature(moment, velocity, velocity) + force
    energy = metric(moment, acceleration) - metric(momentum, velocity) - kinetic
    return FirstVariation(kinetic, moment, momentum, sp.expand(energy), equation.expanded())


def state_slope(gram: Gram, point: Ket, velocity: Ket, acceleration: Ket) -> Ket:
    """The gradient of a formula F by the state, when v and A are carried along in parallel.

    To stay tangent when the state moves by X, a vector Y takes on the part -<X|Y> along it.
    """
    slope: Ket = ket("Fpsi") - point * gram.inner(point, ket("Fpsi"))
    for name, vector in (("Fv", velocity), ("FA", acceleration)):
        slope -= vector * gram.inner(ket(name), point)
    return slope


def solved(equation: Ket, highest: str, acceleration: str, gram: Gram) -> Ket:
    """The named vector that makes the equation vanish.

    Unless L is linear in |A|^2, it is also hidden in the coefficients, by its product with the
    acceleration. That number follows from multiplying the equation by the acceleration.
    """
    others = Ket({name: c for name, c in equation.coefficients.items() if name != highest})
    explicit: Ket = others * (-1 / equation[highest])
    product = gram.metric(ket(acceleration), ket(highest))
    if any(c.has(product) for c in others.coefficients.values()):
        balance = gram.metric(ket(acceleration), others) + equation[highest] * product
        value = -balance.subs(product, 0) / balance.diff(product)
        return Ket({name: c.subs(product, value) for name, c in explicit.coefficients.items()})
    return explicit.expanded()
