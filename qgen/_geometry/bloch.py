"""A qubit's kets and their Bloch vectors."""

import math

import numpy as np

from qgen._arrays import Complexes, Reals, normalised

PAULI = {
    "I": np.eye(2, dtype=complex),
    "X": np.array([[0, 1], [1, 0]], dtype=complex),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.array([[1, 0], [0, -1]], dtype=complex),
}
SPIN = np.array([PAULI[axis] for axis in "XYZ"])


def bloch_vectors(kets: Complexes) -> Reals:
    """(..., 2) to (..., 3)."""
    coherence = 2 * kets[..., 0].conj() * kets[..., 1]
    inversion = np.abs(kets[..., 0]) ** 2 - np.abs(kets[..., 1]) ** 2
    return np.stack([coherence.real, coherence.imag, inversion], axis=-1)


def mixed_bloch_vectors(densities: Complexes) -> Reals:
    """(..., 2, 2) to (..., 3)."""
    return np.asarray(np.einsum("aij,...ji->...a", SPIN, densities).real)


def projectors(kets: Complexes) -> Complexes:
    return np.asarray(kets[..., :, None] * kets[..., None, :].conj())


def likeliest_kets(densities: Complexes) -> Complexes:
    return np.array(np.linalg.eigh(densities)[1][..., -1], complex)


def level_populations(states: Complexes, are_mixed: bool) -> Reals:
    """Of kets (..., n + 1), or of density matrices (..., n + 1, n + 1)."""
    return np.array(np.diagonal(states, 0, -2, -1).real) if are_mixed else np.abs(states) ** 2


def kets_of(vectors: Reals) -> Complexes:
    """Unit Bloch vectors (..., 3) to kets (..., 2), by the formula that suits each hemisphere."""
    if vectors.ndim == 1:  # one state is the common case, and ten times quicker without arrays
        x, y, z = vectors.tolist()
        length = math.hypot(1 + abs(z), x, y)
        large, small = (1 + abs(z)) / length, complex(x / length, y / length)
        return np.array((large, small) if z >= 0 else (small.conjugate(), large), complex)
    x, y, z = np.moveaxis(vectors, -1, 0)
    north, south = np.stack([1 + z, x + 1j * y], -1), np.stack([x - 1j * y, 1 - z], -1)
    return normalised(np.where((z >= 0)[..., None], north, south))
