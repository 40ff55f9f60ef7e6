"""The eigenvectors of an idle device, each named after the bare level that is nearest to it."""

from collections.abc import Iterable

import numpy as np

from qgen._arrays import Complexes, frozen
from qgen._errors import InputError
from qgen._geometry.unitaries import adjoint, nearest_unitaries

from .spaces import Space

_DEGENERATE = 1e-12  # of the spectrum's width
_ROUNDING = 1e-14  # of a matrix's largest entry
_CLEAR_MAJORITY = 0.501  # of an eigenvector's population, in the level that names it


def dressed_basis(idle: Complexes) -> Complexes:
    """As columns, each with a positive overlap with its level. Those of one energy are the nearest
    to their levels. Uncoupled blocks stay exactly apart, so that operators stay sparse."""
    from scipy.sparse.csgraph import connected_components

    basis, (count, blocks) = np.zeros(idle.shape, complex), connected_components(idle != 0)
    for block in (np.ix_(blocks == index, blocks == index) for index in range(count)):
        basis[block] = _named_eigenvectors(idle[block])
    return frozen(basis)


def _named_eigenvectors(matrix: Complexes) -> Complexes:
    from scipy.optimize import linear_sum_assignment

    energies, vectors = np.linalg.eigh(
        matrix - np.trace(matrix) * np.eye(len(matrix)) / len(matrix)
    )
    groups = np.cumsum(np.diff(energies, prepend=energies[0]) > _DEGENERATE * np.ptp(energies))
    _, chosen = linear_sum_assignment(np.abs(vectors) ** 2 @ np.equal.outer(groups, groups), True)
    basis = np.empty(matrix.shape, complex)
    for group in range(groups[-1] + 1):
        own, levels = vectors[:, groups == group], groups[chosen] == group
        basis[:, levels] = own @ nearest_unitaries(adjoint(own[levels]))[0]
    return basis


def in_basis(matrices: Complexes, basis: Complexes) -> Complexes:
    """Entries that are only rounding become zero."""
    changed = adjoint(basis) @ matrices @ basis
    sizes = np.abs(changed).max(axis=(-2, -1), keepdims=True, initial=0)
    return frozen(changed * (np.abs(changed) > _ROUNDING * sizes))


def turning_rate(idle: Complexes, slope: Complexes, basis: Complexes) -> Complexes:
    """basis^H times its derivative by a parameter, from the idle Hamiltonian and its derivative in
    that basis. Levels of one energy are taken not to mix."""
    energies = idle.diagonal().real
    gaps = energies - energies[:, None]
    is_apart = np.abs(gaps) > _DEGENERATE * np.ptp(energies)
    rate = np.divide(slope, gaps, out=np.zeros_like(slope), where=is_apart)
    # Each overlap with a bare level stays real.
    return np.asarray(rate - 1j * np.diag((basis @ rate).diagonal().imag / basis.diagonal().real))


def ambiguous_levels(basis: Complexes, used: Iterable[int]) -> list[int]:
    return [level for level in used if abs(basis[level, level]) ** 2 < _CLEAR_MAJORITY]


def check_naming(basis: Complexes, used: Iterable[int], space: Space) -> None:
    """Only the levels that the states and gates use need clear names."""
    for level in ambiguous_levels(basis, used):
        populations = np.abs(basis[:, level]) ** 2
        names = [",".join(map(str, each)) for each in np.ndindex(space.dims or space.levels)]
        shares = (
            f"{populations[k]:.0%} |{names[k]}>"
            for k in np.argsort(-populations.round(9), kind="stable")[:4]
            if populations[k] > 0.05
        )
        raise InputError(
            "basis: the dressed levels have no clear names. An eigenvector of the idle Hamiltonian "
            f'is {" and ".join(shares)}. Detune those levels, or use basis = "bare"'
        )
