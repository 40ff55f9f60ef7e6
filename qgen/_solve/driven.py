"""Local solves of a drive, by Newton's method on Riccati's recursion."""

from itertools import islice
from typing import Any

import numpy as np

from qgen._arrays import Reals
from qgen._compile.loader import load
from qgen._emit.catalog import PULSE_SOLVER, STATUSES
from qgen._transcription.costs import DISTANCE
from qgen._transcription.drive import Drive
from qgen._transcription.terms import sized_kernel
from qgen._transcription.transcription import Transcription

from .attempts import Attempt, with_constants
from .pulses import gentle_pulses
from .search import Search

ITERATIONS = 1500
_FIRST_PENALTY, _FIRST_BARRIER = 100, 1e-2


class DriveSolver:
    """Amplitudes come and go in the problem's units."""

    def __init__(self, form: Transcription, drive: Drive) -> None:
        self.drive = drive
        kernels = sized_kernel("driven", form).kernel, load(DISTANCE).kernel
        self.compiled = load(PULSE_SOLVER).PulseSolver(*kernels, drive)

    def attempt(self, amplitudes: Reals, penalty: float, cancelled: bytearray) -> Attempt:
        """The barrier is finite only strictly within the bounds, so the guess is moved there."""
        drive = self.drive
        lower, upper = drive.bounds
        margin = 2 * _FIRST_BARRIER * np.minimum(upper - lower, 1)
        scaled = np.clip(amplitudes / drive.amplitude, lower + margin, upper - margin, order="C")
        barrier = _FIRST_BARRIER * np.isfinite(drive.bounds).any()
        outcome, parts, history, infidelity, path = self.compiled.solve(
            scaled, penalty, barrier, ITERATIONS, cancelled
        )
        found = scaled * drive.amplitude, path, parts, history, infidelity
        return with_constants(drive, Attempt(STATUSES[outcome], *found))


class SmallDeviceSolver:
    """A local solver for a search. Its unknown, and a guess, is the amplitudes (K, m)."""

    def __init__(self, form: Transcription, drive: Drive) -> None:
        self._solver = DriveSolver(form, drive)
        self._default = next(gentle_pulses(drive))

    def first_guess(self, guess: Any) -> Any:
        return self._default if guess is None else guess

    def explore(self, search: Search, has_guess: bool) -> None:
        search.extend(islice(gentle_pulses(self._solver.drive), 1, None), search.budget)

    def attempts(self, guesses: list[Any], cancelled: bytearray) -> list[Attempt]:
        return [self._solver.attempt(guess, _FIRST_PENALTY, cancelled) for guess in guesses]
