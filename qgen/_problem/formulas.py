"""A formula, split into the form that decides its kernel and the numbers that do not."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from qgen._errors import InputError
from qgen.symbolic.tree import CONDITIONS, KINKS, Node

from . import limits
from .arithmetic import REAL_CONSTANTS, evaluate
from .parser import parse, suggestion

_LARGEST_LITERAL_EXPONENT = 16


class Lowered(NamedTuple):
    """A tree in numbered variables and constants, with their names and their values."""

    tree: Node
    variables: tuple[str, ...]
    constants: tuple[float, ...]


def lower(
    text: str, variables: Collection[str], parameters: Mapping[str, float], where: str
) -> Lowered:
    """Resolve names, and fold each part that does not vary with the state into one constant."""
    constants = {name: value for name, value in REAL_CONSTANTS.items() if name not in variables}
    lowering = _Lowering(variables, {**constants, **parameters}, where)
    tree = parse(text, where)
    lowering.check(tree, is_condition=False)
    tree = lowering.lower(tree, guarded=False, literal=False)
    if sum(node.operation in ("choose", *KINKS) for node in tree.walk()) > limits.FORMULA_BRANCHES:
        raise InputError(
            f"{where}: too many branches; the limit is {limits.FORMULA_BRANCHES}. "
            "Split the formula into potentials."
        )
    used = ({leaf for leaf in node.walk() if leaf.operation == "variable"} for node in tree.walk())
    if sum(math.comb(len(leaves) + 1, 2) for leaves in used) > limits.FORMULA_DERIVATIVES:
        raise InputError(
            f"{where}: too many second derivatives; the limit is {limits.FORMULA_DERIVATIVES}. "
            "Name a sum of populations as one observable, or split the formula into potentials."
        )
    return Lowered(tree, tuple(lowering.used), tuple(lowering.constants))


def describe(node: Node) -> str:
    """Roughly the text that a tree came from."""
    parts = [describe(argument) for argument in node.arguments]
    if not parts:
        return node.value if isinstance(node.value, str) else f"{node.value:g}"
    if sign := {"add": " + ", "multiply": "*", "power": "**"}.get(node.operation):
        return f"({sign.join(parts)})".replace("*1/", "/").replace("+ -", "- ")
    prefix = {"negate": "-", "invert": "1/"}.get(node.operation)
    return prefix + parts[0] if prefix else f"{node.operation}({', '.join(parts)})"


class _Lowering:
    def __init__(self, variables: Collection[str], known: Mapping[str, float], where: str) -> None:
        self.variables, self.known, self.where = variables, known, where
        self.used: list[str] = []
        self.constants: list[float] = []

    def check(self, node: Node, is_condition: bool) -> None:
        """Names are known, numbers are real, and conditions stand where conditions belong."""
        names = [*self.variables, *self.known]
        if node.operation == "name" and node.value not in names:
            name = str(node.value)
            advice = "A potential is real." if name in ("I", "i", "j") else suggestion(name, names)
            raise InputError(f"{self.where}: unknown name {name[:40]!r}. {advice}")
        if isinstance(node.value, complex):
            raise self._refusal(node, "a real number")
        if is_condition != (node.operation in CONDITIONS):
            raise self._refusal(node, "a condition" if is_condition else "a number; see Piecewise")
        for index, argument in enumerate(node.arguments):
            is_guard = node.operation == "choose" and index == 0
            self.check(argument, is_guard or node.operation in ("and", "or", "not"))

    def lower(self, node: Node, guarded: bool, literal: bool) -> Node:
        """Under a guard a constant may be NaN. Under a guard of equality numbers stay in the
        tree, because the series that bridges a removable singularity depends on them."""
        operation, arguments = node.operation, node.arguments
        if operation not in CONDITIONS and not self._mentions(node, self.variables):
            return self._constant(node, guarded, literal)
        if operation == "name":
            if node.value not in self.used:
                self.used.append(str(node.value))
            return Node("variable", value=self.used.index(str(node.value)))
        if operation == "choose":
            guarded = True
            literal |= any(part.operation == "equal" for part in arguments[0].walk())
        if operation == "power" and not self._mentions(
            arguments[1], [*self.variables, *self.known]
        ):
            exponent = self._value(arguments[1], guarded)
            if exponent.is_integer() and abs(exponent) <= _LARGEST_LITERAL_EXPONENT:
                base = self.lower(arguments[0], guarded, literal)
                return Node("power", (base, Node("number", value=exponent)))
        return Node(operation, tuple(self.lower(part, guarded, literal) for part in arguments))

    def _constant(self, node: Node, guarded: bool, literal: bool) -> Node:
        value = self._value(node, guarded)
        if literal and abs(value) <= 1000 and not self._mentions(node, self.known):
            return Node("number", value=value)
        self.constants.append(value)
        return Node("constant", value=len(self.constants) - 1)

    def _value(self, node: Node, guarded: bool) -> float:
        value = float(evaluate(node, self.known, self.where, real=True))
        if not guarded and not abs(value) <= limits.MAGNITUDE:
            raise self._refusal(node, f"a real number; the limit is {limits.MAGNITUDE:g}")
        return value

    def _mentions(self, node: Node, names: Collection[str]) -> bool:
        return any(part.operation == "name" and part.value in names for part in node.walk())

    def _refusal(self, node: Node, wanted: str) -> InputError:
        return InputError(f"{self.where}: found {describe(node)[:80]}, want {wanted}")
