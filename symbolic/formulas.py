"""Derivatives of a user's formula, operation by operation.

SymPy never sees the formula whole, so it cannot rearrange it into something complex, or move a
term out from under the condition that guards it.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import sympy as sp

from .jets import Differentiator, Jet, independent, rounded_kink
from .potentials import SMOOTHING
from .routine import Routine
from .tree import FUNCTIONS_OF_ONE, KINKS, Node

_OPERATIONS: dict[str, Callable[..., sp.Basic]] = {
    **{name: getattr(sp, name) for name in FUNCTIONS_OF_ONE},
    "add": sp.Add,
    "multiply": sp.Mul,
    "negate": lambda a: -a,
    "invert": lambda a: 1 / a,
    "power": sp.Pow,
    "atan2": sp.atan2,
    "abs": sp.Abs,
    "max": sp.Max,
    "min": sp.Min,
    "less": sp.Lt,
    "at_most": sp.Le,
    "equal": sp.Eq,
    "and": sp.And,
    "or": sp.Or,
    "not": sp.Not,
    "choose": lambda condition, a, b: sp.Piecewise((a, condition), (b, True)),
}
_SERIES_ORDER = 12
_LARGEST_SERIES = 24  # nodes; SymPy's series of anything larger can take minutes


def _rounded(operation: str, *operands: sp.Expr) -> sp.Expr:
    a, b = (*operands, -operands[0]) if operation == "abs" else operands
    return rounded_kink(a, b, SMOOTHING, -1 if operation == "min" else 1)


def to_sympy(node: Node, names: Mapping[str, sp.Expr]) -> sp.Expr:
    """The formula as one SymPy expression."""
    if node.operation == "number":
        return sp.Rational(repr(node.value)) if sp.Float(node.value).is_finite else sp.nan
    if not node.arguments:
        return names[node.text()]
    return _OPERATIONS[node.operation](*(to_sympy(argument, names) for argument in node.arguments))


def formula_routine(formula: Node) -> Routine:
    """Value, gradient and Hessian by the variables e0, e1, ..., given constants c0, c1, ..."""
    walker = _Walker(formula)
    return walker.differentiator.routine(walker.jet(formula))


class _Walker:
    def __init__(self, formula: Node) -> None:
        self.variables = sp.symbols(f"e:{max(1, formula.count('variable'))}", real=True)
        constants = sp.symbols(f"c:{formula.count('constant')}", real=True)
        self.names = {symbol.name: symbol for symbol in (*self.variables, *constants)}
        self.differentiator = Differentiator([str(variable) for variable in self.variables])

    def jet(self, node: Node) -> Jet:
        operation, arguments = node.operation, node.arguments
        if not arguments:
            leaf = to_sympy(node, self.names)
            is_variable = leaf in self.variables
            return independent(leaf, self.variables.index(leaf)) if is_variable else {(): leaf}
        if operation == "choose":
            return self._choice(node)
        jets = [self.jet(argument) for argument in arguments]
        # A long product in one stage would have cubically many factors in its Hessian.
        while operation == "multiply" and len(jets) > 3:
            jets = [self._apply(operation, jets[:3]), *jets[3:]]
        return self._apply(operation, jets)

    def _apply(self, operation: str, jets: Sequence[Jet]) -> Jet:
        if operation == "add":
            return self.differentiator.add(jets)
        operands = [
            jet[()] if jet[()].is_Number and len(jet) == 1 else sp.Symbol(f"a{index}", real=True)
            for index, jet in enumerate(jets)
        ]
        inputs = {a: jet for a, jet in zip(operands, jets, strict=True) if a.is_Symbol}
        stage = partial(_rounded, operation) if operation in KINKS else _OPERATIONS[operation]
        return self.differentiator.apply(stage(*operands), inputs)

    def _condition(self, node: Node) -> sp.Basic:
        if node.operation in ("and", "or", "not"):
            return _OPERATIONS[node.operation](*map(self._condition, node.arguments))
        sides = (self.jet(side)[()] for side in node.arguments)
        return _OPERATIONS[node.operation](*sides, evaluate=False)

    def _choice(self, node: Node) -> Jet:
        condition, then, otherwise = node.arguments
        as_written = partial(
            self.differentiator.choose,
            self._condition(condition),
            partial(self.jet, then),
            partial(self.jet, otherwise),
        )
        patch = self._series_at_guard(node)
        if patch is None:
            return as_written()
        inputs = {symbol: independent(symbol, index) for index, symbol in enumerate(self.variables)}
        offset, shift, series, is_accurate = patch
        near = {offset: self.differentiator.apply(shift, inputs)}
        return self.differentiator.choose(
            is_accurate.xreplace({offset: near[offset][()]}),
            partial(self.differentiator.apply, series, near),
            as_written,
        )

    def _series_at_guard(self, node: Node) -> tuple[sp.Symbol, sp.Expr, sp.Expr, sp.Basic] | None:
        """The series for a removable singularity, such as sin(x)/x guarded by x == 0.

        The guarded value alone would give the wrong derivatives at the point, and the quotient
        loses all its digits beside it.
        """
        condition, at_point, elsewhere = node.arguments
        if condition.operation == "not":
            condition, at_point, elsewhere = condition.arguments[0], elsewhere, at_point
        if condition.operation != "equal" or sum(1 for _ in node.walk()) > _LARGEST_SERIES:
            return None
        left, right, value, function = (
            to_sympy(part, self.names) for part in (*condition.arguments, at_point, elsewhere)
        )
        offset = sp.Symbol("offset", real=True)
        series = _series(function, left - right, offset, self.variables)
        if series is None or sp.simplify(series.subs(offset, 0) - value) != 0:
            return None
        terms = [
            term for k in range(_SERIES_ORDER) if (term := series.coeff(offset, k) * offset**k)
        ]
        is_accurate = abs(offset) < sp.Rational(1, 4)
        if len(terms) > 2:
            is_accurate &= terms[-1] ** 2 <= sp.Float(1e-32) * terms[0] ** 2
        return offset, left - right, series, is_accurate


def _series(
    function: sp.Expr, shift: sp.Expr, offset: sp.Symbol, variables: Sequence[sp.Symbol]
) -> sp.Expr | None:
    """`function` as a Taylor polynomial in offset = shift, if it depends on nothing else."""
    local = function.subs(shift, offset)
    for variable in variables:
        rate = shift.diff(variable)
        if local.has(variable) and rate != 0 and not rate.has(*variables):
            local = local.subs(variable, (offset - shift.subs(variable, 0)) / rate).expand()
    if local.has(*variables, sp.Piecewise, sp.Abs, sp.Max, sp.Min):
        return None
    try:
        series = sp.series(local, offset, 0, _SERIES_ORDER).removeO()
        other_side = sp.series(local, offset, 0, _SERIES_ORDER, dir="-").removeO()
    except (NotImplementedError, sp.PoleError, ValueError):
        return None
    return sp.expand(series) if series == other_side and series.is_polynomial(offset) else None
