"""Floats as SymPy numbers that lose nothing."""

from typing import Any

import numpy as np
import sympy as sp


def exact(number: float) -> sp.Expr:
    """A fraction if it is a simple one, and else all its digits."""
    fraction = sp.Rational(number).limit_denominator(10**4)
    is_simple = abs(number) < 1e9 and abs(float(fraction) - number) <= 4e-16 * abs(number)
    return fraction if is_simple else sp.Float(repr(float(number)), 17)


def exact_matrix(matrix: Any) -> sp.Matrix:
    if isinstance(matrix, sp.MatrixBase):
        return sp.Matrix(matrix)
    parts = np.array([matrix.real, matrix.imag])
    re, im = np.where(np.abs(parts) > 2e-16 * np.abs(parts).max(), parts, 0).tolist()
    return sp.Matrix(re).applyfunc(exact) + sp.I * sp.Matrix(im).applyfunc(exact)
