"""What a pulse does to each member of a device, by a replay."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._geometry.unitaries import propagators
from qgen._problem.dynamics import Hamiltonian

from .filter_functions import noise_shares
from .member import Member, columns_of
from .misses import across_phases, compared, formula_value
from .replay import DENSE_LEVELS, TOLERANCE, carried, integrated_steps
from .transcription import Transcription

_BATCH_ENTRIES = 2**17


class Outcome(NamedTuple):
    """`infidelities` has one for each condition of the member. `sensitivities` are the lengths
    of the final state's derivatives, apart from its free phases, by each parameter in its size.
    An end's formula has a `value`, and its miss stands for its infidelity."""

    infidelities: Reals
    z_angles: Reals | None
    sensitivities: Reals
    value: float
    noise_shares: Reals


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
    if len(systems[0].drift) <= DENSE_LEVELS and len({each.lines for each in systems}) == 1:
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
            yield _outcome(form, member, path, controls)


def _outcome(form: Transcription, member: Member, path: Complexes, controls: Reals) -> Outcome:
    """A state on the way to a gate has no infidelity, and counts as 0 like the start."""
    conditions, origin = member.conditions, member.origin * (path.shape[1] > 1)
    end, is_open = conditions[-1], form.space.is_open
    infidelities, angles, value = np.zeros(len(conditions)), None, np.nan
    for condition in (each for each in conditions[1:] if len(each.kets) == len(form.start.kets)):
        if condition.cost is None:
            infidelities[condition.place], angles = compared(
                condition, path[condition.node, 0], is_open
            )
    if form.end.scale:
        value = formula_value(end, path[-1, 0], is_open, form.duration)
        infidelities[-1] = form.end.scale.miss(np.array(value))
    shares = noise_shares(member, controls, form.duration / len(controls))
    infidelities[-1] += shares.sum()
    sensitivities = [
        across_phases(end, path[-1, origin], each, is_open) for each in path[-1, 1 + origin :]
    ]
    return Outcome(infidelities, angles, np.array(sensitivities), value, shares)
