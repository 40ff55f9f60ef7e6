"""The conditions that a device's smoothest pulse meets, for people to read.

They follow from L plus a costate times the equation of motion. Where a limit or a basis binds, its
multiplier joins the control's equation, and so does the share of any noise in the infidelity. Each
member of an ensemble has a state and a costate of its own.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp

from ..calculus.lagrangians import ACCELERATION_SQUARED, VELOCITY_SQUARED, Lagrangian, V
from ..calculus.notation import Notation
from ..models.loss import dissipator

Equations = tuple[sp.Eq, ...]


def _matrices(*names: str) -> list[sp.Symbol]:
    return [Notation(name, commutative=False) for name in names]


def rate(symbol: sp.Symbol) -> sp.Symbol:
    return Notation(f"{symbol.name}'", **symbol.assumptions0)


class Running(NamedTuple):
    """L without its potential.

    Attributes
    ----------
    time : the symbol for t
    operators : of each expectation value that it holds
    """

    cost: sp.Expr
    time: sp.Symbol
    operators: Mapping[sp.Symbol, sp.Expr]


def smoothness(lagrangian: Lagrangian, controls: Sequence[sp.Symbol]) -> sp.Expr:
    lengths = sum(u**2 for u in controls), sum(rate(u) ** 2 for u in controls)
    return lagrangian.kinetic.xreplace(
        dict(zip((VELOCITY_SQUARED, ACCELERATION_SQUARED), lengths, strict=True))
    )


def lagrangian_equation(lagrangian: Lagrangian, running: Running) -> sp.Eq:
    return sp.Eq(Notation("L"), running.cost + lagrangian.potential_factor * V, evaluate=False)


def optimality_equations(
    lagrangian: Lagrangian,
    running: Running,
    controls: Mapping[sp.Symbol, sp.Symbol],
    terms: Sequence[tuple[Any, sp.Symbol]],
    collapse: Mapping[sp.Symbol, Sequence[sp.Symbol]],
) -> Equations:
    """The state's, the costate's and each control's.

    Parameters
    ----------
    controls : what the device feels of each. Behind a line that is another symbol, and `back` is
        the line's response run backwards in time.
    terms : H is the sum of their products
    collapse : each operator, with the felt controls that it depends on
    """
    H, gradient = _matrices("H", "gradV")
    force, trace = lagrangian.potential_factor * gradient, sp.Function("tr")
    pull = sum(running.cost.diff(each) * operator for each, operator in running.operators.items())
    pushes = dict.fromkeys(controls.values(), sp.S.Zero)
    if collapse:
        state, costate = _matrices("rho", "Lambda")
        pairs = [(-sp.I * H, 1), (1, sp.I * H)]
        for each, varied in collapse.items():
            pairs += _dissipator(each.name)
            for felt in varied:
                pushes[felt] -= trace(costate * _dissipator_slope(each.name, felt.name, state))
        motion = sum(left * state * right for left, right in pairs)
        backward = force + pull - sum(right * costate * left for left, right in pairs)
        # Each term adds i tr(Lambda [O, rho]) times its coefficient to the augmented Lagrangian.
        brackets = [sp.I * trace(costate * (o * state - state * o)) for _, o in terms]
    else:
        state, costate = _matrices("psi", "lambda")
        motion, backward = -sp.I * H * state, force + 2 * pull * state - sp.I * H * costate
        # Each adds Re <lambda|i O|psi> times its coefficient.
        brackets = [-Notation(f"Im <lambda|{o.name}|psi>", real=True) for _, o in terms]
    coupling = sum((f * each for (f, _), each in zip(terms, brackets, strict=True)), sp.S.Zero)
    sides = [(rate(state), motion), (rate(costate), backward)]
    varied = [*controls, *map(rate, controls), *running.operators]
    for control, felt in controls.items():
        momentum, push = running.cost.diff(rate(control)), coupling.diff(felt) + pushes[felt]
        change = momentum.diff(running.time) + sum(momentum.diff(x) * rate(x) for x in varied)
        push = push if felt == control else sp.Function("back")(push)
        sides.append((change, running.cost.diff(control) + push))
    return tuple(sp.Eq(*pair, evaluate=False) for pair in sides)


def _dissipator(name: str) -> list[tuple[Any, Any]]:
    factors = [sp.Matrix([x]) for x in (*_matrices(name, f"dag({name})"), 1)]
    return [(left[0], right[0]) for left, right in dissipator(*factors)]


def _dissipator_slope(name: str, control: str, state: sp.Symbol) -> sp.Expr:
    """By the product rule. C_u is the derivative of C by u."""
    total, size = sp.Add(*(left * state * right for left, right in _dissipator(name))), sp.Dummy()
    factors = _matrices(name, f"dag({name})")
    slopes = _matrices(f"{name}_{control}", f"dag({name}_{control})")
    moved = {each: each + size * slope for each, slope in zip(factors, slopes, strict=True)}
    return sp.expand(total.xreplace(moved)).diff(size).xreplace({size: 0})
