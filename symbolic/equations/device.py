"""The conditions that a device's smoothest pulse meets, for people to read.

They follow from L plus a costate times the equation of motion. Where a limit binds, its multiplier
joins the control's equation. Each member of an ensemble has a state and a costate of its own.
"""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from ..calculus.lagrangians import ACCELERATION_SQUARED, VELOCITY_SQUARED, Lagrangian, V
from ..calculus.notation import Notation
from ..models.loss import dissipator

Equations = tuple[sp.Eq, ...]


def _matrices(*names: str) -> list[sp.Symbol]:
    return [Notation(name, commutative=False) for name in names]


def _rate(symbol: sp.Symbol) -> sp.Symbol:
    return Notation(f"{symbol.name}'", **symbol.assumptions0)


def lagrangian_equation(lagrangian: Lagrangian, controls: Sequence[sp.Symbol]) -> sp.Eq:
    total = _kinetic(lagrangian, controls) + lagrangian.potential_factor * V
    return sp.Eq(Notation("L"), total, evaluate=False)


def _kinetic(lagrangian: Lagrangian, controls: Sequence[sp.Symbol]) -> sp.Expr:
    lengths = sum(u**2 for u in controls), sum(_rate(u) ** 2 for u in controls)
    return lagrangian.kinetic.xreplace(
        dict(zip((VELOCITY_SQUARED, ACCELERATION_SQUARED), lengths, strict=True))
    )


def optimality_equations(
    lagrangian: Lagrangian,
    controls: Sequence[sp.Symbol],
    terms: Sequence[tuple[Any, sp.Symbol]],
    collapse: Sequence[sp.Symbol],
) -> Equations:
    """The state's, the costate's and each control's. H is the sum of the terms' products."""
    H, gradient = _matrices("H", "gradV")
    force = lagrangian.potential_factor * gradient
    if collapse:
        state, costate = _matrices("rho", "Lambda")
        pairs = [(-sp.I * H, 1), (1, sp.I * H)]
        for each in collapse:
            factors = [sp.Matrix([x]) for x in (each, *_matrices(f"dag({each.name})"), 1)]
            pairs += ((left[0], right[0]) for left, right in dissipator(*factors))
        motion = sum(left * state * right for left, right in pairs)
        backward = force - sum(right * costate * left for left, right in pairs)
        # Each term adds i tr(Lambda [O, rho]) times its coefficient to the augmented Lagrangian.
        brackets = [sp.I * sp.Function("tr")(costate * (o * state - state * o)) for _, o in terms]
    else:
        state, costate = _matrices("psi", "lambda")
        motion, backward = -sp.I * H * state, force - sp.I * H * costate
        # Each adds Re <lambda|i O|psi> times its coefficient.
        brackets = [-Notation(f"Im <lambda|{o.name}|psi>", real=True) for _, o in terms]
    kinetic = _kinetic(lagrangian, controls)
    augmented = kinetic + sum(f * each for (f, _), each in zip(terms, brackets, strict=True))
    sides = [(_rate(state), motion), (_rate(costate), backward)]
    for control in controls:
        momentum = kinetic.diff(_rate(control))
        varied = [*controls, *map(_rate, controls)]
        sides.append((sum(momentum.diff(x) * _rate(x) for x in varied), augmented.diff(control)))
    return tuple(sp.Eq(*pair, evaluate=False) for pair in sides)
