"""Local solves for a device: the smoothest pulse that its own controls allow."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from qgen._arrays import Reals
from qgen._errors import InputError
from qgen._geometry.unitaries import evolution
from qgen._problem import values
from qgen._problem.model import Problem
from qgen._result.result import Result
from qgen._transcription.drive import Drive, plan_drive
from qgen._transcription.transcription import Transcription

from .attempts import Attempt, record
from .driven import DriveSolver, resampled
from .search import Search

_FIRST_PENALTY = 100
_REPLAY_TOLERANCE = 1e-12


def pulses(drive: Drive) -> Iterator[Reals]:
    """Endless smooth pulses that vanish at both ends, from gentle to strong."""
    random = np.random.default_rng(0)
    steps, controls = len(drive.smoothness.quadrature) - 1, drive.bounds.shape[1]
    orders = np.arange(1, 5)
    modes = np.sin(np.pi * np.outer((np.arange(steps) + 0.5) / steps, orders)) / orders
    room = np.abs(drive.bounds).max(axis=0)
    for index in count():
        shape = modes @ random.normal(size=(len(orders), controls))
        size = np.minimum((0.4, 0.8, 1.6, 0.2)[index % 4], room)
        yield drive.amplitude * size * shape / np.abs(shape).max(axis=0)


class DeviceSolver:
    """Its unknown, and a guess, is the controls' amplitudes (K, m)."""

    def __init__(self, form: Transcription, drive: Drive | None = None) -> None:
        assert form.device is not None
        self._form, self._device = form, form.device
        self._solver = DriveSolver(form, drive or plan_drive(form, form.device))
        self._default = next(pulses(self._solver.drive))
        if any(guess is not None for guess in form.device.guesses):
            given = (np.zeros(1) if guess is None else guess for guess in form.device.guesses)
            self._default = np.hstack([resampled(pulse[:, None], form.steps) for pulse in given])

    def first_guess(self, guess: Any) -> Reals:
        if guess is None:
            return self._default
        pulse = guess.controls if isinstance(guess, Result) else values.real_array(guess, "guess")
        if pulse is None or pulse.shape[1:] != self._default.shape[1:] or not len(pulse):
            raise InputError(
                f"guess: found shape {getattr(pulse, 'shape', None)}, want amplitudes "
                f"(steps, {len(self._device.names)})"
            )
        return resampled(pulse, self._form.steps)

    def explore(self, search: Search, has_guess: bool) -> None:
        guesses = pulses(self._solver.drive)
        next(guesses)
        search.extend(guesses, search.budget)

    def attempts(self, guesses: list[Any], cancelled: bytearray) -> list[Attempt]:
        return [self._solver.attempt(guess, _FIRST_PENALTY, cancelled) for guess in guesses]

    def result(self, problem: Problem, attempt: Attempt, starts: int) -> Result:
        """The states and the fidelity are those of a replay, by diagonalising each step."""
        form, drive = self._form, self._solver.drive
        controls = np.clip(np.nan_to_num(attempt.point), *self._device.bounds)
        hamiltonians = self._device.hamiltonians(controls)
        unitaries = evolution(hamiltonians, form.step)
        exact = (stop for stop in form.stops[1:] if stop.weight is None)
        worst = max((form.infidelity(stop, unitaries[stop.node]) for stop in exact), default=0)
        if attempt.status == "converged" and not worst <= _REPLAY_TOLERANCE:
            attempt = attempt._replace(status="out_of_reach")
        outcome = record(form, attempt._replace(infidelity=worst), starts, drive.labels, drive.unit)
        return Result(
            problem, outcome, unitaries @ form.start.ket, hamiltonians, controls, unitaries
        )
