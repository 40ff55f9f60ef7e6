"""A limit on the speed in each step, as a term of an augmented Lagrangian."""

import sympy as sp

from ..calculus.routine import Function, array, scalars, straight_line

SQUARED, LIMIT_SQUARED = sp.symbols("squared limit_squared", real=True)
MULTIPLIER, PENALTY = sp.symbols("multiplier penalty", real=True)


def limit_jet() -> Function:
    """The term is force^2 / (2 penalty) where the force is positive, and zero elsewhere. At a
    minimum the force is the next estimate of the multiplier."""
    force = MULTIPLIER + PENALTY * (SQUARED / LIMIT_SQUARED - 1)
    term, estimate, jet = force**2 / (2 * PENALTY), array("force", 1), array("jet", 3)
    derivatives = {jet[order]: term.diff(SQUARED, order) for order in range(3)}
    return Function(
        "limit_jet",
        "The limit's force on a step, and its term's jet by the step's squared length.",
        scalars("squared limit_squared multiplier penalty"),
        (estimate, jet),
        straight_line({estimate[0]: force, **derivatives}),
    )
