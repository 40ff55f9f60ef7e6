"""Derivatives of a user's formula, operation by operation.

SymPy never sees the formula whole, so it cannot rearrange it into something complex, or move a
term out from under the condition that guards it.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import sympy as sp

from .guards import OFFSET, series_at_guard
from .jets import SMOOTHING, Differentiator, Jet, derivative_keys, independent, rounded_kink
from .routine import Argument, Assign, Branch, Function, Routine, Statement, array, scalars
from .special import Raised
from .tree import FUNCTIONS_OF_ONE, KINKS, OPERATIONS, Node

_OPERATIONS: dict[str, Callable[..., sp.Basic]] = {
    **{name: getattr(sp, name) for name in FUNCTIONS_OF_ONE},
    "add": sp.Add,
    "multiply": sp.Mul,
    "negate": lambda a: -a,
    "invert": lambda a: 1 / a,
    "power": sp.Pow,
    "atan2": sp.atan2,
    "abs": sp.Abs,
    "modulus": sp.sqrt,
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

# What a kernel calls an operation's result, where that is not the operation's own name.
_RESULTS = {"multiply": "product", "negate": "negative", "invert": "inverse"}


def _rounded(operation: str, *operands: sp.Expr) -> sp.Expr:
    if operation == "modulus":
        (square,) = operands
        parabola = (square / SMOOTHING + SMOOTHING) / 2
        return sp.Piecewise((parabola, square < SMOOTHING**2), (sp.sqrt(square), True))
    a, b = (*operands, -operands[0]) if operation == "abs" else operands
    return rounded_kink(a, b, SMOOTHING, -1 if operation == "min" else 1)


def to_sympy(node: Node, names: Mapping[str, sp.Expr]) -> sp.Expr:
    """The formula as one SymPy expression."""
    if node.operation == "number":
        # Exact where that is short, since powers of long fractions take SymPy for ever.
        is_short = re.fullmatch(r"-?\d{1,4}\.\d{1,6}", repr(node.value))
        return sp.Rational(repr(node.value)) if is_short else sp.Float(node.value)
    if not node.arguments:
        return names[node.text()]
    return _OPERATIONS[node.operation](*(to_sympy(argument, names) for argument in node.arguments))


def regular_sympy(
    node: Node, names: Mapping[str, sp.Expr], variables: Sequence[sp.Expr]
) -> sp.Expr:
    """`to_sympy`, with the series that a kernel has at a removable singularity."""
    if not node.arguments:
        return to_sympy(node, names)
    operands = [regular_sympy(argument, names, variables) for argument in node.arguments]
    if node.operation == "modulus":
        return Raised(operands[0], sp.S.Half)
    plain = _OPERATIONS[node.operation](*operands)
    convert = partial(to_sympy, names=names)
    if node.operation != "choose" or not (patch := series_at_guard(node, convert, variables)):
        return plain
    near = sp.Piecewise((patch.series, patch.is_accurate), (plain, True))
    return near.xreplace({OFFSET: convert(patch.offset)})


def formula_jet(formula: Node, name: str = "derivatives") -> Function:
    walker = Walker(formula)
    routine = walker.differentiator.routine(walker.jet(formula), writes_zeros=False)
    return Function(
        name,
        "The value, the gradient and the Hessian's upper rows. What is always zero is not written.",
        (*walker.inputs, *(Argument(name, "double") for name in ("time", "smoothing"))),
        (Argument("jet", "double", (len(derivative_keys(len(walker.variables))),)),),
        routine,
    )


def operation_table() -> Function:
    """For formulas that are run as data. A condition's value is 1 or 0."""
    code, a, b, c = sp.symbols("operation a b c", real=True)
    result = array("result", 1)
    with_conditions = {
        "choose": sp.Piecewise((b, sp.Ne(a, 0)), (c, True)),
        "max": sp.Piecewise((b, b > a), (a, True)),
        "min": sp.Piecewise((b, b < a), (a, True)),
        "and": a * b,
        "or": a + b - a * b,
        "not": 1 - a,
    }
    statements: list[Statement] = []
    for index, name in enumerate(OPERATIONS):
        is_unary = name in ("negate", "invert", "abs", "modulus", *FUNCTIONS_OF_ONE)
        value = with_conditions.get(name)
        if value is None:
            value = _OPERATIONS[name](*(a, b)[: 2 - is_unary])
        if value.is_Relational:
            value = sp.Piecewise((1, value), (0, True))
        step: Statement = Assign(result[0], value)
        if value.is_Piecewise:
            (then, condition), (otherwise, _) = value.args
            step = Branch(condition, (Assign(result[0], then),), (Assign(result[0], otherwise),))
        statements.append(Branch(sp.Eq(code, index), (step,), ()))
    summary = "One of a formula's operations, by its index."
    return Function(
        "operate", summary, scalars("operation a b c"), (result,), Routine.of(statements)
    )


class Walker:
    """Has its `differentiator` collect the statements for the jets of a formula's parts."""

    def __init__(self, formula: Node) -> None:
        self.variables = sp.symbols(f"e:{max(1, formula.count('variable'))}", real=True)
        constants = sp.symbols(f"c:{formula.count('constant')}", real=True)
        time = sp.Symbol("t", real=True)
        self.names = {symbol.name: symbol for symbol in (*self.variables, *constants, time)}
        self.inputs = (
            Argument("variables", "double", (len(self.variables),)),
            Argument("constants", "double", (len(constants),)),
        )
        copies = [
            Assign(symbol, source[index])
            for source, symbols in zip(self.inputs, (self.variables, constants), strict=True)
            for index, symbol in enumerate(symbols)
        ]
        copies.append(Assign(time, sp.Symbol("time", real=True)))
        self.differentiator = Differentiator([str(each) for each in self.variables], copies)
        self._known: dict[Node, Jet] = {}

    def jet(self, node: Node) -> Jet:
        """The real and imaginary parts of a complex formula share much, which is derived once."""
        if node not in self._known:
            self._known[node] = self._new_jet(node)
        return self._known[node]

    def _guarded_jet(self, node: Node) -> Jet:
        """What is computed under a guard is unknown outside it."""
        outside, self._known = self._known, dict(self._known)
        jet, self._known = self.jet(node), outside
        return jet

    def _new_jet(self, node: Node) -> Jet:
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
            jet[()] if jet[()].is_Number and len(jet) == 1 else sp.Symbol(letter, real=True)
            for letter, jet in zip("abc", jets, strict=False)
        ]
        inputs = {a: jet for a, jet in zip(operands, jets, strict=True) if a.is_Symbol}
        stage = partial(_rounded, operation) if operation in KINKS else _OPERATIONS[operation]
        name = self.differentiator.fresh_name(_RESULTS.get(operation, operation))
        return self.differentiator.apply(stage(*operands), inputs, name)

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
            partial(self._guarded_jet, then),
            partial(self._guarded_jet, otherwise),
        )
        patch = series_at_guard(node, lambda part: to_sympy(part, self.names), self.variables)
        if patch is None:
            return as_written()
        near = {OFFSET: self.jet(patch.offset)}
        return self.differentiator.choose(
            patch.is_accurate.xreplace({OFFSET: near[OFFSET][()]}),
            partial(self.differentiator.apply, patch.series, near),
            as_written,
        )
