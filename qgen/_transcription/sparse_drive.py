"""A device of any size, with its operators by their non-zero entries."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Reals, frozen
from qgen._geometry.unitaries import spectral_width

from .barrier import Barrier, barrier
from .device import TURN, Device
from .drive import Drive, Smoothness
from .generators import Generators, Indices, generators, single_exponentials
from .member import columns_of
from .member_generators import MemberGenerators, member_generators, real_state
from .terms import Term
from .transcription import Transcription

_STRETCH_SCALE = 0.3
_ANY_RESIDUAL = 8.0  # a goal that every pulse meets


class Aim(NamedTuple):
    """What is minimised. For the duration, the least and the greatest stretch of the grid."""

    name: str = "action"
    stretches: tuple[float, float] | None = None


class PulseTarget(NamedTuple):
    node: int
    member: int
    block: int
    has_impurity: bool
    weight: float  # negative if it has none
    has_goal: bool
    state: Reals
    charges: Reals


class SparseDrive(NamedTuple):
    """See Device in qgen/_core/pulse/model.pxd. The units are those of a `Drive`."""

    aim: str
    generators: Generators | MemberGenerators
    exponentials: Reals
    first_exponentials: Indices
    start_time: float
    smoothness: Smoothness
    initial: Reals
    columns: int
    tracked_every: int
    bounds: Reals
    has_barrier: bool
    barrier: Barrier
    scales: Reals
    terms: tuple[Term, ...]
    targets: tuple[PulseTarget, ...]
    goal: float
    headroom: float


def sparse_drive(form: Transcription, device: Device, drive: Drive, aim: Aim) -> SparseDrive:
    """With one exponential to a step. More can be put in their place."""
    hamiltonian, limits = device.hamiltonian, device.limits.in_units_of(drive.amplitude)
    scales = _scales(form, device, drive)
    bounds, smoothness = limits.bounds, drive.smoothness
    if aim.stretches:
        bounds = np.dstack([bounds, np.outer(aim.stretches, np.ones(form.steps))])
        scales = np.append(scales, _STRETCH_SCALE)
        smoothness = smoothness._replace(beyond=frozen(np.zeros((2, len(scales)))))
    is_open, members = form.space.is_open, device.members
    goal = squared_residual(form.end.goal or 0, is_open)
    headroom = 0 if form.end.least is None else goal - squared_residual(form.end.least, is_open)
    conditions: list[Any] = [{condition.place: condition for condition in form.conditions}]
    has_barrier = not device.is_plain or aim.name != "action"
    reach, longest = np.abs(drive.bounds).max(axis=0), aim.stretches and aim.stretches[1]
    terms: Generators | MemberGenerators
    if members:
        sizes, conditions = (
            device.parameter_sizes(form.duration),
            [each.conditions for each in members.each],
        )
        systems = [each.extended(sizes) for each in members.each]
        terms = member_generators(
            systems,
            form.space,
            form.step,
            form.steps,
            drive.amplitude,
            bool(longest),
            members.nominal.origin,
        )
        if aim.name == "infidelity" and len(conditions) > 1:
            goal, headroom = _ANY_RESIDUAL, 0
        headroom = headroom or goal
    else:
        terms = generators(hamiltonian, form.step, drive.amplitude, reach, longest)
    return SparseDrive(
        aim.name,
        terms,
        *single_exponentials(form.steps),
        start_time=drive.start_time,
        smoothness=smoothness,
        initial=frozen(
            np.array([real_state(columns_of(own[0], is_open), is_open) for own in conditions])
        ),
        columns=drive.columns ** (1 + is_open),
        tracked_every=1 + is_open * drive.columns,
        bounds=frozen(bounds),
        has_barrier=has_barrier,
        barrier=barrier(limits if has_barrier else None, bounds, scales),
        scales=frozen(scales),
        terms=drive.terms,
        targets=tuple(_targets(form, drive, aim, conditions)),
        goal=goal,
        headroom=headroom,
    )


def _scales(form: Transcription, device: Device, drive: Drive) -> Reals:
    """Each control's natural size, or the room between its bounds if that is less."""
    if device.hamiltonian.terms:
        sizes = device.natural_sizes(form.duration) / drive.amplitude
    else:
        spreads = spectral_width(form.step * drive.amplitude * device.hamiltonian.operators)
        sizes = TURN / (form.steps * (spreads / 2))
    widths = np.ptp(drive.bounds, axis=0)
    return np.asarray(np.minimum(sizes, np.where(widths, widths, np.inf)))


def squared_residual(infidelity: float, is_open: bool) -> float:
    """For kets that is 2 - 2 sqrt(fidelity), without cancellation."""
    return 2 * infidelity / (1 if is_open else 1 + math.sqrt(1 - infidelity))


def _targets(
    form: Transcription, drive: Drive, aim: Aim, members: list[Any]
) -> Iterator[PulseTarget]:
    """For each member's own conditions. A weight is shared among them."""
    assert form.device is not None
    is_open, nominal = form.space.is_open, form.device.members and form.device.members.nominal
    # A condition with fewer kets is one of the drive's terms.
    conditions = [
        condition for condition in form.conditions[1:] if len(condition.kets) == drive.columns
    ]
    for member, own in enumerate(members):
        for condition in conditions:
            z_charges: Iterable[Reals] = [] if condition.z_charges is None else condition.z_charges
            charges = frozen(np.array([np.ones(form.space.levels), *z_charges]))
            weight = (
                -1 if condition.weight is None else condition.weight / (drive.unit * len(members))
            )
            has_goal = condition.goal is not None
            if aim.name == "infidelity" and condition is form.end:
                weight, has_goal = (1, False) if len(members) == 1 else (-1, True)
            state = real_state(columns_of(own[condition.place], is_open), is_open)
            has_impurity = is_open and own[condition.place].density is None
            yield PulseTarget(
                condition.node, member, 0, has_impurity, weight, has_goal, state, charges
            )
        for block, _ in enumerate(nominal.derivatives, 1 + nominal.origin) if nominal else ():
            yield PulseTarget(form.steps, member, block, False, -1, False, state, charges)
