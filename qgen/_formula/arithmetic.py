"""The value of a tree whose names are all known: a real, a complex number or a matrix."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError, suggestion
from qgen.symbolic.calculus.tree import CONDITIONS, FUNCTIONS_OF_ONE, Node

from .definitions import defined
from .parser import OF_THE_PATH, describe, misplaced

REAL_CONSTANTS = {"pi": math.pi, "\N{GREEK SMALL LETTER PI}": math.pi, "E": math.e}
CONSTANTS: dict[str, Any] = {**REAL_CONSTANTS, "i": 1j, "j": 1j, "I": 1j}

_SCALAR_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in FUNCTIONS_OF_ONE if hasattr(np, name)},
    **{name: np.vectorize(getattr(math, name), [float]) for name in ("erf", "erfc")},
    "re": np.real,
    "im": np.imag,
    "conj": np.conj,
    "dag": np.conj,
    "arg": np.angle,
    "modulus": np.sqrt,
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
    "and": lambda *conditions: reduce(np.logical_and, conditions),
    "or": lambda *conditions: reduce(np.logical_or, conditions),
    "not": np.logical_not,
    "choose": np.where,
}
# NumPy would drop an imaginary part, or order complex numbers as a dictionary does words.
_OF_REALS = ("erf", "erfc", "max", "min", "atan2", "less", "at_most")


def named_numbers() -> dict[str, Any]:
    return {**CONSTANTS, **defined().parameters}


def evaluate(node: Node, names: Mapping[str, Any], where: str, real: bool = False) -> Any:
    """Overflow gives infinity, and a real function outside its domain NaN. Callers refuse both."""
    if node.operation == "number":
        return node.value if real else complex(node.value)
    if node.operation in ("name", "entry"):
        name = describe(node)
        if name not in names:
            raise InputError(
                f"{where}: unknown name {name[:40]!r}. {suggestion(name, list(names))}"
            )
        return names[name]
    if node.operation in OF_THE_PATH:
        raise misplaced(node, where)
    operands = [evaluate(argument, names, where, real) for argument in node.arguments]
    with np.errstate(all="ignore"):
        if any(np.ndim(operand) for operand in operands):
            return on_matrices(node.operation, operands, where)
        if node.operation in _OF_REALS:
            operands = [_real(operand, node.operation, where) for operand in operands]
        if node.operation in (*_OF_REALS, *CONDITIONS):  # as a number, a condition is 0 or 1
            value = np.float64(_SCALAR_OPERATIONS[node.operation](*operands))
            return value if real else complex(value)
        try:
            return _SCALAR_OPERATIONS[node.operation](*operands)
        except TypeError:
            raise InputError(f"{where}: {node.operation} needs real numbers") from None


def _real(number: complex, operation: str, where: str) -> float:
    if abs(number.imag) > 1e-14 * max(1, abs(number.real)):
        name = "a comparison" if operation in ("less", "at_most") else operation
        raise InputError(f"{where}: {name} needs real numbers; found {complex(number):.3g}")
    return number.real


class Sampler:
    """The values of real trees at many points at once. A shared part is evaluated once."""

    def __init__(self, leaf: Callable[[Node], Any]) -> None:
        self._leaf = leaf
        self._known: dict[int, tuple[Node, Any]] = {}

    def __call__(self, node: Node) -> Any:
        if not node.arguments:
            return np.array(node.value, float) if node.operation == "number" else self._leaf(node)
        if id(node) not in self._known:
            operands = [self(argument) for argument in node.arguments]
            with np.errstate(all="ignore"):
                # The node is kept too, or another could take its id.
                self._known[id(node)] = node, _SCALAR_OPERATIONS[node.operation](*operands)
        return self._known[id(node)][1]


def sampled(lowered: Node, variables: Any, constants: Any, times: Any) -> Any:
    """The values of a lowered tree, whose variables and times are arrays."""

    def leaf(node: Node) -> Any:
        source = {"variable": variables, "constant": constants, "time": [times]}[node.operation]
        return np.asarray(source[int(str(node.value))], float)

    return Sampler(leaf)(lowered)


def on_matrices(operation: str, operands: list[Any], where: str) -> Any:
    identity = np.eye(max(len(operand) for operand in operands if np.ndim(operand)))
    if operation == "dag":
        return operands[0].conj().T
    if operation == "exp":
        return _matrix_exponential(operands[0], where)
    if operation == "power" and not np.ndim(operands[1]):
        for exponent in range(limits.DIMENSION + 1):
            if exponent == operands[1]:
                return np.linalg.matrix_power(operands[0], exponent)
    if operation == "multiply":
        product = reduce(operator.matmul, filter(np.ndim, operands))
        return math.prod(operand for operand in operands if not np.ndim(operand)) * product
    if operation in ("add", "negate"):
        matrices = [operand if np.ndim(operand) else operand * identity for operand in operands]
        return _SCALAR_OPERATIONS[operation](*matrices)
    raise not_for_operators(operation, where)


def _matrix_exponential(matrix: Any, where: str) -> Any:
    from scipy.linalg import expm

    if matrix[0, 0] and (matrix == matrix[0, 0] * np.eye(len(matrix))).all():
        raise InputError(
            f"{where}: found exp of a multiple of the identity. Beside operators I is the "
            "identity, and i the imaginary unit"
        )
    if not np.abs(matrix).sum(axis=0).max() <= limits.DRIFT_ANGLE:
        raise InputError(f"{where}: an exponent is too large; the limit is {limits.DRIFT_ANGLE:g}")
    return expm(matrix)


def not_for_operators(operation: str, where: str) -> InputError:
    if operation == "exp":
        return InputError(
            f"{where}: exp of an operator cannot hold t, a control or a free parameter. Beside "
            "operators I is the identity, and i the imaginary unit"
        )
    return InputError(
        f"{where}: operators can be added, multiplied, exponentiated and raised to whole powers; "
        f"found {operation}"
    )
