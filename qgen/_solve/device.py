"""Local solves for a device: the smoothest pulse that its own controls allow."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from qgen._errors import InputError
from qgen._problem import geodesics, values
from qgen._problem.model import Problem
from qgen._problem.values import Complexes, Reals
from qgen._report.result import Result

from .attempts import Attempt, record
from .driven import Drive, resampled
from .search import Search

_FIRST_PENALTY = 100
_REPLAY_TOLERANCE = 1e-12


def bounds_of(problem: Problem) -> Reals:
    """(2, m)."""
    return np.array([control.bounds or (-np.inf, np.inf) for control in problem.controls]).T


def operators_of(problem: Problem) -> Complexes:
    return np.array([control.operator for control in problem.controls])


def drive_of(problem: Problem) -> Drive:
    return Drive(problem, problem.drift, operators_of(problem), bounds_of(problem), cayley=False)


def pulses(drive: Drive) -> Iterator[Reals]:
    """Endless smooth pulses that vanish at both ends, from gentle to strong."""
    random = np.random.default_rng(0)
    steps, controls = drive.system.steps, len(drive.problem.controls)
    orders = np.arange(1, 5)
    modes = np.sin(np.pi * np.outer((np.arange(steps) + 0.5) / steps, orders)) / orders
    room = np.abs(drive.system.bounds).max(axis=0)
    for index in count():
        shape = modes @ random.normal(size=(len(orders), controls))
        size = np.minimum((0.4, 0.8, 1.6, 0.2)[index % 4], room)
        yield drive.amplitude * size * shape / np.abs(shape).max(axis=0)


class DeviceSolver:
    """Its unknown, and a guess, is the controls' amplitudes (K, m)."""

    def __init__(self, problem: Problem, drive: Drive | None = None) -> None:
        self.problem, self._drive = problem, drive or drive_of(problem)
        self._pulser = self._drive.compiled()
        self._default = next(pulses(self._drive))
        if any(control.guess is not None for control in problem.controls):
            given = (np.zeros(1) if each.guess is None else each.guess for each in problem.controls)
            self._default = np.hstack([resampled(pulse[:, None], problem.steps) for pulse in given])

    def first_guess(self, guess: Any) -> Reals:
        if guess is None:
            return self._default
        pulse = guess.controls if isinstance(guess, Result) else values.real_array(guess, "guess")
        if pulse is None or pulse.shape[1:] != self._default.shape[1:] or not len(pulse):
            raise InputError(
                f"guess: found shape {getattr(pulse, 'shape', None)}, want amplitudes "
                f"(steps, {len(self.problem.controls)})"
            )
        return resampled(pulse, self.problem.steps)

    def explore(self, search: Search, has_guess: bool) -> None:
        guesses = pulses(self._drive)
        next(guesses)
        search.extend(guesses, search.budget)

    def attempts(self, guesses: list[Any], cancelled: bytearray) -> list[Attempt]:
        attempt = self._drive.attempt
        return [attempt(self._pulser, guess, _FIRST_PENALTY, cancelled) for guess in guesses]

    def result(self, attempt: Attempt, starts: int) -> Result:
        """The states and the fidelity are those of a replay, by diagonalising each step."""
        problem, drive = self.problem, self._drive
        controls = np.clip(np.nan_to_num(attempt.point), *bounds_of(problem))
        hamiltonians = problem.drift + np.tensordot(controls, operators_of(problem), 1)
        unitaries = geodesics.evolution(hamiltonians, problem._step)
        miss = max(
            (
                problem._infidelity(stop, unitaries[node])
                for node, stop in problem._stops[1:]
                if stop.weight is None
            ),
            default=0,
        )
        if attempt.status == "converged" and not miss <= _REPLAY_TOLERANCE:
            attempt = attempt._replace(status="out_of_reach")
        outcome = record(problem, attempt._replace(miss=miss), starts, drive.labels, drive.unit)
        path = unitaries @ problem._first_kets[0]
        return Result(problem, outcome, path, hamiltonians, controls, unitaries)
