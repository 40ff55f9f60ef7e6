"""The terms that a closed loop adds to its horizon: walls round obstacles, and a tilt."""

import sympy as sp

from ..calculus.jets import Differentiator, independent
from ..calculus.routine import Function, array, scalars
from .potentials import DISTANCE, FIDELITY, POTENTIAL, RADIUS, SQUARED_DISTANCE, STRENGTH, Profile
from .regions import ANGLE, AXES, CAP_FIDELITY

WIDTH = sp.Symbol("width", positive=True)
SIGN, DEPTH = sp.symbols("sign depth", real=True)
# The distance has a cone's tip at the centre, which this rounds off.
_DISTANCE = sp.sqrt(SQUARED_DISTANCE + (WIDTH / 100) ** 2)


def wall(distance: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
    """It sets in a `width` before the radius, and has its `strength` there."""
    return {
        **DISTANCE,
        DEPTH: 1 + (RADIUS - distance) / WIDTH,
        POTENTIAL: sp.Piecewise((STRENGTH * DEPTH**3, DEPTH > 0), (0, True)),
    }


WALL = Profile("a wall round a state or a subspace", (STRENGTH, RADIUS, WIDTH), wall(_DISTANCE))
# A pair of these, a right angle apart and of opposite signs, has a slope and no curvature midway.
TILT = Profile("the fidelity itself", (), {POTENTIAL: FIDELITY})


def cap_wall_jet() -> Function:
    differentiator = Differentiator([str(axis) for axis in AXES])
    jets = {axis: independent(axis, index) for index, axis in enumerate(AXES)}
    stages = {**CAP_FIDELITY, **wall(SIGN * (_DISTANCE - ANGLE))}
    return Function(
        "cap_wall",
        "The jet by x, y and z of the wall round a cap. Within a polygon the sign is -1.",
        scalars("x y z center_x center_y center_z angle sign strength radius width smoothing"),
        (array("jet", 10),),
        differentiator.routine(differentiator.apply_in_turn(stages, jets)[POTENTIAL]),
    )
