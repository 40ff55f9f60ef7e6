"""The derived equations, written out in the real entries of a few kets or Bloch vectors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy as sp

from ..calculus.brakets import ket
from ..calculus.lagrangians import (
    AFTER,
    BEFORE,
    DIFFERENCE,
    LENGTH_UNIT,
    NEXT,
    PREV,
    STIFFNESS,
    TIME_UNIT,
    Lagrangian,
)
from ..calculus.special import Solution
from ..models.geometry import Theta
from . import continuous
from .coordinates import Kets, Vector
from .intrinsic import expanded_square
from .own_lagrangian import MOTION, own_curve, own_variation

# From psi, v and A, the time, and any of |v|^2 and |A|^2 that have a better form.
Formula = Callable[[Vector, Vector, Vector, sp.Expr, Mapping[str, sp.Expr]], sp.Expr]


@dataclass(frozen=True)
class Equations:
    """Each method returns stages of `space`.

    Attributes
    ----------
    metric_scale : the problem's lengths, in those of the Fubini-Study metric
    potential : V, from a state and the time
    formula : the user's Lagrangian, if there is one
    """

    space: Kets
    metric_scale: int
    lagrangian: Lagrangian
    potential: Callable[[Vector, sp.Expr], sp.Expr]
    formula: Formula | None

    def gradient(self, state: Vector, time: sp.Expr) -> Vector:
        slopes = self._tangent_slopes(self.potential(state, time), state)
        return [slope / self.space.scale**2 for slope in slopes]

    def residual(self, nodes: list[Vector], time: sp.Expr, step: sp.Expr) -> Vector:
        """The gradient, by the middle one of five nodes, of the three terms that hold it."""
        terms = [self._node_term(nodes[k : k + 3], time + (k - 1) * step, step) for k in range(3)]
        terms.append(step * self.lagrangian.potential_factor * self.potential(nodes[2], time))
        return self._tangent_slopes(self.space.stages.named(sp.Add(*terms)), nodes[2])

    def jacobian(self, values: Vector, inputs: Vector) -> list[Vector]:
        """Its columns."""
        changes = ({symbol: sp.S.One} for symbol in inputs)
        return [[self.space.stages.derivative(v, change) for v in values] for change in changes]

    def ode(self, jet: list[Vector], time: sp.Expr) -> list[Vector]:
        """For psi, v, A and B; or on the sphere for a Bloch vector and its three derivatives."""
        space, factor = self.space, self.lagrangian.potential_factor
        force = [factor * entry for entry in self.gradient(jet[0], time)]
        lagrangian = self.lagrangian.scaled(sp.Integer(space.scale)).with_time_unit(sp.S.One)
        if self.formula is not None:
            return self._own_ode(lagrangian, jet, force, time)
        if space.is_real:
            vectors = dict(zip("nvaj", jet, strict=True)) | {"force": force}
            return [*jet[1:], space.vector(continuous.sphere_equation(lagrangian), vectors)]
        vectors = dict(zip(MOTION, jet, strict=True)) | {"force": force}
        rates = continuous.projective_solution(lagrangian).rates
        return [space.vector(rate, vectors) for rate in rates.values()]

    def _tangent_slopes(self, value: sp.Expr, state: Vector) -> Vector:
        axes = self.space.tangent_axes(state)
        return [self.space.stages.derivative(value, dict(zip(state, a, strict=True))) for a in axes]

    def _node_term(self, nodes: list[Vector], time: sp.Expr, step: sp.Expr) -> sp.Expr:
        space, named, here = self.space, self.space.stages.named, nodes[1]
        sigmas = [space.sigma(*nodes[:2]), space.sigma(*nodes[1:])]
        back, onward = (space.logarithm(here, nodes[side]) for side in (0, 2))
        difference = [named(a + b) for a, b in zip(back, onward, strict=True)]
        unit = (space.scale / sp.Integer(self.metric_scale)) ** 2
        lengths = {
            PREV: named(Theta(0, sigmas[0])),
            NEXT: named(Theta(0, sigmas[1])),
            DIFFERENCE: named(
                unit * sp.Add(*(entry**2 for entry in difference)),
                differentiated_as=expanded_square(sigmas[0], sigmas[1], space.cross(*nodes)),
            ),
        }
        lagrangian = self.lagrangian if self.formula is None else self.lagrangian.with_formula()
        rule = {BEFORE: sp.S.Half, AFTER: sp.S.Half, STIFFNESS: 1}
        units = {TIME_UNIT: step, LENGTH_UNIT: self.metric_scale}
        share = lagrangian.scaled().at_node().xreplace(rule | units | lengths)
        term = self.metric_scale**2 / step**3 * share
        for edge, log, sign in ((PREV, back, -1), (NEXT, onward, 1)) if self.formula else ():
            assert self.formula is not None
            velocity = [sign * entry / step for entry in log]
            acceleration = [entry / step**2 for entry in difference]
            squares = {"v": lengths[edge] / step**2, "A": lengths[DIFFERENCE] / step**4}
            term += step / 2 * self.formula(here, velocity, acceleration, time, squares)
        return named(term)

    def _own_ode(
        self, lagrangian: Lagrangian, jet: list[Vector], force: Vector, time: sp.Expr
    ) -> list[Vector]:
        space, stages, curve = self.space, self.space.stages, own_curve(self.space.is_real)
        assert self.formula is not None
        vectors = dict(zip(MOTION, self._covariant(jet) if space.is_real else jet, strict=True))
        value = self.formula(vectors["psi"], vectors["v"], vectors["A"], time, {})
        value /= space.scale**2
        rates = {name: space.vector(curve.rates[name], vectors) for name in MOTION}
        # A stage whose change is given counts as an input, whatever it is made of.
        inputs = [entry for name in MOTION for entry in vectors[name]]
        still = dict.fromkeys(inputs, sp.S.Zero)
        moving = dict(zip(inputs, (x for name in MOTION for x in rates[name]), strict=True))
        moving[time] = sp.S.One
        for name, count in (("psi", 0), ("v", 1), ("A", 2)):
            slope = [stages.derivative(value, still | {x: sp.S.One}) for x in vectors[name]]
            vectors[f"F{name}"] = slope
            for order in range(1, count + 1):
                slope = vectors[f"F{name}{order}"] = [stages.derivative(x, moving) for x in slope]
        equation = own_variation(lagrangian, space.is_real).equation
        rest, axes = space.vector(equation, vectors | {"force": force}), space.tangent_axes(jet[0])
        along = [still | dict(zip(vectors["A"], axis, strict=True)) for axis in axes]
        # F's Hessian by A on the tangent space, and the identity on the rest.
        system = [
            entry
            for r, axis in enumerate(axes)
            for entry in (
                *(
                    stages.derivative(stages.derivative(value, along[min(r, s)]), along[max(r, s)])
                    + (int(r == s) - axis[s])
                    for s in range(len(axes))
                ),
                -rest[r],
            )
        ]
        vectors["C"] = [stages.named(Solution(r, *system)) for r in range(len(axes))]
        if not space.is_real:
            return [space.vector(curve.rates[name], vectors) for name in MOTION]
        fourth, plain = ket("psi"), continuous.projective_curve(True)
        for _ in MOTION:
            fourth = plain.rate(fourth)
        return [*jet[1:], space.vector(fourth, vectors)]

    def _covariant(self, jet: list[Vector]) -> list[Vector]:
        """n, v, Dv and D^2 v, from a Bloch vector and its three derivatives."""
        curve, vectors = continuous.sphere_curve(), dict(zip("nvaj", jet, strict=True))
        acceleration = curve.covariant_rate(ket("v"))
        higher = acceleration, curve.covariant_rate(acceleration)
        return [*jet[:2], *(self.space.vector(each, vectors) for each in higher)]
