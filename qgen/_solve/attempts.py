"""One local solve, the ways in which it can end, and what to do about each."""

from typing import Any, NamedTuple, Protocol

from qgen._problem.landscape import undefined_place
from qgen._problem.model import Problem
from qgen._problem.values import Complexes, Reals
from qgen._report.result import Result

# By the index of Outcome in templates/newton.pxi.j2.
OUTCOMES = ("converged", "iteration_limit", "stalled", "not_finite", "interrupted")

_REMEDIES = {
    "converged": "converged to a minimum",
    "iteration_limit": "Newton's method ran out of iterations. Try a lower strength or sharpness, "
    "more steps or more starts, or pass a nearby solution as the guess",
    "stalled": "no step lowers the action, though the path is not a minimum. A potential may "
    "jump or have a corner along it: make it smooth, or write its corners with Abs, Max and Min",
    "too_coarse": "neighbouring nodes are nearly orthogonal, so the grid does not resolve the "
    "path. Use more steps",
    "interrupted": "the solve was interrupted",
}


class Attempt(NamedTuple):
    """`point` is the solver's own unknown. `parts` and `history` are in the kernels' units."""

    status: str
    point: Any
    path: Complexes
    parts: list[float]
    history: Reals

    @property
    def value(self) -> float:
        return sum(self.parts)


class LocalSolver(Protocol):
    """A problem, prepared for local solves from any number of guesses on any number of threads."""

    problem: Problem

    def attempt(self, guess: Any, cancelled: bytearray) -> Attempt: ...

    def result(self, attempt: Attempt, starts: int) -> Result: ...


def message(problem: Problem, attempt: Attempt) -> str:
    if attempt.status == "not_finite":
        place = undefined_place(problem, attempt.path)
        return f"{place}. Guard the formula with Piecewise or Max, or scale it down"
    return _REMEDIES[attempt.status]
