"""One local solve, the ways in which it can end, and what to do about each."""

from typing import Any, NamedTuple

from qgen._problem.landscape import undefined_place
from qgen._problem.model import Problem
from qgen._problem.values import Complexes, Reals
from qgen._report.result import Record

# By the index of Outcome in templates/steps.pxi.j2.
OUTCOMES = ("converged", "iteration_limit", "stalled", "not_finite", "interrupted", "out_of_reach")

_REMEDIES = {
    "converged": "converged to a minimum",
    "iteration_limit": "Newton's method ran out of iterations. Try a lower strength or sharpness, "
    "more steps or more starts, or pass a nearby solution as the guess",
    "stalled": "no step lowers the action, though the path is not a minimum. A potential may "
    "jump or have a corner along it: make it smooth, or write its corners with Abs, Max and Min",
    "too_coarse": "neighbouring nodes are nearly orthogonal, so the grid does not resolve the "
    "path. Use more steps",
    "out_of_reach": "no pulse was found that meets the target. The duration may be too short, the "
    "bounds too tight, or the controls unable to reach it; a weight settles for the nearest",
    "interrupted": "the solve was interrupted",
}


class Attempt(NamedTuple):
    """`point` is the solver's own unknown. `parts` and `history` are in the kernels' units."""

    status: str
    point: Any
    path: Complexes
    parts: list[float]
    history: Reals
    miss: float = 0  # the infidelity with which exact targets are met

    @property
    def value(self) -> float:
        return sum(self.parts)


def record(
    problem: Problem, attempt: Attempt, starts: int, labels: tuple[str, ...], unit: float
) -> Record:
    if attempt.status == "not_finite":
        place = undefined_place(problem, attempt.path)
        message = f"{place}. Guard the formula with Piecewise or Max, or scale it down"
    else:
        message = _REMEDIES[attempt.status]
    if attempt.status != "converged" and attempt.miss > 1e-12:
        message += f". The best fidelity found is {1 - attempt.miss:.10g}"
    return Record(attempt.status, message, starts, labels, attempt.parts, attempt.history, unit)
