"""The duration of least action. Each duration that is tried is a plan of its own."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qgen._errors import InputError
from qgen._problem.free_parameters import free_parameters
from qgen._problem.model import Problem, lasting
from qgen._result.result import Result, amended

from .attempts import feasible, is_solution
from .watch import Watch

Planning = Callable[[Problem, Any, int | None], Result]
_SPACING = 1.4  # the ratio between neighbouring durations of the scan
_MOST_SCANNED = 24
_MOST_VALLEYS = 3
_DOUBT = 1e-5  # of its action, which a solution must gain if it is not known to be a minimum
_TOLERANCE = 1e-6  # of the duration. The action's error is about its square.


def best_duration(
    problem: Problem, guess: Any, starts: int | None, search: Planning, watch: Watch
) -> Result:
    """With a guess or a single start, it only descends from that one's duration."""
    durations = _Durations(problem, search, watch)
    given = guess.problem.duration if isinstance(guess, Result) else problem.duration
    first = min(max(given, durations.lower), durations.upper)
    durations.action(first, guess, starts)
    if starts == 1 or (starts is None and guess is not None):
        if not math.isfinite(durations.action(first)):
            first = durations.upper
        durations.descend(first)
        return durations.result()
    for duration in durations.scan(starts)[:_MOST_VALLEYS]:
        durations.descend(duration)
    # At the best duration another way round the obstacles may have become the better one.
    best = durations.best()
    if durations.action(best) > durations.action(best, None, starts, again=True):
        durations.descend(best)
    return durations.result()


class _Durations:
    def __init__(self, problem: Problem, search: Planning, watch: Watch) -> None:
        assert problem.free is not None
        self._problem, self._search, self._watch = problem, search, watch
        self.lower, self.upper = map(float, problem.free["duration"])
        self.found: dict[float, Result] = {}
        self._actions: dict[float, float] = {}
        self._refusal: InputError | None = None
        self._starts = 0

    def action(
        self, duration: float, guess: Any = None, starts: int | None = 1, again: bool = False
    ) -> float:
        """The least that is known there, which is infinite without a solution."""
        if (again or duration not in self._actions) and not (
            self._watch.has_stopped and self.found
        ):
            self._actions.setdefault(duration, math.inf)
            try:
                fixed = lasting(self._problem, duration, free=free_parameters(self._problem.free))
            except InputError as refusal:  # such as a speed limit that rules this duration out
                self._refusal = refusal
                return math.inf
            result = self._search(fixed, guess, starts)
            self._starts += result.starts
            self.found.setdefault(duration, result)
            action = result.action + (0 if result.converged else _DOUBT * abs(result.action))
            if is_solution(result) and action < self._actions[duration]:
                self.found[duration], self._actions[duration] = result, action
        return self._actions.get(duration, math.inf)

    def best(self) -> float:
        """If none has a solution, the longest."""
        return min(self._actions, key=lambda duration: (self._actions[duration], -duration))

    def scan(self, starts: int | None) -> list[float]:
        """The durations that are no worse than their neighbours, the best first."""
        count = math.ceil(math.log(self.upper / self.lower) / math.log(_SPACING))
        has_solution = False
        for duration in np.geomspace(
            self.upper, self.lower, 1 + min(count, _MOST_SCANNED)
        ).tolist():
            if math.isfinite(self.action(duration, None, starts)):
                has_solution = True
            elif has_solution:  # what is out of reach in this time is so in less
                break
        ordered = sorted(self._actions)
        actions = [math.inf, *(self._actions[duration] for duration in ordered), math.inf]
        lowest = [
            duration
            for index, duration in enumerate(ordered)
            if math.inf > actions[index + 1] <= min(actions[index], actions[index + 2])
        ]
        return sorted(lowest, key=self._actions.__getitem__)

    def descend(self, duration: float) -> None:
        """Follow one valley downhill in strides, and then by Brent's method."""
        from scipy.optimize import minimize_scalar

        if not math.isfinite(least := self.action(duration)):
            return

        def action_at(other: float) -> float:
            nonlocal duration, least
            other = min(max(other, self.lower), self.upper)
            action = self.action(other, self.found[duration], again=other != duration)
            if action < least:
                duration, least = other, action
            return action

        centre = math.nan
        while centre != duration:
            centre = duration
            action_at(centre * _SPACING)
            action_at(centre / _SPACING)
        span = max(self.lower / centre, 1 / _SPACING), min(self.upper / centre, _SPACING)
        unsolved = least + 10 * abs(least) + 1e-300  # stands for no solution
        minimize_scalar(
            lambda ratio: min(action_at(centre * float(ratio)), unsolved),
            bounds=span, method="bounded", options={"xatol": _TOLERANCE},
        )  # fmt: skip

    def result(self) -> Result:
        if not self.found:
            assert self._refusal is not None
            raise self._refusal
        best = self.best() if self.best() in self.found else max(self.found)
        result = copy.copy(self.found[best])
        result.problem = replace(result.problem, free=self._problem.free)
        changes: dict[str, Any] = {"starts": self._starts}
        if is_solution(result) and self._watch.has_stopped:
            changes |= feasible("interrupted", self._watch.cause)
        elif is_solution(result) and best in (self.lower, self.upper):
            side = "shortest" if best == self.lower else "longest"
            changes["message"] = f"{result.message}, at the {side} duration that is allowed"
        return amended(result, **changes)
