"""A second-order Lagrangian, read from its statement, and the quadrature that makes it discrete.

A statement may be any smooth function of the squared lengths of a velocity and of its rate of
change, plus a multiple of the potential V. A user's formula takes the place of all that depends on
that rate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

from .jets import derivative_keys
from .notation import Notation
from .routine import Function, array, scalars, straight_line

V, TENSION = sp.symbols("V tension", real=True, cls=Notation)
VELOCITY_SQUARED, ACCELERATION_SQUARED = sp.symbols("velocity_squared rate_squared", positive=True)

# One of a kernel's units of time and of length, in the problem's units.
TIME_UNIT, LENGTH_UNIT = sp.symbols("time_unit length_unit", positive=True)
CONSTANTS = scalars("time_unit length_unit tension")

# A node has an edge on each side, and a second difference. These are their squared lengths.
PREV, NEXT, DIFFERENCE = sp.symbols("prev_squared next_squared difference_squared", real=True)
# The weights of the two edges, and the squared acceleration for each squared second difference.
BEFORE, AFTER, STIFFNESS = sp.symbols("before after stiffness", real=True)
NODE = (
    *scalars("prev_squared next_squared difference_squared"),
    *scalars("before after stiffness"),
)


@dataclass(frozen=True)
class Vector:
    """An argument of a statement. Only its length `abs(vector)` can be asked for."""

    squared_length: sp.Expr

    def __abs__(self) -> sp.Expr:
        return sp.sqrt(self.squared_length)


@dataclass(frozen=True)
class Lagrangian:
    """L = kinetic + potential_factor V, with `kinetic` in the two squared lengths.

    If it `has_formula`, a user's function F of the kets psi, v and A is added to that.
    """

    kinetic: sp.Expr
    potential_factor: sp.Expr
    has_formula: bool = False

    @classmethod
    def of(
        cls, statement: Callable[[Vector, Vector], sp.Expr], needs_rate: bool = True
    ) -> "Lagrangian":
        """A whole Lagrangian `needs_rate`, to be of the second order. One more cost does not."""
        stated = statement(Vector(VELOCITY_SQUARED), Vector(ACCELERATION_SQUARED))
        kinetic, factor = stated.subs(V, 0), stated.diff(V)
        unknown = kinetic.free_symbols - {VELOCITY_SQUARED, ACCELERATION_SQUARED, TENSION}
        if (
            unknown
            or not factor.is_number
            or (needs_rate and not kinetic.has(ACCELERATION_SQUARED))
        ):
            raise ValueError(
                f"{statement.__module__}: found L = {stated}. Want a function of the tension and "
                "of the two vectors' lengths, with the second one in it, plus a multiple of V"
            )
        return cls(kinetic, factor)

    def at(self, velocity_squared: sp.Expr, acceleration_squared: sp.Expr) -> sp.Expr:
        lengths = {VELOCITY_SQUARED: velocity_squared, ACCELERATION_SQUARED: acceleration_squared}
        return self.kinetic.xreplace(lengths)

    def slopes(self, velocity_squared: sp.Expr, acceleration_squared: sp.Expr) -> list[sp.Expr]:
        """The numbers that multiply v in dL/dv, and A in dL/dA."""
        lengths = {VELOCITY_SQUARED: velocity_squared, ACCELERATION_SQUARED: acceleration_squared}
        return [2 * self.kinetic.diff(length).xreplace(lengths) for length in lengths]

    def with_tension(self, tension: sp.Expr) -> "Lagrangian":
        return replace(self, kinetic=self.kinetic.subs(TENSION, tension))

    def with_time_unit(self, time_unit: sp.Expr) -> "Lagrangian":
        return replace(self, kinetic=self.kinetic.subs(TIME_UNIT, time_unit))

    def with_formula(self) -> "Lagrangian":
        return replace(self, kinetic=self.at(VELOCITY_SQUARED, sp.S.Zero), has_formula=True)

    def scaled(self, length_unit: sp.Expr = LENGTH_UNIT) -> "Lagrangian":
        """In a kernel's units, where L is a multiple of length_unit^2 / time_unit^4. So is V,
        which kernels are given together with its factor."""
        speed, acceleration = length_unit / TIME_UNIT, length_unit / TIME_UNIT**2
        kinetic = self.at(speed**2 * VELOCITY_SQUARED, acceleration**2 * ACCELERATION_SQUARED)
        return replace(
            self, kinetic=sp.expand(kinetic / acceleration**2), potential_factor=sp.S.One
        )

    def at_node(self) -> sp.Expr:
        """A node's share of the action, without V, where time is counted in steps.

        Each edge has a constant velocity, and each node an acceleration. The trapezoid rule gives
        a node half of each edge beside it.
        """
        acceleration_squared = STIFFNESS * DIFFERENCE
        shares = ((BEFORE, PREV), (AFTER, NEXT))
        share = sum(weight * self.at(edge, acceleration_squared) for weight, edge in shares)
        return sp.collect(sp.expand(share), [DIFFERENCE, TENSION], sp.factor_terms)


def node_jet(name: str, lagrangian: Lagrangian) -> Function:
    share, lengths, jet = lagrangian.scaled().at_node(), (PREV, NEXT, DIFFERENCE), array("jet", 10)
    derivatives = {
        jet[index]: share.diff(*(lengths[a] for a in key)) if key else share
        for index, key in enumerate(derivative_keys(3))
    }
    return Function(
        name,
        "A node's share of the action, and its derivatives by the three squared lengths.",
        (*NODE, *CONSTANTS),
        (jet,),
        straight_line(derivatives),
    )
