"""What a pulse does, found apart from the solvers: by diagonalising, or by Runge and Kutta."""

from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._geometry.unitaries import adjoint, propagators
from qgen._problem.dynamics import Hamiltonian

from .generators import pieces

_BATCH_ENTRIES = 2**15
_DENSE_LEVELS = 24
_BLOCK_SIZE = 4
_TOLERANCE = 2e-13


def replay_steps(
    hamiltonian: Hamiltonian, amplitudes: Reals, step: float, first: float = 0
) -> tuple[Complexes, Complexes]:
    """Each step's unitary, and the constant Hamiltonian that makes it, from the time `first`."""
    if not hamiltonian.is_timed:
        held = hamiltonian.at(amplitudes)
        return propagators(held, step), held
    steps, unitaries = len(amplitudes), _integrate_steps(hamiltonian, amplitudes, step, first)
    times = first + step * (np.arange(steps) + np.linspace(0.03, 0.97, 16)[:, None])
    means = hamiltonian.coefficients(amplitudes, times).mean(axis=0)
    return unitaries, _effective(unitaries, np.tensordot(means, hamiltonian.matrices, 1), step)


def carried(
    system: Hamiltonian, amplitudes: Reals, step: float, columns: Complexes, first: float = 0
) -> Complexes:
    """The paths (K + 1, columns, size) under a generator that need not be Hermitian."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import expm_multiply

    path, steps = [columns.T], len(amplitudes)
    if len(system.drift) <= _DENSE_LEVELS:
        if system.is_timed:
            turns = _integrate_steps(system, amplitudes, step, first)
        else:
            turns = _exponentials(-1j * step * system.at(amplitudes))
        for turn in turns:
            path.append(turn @ path[-1])
    elif system.is_timed:
        breaks = system.breaks(first, first + steps * step) - first
        owners, starts, lengths = pieces(breaks, step, steps)
        for index, owner in enumerate(owners):
            span = first + step * starts[index, None], step * lengths[index, None]
            path[owner + 1 :] = _integrate(system, amplitudes[owner, None], *span, path[-1])
    else:
        for held in amplitudes:
            path.append(expm_multiply(csr_array(-1j * step * system.at(held)), path[-1]))
    return np.array(path).swapaxes(1, 2)


def _exponentials(generators: Complexes) -> Complexes:
    """SciPy takes them one by one, unless they are the blocks of one matrix. That way is quicker if
    they are small, in size and in norm."""
    from scipy.linalg import expm
    from scipy.sparse import bsr_array
    from scipy.sparse.linalg import expm_multiply

    count, size, _ = generators.shape
    if size > _BLOCK_SIZE or not np.abs(generators).sum(axis=1).max() < 1:
        return np.asarray(expm(generators))
    blocks = bsr_array((generators, np.arange(count), np.arange(count + 1))).tocsr()
    identities = np.tile(np.eye(size, dtype=complex), (count, 1))
    return np.asarray(expm_multiply(blocks, identities).reshape(generators.shape))


def _integrate_steps(hamiltonian: Hamiltonian, amplitudes: Reals, step: float, first: float) -> Any:
    steps, identity = len(amplitudes), np.eye(len(hamiltonian.drift), dtype=complex)
    breaks = hamiltonian.breaks(first, first + steps * step) - first
    owners, starts, lengths = pieces(breaks, step, steps)
    turns = np.tile(identity, (steps, 1, 1))
    batches = min(len(owners), 1 + len(owners) * identity.size // _BATCH_ENTRIES)
    for batch in np.array_split(np.arange(len(owners)), batches):
        spans = first + step * starts[batch], step * lengths[batch]
        found = _integrate(hamiltonian, amplitudes[owners[batch]], *spans, identity)
        for owner, turn in zip(owners[batch], found, strict=True):
            turns[owner] = turn @ turns[owner]
    return turns


def _integrate(
    hamiltonian: Hamiltonian, amplitudes: Reals, starts: Reals, lengths: Reals, initial: Complexes
) -> Any:
    """All pieces at once, each from the same columns. They are the middle index of the unknown."""
    from scipy.integrate import DOP853
    from scipy.sparse import csr_array

    matrices, levels = hamiltonian.matrices, len(hamiltonian.drift)
    offset = np.trace(matrices[0]).real / levels
    matrices[0] -= offset * np.eye(levels)
    used = np.flatnonzero(matrices.any(axis=(1, 2)))
    operators = [csr_array(each) if levels > _DENSE_LEVELS else each for each in matrices[used]]
    shape = levels, len(starts), initial.shape[1]

    def rate(fraction: float, unknown: Complexes) -> Complexes:
        # A piece's ends may lie on a jump.
        times = starts + lengths * np.clip(fraction, 1e-11, 1 - 1e-11)
        factors = -1j * lengths * hamiltonian.coefficients(amplitudes, times).T[used]
        columns, total = unknown.reshape(levels, -1), np.zeros(shape, complex)
        for factor, operator in zip(factors, operators, strict=True):
            total += factor[:, None] * (operator @ columns).reshape(shape)
        return np.nan_to_num(total.ravel(), copy=False)

    first = np.broadcast_to(initial[:, None] + 0j, shape).ravel()
    solver = DOP853(rate, 0, first, 1, max_step=0.25, rtol=_TOLERANCE, atol=_TOLERANCE)
    while solver.status == "running":
        solver.step()
    phases = np.exp(-1j * offset * lengths) * (1 if solver.status == "finished" else np.nan)
    return solver.y.reshape(shape).swapaxes(0, 1) * phases[:, None, None]


def _effective(unitaries: Complexes, means: Complexes, step: float) -> Complexes:
    """Of the logarithms' branches, the one nearest to the mean Hamiltonian."""
    from scipy.linalg import schur

    if not np.isfinite([unitaries, means]).all():
        return means
    triangles, bases = map(np.array, zip(*(schur(each) for each in unitaries), strict=True))
    energies = np.diagonal(adjoint(bases) @ means @ bases, 0, 1, 2).real
    energies = (
        energies - np.angle(np.diagonal(triangles, 0, 1, 2) * np.exp(1j * step * energies)) / step
    )
    return np.asarray(bases * energies[:, None] @ adjoint(bases))
