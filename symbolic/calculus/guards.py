"""Series for removable singularities, such as sin(x)/x guarded by x == 0.

The guarded value alone would give the wrong derivatives at the point, and the quotient loses all
its digits beside it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp

from .tree import Node

OFFSET = sp.Symbol("offset", real=True)
_ORDER = 12
_LARGEST = 24  # nodes; SymPy's series of anything larger can take minutes


class Patch(NamedTuple):
    """A series in OFFSET, which stands for the formula `offset`, and where it is exact."""

    offset: Node
    series: sp.Expr
    is_accurate: sp.Basic


def series_at_guard(
    choice: Node, convert: Callable[[Node], sp.Expr], variables: Sequence[sp.Symbol]
) -> Patch | None:
    """None unless the guard is an equation, and its value is the other branch's limit."""
    condition, at_point, elsewhere = choice.arguments
    if condition.operation == "not":
        condition, at_point, elsewhere = condition.arguments[0], elsewhere, at_point
    if condition.operation != "equal" or sum(1 for _ in choice.walk()) > _LARGEST:
        return None
    left, right = condition.arguments
    offset = Node("add", (left, Node("negate", (right,))))
    try:
        series = _series(convert(elsewhere), convert(offset), variables)
        if series is None or not _is_close(series.subs(OFFSET, 0), convert(at_point)):
            return None
    except (NotImplementedError, sp.PoleError, TypeError, ValueError):
        return None
    terms = [term for k in range(_ORDER) if (term := series.coeff(OFFSET, k) * OFFSET**k)]
    is_accurate = abs(OFFSET) < sp.Rational(1, 4)
    if len(terms) > 2:
        is_accurate &= terms[-1] ** 2 <= sp.Float(1e-32) * terms[0] ** 2
    return Patch(offset, series, is_accurate)


def _is_close(limit: sp.Expr, value: sp.Expr) -> bool:
    gap = sp.expand(limit - value)
    return bool(gap == 0 or (gap.is_number and value.is_number and abs(gap) < 1e-14 * abs(value)))


def _series(function: sp.Expr, shift: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr | None:
    """`function` as a Taylor polynomial in OFFSET = shift, if it is 0/0 there and depends on
    nothing else."""
    local = function.subs(shift, OFFSET) if shift.has(*variables) else function
    for variable in variables:
        rate = shift.diff(variable)
        if local.has(variable) and rate != 0 and not rate.has(*variables):
            local = local.subs(variable, (OFFSET - shift.subs(variable, 0)) / rate).expand()
    is_plain = not local.has(*variables, sp.Piecewise, sp.Abs, sp.Max, sp.Min, sp.atan2)
    if not is_plain or any(power.exp.has(OFFSET) for power in local.atoms(sp.Pow)):
        return None
    if sp.denom(sp.together(local)).subs(OFFSET, 0) != 0:
        return None
    right, left = (sp.series(local, OFFSET, 0, _ORDER, dir=side).removeO() for side in "+-")
    return sp.expand(right) if right == left and right.is_polynomial(OFFSET) else None
