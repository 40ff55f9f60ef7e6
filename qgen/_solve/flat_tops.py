"""Flat tops that tune two levels into resonance, as a physicist would first try.

A resonance is about 1/duration wide, and may lie hundreds of such widths from rest. So no random
start finds it, and no gradient points to it.
"""

from collections.abc import Iterator
from itertools import chain, combinations, product, zip_longest

import numpy as np

from qgen._arrays import Reals
from qgen._geometry.unitaries import adjoint
from qgen._transcription.control_problem import ControlProblem
from qgen._transcription.transcription import Transcription

_FAR = 16  # radians in the duration. Gentle starts do not shift two levels against each other so.
_GLANCED, _SCANNED = 17, 257  # amplitudes on a line: for its reach, and for its crossings
_MOST_PAIRED = 4  # controls that are also moved two at a time
_DISTINCT = 1 / 8  # of a natural size, between two resonances
_OCCUPIED = 0.05  # the least population of a level that a target has a stake in
_COUPLED = 0.05  # radians in the duration
_SPANNING = 8  # heights across the bounds, for a gate that only comes near a resonance
_PLATEAUS = np.linspace(0.1, 1, 10)  # shares of the duration


def tunings(form: Transcription, problem: ControlProblem) -> list[Reals]:
    """Amplitudes in a solver's units: first those at a resonance, the least first, and then some
    that span the bounds. There are none unless a control can shift the levels far."""
    hamiltonian = form.as_device.hamiltonian
    if not hamiltonian.terms and np.linalg.norm(hamiltonian.drift) * form.duration < _FAR / 2:
        return []
    levels = _Levels(form, problem)
    rest, scales = levels.rest, problem.scales[: len(levels.rest)]
    ends = np.clip(np.outer([-1, 1], scales * levels.spread), *problem.bounds)
    lines = {j: np.where(np.arange(len(rest)) == j, ends, rest) for j in range(len(rest))}
    lines = {j: line for j, line in lines.items() if levels.shift(line) > _FAR}
    # Two qubits may also meet half way.
    pairs = combinations(lines.values(), 2) if len(lines) <= _MOST_PAIRED else ()
    joint = [np.array([rest, a + b - rest]) for pair in pairs for a, b in product(*pair)]
    resonant: list[Reals] = []
    for found in chain.from_iterable(map(levels.crossings, [*lines.values(), *joint])):
        if all(np.abs((found - each) / scales).max() > _DISTINCT for each in resonant):
            resonant.append(found)
    resonant.sort(key=lambda each: float(np.linalg.norm(each - rest)))
    bounded = (line for j, line in lines.items() if np.isfinite(problem.bounds[:, j]).all())
    return resonant + [
        each for line in bounded for each in np.linspace(line[0], line[1], _SPANNING)
    ]


class _Levels:
    """The idle device's eigenstates, and their energies under other amplitudes, to first order.
    Energies are in radians in the duration. A line is the amplitudes at its two ends."""

    def __init__(self, form: Transcription, problem: ControlProblem) -> None:
        self._hamiltonian, self._time = form.as_device.hamiltonian, form.duration / 2
        self._unit, self.rest = problem.amplitude, np.clip(0, *problem.bounds)
        idle = np.nan_to_num(self._hamiltonian.at(self._unit * self.rest, self._time))
        energies, basis = np.linalg.eigh(idle)
        self.spread = float(np.ptp(energies)) * form.duration
        self._matrices = form.duration * adjoint(basis) @ self._hamiltonian.matrices @ basis
        kets = np.concatenate([condition.kets for condition in form.conditions])
        self._occupied = np.flatnonzero((np.abs(kets.conj() @ basis) ** 2).max(axis=0) > _OCCUPIED)

    def shift(self, line: Reals) -> float:
        """The most by which two levels move against each other."""
        energies = self._along(line, _GLANCED)[2]
        return float(np.ptp(energies - energies[0], axis=1).max())

    def crossings(self, line: Reals) -> Iterator[Reals]:
        """Where a level that a target occupies meets one that it is coupled to."""
        amplitudes, factors, energies = self._along(line, _SCANNED)
        for level in self._occupied:
            gaps = energies - energies[:, level, None]
            for index, other in np.argwhere((gaps[1:] > 0) != (gaps[:-1] > 0)):
                if abs(factors[index] @ self._matrices[:, level, other]) > _COUPLED:
                    share = gaps[index, other] / (gaps[index, other] - gaps[index + 1, other])
                    yield amplitudes[index] + share * (amplitudes[1] - amplitudes[0])

    def _along(self, line: Reals, count: int) -> tuple[Reals, Reals, Reals]:
        amplitudes = np.linspace(line[0], line[1], count)
        factors = np.nan_to_num(self._hamiltonian.coefficients(self._unit * amplitudes, self._time))
        return amplitudes, factors, factors @ np.diagonal(self._matrices, 0, 1, 2).real


def flat_tops(problem: ControlProblem, heights: list[Reals]) -> Iterator[tuple[bool, Reals]]:
    """Pulses of many lengths, each with whether it is tapered. The ramps of those fill the rest of
    the duration, and the others are square."""
    rest = np.clip(0, *problem.bounds)
    from_middle = np.abs(2 * (np.arange(problem.steps) + 0.5) / problem.steps - 1)
    for height, plateau in product(heights, _PLATEAUS):
        risen = np.clip((1 - from_middle) / (1.1 - plateau), 0, 1)
        square = np.clip((plateau - from_middle) * problem.steps / 2 + 0.5, 0, 1)
        for is_tapered, shape in ((True, np.sin(np.pi / 2 * risen) ** 2), (False, square)):
            yield is_tapered, rest + np.outer(shape, height - rest)


def in_turns(*sequences: list[Reals]) -> list[Reals]:
    """The first of each, then the second of each, and so on."""
    return [each for each in chain.from_iterable(zip_longest(*sequences)) if each is not None]
