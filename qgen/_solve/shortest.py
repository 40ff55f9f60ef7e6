"""The shortest pulse: the least time scale, and then the smoothest pulse just beyond it."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Reals
from qgen._errors import InputError
from qgen._problem.model import Problem, lasting
from qgen._result.result import Result, amended
from qgen._transcription.control_problem import Aim, plan_problem
from qgen._transcription.transcription import Transcription, transcribe

from .attempts import is_solution
from .caveats import warn_of_unlimited_controls
from .device import DevicePlanner
from .least_infidelity import second_try
from .pulse_search import PulseSearch
from .pulses import pulse_and_starts, resampled
from .watch import Watch

MARGIN = 8e-4  # of the duration. With the error of the least one, it stays within 0.1%.
_LEAST_SCALE = 0.05
_VANISHING = 1e-7  # of the upper limit
_WIDER_SEARCHES = 6


class Found(NamedTuple):
    """A pulse that meets the targets in a duration. That is infinite if there is none."""

    duration: float
    pulse: Reals
    is_minimum: bool = False


def shortest(problem: Problem, guess: Any, starts: int | None, watch: Watch) -> Result:
    search = _DurationSearch(transcribe(problem), watch)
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
        result = _smoothest(problem, found, watch)
    finally:
        watch.clear()
    if found.duration < _VANISHING * problem.duration:
        message = (
            f"there is no shortest pulse: the target is met in {found.duration:.3g}, and in ever "
            "less. Limit each control that can do it, or see that the end is not the start"
        )
        result = amended(result, status="no_shortest", message=message)
    elif is_solution(result):
        warn_of_unlimited_controls(search.form)
        if not found.is_minimum:
            result = _not_shortest(result, "the search for it stalled", watch)
    return amended(result, starts=search.starts)


class _DurationSearch:
    """Limits that depend on t are those of a nominal duration, which the time scale multiplies."""

    def __init__(self, form: Transcription, watch: Watch) -> None:
        assert form.device is not None
        self.form, self.device, self._watch, self.starts = form, form.device, watch, 0

    def least(self, nominal: float, pulse: Reals | None, starts: int | None) -> Found:
        best = self._shrink(nominal, pulse, starts, math.inf)
        # Starts that are far too long wind round too often, and shrink to longer local minima.
        for index in range(_WIDER_SEARCHES):
            if self._is_over(best):
                return best
            is_at_floor = best.duration < 2 * _LEAST_SCALE * nominal
            nominal, count = best.duration, starts if index == 0 or not is_at_floor else 1
            found = self._shrink(nominal, best.pulse, count, 1.15)
            best = found if found.duration < math.inf else best
            if best.duration > (1 - MARGIN) * nominal or self.device.instrument.is_timed:
                break
        return self._self_consistent(best) if self.device.instrument.is_timed else best

    def _is_over(self, found: Found) -> bool:
        return (
            self._watch.has_stopped
            or not _VANISHING <= found.duration / self.form.duration < math.inf
        )

    def _shrink(
        self, nominal: float, pulse: Reals | None, starts: int | None, most: float
    ) -> Found:
        form = self.form.for_targets_alone().on_grid(nominal, self.form.steps)
        assert form.device is not None
        if form.device.limits.conflict():
            return Found(math.inf, np.zeros(0))
        aim = Aim("duration", (_LEAST_SCALE, min(most, self.form.duration / nominal)))
        search = PulseSearch(form, plan_problem(form, aim))
        halving = search.widely(search.admitted(pulse), starts, self._watch, persists=False)
        attempt, self.starts = search.finished(halving, self._watch), self.starts + halving.tried
        duration = nominal * attempt.time_scale if halving.has_met_targets else math.inf
        return Found(duration, attempt.point, attempt.status == "converged")

    def _self_consistent(self, best: Found) -> Found:
        """The duration that is the least for its own limits."""
        from scipy.optimize import brentq

        known, upper = {}, self.form.duration

        def excess(nominal: float) -> float:
            nonlocal best
            if nominal not in known:
                known[nominal] = found = self._shrink(nominal, best.pulse, 3, 3)
                best = found if found.duration < math.inf else best
            return min(known[nominal].duration / nominal, 3) - 1

        high, low = upper, best.duration
        while low > _VANISHING * upper and excess(low) < 0 and not self._watch.has_stopped:
            high, low = low, 0.8 * low
        if excess(high) < 0 < excess(low):
            brentq(excess, low, high, rtol=3e-5, xtol=1e-9 * low, disp=False)
        least = min((each for each in known if excess(each) <= 3e-5), default=upper)
        return known[least]._replace(duration=least) if least in known else best


def _smoothest(problem: Problem, found: Found, watch: Watch) -> Result:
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
            result = _lasting(problem, float(duration), found.pulse, watch)
            if is_solution(result):
                is_late = index > (0 if problem.sample_time is None else 2)
                reason = f"none was found between {found.duration:.6g} and it"
                return _not_shortest(result, reason, watch) if is_late else result
    return result


def _lasting(problem: Problem, duration: float, pulse: Reals, watch: Watch) -> Result:
    ratio = duration / problem.duration
    steps = problem.steps if problem.sample_time is None else round(ratio * problem.steps)
    fixed = lasting(problem, duration, steps=type(problem.steps)(steps))
    return DevicePlanner(transcribe(fixed)).from_nearby(fixed, resampled(pulse, steps), watch)


def _not_shortest(result: Result, reason: str, watch: Watch) -> Result:
    reason = watch.cause if watch.has_stopped else reason
    message = f"feasible: it meets the targets, but is not known to be the shortest, as {reason}"
    return amended(result, status="feasible", message=message)
