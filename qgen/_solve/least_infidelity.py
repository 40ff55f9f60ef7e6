"""The least infidelity, or a formula's best value, and the smoothest pulse just short of it."""

from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Reals
from qgen._errors import note
from qgen._problem.model import Problem
from qgen._result.result import Result, amended
from qgen._transcription.control_problem import Aim, plan_problem
from qgen._transcription.end_formula import HEADROOM
from qgen._transcription.transcription import Transcription, transcribe

from .attempts import best_found, feasible, is_solution, miss_of
from .device import DevicePlanner
from .diagnosis import likely_cause, waypoint_cause
from .pulse_search import COLD_GAP, PulseSearch
from .pulses import pulse_and_starts
from .replay import Replay
from .watch import Watch

# Of the infidelity, or of what the pulse gains over none if that is less. With the error of the
# least infidelity, it stays within 1%.
MARGIN = 8e-3
_WIDENINGS = 8  # of a formula's range
_RESOLVED = 1e-3  # the least gain, beside the infidelity, that the search finds to 1%


def least_infidelity(problem: Problem, guess: Any, starts: int | None, watch: Watch) -> Result:
    form = transcribe(problem)
    pulse, starts = pulse_and_starts(form, guess, starts)
    try:
        nearest = _nearest(problem, form, pulse, starts, watch)
        for _ in range(_WIDENINGS):
            if not (scale := form.end.scale) or miss_of(nearest, form) > HEADROOM / 10:
                break
            # The formula goes beyond what any state that was tried had suggested.
            form = form.with_end(scale=scale._replace(best=scale.value(-1.5), unit=4 * scale.unit))
            nearest = _nearest(problem, form, np.asarray(nearest.controls), starts, watch)
        if nearest.status == "out_of_reach":
            return _blaming_waypoints(problem, nearest) or nearest
        return _smoothest(problem, form, nearest, starts, watch)
    finally:
        watch.clear()


def second_try(problem: Problem, failure: Result, watch: Watch) -> Result:
    """Least squares can stall just short of a goal, and for an ensemble it lowers the mean and not
    the worst. So a failure goes on to its least infidelity, and only then gets its diagnosis."""
    form, pulse = transcribe(problem), np.asarray(failure.controls)
    assert form.device is not None
    try:
        if blamed := _blaming_waypoints(problem, failure):
            return blamed
        if form.end.weight is None and (form.end.goal or form.space.is_open):
            nearest = _nearest(problem, form, pulse, 1, watch)
            least = miss_of(nearest, form)
            if is_solution(nearest) and least <= (form.end.goal or 0):
                planner = DevicePlanner(form.with_end(least=least))
                result = planner.from_nearby(problem, np.asarray(nearest.controls), watch)
                stalled = amended(nearest, **feasible("stalled", watch.cause))
                return amended(result if is_solution(result) else stalled, starts=failure.starts)
            if is_solution(nearest) and least < miss_of(failure, form):
                attempt = {"status": failure.status, "starts": failure.starts}
                failure = amended(nearest, **attempt, message=best_found(form, least))
        cause = likely_cause(problem, np.asarray(failure.controls), watch)
    finally:
        watch.clear()
    return amended(failure, message=f"{failure.message}. {cause}")


def _blaming_waypoints(problem: Problem, failure: Result) -> Result | None:
    cause = waypoint_cause(problem, np.asarray(failure.controls))
    return amended(failure, message=cause) if cause else None


def _smoothest(
    problem: Problem, form: Transcription, nearest: Result, starts: int | None, watch: Watch
) -> Result:
    if not is_solution(nearest):
        return nearest
    if form.end.goal is not None and nearest.infidelity > form.end.goal:
        message = f"the least infidelity found is {nearest.infidelity:.3g}, above the end's"
        status = "interrupted" if watch.has_stopped else "out_of_reach"
        return amended(nearest, status=status, message=message)
    found = miss_of(nearest, form)
    goal = found + MARGIN * _stake(form, found)
    goal = min(max(goal, limits.INFIDELITY), form.end.goal or 1 - 1e-9)
    least = found if limits.INFIDELITY < goal > found else None
    planner = DevicePlanner(form.with_end(goal=goal, least=least))
    result = planner.from_nearby(problem, np.asarray(nearest.controls), watch)
    if goal == limits.INFIDELITY and starts != 1:  # an exact pulse leaves much to choose
        others = planner.by_sqp(problem, None, starts, watch, persists=False)
        result = min(result, others, key=lambda each: (not is_solution(each), each.action))
    if nearest.converged and is_solution(result):
        return amended(result, starts=nearest.starts)
    reason = watch.cause if watch.has_stopped else "the search stalled"
    aim = f"{problem.objective} value" if form.end.scale else "least infidelity"
    message = f"feasible: it is not known to be the smoothest of {aim}, as {reason}"
    result = result if is_solution(result) else nearest
    return amended(result, status="feasible", message=message, starts=nearest.starts)


def _stake(form: Transcription, least: float) -> float:
    """Of a weakly polarised state, most of the infidelity is beyond any pulse."""
    rest = np.clip(0, *form.as_device.limits.bounds)
    idle = Replay.of(form.with_end(weight=None), rest).infidelities[:, -1].max()
    gain = idle - least
    if form.end.scale:
        return float(max(gain, 1e-6 * least))
    if form.start.density is not None and gain < _RESOLVED * least:
        note(
            "objective",
            f"the best pulse found lowers the infidelity only from {idle:.6g} by {max(gain, 0):.2g}"
            ", which is too little to optimise. If the start is weakly polarised, scale its "
            "polarisation up",
        )
    return float(np.clip(gain, _RESOLVED * least, least))


def _nearest(
    problem: Problem, form: Transcription, pulse: Reals | None, starts: int | None, watch: Watch
) -> Result:
    """Levenberg and Marquardt's method gets there if it is zero, and else near enough to go on."""
    assert form.device is not None
    bare = form.for_targets_alone()
    exact = bare.with_end(goal=limits.INFIDELITY)
    weighted = bare.with_end(weight=0.0, goal=None)
    first = PulseSearch(exact)
    halving = first.widely(first.admitted(pulse), starts, watch, False, until_feasible=True)
    search = PulseSearch(weighted, plan_problem(weighted, Aim("infidelity")))
    nearest = halving.nearest(1 if halving.has_arrived else halving.tried)
    given = [search.solver.admitted(each, 1e-6) for each in nearest]
    last = search.widely(given, len(given), watch, persists=False, warm_gap=COLD_GAP)
    planner = DevicePlanner(form.with_end(weight=0.0, goal=None))
    attempt = planner.priced(search.finished(last, watch))
    return planner.result(problem, attempt, halving.tried, watch)
