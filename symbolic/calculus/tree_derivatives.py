"""The derivative of a formula by a parameter, as another formula. Operators keep their order.

As for a potential, SymPy differentiates one operation at a time.
"""

from collections.abc import Callable
from functools import cache

import sympy as sp

from .formulas import to_sympy
from .tree import CONDITIONS, ZERO, Node

_LINEAR = ("add", "negate", "dag", "conj", "re", "im")


class TreeDerivative:
    """None stands for a derivative that is zero by its form.

    Parameters
    ----------
    of_leaf : the derivative of a name, or of a name with an index
    factor_count : of a power, its whole exponent if its base is a matrix, and otherwise None
    """

    def __init__(
        self, of_leaf: Callable[[Node], Node | None], factor_count: Callable[[Node], int | None]
    ) -> None:
        self._of_leaf, self._factor_count = of_leaf, factor_count

    def __call__(self, node: Node) -> Node | None:
        operation, arguments = node.operation, node.arguments
        if operation in ("name", "entry", "number"):
            return None if operation == "number" else self._of_leaf(node)
        if operation in CONDITIONS:
            return None
        if operation in ("max", "min"):
            order = arguments if operation == "min" else arguments[::-1]
            return self(Node("choose", (Node("less", order), *arguments)))
        if operation == "choose":
            then, otherwise = map(self, arguments[1:])
            branches = then or ZERO, otherwise or ZERO
            return Node("choose", (arguments[0], *branches)) if then or otherwise else None
        changes = [(k, change) for k, each in enumerate(arguments) if (change := self(each))]
        if not changes:
            return None
        if operation in _LINEAR:
            return Node(operation, tuple(change for _, change in changes))
        if operation == "power" and (count := self._factor_count(node)) is not None:
            return self(Node("multiply", arguments[:1] * count))
        return Node("add", tuple(_through(node, *each) for each in changes))


def _through(node: Node, index: int, change: Node) -> Node:
    """The chain rule, through one argument."""
    operation, arguments = node.operation, node.arguments
    if operation == "multiply":
        return Node(operation, (*arguments[:index], change, *arguments[index + 1 :]))
    if operation in ("abs", "arg"):  # of a complex number, so by that of its logarithm
        relative = Node("multiply", (change, Node("invert", arguments)))
        if operation == "arg":
            return Node("im", (relative,))
        slope = Node("multiply", (node, Node("re", (relative,))))
        return Node("choose", (Node("less", (ZERO, node)), slope, ZERO))
    partial = _tree(_partial(operation, len(arguments), index), arguments)
    return Node("multiply", (partial, change))


@cache
def _partial(operation: str, count: int, index: int) -> sp.Expr:
    operands = {str(k): sp.Symbol(str(k), real=True) for k in range(count)}
    value = to_sympy(Node(operation, tuple(Node("name", value=k) for k in operands)), operands)
    return sp.powsimp(value.diff(operands[str(index)]))


def _tree(expression: sp.Expr, operands: tuple[Node, ...]) -> Node:
    if expression.is_Symbol:
        return operands[int(expression.name)]
    if expression.is_number:
        return Node("number", value=float(expression))
    name = {"Add": "add", "Mul": "multiply", "Pow": "power"}.get(type(expression).__name__)
    parts = tuple(_tree(each, operands) for each in expression.args)
    return Node(name or type(expression).__name__, parts)
