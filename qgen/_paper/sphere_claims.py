"""The continuous equations. A witness such as v_a is the product of n' and n''."""

from collections.abc import Callable
from itertools import product
from typing import Any

import sympy as sp

from qgen.symbolic.calculus.brakets import Gram, Ket, ket, parts
from qgen.symbolic.calculus.curves import Curve, first_variation
from qgen.symbolic.equations import continuous
from qgen.symbolic.equations.statements import intrinsic_lagrangian

from . import printed
from .claims import OWN, Claims, Finding, without_tension

claim = Claims()
n, v, a, j, s, force = map(ket, ("n", "v", "a", "j", "s", "force"))


def _fourth_derivative() -> Ket:
    return continuous.sphere_equation(without_tension(intrinsic_lagrangian()))


def _covariant_rates() -> list[Ket]:
    rates = [v]
    for _ in range(3):
        rates.append(continuous.sphere_curve().covariant_rate(rates[-1]))
    return rates


@claim("eq:ELgeneral", "the covariant equation is the action's Euler-Lagrange equation")
def _() -> Finding:
    curve = continuous.sphere_curve()
    acceleration = curve.project(a)
    lagrangian = sp.expand(curve.gram.inner(acceleration, acceleration)) / 2
    by_v = v * (2 * lagrangian.diff(printed.v_v)) + a * lagrangian.diff(printed.v_a)
    by_a = a * (2 * lagrangian.diff(printed.a_a)) + v * lagrangian.diff(printed.v_a)
    variation = curve.rate(curve.rate(by_a)) - curve.rate(by_v) + force
    rates = _covariant_rates()
    bending = curve.curvature(rates[1], v, v)
    covariant = printed.covariant_equation(rates[3], bending, curve.project(force))
    derived = first_variation(without_tension(intrinsic_lagrangian()), curve).equation
    misses = (each - covariant for each in (curve.project(variation), derived))
    return Finding(sp.Matrix([c for miss in misses for c in miss.coefficients.values()]))


@claim(OWN, "on CP^n the equation conserves the derived energy, with any tension")
def _() -> Finding:
    lagrangian = intrinsic_lagrangian()
    energy = first_variation(lagrangian, continuous.projective_curve()).energy
    curve = continuous.projective_solution(lagrangian)
    power = lagrangian.potential_factor * curve.gram.metric(force, v)
    return Finding(curve.scalar_rate(energy) - power)


@claim(OWN, "on CP^n the sectional curvature runs from 1 to 4")
def _() -> Finding:
    curve = continuous.projective_curve()
    metric, x = curve.gram.metric, ket("A")
    real, imaginary = parts(curve.gram.inner(v, x))
    area = metric(v, v) * metric(x, x) - real**2
    return Finding(metric(curve.curvature(x, v, v), x) - area - 3 * imaginary**2)


@claim("eq:Dtndot", "the covariant acceleration")
def _() -> Finding:
    return Finding(printed.COVARIANT_ACCELERATION - _covariant_rates()[1])


@claim("after eq:Dtndot", "the sphere's curvature tensor")
def _() -> Finding:
    gram = Gram.of_states(("n",), dict.fromkeys("xyz", "n"))
    curve = Curve("n", Gram(gram.names, gram.known, is_real=True), {})
    vectors = [ket(name) for name in "xyz"]
    return Finding(printed.curvature(curve.gram.inner, *vectors) - curve.curvature(*vectors))


@claim("eq:basicS2ids", "n.v and n.a")
def _() -> Finding:
    bracket = continuous.sphere_curve().gram.bracket
    return Finding(
        sp.Matrix([value - bracket("n", x) for x, value in printed.PRODUCTS_WITH_N.items()])
    )


@claim("eq:basicS2ids", "the rate of n.a", "It is -2 v.a")
def _() -> Finding:
    curve = continuous.sphere_curve()
    rate = curve.scalar_rate(curve.gram.bracket("n", "a"))
    return Finding(printed.RATE_OF_N_DOT_A - rate, -2 * printed.v_a - rate)


@claim("eq:Dt2ndot", "the second covariant derivative")
def _() -> Finding:
    projected = continuous.sphere_curve().project(printed.SECOND_COVARIANT_RATE)
    return Finding(projected - _covariant_rates()[2])


@claim("eq:Dt3ndot", "the third covariant derivative", "It is P(n'''' + |v|^2 a + 5 (v.a) v)")
def _() -> Finding:
    project, derived = continuous.sphere_curve().project, _covariant_rates()[3]
    corrected = s + a * printed.v_v + v * (5 * printed.v_a)
    return Finding(project(printed.THIRD_COVARIANT_RATE) - derived, project(corrected) - derived)


@claim("eq:curvterm", "the curvature term")
def _() -> Finding:
    derived = continuous.sphere_curve().curvature(_covariant_rates()[1], v, v)
    return Finding(printed.CURVATURE_TERM - derived)


@claim("eq:explicitODE", "the explicit fourth-order equation")
def _() -> Finding:
    projected = continuous.sphere_curve().project(printed.EXPLICIT_EQUATION)
    return Finding(projected - (s - _fourth_derivative()))


@claim(
    "before eq:sys4",
    "v, a and j are tangent",
    "n.a = -|v|^2 and n.j = -3 v.a, and F needs the normal part n.n'''' = -4 v.j - 3 |a|^2",
)
def _() -> Finding:
    gram = continuous.sphere_curve().gram
    normal = [gram.inner(n, vector) for vector in (a, j, _fourth_derivative())]
    corrected = [-printed.v_v, -3 * printed.v_a, -4 * gram.bracket("v", "j") - 3 * printed.a_a]
    as_printed = sp.Matrix([gram.bracket("n", name) for name in printed.TANGENT_VECTORS])
    return Finding(as_printed, sp.Matrix(normal) - sp.Matrix(corrected))


def _momentum_drift(momentum: Callable[..., Any]) -> sp.Expr:
    """Its rate along a solution, less the torque, which vanishes for a symmetric potential.

    The point is put at the pole and the symmetry's axis is arbitrary, which loses no generality.
    """
    curve, equation = continuous.sphere_curve(), _fourth_derivative()
    names = ("n", "v", "a", "j", "force")
    vectors = {name: sp.Matrix(sp.symbols(f"{name}1:4", real=True)) for name in names}
    products = {
        sp.Symbol(f"{x}_{y}", real=True): vectors[x].dot(vectors[y])
        for x, y in product(names, names)
    }
    terms = (c.xreplace(products) * vectors[name] for name, c in equation.coefficients.items())
    rates = {
        "n": vectors["v"],
        "v": vectors["a"],
        "a": vectors["j"],
        "j": sum(terms, sp.zeros(3, 1)),
    }

    def rate(value: sp.Matrix) -> sp.Matrix:
        return sum((value.jacobian(vectors[x]) * rates[x] for x in rates), 0 * value)

    point, axis = vectors["n"], sp.Matrix(sp.symbols("e1:4", real=True))
    acceleration = vectors["a"] + vectors["v"].dot(vectors["v"]) * point
    field = axis.cross(point)
    value = momentum(acceleration, rate(acceleration), field, rate(field))
    drift = (rate(sp.Matrix([value]))[0] + vectors["force"].dot(field)).subs(
        zip(point, (0, 0, 1), strict=True)
    )
    for name in ("j", "a", "v"):
        drift = drift.subs(
            vectors[name][2], sp.sympify(curve.gram.bracket("n", name)).xreplace(products)
        )
    return sp.expand(drift)


@claim("thm:quasiMomentum", "J_z is conserved")
def _() -> Finding:
    return Finding(_momentum_drift(printed.axial_momentum))


@claim(
    "thm:quasiMomentum",
    "the other J_z, in its proof",
    "Its second term needs a plus sign, and then it is minus the J_z of the definition",
)
def _() -> Finding:
    def corrected(acceleration: Any, its_rate: Any, field: Any, fields_rate: Any) -> Any:
        return -printed.axial_momentum_in_the_proof(acceleration, its_rate, field, -fields_rate)

    as_printed = _momentum_drift(lambda *vectors: -printed.axial_momentum_in_the_proof(*vectors))
    # One term is witness enough.
    return Finding(as_printed.as_ordered_terms()[0], _momentum_drift(corrected))
