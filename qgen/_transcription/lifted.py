"""The coordinates in which the lifted problem's Hamiltonians are a pulse."""

from itertools import combinations

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._geometry.bloch import SPIN


def algebra_basis(levels: int, scale: int) -> Complexes:
    """Hermitian matrices, orthonormal for (scale^2 / 2) tr(X Y): su(2), or else u(levels)."""
    if levels == 2:
        return np.asarray(SPIN / scale)
    unit = np.eye(levels**2, dtype=complex).reshape((levels,) * 4)
    basis = [np.sqrt(2) * unit[level, level] for level in range(levels)]
    for a, b in combinations(range(levels), 2):
        basis += [unit[a, b] + unit[b, a], 1j * (unit[a, b] - unit[b, a])]
    return np.asarray(np.array(basis) / scale)


def coordinates_of(hamiltonians: Complexes, basis: Complexes, scale: int) -> Reals:
    return np.array(np.einsum("aij,...ji->...a", basis, hamiltonians).real * (scale**2 / 2))
