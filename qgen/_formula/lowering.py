"""A formula, split into the form that decides its kernel and the numbers that do not."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qgen import _limits as limits
from qgen._errors import InputError
from qgen.symbolic.calculus.tree import CONDITIONS, KINKS, Node

from .arithmetic import evaluate
from .complex_parts import LARGEST_LITERAL_EXPONENT, Splitter
from .global_phase import check_phase_invariance
from .parser import parse, substituted
from .scope import Scope


class Lowered(NamedTuple):
    """A tree in the time and in numbered variables and constants.

    A variable is the name of an expectation value, or the index of a part of an amplitude.
    """

    tree: Node
    variables: tuple[str | int, ...]
    constants: tuple[float, ...]


def legend_entries(text: str, lowered: Lowered) -> Iterator[str]:
    """For the reader of its kernel."""
    yield text
    for index, variable in enumerate(lowered.variables):
        if isinstance(variable, int):
            variable = f"{('Re', 'Im')[variable % 2]} psi[{variable // 2}]"
        yield f"e{index} = {variable}"
    if numbers := ", ".join(f"c{k} = {value:.6g}" for k, value in enumerate(lowered.constants)):
        yield f"The constants are data, so this kernel serves any others too. Here {numbers}"


def real_formula(text: str, scope: Scope) -> Node:
    """A potential's formula in real arithmetic, with its names still in it."""
    parsed = parse(text, scope.where)
    if scope.calls:
        parsed = substituted(parsed, scope.calls.get)
    scope.check(parsed)
    tree = Splitter(scope).real(parsed)
    check_size([tree], scope.where)
    if any(node.operation == "amplitude" for node in tree.distinct_nodes()):
        check_phase_invariance(tree, scope)
    return tree


def lower(text: str, scope: Scope) -> Lowered:
    return lower_tree(real_formula(text, scope), scope)


def lower_tree(real: Node, scope: Scope) -> Lowered:
    """Resolve names, and fold each part that varies with neither state nor time into a constant."""
    lowering = _Lowering(scope)
    tree = lowering.lower(real, guarded=False, literal=False)
    nodes = list(tree.distinct_nodes())
    if sum(node.operation in ("choose", *KINKS) for node in nodes) > limits.FORMULA_BRANCHES:
        raise InputError(
            f"{scope.where}: too many branches; the limit is {limits.FORMULA_BRANCHES}. "
            "Split the formula into potentials."
        )
    if _has_too_many_derivatives(nodes, len(lowering.used)):
        raise InputError(
            f"{scope.where}: too many second derivatives; the limit is "
            f"{limits.FORMULA_DERIVATIVES}. Name a sum of populations or of coherences as one "
            "observable, or split the formula into potentials."
        )
    return Lowered(tree, tuple(lowering.used), tuple(lowering.constants))


def _has_too_many_derivatives(nodes: Sequence[Node], variables: int) -> bool:
    if len(nodes) * math.comb(variables + 1, 2) <= limits.FORMULA_DERIVATIVES:
        return False  # without the walk from every node
    used = ({leaf for leaf in node.walk() if leaf.operation == "variable"} for node in nodes)
    return sum(math.comb(len(leaves) + 1, 2) for leaves in used) > limits.FORMULA_DERIVATIVES


def check_size(trees: Sequence[Node], where: str) -> None:
    """Each complex product doubles its factors, so a short text can make a vast or a deep tree."""
    pending, size = [(tree, 0) for tree in trees], 0
    while pending:
        node, depth = pending.pop()
        size += 1
        if size > limits.FORMULA_OPERATIONS or depth > 4 * limits.FORMULA_NESTING:
            raise InputError(
                f"{where}: too long in real arithmetic; the limit is {limits.FORMULA_OPERATIONS} "
                "operations. Use fewer complex factors in a product"
            )
        pending += [(argument, depth + 1) for argument in node.arguments]


class _Lowering:
    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.used: list[str | int] = []
        self.constants: list[float] = []
        self._known: dict[tuple[int, bool, bool], Node] = {}

    def lower(self, node: Node, guarded: bool, literal: bool) -> Node:
        """Under a guard a constant may be NaN. Under a guard of equality numbers stay in the
        tree, because the series that bridges a removable singularity depends on them."""
        key = id(node), guarded, literal
        if key not in self._known:
            self._known[key] = self._lower(node, guarded, literal)
        return self._known[key]

    def _lower(self, node: Node, guarded: bool, literal: bool) -> Node:
        operation, arguments = node.operation, node.arguments
        if operation not in CONDITIONS and not self._varies(node):
            return self._constant(node, guarded, literal)
        if operation == "name" and node.value not in self.scope.variables:
            return Node("time")
        if not arguments:
            assert isinstance(node.value, str | int)
            if node.value not in self.used:
                self.used.append(node.value)
            return Node("variable", value=self.used.index(node.value))
        if operation == "choose":
            guarded = True
            literal |= any(part.operation == "equal" for part in arguments[0].walk())
        if operation == "power" and is_numeric(arguments[1]):
            exponent = self._value(arguments[1], guarded)
            if exponent.is_integer() and abs(exponent) <= LARGEST_LITERAL_EXPONENT:
                base = self.lower(arguments[0], guarded, literal)
                return Node("power", (base, Node("number", value=exponent)))
        return Node(operation, tuple(self.lower(part, guarded, literal) for part in arguments))

    def _constant(self, node: Node, guarded: bool, literal: bool) -> Node:
        value = self._value(node, guarded)
        if literal and abs(value) <= 1000 and is_numeric(node):
            return Node("number", value=value)
        self.constants.append(value)
        return Node("constant", value=len(self.constants) - 1)

    def _value(self, node: Node, guarded: bool) -> float:
        value = float(evaluate(node, self.scope.numbers, self.scope.where, real=True))
        if not guarded and not abs(value) <= limits.MAGNITUDE:
            raise self.scope.refusal(node, f"a real number; the limit is {limits.MAGNITUDE:g}")
        return value

    def _varies(self, node: Node) -> bool:
        if node.operation == "name":
            return node.value not in self.scope.numbers
        return node.operation == "amplitude" or any(map(self._varies, node.arguments))


def is_numeric(node: Node) -> bool:
    return not any(part.operation in ("name", "amplitude") for part in node.walk())
