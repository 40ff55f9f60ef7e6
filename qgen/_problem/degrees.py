"""Whether a device's dynamics is affine in each of some parameters, by the form of its formulas."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from qgen._formula.definitions import defined
from qgen._formula.parser import parse
from qgen.symbolic.calculus.tree import Node

from .remembered import formula_of


def is_multilinear(fields: Mapping[str, Any], names: Collection[str]) -> bool:
    """Of a problem's fields, under its definitions."""
    given = fields["hamiltonian"]
    terms = [(given,)] if isinstance(given, str) else [*(given or ())]
    terms += [(each.operator,) for each in (*fields["controls"], *fields["collapse"])]
    terms.append((fields["drift"],))
    degrees = [_Degree(name, names) for name in names]
    return all(sum(map(degree.of_value, term)) <= 1 for degree in degrees for term in terms)


class _Degree:
    """As a polynomial in one parameter, while the others of the `free` ones stay."""

    def __init__(self, parameter: str, free: Collection[str]) -> None:
        self._known: dict[str, float] = {name: name == parameter for name in free}

    def of_value(self, value: Any) -> float:
        if isinstance(value := formula_of(value), tuple):
            return max(map(self.of_value, value), default=0)
        return self._of_tree(parse(value, "formula")) if isinstance(value, str) else 0

    def _of_name(self, name: str) -> float:
        if name not in self._known:
            self._known[name] = math.inf  # in case it is written with a built-in name that it hides
            formula = {**defined().parameters, **defined().operators}.get(name)
            self._known[name] = self.of_value(formula)
        return self._known[name]

    def _of_tree(self, node: Node) -> float:
        if node.operation in ("name", "entry"):
            return self._of_name(str(node.value))
        degrees = [self._of_tree(each) for each in node.arguments]
        if node.operation in ("add", "negate", "dag", "conj"):
            return max(degrees)
        return sum(degrees) if node.operation == "multiply" or not any(degrees) else math.inf
