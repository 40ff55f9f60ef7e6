"""The value of a tree whose names are all known: a real, a complex number or a matrix."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from qgen._errors import InputError
from qgen.symbolic.tree import FUNCTIONS_OF_ONE, Node

from . import limits
from .parser import suggestion

REAL_CONSTANTS = {"pi": math.pi, "\N{GREEK SMALL LETTER PI}": math.pi, "E": math.e}
CONSTANTS: dict[str, Any] = {**REAL_CONSTANTS, "i": 1j, "j": 1j, "I": 1j}

_SCALAR_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name, None) or getattr(math, name) for name in FUNCTIONS_OF_ONE},
    "add": lambda *terms: reduce(operator.add, terms),
    "multiply": lambda *factors: reduce(operator.mul, factors),
    "negate": lambda a: 0 - a,  # not -a, whose negative zero would flip a square root's sign
    "invert": np.reciprocal,
    "power": np.power,
    "abs": np.abs,
    "max": np.maximum,
    "min": np.minimum,
    "atan2": np.arctan2,
    "less": np.less,
    "at_most": np.less_equal,
    "equal": np.equal,
    "and": lambda *conditions: all(conditions),
    "or": lambda *conditions: any(conditions),
    "not": operator.not_,
    "choose": lambda condition, then, otherwise: then if condition else otherwise,
}


def evaluate(node: Node, names: Mapping[str, Any], where: str, real: bool = False) -> Any:
    """Overflow gives infinity, and a real function outside its domain NaN. Callers refuse both."""
    if node.operation == "number":
        return node.value if real else complex(node.value)
    if node.operation == "name":
        name = str(node.value)
        if name not in names:
            raise InputError(
                f"{where}: unknown name {name[:40]!r}. {suggestion(name, list(names))}"
            )
        return names[name]
    operands = [evaluate(argument, names, where, real) for argument in node.arguments]
    with np.errstate(all="ignore"):
        if any(np.ndim(operand) for operand in operands):
            return _on_matrices(node.operation, operands, where)
        try:
            return _SCALAR_OPERATIONS[node.operation](*operands)
        except TypeError:
            raise InputError(f"{where}: {node.operation} needs real numbers") from None


def _on_matrices(operation: str, operands: list[Any], where: str) -> Any:
    identity = np.eye(max(len(operand) for operand in operands if np.ndim(operand)))
    if operation == "power" and not np.ndim(operands[1]):
        for exponent in range(limits.DIMENSION + 1):
            if exponent == operands[1]:
                return np.linalg.matrix_power(operands[0], exponent)
    matrices = [operand if np.ndim(operand) else operand * identity for operand in operands]
    if operation == "multiply":
        return reduce(operator.matmul, matrices)
    if operation in ("add", "negate"):
        return _SCALAR_OPERATIONS[operation](*matrices)
    raise InputError(
        f"{where}: operators can be added, multiplied and raised to whole powers; found {operation}"
    )
