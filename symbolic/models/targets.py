"""What it means to miss a state or a gate, and what a miss costs.

A solver sees a miss as a residual: the state, less the target at its best phases. Each kind of
target states its infidelity and the residual's squared length, and the rest is derived from those.
A gate is one long unit vector, made of the images of its basis.
"""

from typing import NamedTuple

import sympy as sp

from ..calculus.jets import Differentiator, independent
from ..calculus.routine import Function, array, scalars
from .geometry import SERIES_LIMIT, SIGMA, THETA, theta_series

# The overlap is |<target|state>| for kets, and tr(target state) for density matrices or a span.
OVERLAP, PURITY, TARGET_PURITY = sp.symbols("overlap purity target_purity", positive=True)
SQUARED, VALUE = sp.symbols("squared value", real=True)
_SQUARED_CHORD = PURITY + TARGET_PURITY - 2 * OVERLAP  # |state - target|^2
_LEAST_IMPURITY = sp.Float(2e-14)  # above the purity's rounding error, so that its root is smooth


class TargetKind(NamedTuple):
    infidelity: sp.Expr
    squared_residual: sp.Expr

    def in_the_residual(self, expression: sp.Expr) -> sp.Expr:
        """A function of the overlap, as one of the squared residual."""
        (overlap,) = sp.solve(self.squared_residual - SQUARED, OVERLAP, check=False)
        return sp.simplify(expression.subs(OVERLAP, overlap))


TARGETS = {
    "ket": TargetKind(1 - OVERLAP**2, 2 - 2 * OVERLAP),
    # A density matrix that should be a pure state. Its residual has one more entry: `impurity_jet`.
    "pure": TargetKind(1 - OVERLAP, 2 - 2 * OVERLAP),
    "mixed": TargetKind(_SQUARED_CHORD / 2, _SQUARED_CHORD),
    # Kets that may end anywhere in a subspace. The residual is their part outside it.
    "span": TargetKind(1 - OVERLAP, 1 - OVERLAP),
    # A formula, scaled so that its best value is an overlap of 1. See `shortfall_jet`.
    "formula": TargetKind(1 - OVERLAP, 1 - OVERLAP),
}


def infidelity_jet(kind: str) -> Function:
    target = TARGETS[kind]
    stages = {VALUE: sp.expand(target.in_the_residual(target.infidelity))}
    return _jet(f"{kind}_infidelity", "The infidelity", SQUARED, stages)


def cost_jet(kind: str) -> Function:
    """A weight multiplies d^2, where sin(d)^2 is the infidelity. Half of that angle is used,
    because its derivatives stay finite where kets are orthogonal."""
    target = TARGETS[kind]
    half_angle_sine_squared = target.infidelity / (2 + 2 * sp.sqrt(1 - target.infidelity))
    stages = {
        SIGMA: target.in_the_residual(half_angle_sine_squared),
        VALUE: sp.Piecewise((4 * theta_series(), SIGMA < SERIES_LIMIT), (4 * THETA, True)),
    }
    return _jet(f"{kind}_cost", "The squared distance", SQUARED, stages)


def impurity_jet() -> Function:
    """The entry that makes up what the chord to a pure target lacks of the residual's length."""
    lacking = TARGETS["pure"].squared_residual - _SQUARED_CHORD.subs(TARGET_PURITY, 1)
    impurity = sp.Symbol("impurity", positive=True)
    stages = {impurity: lacking, VALUE: sp.sqrt(impurity + _LEAST_IMPURITY)}
    return _jet("impurity_entry", "The residual's last entry", PURITY, stages)


def shortfall_jet() -> Function:
    """The root of what a formula lacks of its best value, in units of a small softness. It is the
    root of (x + sqrt(x^2 + 1))/2, so it stays smooth where that value was underestimated."""
    lacking = sp.Symbol("lacking", real=True)
    stages = {VALUE: sp.exp(sp.asinh(lacking) / 2) / sp.sqrt(2)}
    return _jet("shortfall_entry", "The residual of a formula", lacking, stages)


def inequality_jet() -> Function:
    """What a goal costs at a given excess over it: a parabola, joined smoothly to a logarithm.
    This is the penalty/barrier function of Ben-Tal and Zibulevsky (1997)."""
    excess = sp.Symbol("excess", real=True)
    parabola, logarithm = excess + excess**2 / 2, -sp.log(-2 * excess) / 4 - sp.Rational(3, 8)
    stages = {VALUE: sp.Piecewise((parabola, excess >= -sp.S.Half), (logarithm, True))}
    return _jet("inequality_cost", "The cost of an inequality", excess, stages)


def _jet(
    name: str, meaning: str, variable: sp.Symbol, stages: dict[sp.Symbol, sp.Expr]
) -> Function:
    differentiator = Differentiator([variable.name])
    jets = differentiator.apply_in_turn(stages, {variable: independent(variable, 0)})
    return Function(
        name,
        f"{meaning}, and its first two derivatives.",
        scalars(variable.name),
        (array("jet", 3),),
        differentiator.routine(jets[VALUE]),
    )
