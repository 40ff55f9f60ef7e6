"""The geometry of CP^n on arrays of unit kets (..., n + 1), in the Fubini-Study metric."""

from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals

from .unitaries import adjoint


def overlap(bras: Complexes, kets: Complexes) -> Complexes:
    product: Complexes = np.vecdot(bras, kets)
    return product


def phase(values: Any) -> Any:
    """Unit numbers with the same arguments; 1 for zero."""
    return np.exp(1j * np.angle(values))


def tangent_part(kets: Complexes, vectors: Complexes) -> Complexes:
    return np.asarray(vectors - overlap(kets, vectors)[..., None] * kets)


def distance(first: Complexes, second: Complexes) -> Reals:
    sine = np.linalg.norm(tangent_part(first, second), axis=-1)
    angle: Reals = np.arctan2(sine, np.abs(overlap(first, second)))
    return angle


def mixed_distance(densities: Complexes, kets: Complexes) -> Reals:
    """That of their fidelity, for density matrices (..., n + 1, n + 1)."""
    weights, own = np.linalg.eigh(densities)
    sines = np.sin(distance(own.swapaxes(-1, -2), kets[..., None, :]))
    angle: Reals = np.arcsin(np.sqrt(np.clip((weights * sines**2).sum(axis=-1), 0, 1)))
    return angle


def logarithm(here: Complexes, there: Complexes) -> Complexes:
    factor = phase(overlap(there, here)) / np.sinc(distance(here, there) / np.pi)
    tangent: Complexes = factor[..., None] * tangent_part(here, there)
    return tangent


def exponential(here: Complexes, tangent: Complexes) -> Complexes:
    angle = np.linalg.norm(tangent, axis=-1, keepdims=True)
    there: Complexes = np.cos(angle) * here + np.sinc(angle / np.pi) * tangent
    return there


def driving_hamiltonian(kets: Complexes, velocities: Complexes) -> Complexes:
    """The least Hamiltonian that moves each ket with its velocity."""
    half = 1j * velocities[..., :, None] * kets.conj()[..., None, :]
    hamiltonians: Complexes = half + adjoint(half)
    return hamiltonians
