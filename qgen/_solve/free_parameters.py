"""Free parameters. While a problem is solved, each one's change is a static unknown."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qgen._problem.devices import Static
from qgen._problem.free_parameters import free_parameters
from qgen._problem.model import Problem
from qgen._result.result import Result, amended, record_of
from qgen._transcription.transcription import transcribe

from .attempts import feasible, is_solution
from .device import DevicePlanner, replayed_result
from .pulses import given_pulse
from .replay import Replay
from .watch import Watch

Planning = Callable[[Problem, Any, int | None], Result]

_DRESSINGS = 8
_SETTLED = 1e-7  # the change of an entry of the dressed basis, from one solve to the next


def with_free_parameters(
    problem: Problem, guess: Any, starts: int | None, search: Planning, watch: Watch
) -> Result:
    """A dressed basis moves with the parameters. It is held in each solve, and then follows."""
    ranges, pulse = free_parameters(problem.free), given_pulse(transcribe(problem), guess)
    values = dict(problem.parameters or {})
    known = guess.parameters if isinstance(guess, Result) else {}
    changes = [
        np.clip(known.get(name, values[name]), *ranges[name]) - values[name] for name in ranges
    ]
    if pulse is not None:
        pulse = np.hstack([pulse, np.tile(changes, (len(pulse), 1))])
    wide, tried = widened(problem), 0
    for _ in range(_DRESSINGS):
        found = search(wide, pulse, starts)
        result, tried = _narrowed(problem, found), tried + found.starts
        before, after = transcribe(found.problem).basis, transcribe(result.problem).basis
        if before is None or after is None or not is_solution(found):
            return amended(result, starts=tried)
        if np.abs(after - before).max() < _SETTLED or watch.has_stopped:
            break
        wide = widened(replace(problem, parameters=result.problem.parameters))
        pulse, starts = np.pad(np.asarray(result.controls), ((0, 0), (0, len(ranges)))), 1
    return amended(_finished(result, watch), starts=tried)


def widened(problem: Problem) -> Problem:
    """With a control for each change."""
    values, ranges = problem.parameters or {}, free_parameters(problem.free)
    statics = [
        Static(name=name + Static.MARK, bounds=(lower - values[name], upper - values[name]))
        for name, (lower, upper) in ranges.items()
    ]
    played = [replace(each, guess=None) for each in problem.controls]
    return replace(problem, controls=[*played, *statics], free=None)


def _narrowed(problem: Problem, found: Result) -> Result:
    """The user's own problem at the parameters that were found, and a replay on it."""
    pulse, count, values = (
        np.asarray(found.controls),
        len(problem.controls),
        problem.parameters or {},
    )
    chosen = {
        name: float(np.clip(found.parameters[name] + change, *limits))
        for (name, limits), change in zip(
            free_parameters(problem.free).items(), pulse[0, count:], strict=True
        )
    }
    fixed = replace(
        found.problem, parameters={**values, **chosen}, controls=problem.controls, free=problem.free
    )
    form, controls = transcribe(fixed), pulse[:, :count].copy()
    return replayed_result(fixed, form, record_of(found), controls, Replay.of(form, controls))


def _finished(result: Result, watch: Watch) -> Result:
    """Onto the targets in its own dressed basis, with the parameters as they are."""
    form = transcribe(result.problem)
    if result.problem.objective not in (None, "action", "duration") and not form.end.goal:
        return result
    last = DevicePlanner(form).from_nearby(result.problem, np.asarray(result.controls), watch)
    if last.converged and not result.converged:
        return amended(last, **feasible("stalled", watch.cause))
    return last
