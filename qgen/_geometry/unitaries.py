"""Unitaries, and the Hamiltonians that make them."""

import numpy as np

from qgen._arrays import Complexes


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def completed(kets: Complexes) -> Complexes:
    """A unitary whose first columns are the orthonormal rows of `kets`."""
    others = np.linalg.svd(kets)[2][len(kets) :]
    return np.ascontiguousarray(np.concatenate([kets, others]).T)


def propagators(hamiltonians: Complexes, duration: float) -> Complexes:
    """exp(-i duration H), by diagonalising: independent of the kernels' series."""
    energies, bases = np.linalg.eigh(hamiltonians)
    turned = bases * np.exp(-1j * duration * energies)[..., None, :]
    unitaries: Complexes = turned @ adjoint(bases)
    return unitaries


def evolution(hamiltonians: Complexes, step: float) -> Complexes:
    """The unitaries (K + 1, n + 1, n + 1) that K steps lead to, from the identity."""
    products = np.concatenate(
        [np.eye(hamiltonians.shape[1])[None], propagators(hamiltonians, step)]
    )
    # Each pass doubles the number of steps in every product.
    for power in range(len(hamiltonians).bit_length()):
        products[2**power :] = products[2**power :] @ products[: -(2**power)]
    return products


def cayley_generators(turns: Complexes) -> Complexes:
    """X such that each unitary is cay(X) = (1 - X/2)^-1 (1 + X/2)."""
    identity = np.eye(turns.shape[-1])
    generators: Complexes = 2 * np.linalg.solve(turns + identity, turns - identity)
    return generators
