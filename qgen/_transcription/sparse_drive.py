"""A device of any size, with its operators by their non-zero entries."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen

from .barrier import Barrier, barrier
from .device import TURN, Device
from .drive import Drive, Smoothness
from .generators import Generators, Indices, generators, single_exponentials
from .terms import Term
from .transcription import Transcription

_STRETCH_SCALE = 0.3


class Aim(NamedTuple):
    """What is minimised. For the duration, the least and the greatest stretch of the grid."""

    name: str = "action"
    stretches: tuple[float, float] | None = None


class PulseTarget(NamedTuple):
    node: int
    weight: float  # negative if it has none
    has_goal: bool
    state: Reals
    charges: Reals


class SparseDrive(NamedTuple):
    """See Device in qgen/_core/pulse/model.pxd. The units are those of a `Drive`."""

    aim: str
    generators: Generators
    exponentials: Reals
    first_exponentials: Indices
    start_time: float
    smoothness: Smoothness
    initial: Reals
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
    if hamiltonian.terms:
        scales = device.natural_sizes(form.duration) / drive.amplitude
    else:
        radii = (
            np.ptp(np.linalg.eigvalsh(form.step * drive.amplitude * hamiltonian.operators), 1) / 2
        )
        scales = TURN / (form.steps * radii)
    widths = np.ptp(drive.bounds, axis=0)
    scales = np.minimum(scales, np.where(widths, widths, np.inf))
    bounds, smoothness = limits.bounds, drive.smoothness
    if aim.stretches:
        bounds = np.dstack([bounds, np.outer(aim.stretches, np.ones(form.steps))])
        scales = np.append(scales, _STRETCH_SCALE)
        smoothness = smoothness._replace(beyond=frozen(np.zeros((2, len(scales)))))
    goal = squared_residual(form.end.goal or 0)
    has_barrier = not device.is_plain or aim.name != "action"
    reach, longest = np.abs(drive.bounds).max(axis=0), aim.stretches and aim.stretches[1]
    return SparseDrive(
        aim.name,
        generators(hamiltonian, form.step, drive.amplitude, reach, longest),
        *single_exponentials(form.steps),
        start_time=drive.start_time,
        smoothness=smoothness,
        initial=split(form.start.kets),
        bounds=frozen(bounds),
        has_barrier=has_barrier,
        barrier=barrier(limits if has_barrier else None, bounds, scales),
        scales=frozen(scales),
        terms=drive.terms,
        targets=tuple(_targets(form, drive, aim)),
        goal=goal,
        headroom=0 if form.end.least is None else goal - squared_residual(form.end.least),
    )


def squared_residual(infidelity: float) -> float:
    """2 - 2 sqrt(fidelity), without cancellation."""
    return 2 * infidelity / (1 + math.sqrt(1 - infidelity))


def split(kets: Complexes) -> Reals:
    """A state as the solver has it."""
    return frozen(np.stack([kets.real, kets.imag], axis=1) / math.sqrt(len(kets)))


def joined(states: Reals, levels: int) -> Complexes:
    """(..., columns, levels), from the solver's states (..., size)."""
    parts = states.reshape(*states.shape[:-1], -1, 2, levels)
    return np.asarray((parts[..., 0, :] + 1j * parts[..., 1, :]) * math.sqrt(parts.shape[-3]))


def _targets(form: Transcription, drive: Drive, aim: Aim) -> Iterator[PulseTarget]:
    for stop in form.stops[1:]:
        if len(stop.kets) == drive.columns:  # or else it is one of the drive's terms
            z_charges: Iterable[Reals] = [] if stop.z_charges is None else stop.z_charges
            charges = frozen(np.array([np.ones(form.space.levels), *z_charges]))
            weight = -1 if stop.weight is None else stop.weight / drive.unit
            weight = 1 if aim.name == "infidelity" and stop is form.end else weight
            yield PulseTarget(stop.node, weight, stop.goal is not None, split(stop.kets), charges)
