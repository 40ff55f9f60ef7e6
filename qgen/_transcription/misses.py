"""How far a state is from a condition, at its best phases, in NumPy. States are columns, as
`columns_of` has them."""

from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._geometry.unitaries import best_z_angles

from .conditions import Condition
from .member import columns_of, span_of

_SWEEPS = 200
_ALIGNED = 1e-14


def formula_value(condition: Condition, columns: Complexes, is_open: bool, time: float) -> float:
    assert condition.cost is not None
    variables = [
        np.vdot(each.matrix, columns).real if is_open else each.expectation(columns[0])
        for each in condition.cost.observables
    ]
    return float(condition.cost.formula_values(variables, time))


def compared(condition: Condition, columns: Complexes, is_open: bool) -> tuple[float, Reals | None]:
    """The infidelity, and any Z angles at which it is least."""
    if not np.isfinite(columns).all():
        return np.nan, None if condition.z_charges is None else np.nan * condition.z_charges[:, 0]
    if is_open:
        rows, columns = (_seen(condition, each) for each in (columns_of(condition, True), columns))
        rows = rows[None]
    else:
        rows = span_of(condition, len(columns))
    angles, charges = None, _charges(condition, is_open, len(columns))
    if condition.z_charges is not None:
        angles = _best_z_angles((rows.conj() * columns).sum(axis=1), charges[:, 0])
        rows = rows * np.exp(1j * np.tensordot(angles, charges, 1))
    elif condition.has_own_phases:
        count, overlaps = len(condition.kets), (rows.conj() * columns).sum(axis=2)
        by_ket = overlaps.reshape(len(rows), -1, count).sum(axis=1)
        pairs = overlaps.reshape(count, count) if is_open else by_ket.T @ by_ket.conj()
        rows = rows * np.exp(1j * np.tensordot(_best_phases(pairs), charges, 1))
    if condition.density is not None:
        return float(np.linalg.norm(columns - rows[0]) ** 2 / 2), angles
    overlaps = np.tensordot(rows.conj(), columns)
    if is_open:
        return max(0.0, float(1 - overlaps[0].real)), angles
    return float(np.linalg.norm(columns - np.tensordot(overlaps, rows, 1)) ** 2), angles


def across_phases(end: Condition, state: Complexes, derivative: Complexes, is_open: bool) -> float:
    """The length of a derivative of the state, without the part that does no harm."""
    if not np.isfinite(derivative).all():
        return np.nan
    if is_open:
        state, derivative = _seen(end, state), _seen(end, derivative)
    if end.trace is not None and not is_open:
        rows = span_of(end, len(state))
        turns = np.concatenate([rows, 1j * rows])
    else:
        charges = _charges(end, is_open, len(state))
        turns = np.array([1j * state * (not is_open), *(1j * charges * state)])
    basis = np.ascontiguousarray(turns).reshape(len(turns), -1).view(float).T
    change = np.ascontiguousarray(derivative).ravel().view(float)
    return float(np.linalg.norm(change - basis @ np.linalg.lstsq(basis, change)[0]))


def traced_entries(trace: Any) -> tuple[Any, Any]:
    """The entries of a density matrix that stand for the kept subsystems' one, which are those with
    the traced ones in level 0. And for each of those, the entries that it sums."""
    sources = (trace.size * trace[:, None] + trace).reshape(-1, trace.shape[1])
    return sources[:, 0], sources


def _seen(condition: Condition, columns: Complexes) -> Complexes:
    """Density matrices after any partial trace. If each ket has a phase, they become what |j><k|
    leads to, which those phases only multiply."""
    if condition.trace is not None:
        (places, sources), whole = traced_entries(condition.trace), columns
        columns = np.zeros_like(whole)
        columns[:, places] = whole[:, sources].sum(axis=-1)
    if condition.has_own_phases:
        pairs = columns.reshape(len(condition.kets), len(condition.kets), -1)
        return np.reshape((1 - 1j) * pairs + (1 + 1j) * pairs.swapaxes(0, 1), columns.shape) / 2
    return columns


def _charges(condition: Condition, is_open: bool, columns: int) -> Reals:
    """(phases, columns or 1, size or 1): how each phase but the global one turns each entry."""
    count = len(condition.kets)
    charges = np.eye(count) if condition.has_own_phases else condition.z_charges
    if charges is None:
        return np.zeros((0, 1, 1))
    if is_open:
        charges = (charges[:, :, None] - charges[:, None]).reshape(len(charges), -1)
    if condition.has_own_phases:
        return np.tile(charges, columns // charges.shape[1])[..., None]
    return charges[:, None]


def _best_z_angles(overlaps: Complexes, charges: Reals) -> Reals:
    """For the sum of the rows' squared overlaps. The best sum of the rows and the best angles are
    found in turn."""
    if len(overlaps) == 1:
        return best_z_angles(overlaps[0], charges)
    weights = np.linalg.svd(overlaps, full_matrices=False)[0][:, 0]
    for _ in range(_SWEEPS):
        angles, before = best_z_angles(weights.conj() @ overlaps, charges), weights
        weights = overlaps @ np.exp(-1j * angles @ charges)
        weights /= np.linalg.norm(weights) or 1
        if 1 - abs(np.vdot(before, weights)) < _ALIGNED:
            break
    return best_z_angles(weights.conj() @ overlaps, charges)


def _best_phases(pairs: Complexes) -> Reals:
    """Those that maximise the sum of pairs[j, k] exp(-i (phase_j - phase_k)), for a matrix that is
    Hermitian and not negative."""
    phases = np.angle(np.linalg.eigh(pairs)[1][:, -1])
    for _ in range(_SWEEPS):
        phases, before = np.angle(pairs @ np.exp(1j * phases)), phases
        if np.abs(np.sin((phases - before) / 2)).max() < _ALIGNED:
            break
    return np.asarray(phases)
