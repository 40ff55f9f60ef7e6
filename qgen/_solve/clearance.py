"""Raise a barrier until the path keeps its distance, as the avoidance propositions allow."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._problem.model import Problem
from qgen._problem.potentials import Bump
from qgen._result.result import Result, amended
from qgen._transcription.terms import action_unit
from qgen._transcription.transcription import Transcription, transcribe

from .attempts import is_solution
from .watch import Watch

_ROUNDS = 16
_GROWTH = 3


def keep_clear(result: Result, again: Callable[[Problem, Result], Result], watch: Watch) -> Result:
    """From a solution, one that honours every `clearance`. Its problem has the strengths and
    sharpnesses that were used."""
    problem = result.problem
    for _ in range(_ROUNDS):
        if not is_solution(result) or not (short := violations(result)):
            return result
        if watch.has_stopped:
            break
        if reason := fixed_state_inside(transcribe(problem)) or _too_narrow_bump(problem):
            return amended(result, status="no_clearance", message=reason)
        potentials = [
            _raised(index, potential, transcribe(problem)) if index in short else potential
            for index, potential in enumerate(result.problem.potentials)
        ]
        previous, result = result, again(replace(result.problem, potentials=potentials), result)
        if not is_solution(result):
            result = previous
            break
    if not (short := violations(result)):
        return result
    index, distance = next(iter(short.items()))
    if watch.has_stopped:
        message = f"the clearance of potential[{index}] was not yet kept when {watch.cause}"
        return amended(result, status="interrupted", message=message)
    used: Any = result.problem.potentials[index]
    return amended(
        result,
        status="no_clearance",
        message=f"at strength {used.strength:.3g} and sharpness {used.sharpness:g} the path still "
        f"comes within {distance:.4g} of potential[{index}], whose clearance is "
        f"{used.clearance:g}. The obstacles may wall off the end, or the path may hop over one "
        "between two nodes: use a larger radius or more steps",
    )


def violations(result: Result) -> dict[int, float]:
    """The closest approach to each potential whose clearance is not kept."""
    short: dict[int, float] = {}
    wanted = [getattr(potential, "clearance", None) for potential in result.problem.potentials]
    for approach in result.approaches if any(wanted) else ():
        if approach.distance < short.get(approach.potential, wanted[approach.potential] or 0):
            short[approach.potential] = approach.distance
    return short


def fixed_state_inside(form: Transcription, at_any_duration: bool = False) -> str | None:
    """What to say if a state that must be met lies within a clearance."""
    for obstacle in form.obstacles:
        clearance = getattr(form.potentials[obstacle.potential], "clearance", None)
        is_fixed = obstacle.track is None or not at_any_duration
        for condition in (form.conditions if is_fixed else [form.start]) if clearance else ():
            distances = obstacle.distance(condition.kets, condition.node * form.step)
            if condition.is_exact and (gap := form.space.scale * distances.min()) < clearance:
                name = {0: "the start", form.steps: "the end"}.get(condition.node, "a waypoint")
                return (
                    f"{name} is {gap:.4g} from potential[{obstacle.potential}], inside its "
                    f"clearance of {clearance:g}. Move it, give it a weight, or ask for less"
                )
    return None


def _too_narrow_bump(problem: Problem) -> str | None:
    for index, potential in enumerate(problem.potentials):
        if isinstance(potential, Bump) and (potential.clearance or 0) >= potential.radius:
            return (
                f"potential[{index}] is zero beyond its radius of {potential.radius:g}, so it "
                f"cannot keep a clearance of {potential.clearance:g}. Use a larger radius"
            )
    return None


def _raised(index: int, potential: Any, form: Transcription) -> Any:
    """Beyond the rim only the tail pushes, and a sharper barrier would have less of one."""
    rim = next(each.rim for each in form.obstacles if each.potential == index)
    is_within_rim = potential.clearance < form.space.scale * rim
    sharpness = min(potential.sharpness + is_within_rim, limits.SHARPNESS)
    least = action_unit(form) / form.duration  # a potential is an action in a time
    if isinstance(potential, Bump):
        strength = max(potential.strength, np.log(least)) + np.log(_GROWTH)
    else:
        strength = max(potential.strength, least) * _GROWTH
    return replace(potential, strength=strength, sharpness=sharpness)
