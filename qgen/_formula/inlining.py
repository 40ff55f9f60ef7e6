"""Formulas in which some parameters vary, with the definitions that depend on those written out."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError
from qgen.symbolic.calculus.tree import ZERO, Node

from .operators import is_operator
from .parser import parse, substituted


class Inlining:
    """`changes` has, for each parameter that varies, the name of what is added to it. `formulas`
    has each definition that depends on those: text, or for a matrix nested tuples."""

    def __init__(
        self, changes: Mapping[str, str], formulas: Mapping[str, Any], dims: tuple[int, ...]
    ) -> None:
        self._changes, self._formulas, self._dims = changes, formulas, dims

    def of_formula(self, formula: Any, where: str, subsystem: Node | None = None) -> Node:
        """Text, or a matrix of numbers and formulas, for the device or for one subsystem."""
        if isinstance(formula, str):
            tree = parse(formula, where)
        else:
            dims = (len(formula),) if subsystem else self._dims
            labels = [",".join(map(str, levels)) for levels in np.ndindex(dims)]
            entries = product(labels, repeat=2), (entry for row in formula for entry in row)
            terms = (
                Node("multiply", (_entry(entry, where), Node("name", value=f"|{ket}><{bra}|")))
                for (ket, bra), entry in zip(*entries, strict=True)
                if entry != 0
            )
            tree = Node("add", (ZERO, *terms))
        return self.of_tree(tree, where, subsystem)

    def of_tree(self, tree: Node, where: str, subsystem: Node | None = None) -> Node:
        def written_out(node: Node) -> Node | None:
            name = str(node.value)
            if node.operation not in ("name", "entry"):
                return None
            if name in self._changes:
                return Node("add", (node, Node("name", value=self._changes[name])))
            if name in self._formulas:
                others = {key: each for key, each in self._formulas.items() if key != name}
                inner = Inlining(self._changes, others, self._dims)
                return inner.of_formula(
                    self._formulas[name], where, (*node.arguments, subsystem)[0]
                )
            return Node("entry", (subsystem,), name) if subsystem and is_operator(name) else node

        whole = substituted(tree, written_out)
        if sum(1 for _ in whole.walk()) > limits.FORMULA_OPERATIONS:
            raise InputError(
                f"{where}: too long with its free parameters written out; the limit is "
                f"{limits.FORMULA_OPERATIONS} operations"
            )
        return whole


def _entry(entry: Any, where: str) -> Node:
    if isinstance(entry, str):
        return parse(entry, where)
    number = complex(entry)
    return Node("number", value=number if number.imag else number.real)
