"""A formula in operators, controls and the time, as a sum of scalar formulas times matrices.

Constant factors go into the matrices, so no scalar depends on an operator or on its size.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError
from qgen.symbolic.calculus.tree import ONE, ZERO, Node

from .arithmetic import evaluate, not_for_operators, on_matrices
from .parser import OF_THE_PATH, describe, misplaced, names_in

# The scalar factors of each term, and the number or the matrix that they multiply.
Sum = dict[tuple[Node, ...], Any]


def summands(tree: Node) -> Iterator[Node]:
    if tree.operation == "add":
        for argument in tree.arguments:
            yield from summands(argument)
    else:
        yield tree


def product_of(factors: tuple[Node, ...]) -> Node:
    return Node("multiply", factors) if len(factors) > 1 else (*factors, ONE)[0]


class Expansion:
    """`names` has the value of each name that is not `varying`."""

    def __init__(self, names: Mapping[str, Any], varying: Collection[str], where: str) -> None:
        self._names, self._varying, self._where = names, varying, where

    def __call__(self, node: Node) -> Sum:
        operation, arguments = node.operation, node.arguments
        if operation in OF_THE_PATH:
            raise misplaced(node, self._where)
        if not any(name in self._varying for name in names_in(node)):
            return {(): evaluate(node, self._names, self._where)}
        if operation == "multiply":
            return reduce(self._times, map(self, arguments))
        if operation == "negate":
            return self._times({(): -1}, self(arguments[0]))
        if operation == "add":
            total = reduce(self._plus, map(self, arguments))
            # A scalar sum is kept whole unless it is linear, since its terms may nearly cancel.
            is_linear = not any(len(key) > 1 or (key and key[0].arguments) for key in total)
            return total if is_linear or self._has_operator(node) else {(node,): 1}
        if not self._has_operator(node) and operation != "dag":
            return {(node,): 1}
        return self._of_operators(node)

    def _of_operators(self, node: Node) -> Sum:
        operation, (first, *rest) = node.operation, node.arguments
        if operation == "dag":
            return {
                tuple(Node("conj", (factor,)) for factor in key): np.conj(value).T
                for key, value in self(first).items()
            }
        if operation == "choose" and not self._has_operator(first):
            switches = Node("choose", (first, ONE, ZERO)), Node("choose", (first, ZERO, ONE))
            return self._plus(*(
                self._times({(switch,): 1}, self(branch))
                for switch, branch in zip(switches, rest, strict=True)
            ))  # fmt: skip
        if operation == "power" and rest[0].operation == "number":
            for exponent in range(1, limits.DIMENSION + 1):
                if exponent == rest[0].value:
                    return reduce(self._times, [self(first)] * exponent)
        raise not_for_operators(operation, self._where)

    def _has_operator(self, node: Node) -> bool:
        leaves = (describe(leaf) for leaf in node.walk() if leaf.operation in ("name", "entry"))
        return any(
            np.ndim(self._names.get(name, 0)) for name in leaves if name not in self._varying
        )

    def _plus(self, first: Sum, second: Sum) -> Sum:
        total = dict(first)
        for key, value in second.items():
            total[key] = self._apply("add", total[key], value) if key in total else value
        if len(total) > limits.TERMS:
            raise InputError(f"{self._where}: too many terms; the limit is {limits.TERMS}")
        return total

    def _times(self, first: Sum, second: Sum) -> Sum:
        products = (
            {tuple(sorted(a + b, key=_shape)): self._apply("multiply", left, right)}
            for a, left in first.items()
            for b, right in second.items()
        )
        return reduce(self._plus, products)

    def _apply(self, operation: str, left: Any, right: Any) -> Any:
        with np.errstate(all="ignore"):
            if np.ndim(left) or np.ndim(right):
                return on_matrices(operation, [left, right], self._where)
            return np.add(left, right) if operation == "add" else np.multiply(left, right)


def _shape(factor: Node) -> tuple[bool, str]:
    """For an order of factors that does not depend on their numbers."""
    return bool(factor.arguments), re.sub(r"(?<!\w)[0-9][0-9.e+-]*", "#", describe(factor))
