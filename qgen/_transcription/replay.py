"""What a pulse does, found apart from the solvers: by diagonalising, or by Runge and Kutta."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._geometry.unitaries import adjoint, evolution, propagators
from qgen._problem.dynamics import Hamiltonian

from .stages import pieces

_BATCH_ENTRIES = 2**15
DENSE_LEVELS = 24
_BLOCK_SIZE = 4
_LEAST_STEPS, _MOST_PARTS = 4, 8  # of a piece
TOLERANCE = 2e-13  # of Runge and Kutta's method


def replay_steps(
    hamiltonian: Hamiltonian,
    amplitudes: Reals,
    step: float,
    first: float = 0,
    tolerance: float = TOLERANCE,
) -> tuple[Complexes, Complexes]:
    """Each step's unitary, and the constant Hamiltonian that makes it, from the time `first`."""
    if not hamiltonian.is_timed:
        held = hamiltonian.at(amplitudes)
        return propagators(held, step), held
    hamiltonian = hamiltonian.playing(amplitudes, step)
    steps, unitaries = (
        len(amplitudes),
        integrated_steps([hamiltonian], amplitudes, step, first, tolerance)[0],
    )
    times = first + step * (np.arange(steps) + np.linspace(0.03, 0.97, 16)[:, None])
    means = hamiltonian.coefficients(amplitudes, times).mean(axis=0)
    return unitaries, _effective(unitaries, np.tensordot(means, hamiltonian.matrices, 1), step)


def carried(
    system: Hamiltonian, amplitudes: Reals, step: float, columns: Complexes, first: float = 0
) -> Complexes:
    """The paths (K + 1, columns, size) under a generator that need not be Hermitian."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import expm_multiply

    path, steps, system = [columns.T], len(amplitudes), system.playing(amplitudes, step)
    if len(system.drift) <= DENSE_LEVELS:
        if system.is_timed:
            turns = integrated_steps([system], amplitudes, step, first)[0]
        else:
            turns = _exponentials(-1j * step * system.at(amplitudes))
        for turn in turns:
            path.append(turn @ path[-1])
    elif system.is_timed:
        breaks = system.breaks(first, first + steps * step) - first
        owners, starts, lengths = pieces(breaks, step, steps)
        for index, owner in enumerate(owners):
            span = first + step * starts[index, None], step * lengths[index, None]
            path[owner + 1 :] = _integrate([system], amplitudes[owner, None], *span, path[-1])[0]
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


def integrated_steps(
    members: Sequence[Hamiltonian],
    amplitudes: Reals,
    step: float,
    first: float = 0,
    tolerance: float = TOLERANCE,
) -> Complexes:
    """The propagators (members, K, size, size) of systems that have the same terms and lines."""
    members = [each.playing(amplitudes, step) for each in members]
    steps, identity = len(amplitudes), np.eye(len(members[0].drift), dtype=complex)
    breaks = np.concatenate([each.breaks(first, first + steps * step) for each in members]) - first
    owners, starts, lengths = pieces(breaks, step, steps)
    turns = np.tile(identity, (len(members), steps, 1, 1))
    batches = min(len(owners), 1 + len(owners) * turns[:, 0].size // _BATCH_ENTRIES)
    # Where a batch has room, the parts of a piece are integrated side by side, in fewer calls.
    parts = int(np.clip(_BATCH_ENTRIES // (len(owners) * turns[:, 0].size), 1, _MOST_PARTS))
    for batch in np.array_split(np.arange(len(owners)), batches):
        widths = step * lengths[batch, None] / parts
        begins = first + step * starts[batch, None] + widths * np.arange(parts)
        held, spans = (
            amplitudes[owners[batch].repeat(parts)],
            (begins.ravel(), widths.repeat(parts)),
        )
        found = _integrate(members, held, *spans, identity, tolerance, parts)
        found = reduce(np.matmul, (found[:, k::parts] for k in reversed(range(parts))))
        for owner, turn in zip(owners[batch], found.swapaxes(0, 1), strict=True):
            turns[:, owner] = turn @ turns[:, owner]
    return turns


def unitaries_within(
    hamiltonian: Hamiltonian, amplitudes: Reals, step: float, times: Reals, tolerance: float
) -> Complexes:
    """From the identity at the time 0, to rising times that are not nodes."""
    hamiltonian, owners = hamiltonian.playing(amplitudes, step), (times // step).astype(np.intp)
    if not hamiltonian.is_timed:
        energies, bases = np.linalg.eigh(hamiltonian.at(amplitudes))
        turns = bases * np.exp(-1j * step * energies)[:, None] @ adjoint(bases)
        reached = adjoint(bases) @ evolution(turns)[:-1]
        phases = np.exp(-1j * (times - step * owners)[:, None] * energies[owners])
        return np.asarray(bases[owners] * phases[:, None] @ reached[owners])
    breaks = np.append(times, hamiltonian.breaks(0, step * len(amplitudes)))
    owners, starts, lengths = pieces(breaks, step, len(amplitudes))
    identity, turns = np.eye(len(hamiltonian.drift), dtype=complex), []
    batches = min(len(owners), 1 + len(owners) * identity.size // _BATCH_ENTRIES)
    for batch in np.array_split(np.arange(len(owners)), batches):
        spans = step * starts[batch], step * lengths[batch]
        turns.append(
            _integrate([hamiltonian], amplitudes[owners[batch]], *spans, identity, tolerance)[0]
        )
    return evolution(np.concatenate(turns))[np.searchsorted(starts, times / step - 1e-10)]


def _integrate(
    members: Sequence[Hamiltonian],
    amplitudes: Reals,
    starts: Reals,
    lengths: Reals,
    initial: Any,
    tolerance: float = TOLERANCE,
    parts: int = 1,
) -> Any:
    """All pieces of all members at once, each from the same columns: (members, pieces, size,
    columns). Most of the time is Python's own, whatever their number."""
    from scipy.integrate import DOP853
    from scipy.sparse import csr_array

    matrices, levels = np.array([each.matrices for each in members]), len(members[0].drift)
    offsets = np.trace(matrices[:, 0], 0, 1, 2).real / levels
    matrices[:, 0] -= offsets[:, None, None] * np.eye(levels)
    used, together = np.flatnonzero(matrices.any(axis=(0, 2, 3))), _together(members)
    shape = len(members), levels, initial.shape[1], len(starts)
    is_sparse = levels > DENSE_LEVELS and len(members) == 1
    operators = [csr_array(matrices[0, k]) if is_sparse else matrices[:, k] for k in used]
    starts = np.tile(starts, (1 if together is members[0] else len(members), 1))

    def rate(fraction: float, unknown: Complexes) -> Complexes:
        # A piece's ends may lie on a jump.
        times = starts + lengths * np.clip(fraction, 1e-11, 1 - 1e-11)
        factors = -1j * lengths * np.moveaxis(together.coefficients(amplitudes, times), -1, 0)[used]
        columns = unknown.reshape((levels, -1) if is_sparse else (len(members), levels, -1))
        total = np.zeros(shape, complex)
        for factor, operator in zip(np.nan_to_num(factors), operators, strict=True):
            total += factor[:, None, None] * (operator @ columns).reshape(shape)
        return total.ravel()

    first = np.broadcast_to(initial[:, :, None] + 0j, shape).ravel()
    longest, errors = min(parts / _LEAST_STEPS, 1), {"rtol": tolerance, "atol": tolerance}
    solver = DOP853(rate, 0, first, 1, longest, first_step=longest if parts > 1 else None, **errors)
    while solver.status == "running":
        solver.step()
    phases = np.exp(-1j * np.outer(offsets, lengths)) * (
        1 if solver.status == "finished" else np.nan
    )
    return np.moveaxis(solver.y.reshape(shape), -1, 1) * phases[..., None, None]


def _together(members: Sequence[Hamiltonian]) -> Hamiltonian:
    """The first, with a column of all members' values for each constant if any of those differ."""
    rows = [[term.coefficient.constants for term in each.terms] for each in members]
    if all(each == rows[0] for each in rows):
        return members[0]
    terms = (
        term._replace(
            coefficient=term.coefficient._replace(constants=tuple(np.array(own).T[..., None]))
        )
        for term, *own in zip(members[0].terms, *rows, strict=True)
    )
    return members[0]._replace(terms=tuple(terms))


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
