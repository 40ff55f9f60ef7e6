"""What a pulse does to each member of a device, by a replay."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._geometry.unitaries import best_z_angles, propagators
from qgen._problem.dynamics import Hamiltonian

from .conditions import Condition
from .member import Member, columns_of
from .replay import DENSE_LEVELS, TOLERANCE, carried, integrated_steps
from .transcription import Transcription

_BATCH_ENTRIES = 2**17


class Outcome(NamedTuple):
    """`infidelities` has one for each condition of the member. `sensitivities` are the lengths
    of the final state's derivatives, apart from its free phases, by each parameter in its size."""

    infidelities: Reals
    z_angles: Reals | None
    sensitivities: Reals


def member_paths(
    form: Transcription,
    members: Sequence[Member],
    controls: Reals,
    sizes: Sequence[float] = (),
    tolerance: float = TOLERANCE,
) -> Complexes:
    """(members, K + 1, blocks, columns, size). They have their derivatives if their parameters'
    sizes are given. The controls may be those of a finer grid."""
    members, step = (
        [each if sizes else each.alone() for each in members],
        form.duration / len(controls),
    )
    firsts = np.array([columns_of(each.conditions[0], form.space.is_open) for each in members])
    systems, own = [each.extended(sizes) for each in members], members[0]
    columns = np.concatenate(
        [*[firsts] * (1 + own.origin), *(0 * firsts for _ in own.derivatives)], axis=2
    )
    is_closed = not (form.space.is_open or sizes)
    if is_closed or (systems[0].is_timed and len(systems[0].drift) <= DENSE_LEVELS):
        path = [columns]
        for turns in _turns(systems, controls, step, tolerance).swapaxes(0, 1):
            path.append(np.einsum("mab,mcb->mca", turns, path[-1]))
        paths = np.array(path).swapaxes(0, 1)
    else:
        pairs = zip(systems, columns, strict=True)
        paths = np.array([carried(system, controls, step, first) for system, first in pairs])
    return paths.reshape(*paths.shape[:3], -1, firsts.shape[2]).swapaxes(2, 3)


def _turns(
    systems: Sequence[Hamiltonian], controls: Reals, step: float, tolerance: float
) -> Complexes:
    if not systems[0].is_timed:
        return propagators(np.array([each.at(controls) for each in systems]), step)
    if len(systems[0].drift) <= DENSE_LEVELS:
        return integrated_steps(systems, controls, step, 0, tolerance)
    return np.concatenate(
        [integrated_steps([each], controls, step, 0, tolerance) for each in systems]
    )


def tracked_densities(form: Transcription, member: Member, controls: Reals) -> Complexes:
    """(paths, K + 1, n + 1, n + 1), with loss: the state's, or each of a gate's basis states'."""
    count, levels = len(form.start.kets), form.space.levels
    first = count * columns_of(member.conditions[0], True)[:: count + 1]
    system = member.alone().extended(())
    paths = carried(system, controls, form.duration / len(controls), first)
    return paths.swapaxes(0, 1).reshape(count, -1, levels, levels)


def outcomes(
    form: Transcription, members: Iterable[Member], controls: Reals, sizes: Sequence[float] = ()
) -> Iterator[Outcome]:
    """With sensitivities if their parameters' sizes are given."""
    assert form.device is not None
    size = form.shape.size if form.space.is_open or sizes else form.space.levels
    members, count = iter(members), 1 + _BATCH_ENTRIES // (len(controls) * size**2)
    while batch := list(islice(members, count)):
        for member, path in zip(batch, member_paths(form, batch, controls, sizes), strict=True):
            yield _outcome(form, member, path)


def _outcome(form: Transcription, member: Member, path: Complexes) -> Outcome:
    """A state on the way to a gate has no infidelity, and counts as 0 like the start."""
    conditions, origin = member.conditions, member.origin * (path.shape[1] > 1)
    infidelities, angles = np.zeros(len(conditions)), None
    for condition in (each for each in conditions[1:] if len(each.kets) == len(form.start.kets)):
        infidelities[condition.place], angles = _compared(
            condition, path[condition.node, 0], form.space.is_open
        )
    sensitivities = [
        _across_phases(form, path[-1, origin], each) for each in path[-1, 1 + origin :]
    ]
    return Outcome(infidelities, angles, np.array(sensitivities))


def _charges(charges: Reals, is_open: bool) -> Reals:
    """Of each entry of a column."""
    return (
        (charges[:, :, None] - charges[:, None]).reshape(len(charges), -1) if is_open else charges
    )


def _compared(
    condition: Condition, columns: Complexes, is_open: bool
) -> tuple[float, Reals | None]:
    """The infidelity, and the Z angles at which it is least."""
    wanted, angles = columns_of(condition, is_open), None
    if condition.z_charges is not None:
        charges, overlaps = (
            _charges(condition.z_charges, is_open),
            (wanted.conj() * columns).sum(axis=0),
        )
        angles = best_z_angles(overlaps, charges)
        wanted = wanted * np.exp(1j * angles @ charges)
    if condition.density is not None:
        return float(np.linalg.norm(columns - wanted) ** 2 / 2), angles
    overlap = np.vdot(wanted, columns)
    if is_open:
        return max(0.0, float(1 - overlap.real)), angles
    return float(np.linalg.norm(columns - overlap * wanted) ** 2), angles


def _across_phases(form: Transcription, state: Complexes, derivative: Complexes) -> float:
    free = [np.ones(form.space.levels), *([] if form.end.z_charges is None else form.end.z_charges)]
    turns = 1j * _charges(np.array(free), form.space.is_open)[:, None] * state
    basis = np.ascontiguousarray(turns).reshape(len(free), -1).view(float).T
    change = np.ascontiguousarray(derivative).ravel().view(float)
    if not np.isfinite(change).all():
        return np.nan
    return float(np.linalg.norm(change - basis @ np.linalg.lstsq(basis, change)[0]))
