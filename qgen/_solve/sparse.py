"""A device of any size, prepared for the solver that works by sparse products."""

import math
from collections.abc import Iterable
from itertools import chain, cycle, islice

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals
from qgen._compile.loader import load
from qgen._emit.catalog import SPARSE_SOLVER
from qgen._geometry.unitaries import spectral_width
from qgen._problem.sizes import most_series_steps
from qgen._system import core_count
from qgen._transcription.costs import DISTANCE
from qgen._transcription.drive import Drive
from qgen._transcription.generators import Indices, exponentials
from qgen._transcription.member_generators import MemberGenerators, complex_columns
from qgen._transcription.sparse_drive import Aim, sparse_drive
from qgen._transcription.transcription import Transcription

from .pulses import broadband_pulses, racing_pulses

_STARTS = ((3e7, 48), (1e8, 32), (1e9, 24), (3e9, 10), (math.inf, 4))  # by operations
_MEMBER_EFFORT = 8  # how much more an operation counts with members, whose solves take longer
_MEMORY = 2**30  # for all threads
_STRETCHES = (0.95, 0.6, 0.8, 0.4, 0.7)  # of the greatest, at which starts begin
_FEW_MODES = 4  # that the usual starts all have
_ACTION = Aim()


class SparseSolver:
    """A device, prepared for races. Its pulses are in the drive's units.

    If the Hamiltonian depends on the time, `substeps` has a number for each step.
    """

    def __init__(
        self, form: Transcription, drive: Drive, aim: Aim = _ACTION, substeps: Indices | None = None
    ) -> None:
        assert form.device is not None
        self.form, self.drive, self.aim, self.substeps = form, drive, aim, substeps
        self._limits = form.device.limits.in_units_of(drive.amplitude)
        self.description = sparse_drive(form, form.device, drive, aim)
        if substeps is not None:
            began = drive.start_time
            breaks = form.device.hamiltonian.breaks(began, began + form.duration) - began
            rows, firsts = exponentials(breaks, form.step, substeps)
            self.description = self.description._replace(
                exponentials=rows, first_exponentials=firsts
            )
        self.compiled = load(SPARSE_SOLVER).SparseSolver(load(DISTANCE).kernel, self.description)
        self.threads = max(1, min(core_count(), _MEMORY // self.compiled.memory))

    @property
    def default_starts(self) -> int:
        """Fewer where an iteration costs more, by a rough count of its operations."""
        given, generators = self.description, self.description.generators
        levels, columns, controls = generators.levels, given.columns, len(given.scales)
        count, steps = len(given.exponentials), self.form.steps
        if isinstance(generators, MemberGenerators):
            size, unknowns = generators.rows.max(initial=0) + 1, steps * controls
            vectors = (2 + controls) ** 2 * columns + size
            series = 30 * max(1, generators.norms[0]) * len(generators.rows) * vectors
            tangents = (
                steps * size**2 * (size + 4 * controls * columns) + size * columns * unknowns**2
            )
            operations = _MEMBER_EFFORT * (
                max(generators.members, 4) * (count * series + tangents) + unknowns**3
            )
        else:
            terms = np.ptp(generators.spectra[0]) / 2 * steps / count + 15
            series = (
                8 * terms * len(generators.pattern.columns) * (levels + 2 * controls * columns + 48)
            )
            operations = count * series + 4 * steps * controls * (2 * levels * columns) ** 2
        return next(starts for most, starts in _STARTS if operations < most)

    def pulses(self, count: int, strong: bool = False) -> list[Reals]:
        scales = self.description.scales[: len(self._limits.jumps)]
        longest = self.aim.stretches[1] if self.aim.stretches else 1
        pulses: Iterable[Reals] = racing_pulses(self.drive, scales, strong)
        if (modes := math.ceil(_detuning(self.form) * self.form.duration / math.pi)) > _FEW_MODES:
            wide = broadband_pulses(self.drive, scales * (1 + 2 * strong), modes)
            pulses = chain.from_iterable(zip(wide, wide, pulses, strict=False))
        pairs = zip(pulses, cycle(_STRETCHES))
        return [
            self.admitted(pulse, 0.05, longest * share) for pulse, share in islice(pairs, count)
        ]

    def admitted(self, pulse: Reals, margin: float, stretch: float = 1) -> Reals:
        """A nearby pulse within the limits. For a barrier it keeps the margin from them."""
        allowed, scales = self._limits, self.description.scales
        if not self.description.has_barrier:
            return np.clip(pulse, *self.drive.bounds)
        if self.aim.stretches is None:
            return allowed.inside(pulse, margin, scales)
        least, most = self.aim.stretches
        stretch = min(max(stretch, (1 + margin) * least), (1 - margin) * most)
        stretched = allowed._replace(jumps=stretch * allowed.jumps)
        if stretched.conflict():  # the slews need the time, to get within the bounds
            stretch = max(stretch, 1 - 1e-10)
            stretched = allowed._replace(jumps=stretch * allowed.jumps)
        inside = stretched.inside(pulse, margin, scales[:-1])
        return np.column_stack([inside, np.full(len(pulse), stretch)])

    def path(self, pulse: Reals) -> Complexes:
        """(members, K + 1, columns, size), of length 1 in all if pure."""
        members, size = self.description.initial.shape
        states = self.compiled.path(np.ascontiguousarray(pulse))
        return complex_columns(
            states.reshape(members, -1, self.form.steps + 1, size)[:, 0], self.form.space
        )


def _detuning(form: Transcription) -> float:
    """The most by which a member's transition frequencies differ from the nominal ones."""
    assert form.device is not None
    if not form.device.members:
        return 0
    offsets = form.device.members.drifts - form.device.hamiltonian.drift
    return float(spectral_width(offsets).max())


def drift_angle(form: Transcription) -> float:
    """How far the drift turns a state in one step, at most."""
    assert form.device is not None
    return float(spectral_width(form.device.hamiltonian.drift)) * form.step


def can_race(form: Transcription) -> bool:
    assert form.device is not None
    if not form.device.is_plain:  # the problem's own checks have seen to it
        return True
    most = most_series_steps(form.space.levels, len(form.start.kets), len(form.device.names))
    return form.steps <= most and drift_angle(form) <= limits.SERIES_ANGLE
