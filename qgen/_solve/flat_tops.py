"""Flat tops that tune two levels into resonance, as a physicist would first try.

A resonance is about 1/duration wide, and may lie hundreds of such widths from rest. So no random
start finds it, and no gradient points to it.
"""

from collections.abc import Iterator
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from qgen._arrays import Reals
from qgen._geometry.unitaries import adjoint
from qgen._transcription.control_problem import ControlProblem
from qgen._transcription.transcription import Transcription

_FAR = 16  # radians in the duration. Gentle starts do not shift two levels against each other so.
_SCANNED = 257  # amplitudes, between which a crossing is interpolated
_OCCUPIED = 0.05  # the least population of a level that a target has a stake in
_COUPLED = 0.05  # radians in the duration
_SPANNING = 8  # heights across the bounds, for a gate that only comes near a resonance
_PLATEAUS = np.linspace(0.1, 1, 10)  # shares of the duration


class Tuning(NamedTuple):
    """One control's amplitude, in a solver's units."""

    control: int
    height: float


def tunings(form: Transcription, problem: ControlProblem) -> list[Tuning]:
    """First those at a resonance, and then some that span the bounds. There are none unless a
    control can shift the levels far."""
    hamiltonian, duration = form.as_device.hamiltonian, form.duration
    if not hamiltonian.terms and np.linalg.norm(hamiltonian.drift) * duration < _FAR / 2:
        return []
    rest = np.clip(0, *problem.bounds)
    energies, basis = np.linalg.eigh(hamiltonian.at(problem.amplitude * rest, duration / 2))
    turns = duration * adjoint(basis) @ hamiltonian.matrices @ basis
    diagonals = np.diagonal(turns, 0, 1, 2).real
    kets = np.concatenate([condition.kets for condition in form.conditions])
    occupied = np.flatnonzero((np.abs(kets.conj() @ basis) ** 2).max(axis=0) > _OCCUPIED)
    resonant: list[Tuning] = []
    spanning: list[Tuning] = []
    for control in range(len(rest)):
        reach = problem.scales[control] * duration * np.ptp(energies)
        lowest, highest = np.clip([-reach, reach], *problem.bounds[:, control])
        heights = np.linspace(lowest, highest, _SCANNED)
        amplitudes = np.where(np.arange(len(rest)) == control, heights[:, None], rest)
        factors = hamiltonian.coefficients(problem.amplitude * amplitudes, duration / 2)
        levels = np.nan_to_num(factors) @ diagonals
        if not np.ptp(levels - levels[0], axis=1).max() > _FAR:
            continue
        found: list[float] = []
        for level in occupied:
            gaps = levels - levels[:, level, None]
            for index, other in np.argwhere((gaps[1:] > 0) != (gaps[:-1] > 0)):
                share = gaps[index, other] / (gaps[index, other] - gaps[index + 1, other])
                height = float(heights[index] + share * (heights[1] - heights[0]))
                is_new = all(abs(height - each) > problem.scales[control] / 8 for each in found)
                if is_new and abs(factors[index] @ turns[:, level, other]) > _COUPLED:
                    found.append(height)
        resonant += (Tuning(control, height) for height in found)
        if np.isfinite(problem.bounds[:, control]).all():
            spanning += (Tuning(control, h) for h in np.linspace(lowest, highest, _SPANNING))
    return sorted(resonant, key=lambda each: abs(each.height - rest[each.control])) + spanning


def flat_tops(problem: ControlProblem, given: list[Tuning]) -> Iterator[tuple[bool, Reals]]:
    """Pulses of many lengths, each with whether it is tapered. The ramps of those fill the rest of
    the duration, and the others are square."""
    rest = np.clip(0, *problem.bounds)
    from_middle = np.abs(2 * (np.arange(problem.steps) + 0.5) / problem.steps - 1)
    for control, height in given:
        for plateau in _PLATEAUS:
            risen = np.clip((1 - from_middle) / (1.1 - plateau), 0, 1)
            square = np.clip((plateau - from_middle) * problem.steps / 2 + 0.5, 0, 1)
            for is_tapered, shape in ((True, np.sin(np.pi / 2 * risen) ** 2), (False, square)):
                pulse = np.tile(rest, (problem.steps, 1))
                pulse[:, control] += shape * (height - rest[control])
                yield is_tapered, pulse


def in_turns(*sequences: list[Reals]) -> list[Reals]:
    """The first of each, then the second of each, and so on."""
    return [each for each in chain.from_iterable(zip_longest(*sequences)) if each is not None]
