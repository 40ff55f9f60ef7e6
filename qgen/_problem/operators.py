"""Hermitian operators, as matrices or in shorthand."""

import re
from functools import reduce
from typing import Any

import numpy as np

from qgen._errors import InputError

from .arithmetic import CONSTANTS, evaluate
from .parser import parse
from .spaces import PAULI
from .values import Complexes, complex_array, frozen


def pauli_strings(text: str, where: str) -> list[str]:
    names = (str(node.value) for node in parse(text, where).walk() if node.operation == "name")
    return [name for name in names if re.fullmatch("[IXYZ]+", name) and name != "I"]


def square_matrix(value: Any, size: int, where: str) -> Complexes:
    """A matrix, or a sum of products of Pauli strings, `a`, `adag`, `n` and `I`."""
    if isinstance(value, str):
        value = _shorthand(value, size, where)
    matrix = complex_array(value, where)
    if matrix.shape != (size, size):
        raise InputError(f"{where}: found shape {matrix.shape}, want a {size} by {size} matrix")
    return matrix


def hermitian(value: Any, size: int, where: str) -> Complexes:
    matrix = square_matrix(value, size, where)
    error = np.abs(matrix - matrix.conj().T)
    if error.max() > 1e-10 * np.abs(matrix).max():
        row, column = (int(index) for index in np.unravel_index(error.argmax(), error.shape))
        raise InputError(
            f"{where}: not Hermitian. Found {matrix[row, column]:.6g} at [{row}][{column}], "
            f"want the conjugate of {matrix[column, row]:.6g} at [{column}][{row}]"
        )
    return frozen((matrix + matrix.conj().T) / 2)


def _shorthand(text: str, size: int, where: str) -> Any:
    lowering = np.diag(np.sqrt(np.arange(1.0, size)), 1)
    names = {**CONSTANTS, "I": np.eye(size), "a": lowering, "adag": lowering.T}
    names["n"] = np.diag(np.arange(float(size)))
    for string in pauli_strings(text, where):
        if 2 ** len(string) != size:
            raise InputError(
                f"{where}: {string[:40]} acts on {len(string)} qubit(s), not on {size} levels"
            )
        names[string] = reduce(np.kron, (PAULI[letter] for letter in string))
    value = evaluate(parse(text, where), names, where)
    return value if np.ndim(value) else np.diag([value] * size)
