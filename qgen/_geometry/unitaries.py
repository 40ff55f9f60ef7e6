"""Unitaries, and the Hamiltonians that make them."""

import numpy as np

from qgen._arrays import Complexes, Reals


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def spectral_width(hamiltonians: Complexes) -> Reals:
    """The greatest energy less the least, of each."""
    return np.asarray(np.ptp(np.linalg.eigvalsh(hamiltonians), axis=-1))


def completed(kets: Complexes) -> Complexes:
    """A unitary whose first columns are the orthonormal rows of `kets`."""
    others = np.linalg.svd(kets)[2][len(kets) :]
    return np.ascontiguousarray(np.concatenate([kets, others]).T)


def nearest_unitaries(matrices: Complexes) -> tuple[Complexes, float]:
    """And the greatest distance of a singular value from 1."""
    left, sizes, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right, float(np.abs(sizes - 1).max())


def propagators(hamiltonians: Complexes, duration: float) -> Complexes:
    """exp(-i duration H), by diagonalising: independent of the kernels' series."""
    if hamiltonians.shape[-2:] == (2, 2) and hamiltonians.ndim > 3:
        return _qubit_propagators(duration * hamiltonians)
    energies, bases = np.linalg.eigh(hamiltonians)
    turned = bases * np.exp(-1j * duration * energies)[..., None, :]
    unitaries: Complexes = turned @ adjoint(bases)
    return unitaries


def _qubit_propagators(generators: Complexes) -> Complexes:
    """In closed form, which for a whole ensemble is many times quicker."""
    upper, lower = generators[..., 0, 0].real, generators[..., 1, 1].real
    across = generators[..., 1, 0]
    angles = np.sqrt((upper - lower) ** 2 / 4 + across.real**2 + across.imag**2)
    phases = np.exp(-0.5j * (upper + lower))
    cosines, sines = phases * np.cos(angles), -1j * phases * np.sinc(angles / np.pi)
    along = sines * (upper - lower) / 2
    entries = [cosines + along, sines * across.conj(), sines * across, cosines - along]
    return np.stack(entries, axis=-1).reshape(generators.shape)


def evolution(turns: Complexes) -> Complexes:
    """The unitaries (K + 1, n + 1, n + 1) that those of K steps lead to, from the identity."""
    products = np.concatenate([np.eye(turns.shape[1])[None], turns])
    if turns.shape[1] > 8:
        for k in range(1, len(turns)):
            products[k + 1] = products[k + 1] @ products[k]
        return products
    # Small products cost less than a loop in Python. Each pass doubles the steps in each.
    for power in range(len(turns).bit_length()):
        products[2**power :] = products[2**power :] @ products[: -(2**power)]
    return products


def best_z_angles(overlaps: Complexes, charges: Reals) -> Reals:
    """The angles that maximise |sum of overlaps exp(-i angles charges)|, for charges of +-1/2,
    or for those of a density matrix: 0, and +-1 with conjugate overlaps.

    Each has a closed form given the others. Far from a match there are several maxima, so the
    sweeps start from a grid.
    """
    angles = np.pi / 2 * np.array(list(np.ndindex((4,) * len(charges))), float)
    for _ in range(200):
        before = angles.copy()
        for qubit, charge in enumerate(charges):
            terms = overlaps * np.exp(-1j * angles @ charges)
            raised, lowered = terms @ (charge > 0), terms @ (charge < 0)
            angles[:, qubit] += np.angle(raised if charge.max() == 1 else raised * lowered.conj())
        if np.abs(angles - before).max() < 1e-14:
            break
    best: Reals = angles[np.abs(np.exp(-1j * angles @ charges) @ overlaps).argmax()]
    return np.asarray(np.angle(np.exp(1j * best)))


def cayley_generators(turns: Complexes) -> Complexes:
    """X such that each unitary is cay(X) = (1 - X/2)^-1 (1 + X/2)."""
    identity = np.eye(turns.shape[-1])
    generators: Complexes = 2 * np.linalg.solve(turns + identity, turns - identity)
    return generators
