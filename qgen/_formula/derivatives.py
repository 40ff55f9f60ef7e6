"""The derivatives of a problem's formulas by one of its parameters."""

from typing import Any

import numpy as np

from qgen._errors import InputError
from qgen.symbolic.calculus.tree import Node

from .arithmetic import evaluate, named_numbers
from .definitions import Definitions, defined, defining
from .operators import Operators, is_operator
from .parser import names_in, parse


class Derivatives:
    """`definitions` are those in force, and the derivative of each that depends on the parameter.

    The derivative of x is named x`, which no user can write. `formulas` has the formula of each
    definition that has one: text, or for a matrix nested lists.
    """

    def __init__(self, parameter: str, formulas: dict[str, Any]) -> None:
        from qgen.symbolic.calculus.tree_derivatives import TreeDerivative

        given, numbers = defined(), {**defined().parameters, f"{parameter}`": 1.0}
        operators: dict[str, Any] = {}
        self.definitions, self._where = Definitions(numbers, operators), f"insensitive: {parameter}"
        self.of_tree = TreeDerivative(self._of_leaf, self._factor_count)
        with defining(*self.definitions):
            for name in (each for each in given.parameters if each != parameter):
                if slope := self._of_number(formulas.get(name)):
                    numbers[f"{name}`"] = slope.real
            for name, operator in given.operators.items():
                formula = formulas.get(name)
                if isinstance(formula, tuple):
                    operators[f"{name}`"] = self._of_entries(formula)
                elif isinstance(formula, str) and (
                    tree := self.of_tree(parse(formula, self._where))
                ):
                    operators[f"{name}`"] = tree
                operators[name] = operator

    def of_matrix(self, formula: Any, operators: Operators) -> Any:
        """0 unless it is text, or nested lists with some."""
        with defining(*self.definitions):
            if isinstance(formula, tuple):
                return self._of_entries(formula)
            tree = self.of_tree(parse(formula, self._where)) if isinstance(formula, str) else None
            return 0 if tree is None else self._finite(operators.matrix(tree, self._where))

    def check_exponentials(self, tree: Node, operators: Operators) -> None:
        """The rule for exp holds only for an operator that commutes with its derivative."""
        for exponent in (each.arguments[0] for each in tree.walk() if each.operation == "exp"):
            if any(map(is_operator, names_in(exponent))) and (slope := self.of_tree(exponent)):
                with defining(*self.definitions):
                    a, b = (operators.matrix(each, self._where) for each in (exponent, slope))
                if np.abs(a @ b - b @ a).max() > 1e-12 * np.abs(a).max() * np.abs(b).max():
                    raise InputError(
                        f"{self._where}: it is in exp of an operator that does not commute with "
                        "its derivative. Put the parameter in an `ensemble`"
                    )

    def _of_leaf(self, leaf: Node) -> Node | None:
        name = f"{leaf.value}`"
        return leaf._replace(value=name) if self.definitions.has(name) else None

    def _factor_count(self, power: Node) -> int | None:
        base, exponent = power.arguments
        if not any(map(is_operator, names_in(base))):
            return None
        if self.of_tree(exponent):
            raise InputError(f"{self._where}: an operator's power is whole, so it cannot vary")
        return int(evaluate(exponent, named_numbers(), self._where).real)

    def _of_number(self, formula: Any) -> complex:
        tree = self.of_tree(parse(formula, self._where)) if isinstance(formula, str) else None
        return (
            0
            if tree is None
            else complex(self._finite(evaluate(tree, named_numbers(), self._where)))
        )

    def _of_entries(self, rows: tuple[Any, ...]) -> Any:
        return np.array([[self._of_number(entry) for entry in row] for row in rows], complex)

    def _finite(self, value: Any) -> Any:
        if not np.isfinite(value).all():
            raise InputError(f"{self._where}: a derivative by it is not finite at its value")
        return value
