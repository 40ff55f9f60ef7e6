"""The potential of a closed set on the Bloch sphere, as a function of x, y and z.

The nearest point of a cap, an arc or a polygon's edge always lies on a cap: a point is a cap of
angle 0, and a great circle bounds a hemisphere. The set's potential is the greatest of its pieces'.
"""

import sympy as sp

from ..calculus.jets import Differentiator, derivative_keys, independent, rounded_kink
from ..calculus.routine import Function, array, scalars
from . import potentials
from .potentials import COMPLEMENT, FIDELITY, POTENTIAL, RADIUS, SQUARED_DISTANCE

AXES = sp.symbols("x y z", real=True)
ANGLE, SQUARED_GAP = sp.symbols("angle squared_gap", real=True)
_COSINE = sum(axis * sp.Symbol(f"center_{axis}", real=True) for axis in AXES)
CAP_FIDELITY = {FIDELITY: (1 + _COSINE) / 2, COMPLEMENT: (1 - _COSINE) / 2}


def cap_stages() -> dict[sp.Symbol, sp.Expr]:
    """`point`, of the distance to a cap about `center` with the Fubini-Study `angle`."""
    return {
        **CAP_FIDELITY,
        **potentials.DISTANCE,
        SQUARED_GAP: sp.Piecewise(
            (SQUARED_DISTANCE, ANGLE <= 0),
            ((sp.sqrt(SQUARED_DISTANCE) - ANGLE) ** 2, SQUARED_DISTANCE > ANGLE**2),
            (0, True),
        ),
        **potentials.barrier(SQUARED_GAP / RADIUS**2),
    }


def cap_jet() -> Function:
    differentiator = Differentiator([str(axis) for axis in AXES])
    jets = {axis: independent(axis, index) for index, axis in enumerate(AXES)}
    return Function(
        "cap_potential",
        "The jet by x, y and z of the potential of one cap.",
        scalars("x y z center_x center_y center_z angle strength radius sharpness smoothing"),
        (array("jet", 10),),
        differentiator.routine(differentiator.apply_in_turn(cap_stages(), jets)[POTENTIAL]),
    )


def greater_jet() -> Function:
    differentiator = Differentiator([str(axis) for axis in AXES])
    first, second, width = sp.symbols("first second width", real=True)
    sides = {symbol: array(symbol.name, 10) for symbol in (first, second)}
    jets = {
        symbol: {key: side[index] for index, key in enumerate(derivative_keys(3))}
        for symbol, side in sides.items()
    }
    stage = rounded_kink(first, second, width, sign=1)
    return Function(
        "greater",
        "The greater of two jets, rounded off over a width.",
        (*sides.values(), *scalars("width")),
        (array("jet", 10),),
        differentiator.routine(differentiator.apply(stage, jets, "greater")),
    )
