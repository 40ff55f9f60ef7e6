"""Operators as users give them: as matrices, or in shorthand."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qgen._arrays import Complexes, frozen
from qgen._errors import InputError
from qgen._formula.operators import operator_from_text

from .remembered import remembering
from .spaces import Space
from .values import complex_array


def square_matrix(
    value: Any, size: int, where: str, dims: Sequence[int] | None = None
) -> Complexes:
    """A matrix, or a sum of products of Pauli strings, `a`, `adag`, `n` and `I`."""
    if isinstance(value, str):
        value = operator_from_text(value, size, where, dims)
    matrix = complex_array(value, where)
    if matrix.shape != (size, size):
        raise InputError(f"{where}: found shape {matrix.shape}, want a {size} by {size} matrix")
    return matrix


@remembering
def any_operator(value: Any, space: Space, where: str) -> Complexes:
    return frozen(square_matrix(value, space.levels, where, space.dims))


@remembering
def hermitian(value: Any, space: Space, where: str) -> Complexes:
    matrix = square_matrix(value, space.levels, where, space.dims)
    error = np.abs(matrix - matrix.conj().T)
    if error.max() > 1e-10 * np.abs(matrix).max():
        row, column = (int(index) for index in np.unravel_index(error.argmax(), error.shape))
        raise InputError(
            f"{where}: not Hermitian. Found {matrix[row, column]:.6g} at [{row}][{column}], "
            f"want the conjugate of {matrix[column, row]:.6g} at [{column}][{row}]"
        )
    return frozen((matrix + matrix.conj().T) / 2)
