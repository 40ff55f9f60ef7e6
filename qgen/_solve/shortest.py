"""The shortest pulse: the least time scale, and then the smoothest pulse just beyond it."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from qgen._arrays import Reals
from qgen._errors import InputError
from qgen._problem.model import Problem, lasting
from qgen._result.result import Result, amended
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


def shortest(problem: Problem, guess: Any, starts: int | None, watch: Watch) -> Result:
    form = transcribe(problem)
    # No duration helps a start or an end that is within a clearance, and `keep_clear` says so.
    is_hopeless = fixed_state_inside(form, at_any_duration=True)
    search = DurationSearch(form, Walls({}) if is_hopeless else Walls.of(form), watch)
    pulse, starts = pulse_and_starts(search.form, guess, starts)
    given = guess.problem.duration if isinstance(guess, Result) else problem.duration
    try:
        found = search.least(min(given, problem.duration), pulse, starts)
        if math.isinf(found.duration):
            # The whole duration may only just do. If it does not, this says why.
            result = DevicePlanner(search.form).solve(problem, pulse, starts, watch)
            if result.status == "out_of_reach":
                result = second_try(problem, result, watch)
            if not is_solution(result):
                return result
            found = search.least(problem.duration, np.asarray(result.controls), 1)
            if math.isinf(found.duration):
                return _not_shortest(result, "no shorter one was found from it", watch)
        result = _smoothest(problem, found, search.walls, watch)
    finally:
        watch.clear()
    if found.duration < VANISHING * problem.duration:
        message = (
            f"there is no shortest pulse: the target is met in {found.duration:.3g}, and in ever "
            "less. Limit each control that can do it, or see that the end is not the start"
        )
        result = amended(result, status="no_shortest", message=message)
    elif is_solution(result) and search.walls.onsets and violations(result):
        result = _not_clear(result, watch)
    elif is_solution(result):
        warn_of_unlimited_controls(search.form)
        if not found.is_minimum:
            result = _not_shortest(result, "the search for it stalled", watch)
    return amended(result, starts=search.starts)


def _smoothest(problem: Problem, found: Found, walls: Walls, watch: Watch) -> Result:
    """At the first duration beyond the least for which it is found."""
    if problem.sample_time is None:
        durations = found.duration * (1 + MARGIN * np.array([1, 4, 16, 64, 256]))
    else:
        count = max(2, math.ceil(found.duration / problem.sample_time * (1 - MARGIN)))
        durations = problem.sample_time * (count + np.array([0, 1, 2, 3, 5, 8, 13, 21]))
    if watch.has_stopped and problem.sample_time is None:  # there is no time to move the pulse
        durations = np.append(found.duration, durations)
    durations = np.unique(np.append(durations, problem.duration).clip(0, problem.duration))
    for index, duration in enumerate(durations):
        with suppress(InputError):  # the limits may leave no pulse of that duration
            result = _lasting(problem, float(duration), found.pulse, walls, watch)
            if is_solution(result) and not (walls.onsets and violations(result)):
                is_late = index > (0 if problem.sample_time is None else 2)
                reason = f"none was found between {found.duration:.6g} and it"
                return _not_shortest(result, reason, watch) if is_late else result
    if is_solution(result) or problem.sample_time is not None:
        return result
    # Smoothing has lost the targets at every duration, but the shortest pulse itself meets them.
    fixed = lasting(problem, found.duration)
    planner = DevicePlanner(transcribe(fixed))
    attempt = Attempt("stalled", found.pulse, np.zeros(0), [], np.zeros((0, 4)))
    unsmoothed = planner.result(fixed, planner.priced(attempt), 1, watch)
    return unsmoothed if is_solution(unsmoothed) else result


def _lasting(problem: Problem, duration: float, pulse: Reals, walls: Walls, watch: Watch) -> Result:
    ratio = duration / problem.duration
    steps = problem.steps if problem.sample_time is None else round(ratio * problem.steps)
    fixed = lasting(problem, duration, steps=type(problem.steps)(steps))
    return DevicePlanner(transcribe(fixed)).within_walls(
        fixed, resampled(pulse, steps), walls, watch
    )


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
