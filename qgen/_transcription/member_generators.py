"""Members' systems in real numbers, with their operators side by side in vector lanes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals, frozen
from qgen._compile.loader import load
from qgen._emit.catalog import PULSE_SOLVER
from qgen._problem.dynamics import Hamiltonian
from qgen._problem.spaces import Space

from .control_problem import ControlProblem
from .generators import Generators, compiled_coefficients
from .stages import Indices, Stages

_PROPAGATOR_NUMBERS = 2**23  # that one group may keep
_LARGE = 48  # the size above which the series goes row by row
_FULL = 4, 6, 8  # the sizes for which the series has every entry, row by row


class MemberOperators(NamedTuple):
    """See Members in qgen/_core/propagators/taylor/series.pxd."""

    generators: Generators
    spread: int
    rows: Indices
    columns: Indices
    row_starts: Indices | None
    firsts: Indices
    places: Indices
    values: Reals
    norms: Reals


def member_operators(
    systems: Sequence[Hamiltonian],
    space: Space,
    problem: ControlProblem,
    stages: Stages,
    is_apart: bool = False,
) -> MemberOperators:
    """Of each member's extended system. If it `is_apart`, no two share a vector."""
    step, steps, unit = problem.constants.time_unit, problem.steps, problem.amplitude
    matrices = _real_generators(np.array([each.matrices for each in systems]), space)
    count, terms, size, _ = matrices.shape
    matrices *= step
    matrices[:, 1 : 1 + len(systems[0].operators)] *= unit
    sizes = np.abs(matrices)
    norms = np.sqrt(sizes.sum(axis=2).max(axis=2) * sizes.sum(axis=3).max(axis=2)).max(axis=0)
    is_entry: Any = matrices.any(axis=0)
    used = np.flatnonzero(is_entry.any(axis=(1, 2)) | (np.arange(terms) == 0))
    rows, columns = _pattern(is_entry.any(axis=0))
    owners, places = is_entry[used][:, rows, columns].nonzero()
    spread, members = _members_by_lane(count, _PROPAGATOR_NUMBERS if is_apart else steps * size**2)
    values = matrices[:, used[owners], rows[places], columns[places]][members].swapaxes(1, 2)
    coefficients = compiled_coefficients(systems, problem, stages)
    resting = systems[0].coefficients(np.zeros(len(systems[0].operators)), step / 2)
    resting = np.nan_to_num(resting, posinf=0)
    radius = min(200 + 6 * np.abs(resting) @ norms, 10 * limits.SERIES_ANGLE)
    return MemberOperators(
        generators=Generators.of((coefficients[index] for index in used), radius, stages),
        spread=spread,
        rows=frozen(rows),
        columns=frozen(columns),
        row_starts=frozen(np.searchsorted(rows, np.arange(size + 1))) if size > _LARGE else None,
        firsts=frozen(np.searchsorted(owners, np.arange(len(used) + 1))),
        places=frozen(places),
        values=frozen(values),
        norms=frozen(norms[used]),
    )


def _pattern(is_entry: Any) -> tuple[Indices, Indices]:
    """Rows and columns. Unless it is full or large they go along the diagonals, so that no product
    waits for the one before."""
    if len(is_entry) in _FULL:
        is_entry = np.ones_like(is_entry)
    rows, columns = is_entry.nonzero()
    if len(is_entry) in _FULL or len(is_entry) > _LARGE:
        return rows, columns
    order = np.lexsort((rows, (columns - rows) % len(is_entry)))
    return rows[order], columns[order]


def _members_by_lane(count: int, numbers: int) -> tuple[int, Indices]:
    """How many make a group, and (groups, lanes). The last member fills up the last group."""
    lanes = spread = load(PULSE_SOLVER).lanes
    while spread > 1 and (spread >= 2 * count or spread * numbers > _PROPAGATOR_NUMBERS):
        spread //= 2
    members = np.arange(0, count, spread)[:, None] + np.arange(lanes) % spread
    return spread, np.minimum(members, count - 1)


def _real_generators(matrices: Complexes, space: Space) -> Reals:
    """Of dx/dt = -i matrix x, for x as the solver has it."""
    *lead, size, _ = matrices.shape
    levels, rates = space.levels, -1j * matrices
    if space.is_open:
        transposed = np.arange(size).reshape(-1, levels, levels).swapaxes(1, 2).ravel()
        return np.asarray(rates.real + rates.imag[..., transposed])
    # The drift's trace is a global phase.
    rates[:, 0] -= np.trace(rates[:, 0], 0, 1, 2)[:, None, None] * np.eye(size) / size
    blocks = rates.reshape(*lead, size // levels, 1, levels, size // levels, 1, levels)
    real, imaginary = blocks.real, blocks.imag
    halves = np.concatenate([real, -imaginary], axis=-2), np.concatenate([imaginary, real], axis=-2)
    return np.concatenate(halves, axis=-5).reshape(*lead, 2 * size, 2 * size)
