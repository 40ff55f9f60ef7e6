"""A device of any size, prepared for the solver that works by sparse products."""

import math
from itertools import islice

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Reals
from qgen._compile.loader import load
from qgen._emit.catalog import SPARSE_SOLVER
from qgen._problem.sizes import most_series_steps
from qgen._transcription.costs import DISTANCE
from qgen._transcription.drive import Drive
from qgen._transcription.sparse_drive import sparse_drive
from qgen._transcription.transcription import Transcription

from .pulses import racing_pulses
from .search import core_count

_STARTS = ((3e7, 48), (1e8, 32), (1e9, 24), (3e9, 10), (math.inf, 4))  # by operations
_MEMORY = 2**30  # for all threads


class SparseSolver:
    """A device, prepared for races."""

    def __init__(self, form: Transcription, drive: Drive) -> None:
        assert form.device is not None
        self.drive, self.description = drive, sparse_drive(form, form.device, drive)
        self.compiled = load(SPARSE_SOLVER).SparseSolver(load(DISTANCE).kernel, self.description)
        self.threads = max(1, min(core_count(), _MEMORY // self.compiled.memory))

    @property
    def default_starts(self) -> int:
        """Fewer where an iteration costs more, by a rough count of its operations."""
        given = self.description
        (columns, _, levels), steps = given.initial.shape, len(given.smoothness.quadrature) - 1
        controls, terms = len(given.operators), np.ptp(given.spectra[0]) / 2 + 15
        series = 8 * terms * len(given.pattern.columns) * (levels + 2 * controls * columns + 48)
        operations = steps * (series + 4 * controls * (2 * levels * columns) ** 2)
        return next(starts for most, starts in _STARTS if operations < most)

    def pulses(self, count: int, strong: bool = False) -> list[Reals]:
        return list(islice(racing_pulses(self.description, strong), count))


def drift_angle(form: Transcription) -> float:
    """How far the drift turns a state in one step, at most."""
    assert form.device is not None
    return float(np.ptp(np.linalg.eigvalsh(form.device.drift))) * form.step


def can_race(form: Transcription) -> bool:
    assert form.device is not None
    most = most_series_steps(form.space.levels, len(form.start.kets), len(form.device.names))
    return form.steps <= most and drift_angle(form) <= limits.SERIES_ANGLE
