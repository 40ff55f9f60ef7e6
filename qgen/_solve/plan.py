"""`solve`: from a problem to its best path."""

from dataclasses import replace
from functools import partial
from typing import Any

from qgen import _limits as limits
from qgen._emit.catalog import Kernel
from qgen._errors import InputError, SolveError
from qgen._problem import values
from qgen._problem.model import Problem, checked_problem, prepared
from qgen._result.result import Result, amended
from qgen._transcription.generators import coefficient_kernel
from qgen._transcription.lagrangian import lagrangian_kernel
from qgen._transcription.terms import sized
from qgen._transcription.transcription import Transcription, transcribe

from .attempts import EXACT, feasible, is_solution
from .caveats import warn_of_dressing
from .choose import for_sqp
from .clearance import keep_clear, violations
from .device import DevicePlanner
from .free_duration import best_duration
from .free_parameters import with_free_parameters
from .intrinsic import IntrinsicSolver
from .least_infidelity import least_infidelity, second_try
from .lifted import LiftedSolver
from .refinement import refine
from .replay import replay_seconds
from .search import best_of, default_starts
from .sensitivity import check_jumps_stay, full_or_coherent
from .shortest import shortest
from .watch import Watch

_SOLVER_KINDS = {"intrinsic": IntrinsicSolver, "lifted": LiftedSolver, "device": DevicePlanner}
_OBJECTIVES = {"duration": shortest} | dict.fromkeys(
    ("infidelity", "greatest", "least"), least_infidelity
)


def solve(
    problem: Problem,
    starts: int | None = None,
    *,
    guess: Any = None,
    check: bool = True,
    seconds: float | None = None,
) -> Result:
    """Find the path or pulse of least action.

    Parameters
    ----------
    problem : Problem
        What to plan.
    starts : int, optional
        How many local solves to choose from. 1 is a single one, from the geodesic or from the
        guess. The default searches round each side of the obstacles, unless there is a guess.
    guess : Result or array_like, optional
        A warm start: an earlier result, states (any, n + 1) evenly spaced in time, or a device's
        amplitudes (any, m).
    check : bool, default True
        If false, a failure is returned with its status, and is not raised.
    seconds : float, optional
        Stop searching after this wall time, and return the best so far. For a device Ctrl-C does
        the same. What meets the targets without being a known minimum has the status "feasible".

    Returns
    -------
    Result
        The best local minimum that was found.

    Raises
    ------
    SolveError
        Nothing was found that meets the problem. It gives the remedy, and `.result` the attempt.

    Examples
    --------
    >>> flip = qgen.Problem(space="bloch", duration=1, start=[0, 0, 1], end=[0, 0, -1])
    >>> round(qgen.solve(flip).action / np.pi**2, 2)  # 6 in the continuous limit
    6.0
    """
    watch = Watch()
    arguments = checked_problem(problem), checked_starts(starts), guess, watch
    if seconds is None:
        result = plan(*arguments)
    else:
        seconds = values.positive_number(seconds, "seconds")
        with watch.limited_to(seconds, replay_seconds(transcribe(problem))):
            result = plan(*arguments)
    return checked(result) if check else result


def checked(result: Result) -> Result:
    if not is_solution(result):
        raise SolveError(f"{result.status}: {result.message}", result)
    return result


def checked_starts(starts: Any) -> int | None:
    if starts is None or (type(starts) is int and 1 <= starts <= limits.STARTS):
        return starts
    return values.whole_number(starts, "starts", 1, limits.STARTS)


def plan(problem: Problem, starts: int | None, guess: Any, watch: Watch) -> Result:
    """`solve`, which another thread can stop."""
    result = _refined(problem, starts, guess, watch)
    if problem.space == "device" and problem.basis is None and is_solution(result):
        warn_of_dressing(result)
    return result


def _refined(problem: Problem, starts: int | None, guess: Any, watch: Watch) -> Result:
    """With its clearances kept, and on a grid that meets its tolerance."""

    def locally(problem: Problem, earlier: Result) -> Result:
        return _search(problem, earlier, 1, watch)

    def widely(problem: Problem, earlier: Result) -> Result:
        return _search(problem, earlier, starts or default_starts(transcribe(problem)), watch)

    if problem.insensitive:
        check_jumps_stay(problem)
    if is_one_search(problem):
        return _search(problem, guess, starts, watch)
    if _has_moving_end(problem):
        raise InputError("end.state: moves with t, which only a closed loop can follow")
    result = keep_clear(_search(problem, guess, starts, watch), widely, watch)
    if problem.tolerance is None:
        return result
    tried, result = result.starts, refine(result, locally)
    # A finer grid moves the path a little, which can cost it the clearance.
    while result.converged and violations(result):
        result = keep_clear(result, locally, watch)
        if result.converged:
            result = refine(locally(replace(result.problem, steps=problem.steps), result), locally)
    return amended(result, starts=tried)


def is_one_search(problem: Problem) -> bool:
    """Whether `plan` has nothing to do before or after its search."""
    for potential in problem.potentials:
        if getattr(potential, "clearance", None):
            return False
    return not (problem.tolerance or _has_moving_end(problem))


def _has_moving_end(problem: Problem) -> bool:
    return isinstance(getattr(problem.end, "state", None), tuple)


def kernels_of(form: Transcription) -> list[Kernel]:
    """The kernels for the problem's dimension and potentials."""
    families = [] if form.device else ["intrinsic"]
    if form.method != "intrinsic" and for_sqp(form).propagator == "dense":
        families.append("dense")
    of_n = (sized(family, form) for family in families)
    hamiltonian = form.device and form.device.hamiltonian
    if form.device and form.device.members:
        hamiltonian = form.device.members.nominal.extended(
            form.device.parameter_sizes(form.duration)
        )
    coefficients = [coefficient_kernel(hamiltonian)] if hamiltonian and hamiltonian.terms else []
    own = [lagrangian_kernel(form.lagrangian)] if form.lagrangian else []
    costs = [*(cost for _, cost in form.costs), *filter(None, [form.end.cost])]
    costs += [form.pulse_cost.cost] if form.pulse_cost else []
    return [*of_n, *coefficients, *own, *(cost.kernel for cost in costs)]


def _search(problem: Problem, guess: Any, starts: int | None, watch: Watch) -> Result:
    if problem.free:
        with_free = best_duration if "duration" in problem.free else with_free_parameters
        return with_free(problem, guess, starts, partial(_search, watch=watch), watch)
    if problem.collapse and problem.insensitive and problem.sensitivity is None:
        return full_or_coherent(problem, lambda each: _search(each, guess, starts, watch), watch)
    if problem.objective in _OBJECTIVES:
        return _OBJECTIVES[problem.objective](problem, guess, starts, watch)
    form = transcribe(problem)
    if (solver := prepared(problem).get("solver")) is None:
        solver = prepared(problem)["solver"] = _SOLVER_KINDS[form.method](form)
    if isinstance(solver, DevicePlanner):
        pulse = solver.solve(problem, guess, starts, watch)
        return second_try(problem, pulse, watch) if pulse.status == "out_of_reach" else pulse
    budget = starts or (default_starts(form) if guess is None else 1)
    found = best_of(solver, guess, budget, watch.cancelled, watch.is_alone)
    result: Result = solver.result(problem, found.best, found.count)
    if found.best.status == "interrupted" and found.best.infidelity <= EXACT:
        return amended(result, **feasible("interrupted", watch.cause))
    return result
