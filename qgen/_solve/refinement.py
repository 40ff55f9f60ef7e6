"""Refine the grid until an estimate of its error meets the tolerance."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qgen._geometry import geodesics
from qgen._problem.model import Problem
from qgen._result.result import Result, amended
from qgen._result.trajectory import tracked_paths
from qgen._transcription.terms import action_unit
from qgen._transcription.transcription import transcribe

# Richardson's estimate is exact only in the limit, so it is raised by this much.
_SAFETY = 1.25


def refine(result: Result, again: Callable[[Problem, Result], Result]) -> Result:
    """Each grid is a multiple of the first, so waypoints stay on it and nodes can be compared."""
    problem = result.problem
    assert problem.tolerance is not None
    form = transcribe(problem)
    base, most = form.steps, form.most_steps // form.steps
    multiple, wanted, estimate = 1, 2.0, None
    while result.converged:
        finer = min(max(math.ceil(wanted), 2 * multiple), most)
        if finer < 1.2 * multiple:
            found = "cannot be estimated" if estimate is None else f"is still {estimate:.2g}"
            return amended(
                result,
                status="tolerance_not_met",
                message=f"the error {found} at {base * multiple} steps, and the limit is "
                f"{form.most_steps}. Use a larger tolerance or a smoother potential",
                error_estimate=estimate,
            )
        coarse, result = result, again(replace(result.problem, steps=base * finer), result)
        estimate = _SAFETY * _difference(coarse, result, base) / ((finer / multiple) ** 2 - 1)
        if result.converged and estimate <= problem.tolerance:
            return amended(result, error_estimate=estimate)
        multiple, wanted = finer, 1.1 * finer * math.sqrt(estimate / problem.tolerance)
    if result.status == "feasible":
        message = f"the error cannot be estimated: the last solve was only {result.message}"
        return amended(result, status="tolerance_not_met", message=message)
    return result


def _difference(coarse: Result, fine: Result, base: int) -> float:
    """The larger of the action's relative change, and the farthest that a shared node moved."""
    first, second = (
        tracked_paths(each)[:, :: each.problem.steps // base] for each in (coarse, fine)
    )
    form = transcribe(fine.problem)
    if form.space.is_open:
        moved = float(np.linalg.norm(first - second, axis=(-2, -1)).max()) / math.sqrt(2)
    else:
        moved = form.space.scale * float(geodesics.distance(first, second).max())
    size = sum(map(abs, fine.action_parts.values())) + 1e-12 * action_unit(form)
    return max(moved, abs(fine.action - coarse.action) / size)
