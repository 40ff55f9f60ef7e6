"""`solve`: from a problem to its best path."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from qgen import _limits as limits
from qgen._emit.catalog import Kernel
from qgen._errors import SolveError
from qgen._problem import values
from qgen._problem.model import Problem, checked_problem
from qgen._result.result import Result
from qgen._transcription.transcription import Transcription, transcribe

from .clearance import keep_clear, shortfalls
from .device import DeviceSolver
from .intrinsic import IntrinsicSolver
from .lifted import LiftedSolver
from .refinement import refine
from .search import LocalSolver, best_of

_solvers: WeakKeyDictionary[Problem, LocalSolver] = WeakKeyDictionary()


def solve(
    problem: Problem, starts: int | None = None, *, guess: Any = None, check: bool = True
) -> Result:
    """Find the path or pulse of least action.

    Parameters
    ----------
    starts : how many local solves to choose from. 1 is a single one, from the geodesic or from
        the guess. The default searches round each side of the obstacles, unless there is a guess.
    guess : a warm start: an earlier result, states evenly spaced in time, or a device's amplitudes
    check : if false, a failure is returned with its status, instead of raised

    Raises
    ------
    SolveError : no start converged. The message gives the remedy, and `.result` the attempt.
    """
    result = plan(checked_problem(problem), checked_starts(starts), guess, bytearray(1), True)
    return checked(result) if check else result


def checked(result: Result) -> Result:
    if not result.converged:
        raise SolveError(f"{result.status}: {result.message}", result)
    return result


def checked_starts(starts: Any) -> int | None:
    if starts is None or (type(starts) is int and 1 <= starts <= limits.STARTS):
        return starts
    return values.whole_number(starts, "starts", 1, limits.STARTS)


def plan(
    problem: Problem, starts: int | None, guess: Any, cancelled: bytearray, threads: bool
) -> Result:
    """`solve`, which another thread can stop by setting `cancelled[0]`."""

    def search(problem: Problem, guess: Any, budget: int) -> Result:
        solver = _local_solver(problem)
        found = best_of(solver, guess, budget, cancelled, threads)
        return solver.result(problem, found.best, found.count)

    def locally(problem: Problem, earlier: Result) -> Result:
        return search(problem, earlier, 1)

    def widely(problem: Problem, earlier: Result) -> Result:
        return search(problem, earlier, starts or default_starts(transcribe(problem)))

    has_guess = guess is not None or any(each.guess is not None for each in problem.controls)
    result = search(
        problem, guess, starts or (1 if has_guess else default_starts(transcribe(problem)))
    )
    if problem.tolerance is None:
        return keep_clear(result, widely)
    result = refine(keep_clear(result, widely), locally)
    # A finer grid moves the path a little, which can cost it the clearance.
    while result.converged and shortfalls(result):
        result = keep_clear(result, locally)
        if result.converged:
            result = refine(locally(replace(result.problem, steps=problem.steps), result), locally)
    return result


def default_starts(form: Transcription) -> int:
    """Fewer where each costs more."""
    levels = form.space.levels
    if form.method == "lifted":
        return 24 if levels <= 3 else 12 if levels <= 5 else 6
    if form.method == "device":
        return 32 if levels <= 4 else 12 if levels <= 8 else 6
    return 48 if levels <= 4 else 32 if levels <= 8 else 20 if levels <= 16 else 12


def kernels_of(form: Transcription) -> list[Kernel]:
    """The kernels for the problem's dimension and potentials."""
    families = {"intrinsic": ["intrinsic"], "lifted": ["intrinsic", "driven"], "device": ["driven"]}
    sized = (Kernel(family, form.space.levels - 1) for family in families[form.method])
    return [*sized, *(cost.kernel for _, cost in form.costs)]


def _local_solver(problem: Problem) -> LocalSolver:
    """It is made once for each problem."""
    if (solver := _solvers.get(problem)) is None:
        form = transcribe(problem)
        kinds: dict[str, Callable[[Transcription], LocalSolver]] = {
            "intrinsic": IntrinsicSolver,
            "lifted": LiftedSolver,
            "device": DeviceSolver,
        }
        solver = _solvers[problem] = kinds[form.method](form)
    return solver
