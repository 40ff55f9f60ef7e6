"""One local solve, the ways in which it can end, and what to do about each."""

from typing import Any, NamedTuple

from qgen._arrays import Complexes, Reals
from qgen._result.result import SOLVED, Record, Result
from qgen._transcription.landscape import undefined_place
from qgen._transcription.transcription import Transcription

EXACT = 1e-12  # the infidelity within which an exact target is met
_REMEDIES = {
    "converged": "converged to a minimum",
    "iteration_limit": "Newton's method ran out of iterations. Try "
    "more steps or more starts, or pass a nearby solution as the guess",
    "stalled": "no step lowers the action, though the path is not a minimum. A potential may "
    "jump or have a corner along it: make it smooth, or write its corners with Abs, Max and Min",
    "too_coarse": "neighbouring nodes are nearly orthogonal, so the grid does not resolve the "
    "path. Use more steps",
    "out_of_reach": "no pulse was found that meets the target",
    "interrupted": "the solve was stopped before it had found a solution",
}


class Attempt(NamedTuple):
    """`point` is the solver's own unknown. `parts` and `history` are in the kernels' units."""

    status: str
    point: Any
    path: Complexes
    parts: list[float]
    history: Reals
    infidelity: float = 0  # with which exact targets are met
    time_scale: float = 1  # the multiple of its problem's duration that a shortest pulse lasts

    @property
    def value(self) -> float:
        return sum(self.parts)


def feasible(status: str, cause: str) -> dict[str, Any]:
    """The record's entries for what meets the targets, though its solve ended with the status."""
    reasons = {"interrupted": cause, "iteration_limit": "it ran out of iterations"}
    reason = reasons.get(status, "no step lowers the action any further")
    message = f"feasible: it meets the targets, but is not known to be a minimum, as {reason}"
    return {"status": "feasible", "message": message}


def best_found(form: Transcription, miss: float, failure: str = _REMEDIES["out_of_reach"]) -> str:
    if form.end.scale:
        return f"{failure}. The best value found is {form.end.scale.value(miss):.8g}"
    return f"{failure}. The best fidelity found is {1 - miss:.10g}, an infidelity of {miss:.3g}"


def miss_of(result: Result, form: Transcription) -> float:
    """Its infidelity, or what stands for that where the end is a formula."""
    if form.end.scale and result.formula_values is not None:
        return float(form.end.scale.miss(result.formula_values).max())
    return result.infidelity


def is_solution(result: Result) -> bool:
    return result.status in SOLVED


def record(
    form: Transcription, attempt: Attempt, starts: int, labels: tuple[str, ...], unit: float
) -> Record:
    if attempt.status == "not_finite":
        place = undefined_place(form, attempt.path)
        message = f"{place}. Guard the formula with Piecewise or Max, or scale it down"
    else:
        message = _REMEDIES[attempt.status]
    if attempt.status == "out_of_reach" and form.speed_limit:
        message = "no path was found that keeps the speed limit. Raise it, or the duration"
    if attempt.status == "iteration_limit" and form.costs:
        message += ". A lower strength or sharpness may help too"
    if attempt.status != "converged" and attempt.infidelity > EXACT:
        message = best_found(form, attempt.infidelity, message)
    return Record(attempt.status, message, starts, labels, attempt.parts, attempt.history, unit)
