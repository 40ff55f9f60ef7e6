"""The shortest pulse: the least time scale, and then the smoothest pulse just beyond it."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Reals
from qgen._errors import InputError
from qgen._problem.model import Problem, lasting
from qgen._result.result import SOLVED, Result, amended
from qgen._transcription.transcription import transcribe

from .attempts import Attempt, is_solution
from .caveats import warn_of_unlimited_controls
from .clearance import fixed_state_inside, violations
from .device import DevicePlanner
from .least_duration import MARGIN, VANISHING, DurationSearch, Found
from .least_infidelity import second_try
from .pulses import pulse_and_starts, resampled
from .walls import Walls
from .watch import Watch

_IN_TURN = 24  # numbers of samples that are all tried, from the least. Later ones are ever sparser.
_LATER = np.array([4, 16, 64, 256])  # margins


def shortest(problem: Problem, guess: Any, starts: int | None, watch: Watch) -> Result:
    """It is never worse than a guess that meets the targets."""
    pulse, starts = pulse_and_starts(transcribe(problem), guess, starts)
    given = min(guess.duration if isinstance(guess, Result) else math.inf, problem.duration)
    try:
        result = _shortest_found(problem, pulse, given, starts, watch)
        is_better = result.status in (*SOLVED, "no_shortest") and result.duration <= given
        if pulse is None or is_better:
            return result
        return _guess_if_it_serves(problem, pulse, given, watch) or result
    finally:
        watch.clear()


def _shortest_found(
    problem: Problem, pulse: Reals | None, given: float, starts: int | None, watch: Watch
) -> Result:
    """Any pulse to start from lasts the `given` duration."""
    form, has_clock = transcribe(problem), problem.sample_time is not None
    # No duration helps a start or an end that is within a clearance, and `keep_clear` says so.
    is_hopeless = fixed_state_inside(form, at_any_duration=True)
    search = DurationSearch(form, has_clock, Walls({}) if is_hopeless else Walls.of(form), watch)
    found = None if pulse is None else search.least_from(pulse, given, starts)
    if found is None or math.isinf(found.duration):
        found = search.least(starts)
    if math.isinf(found.duration):
        # The whole duration may only just do. If it does not, this says why.
        result = DevicePlanner(form).solve(problem, pulse, starts, watch)
        if result.status == "out_of_reach":
            result = second_try(problem, result, watch)
        if not is_solution(result):
            return result
        found = search.least_from(np.asarray(result.controls), problem.duration, 1)
        if math.isinf(found.duration):
            return _not_shortest(result, "no shorter one was found from it", watch)
    if has_clock:
        result = _on_the_clock(problem, found, search.walls, starts, watch)
    else:
        result = _smoothest(problem, found, search.walls, watch)
    if found.duration < VANISHING * search.first:
        message = (
            f"there is no shortest pulse: the target is met in {found.duration:.3g}, and in ever "
            "less. Limit each control that can do it, or see that the end is not the start"
        )
        result = amended(result, status="no_shortest", message=message)
    elif is_solution(result) and search.walls.onsets and violations(result):
        result = _not_clear(result, watch)
    elif is_solution(result):
        warn_of_unlimited_controls(form)
        if not found.is_minimum and not has_clock:
            result = _not_shortest(result, "the search for it stalled", watch)
    return amended(result, starts=search.starts)


def _smoothest(problem: Problem, found: Found, walls: Walls, watch: Watch) -> Result:
    """Just beyond the least duration. If that fails, it is the shortest pulse itself."""
    durations = [found.duration] * watch.has_stopped + [found.duration * (1 + MARGIN)]
    for duration in np.minimum([*durations, found.duration], problem.duration).tolist():
        with suppress(InputError):  # the limits may leave no pulse of that duration
            if _serves(result := _lasting(problem, duration, found.pulse, walls, watch), walls):
                return result
    if _serves(result := _as_it_is(lasting(problem, found.duration), found.pulse, watch), walls):
        return result
    # It has not kept a clearance, for which more time makes room.
    later = np.append(found.duration * (1 + MARGIN * _LATER), problem.duration)
    for duration in np.unique(later.clip(0, problem.duration)).tolist():
        with suppress(InputError):
            if _serves(result := _lasting(problem, duration, found.pulse, walls, watch), walls):
                reason = f"none was found between {found.duration:.6g} and it"
                return _not_shortest(result, reason, watch)
    return result


def _on_the_clock(
    problem: Problem, found: Found, walls: Walls, starts: int | None, watch: Watch
) -> Result:
    """The fewest samples that will do. A few more can fail where fewer do, so each number gets a
    search of its own."""
    assert problem.sample_time is not None
    clock = problem.sample_time
    results: dict[int, Any] = {}

    def serves(count: int, pulse: Reals) -> bool:
        if count not in results:
            results[count] = None
            with suppress(InputError):  # the limits may leave no pulse of that duration
                result = _lasting(problem, count * clock, pulse, walls, watch)
                if not _serves(result, walls) and not watch.has_stopped:
                    planner = DevicePlanner(transcribe(result.problem))
                    result = planner.by_sqp(result.problem, None, starts, watch, persists=False)
                if is_solution(result) and not _serves(result, walls):
                    pulse = np.asarray(result.controls)
                    result = _lasting(problem, count * clock, pulse, walls, watch)
                results[count] = result
        return results[count] is not None and _serves(results[count], walls)

    least = max(2, math.ceil(found.duration / clock * (1 - MARGIN)))
    extra = np.append(np.arange(_IN_TURN), np.geomspace(_IN_TURN, limits.STEPS, 16).astype(int))
    counts = np.unique((least + extra).clip(0, problem.steps))
    count = next((each for each in counts.tolist() if serves(each, found.pulse)), None)
    if count is None:
        fixed = lasting(problem, problem.duration)
        result = DevicePlanner(transcribe(fixed)).solve(fixed, None, starts, watch)
        if not _serves(result, walls):
            return second_try(fixed, result, watch) if result.status == "out_of_reach" else result
        count, results[problem.steps] = problem.steps, result
    while count > 2 and not watch.has_stopped and serves(count - 1, results[count].controls):
        count -= 1
    fewest: Result = results[count]
    if watch.has_stopped or count > least + _IN_TURN:
        return _not_shortest(fewest, f"none was found between {found.duration:.6g} and it", watch)
    return fewest


def _serves(result: Result, walls: Walls) -> bool:
    return is_solution(result) and not (walls.onsets and violations(result))


def _over(problem: Problem, duration: float) -> Problem:
    steps = problem.steps if problem.sample_time is None else round(duration / problem.sample_time)
    return lasting(problem, duration, steps=type(problem.steps)(steps))


def _lasting(problem: Problem, duration: float, pulse: Reals, walls: Walls, watch: Watch) -> Result:
    fixed = _over(problem, duration)
    planner = DevicePlanner(transcribe(fixed))
    return planner.within_walls(fixed, resampled(pulse, fixed.steps), walls, watch)


def _as_it_is(problem: Problem, pulse: Reals, watch: Watch) -> Result:
    planner = DevicePlanner(transcribe(problem))
    attempt = Attempt("stalled", resampled(pulse, problem.steps), np.zeros(0), [], np.zeros((0, 4)))
    return planner.result(problem, planner.priced(attempt), 1, watch)


def _guess_if_it_serves(
    problem: Problem, pulse: Reals, duration: float, watch: Watch
) -> Result | None:
    """Smoothed, in the duration that it came with."""
    walls = Walls.of(transcribe(problem))
    with suppress(InputError):  # that duration may not suit the clock
        smoothed = _lasting(problem, duration, pulse, walls, watch)
        for result in (smoothed, _as_it_is(smoothed.problem, pulse, watch)):
            if _serves(result, walls):
                return _not_shortest(result, "no shorter one was found from the guess", watch)
    return None


def _not_shortest(result: Result, reason: str, watch: Watch) -> Result:
    reason = watch.cause if watch.has_stopped else reason
    message = f"feasible: it meets the targets, but is not known to be the shortest, as {reason}"
    return amended(result, status="feasible", message=message)


def _not_clear(result: Result, watch: Watch) -> Result:
    index, distance = next(iter(violations(result).items()))
    if watch.has_stopped:
        message = f"the clearance of potential[{index}] was not yet kept when {watch.cause}"
        return amended(result, status="interrupted", message=message)
    message = (
        f"no pulse was found that keeps the clearance of potential[{index}]: the best comes within "
        f"{distance:.4g}. Allow a longer duration, or ask for less. The controls may also have no "
        "way round it"
    )
    return amended(result, status="no_clearance", message=message)
