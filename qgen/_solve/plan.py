"""`solve`: from a problem to its best path."""

from dataclasses import replace
from typing import Any

from qgen._emit.catalog import Kernel
from qgen._errors import SolveError
from qgen._problem import limits, values
from qgen._problem.model import Problem
from qgen._report.result import Result

from .clearance import keep_clear, shortfalls
from .device import DeviceSolver
from .intrinsic import IntrinsicSolver
from .lifted import LiftedSolver
from .refinement import refine
from .search import LocalSolver, best_of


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


def checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise values.refusal("problem", problem, "a qgen.Problem, such as qgen.load returns")
    return problem


def checked_starts(starts: Any) -> int | None:
    if starts is None or (type(starts) is int and 1 <= starts <= limits.STARTS):
        return starts
    return values.whole_number(starts, "starts", 1, limits.STARTS)


def plan(
    problem: Problem, starts: int | None, guess: Any, cancelled: bytearray, threads: bool
) -> Result:
    """`solve`, which another thread can stop by setting `cancelled[0]`."""

    def search(problem: Problem, guess: Any, budget: int) -> Result:
        solver = problem._prepared(_local_solver)
        found = best_of(solver, guess, budget, cancelled, threads)
        return solver.result(found.best, found.count)

    def locally(problem: Problem, earlier: Result) -> Result:
        return search(problem, earlier, 1)

    def widely(problem: Problem, earlier: Result) -> Result:
        return search(problem, earlier, starts or default_starts(problem))

    has_guess = guess is not None or any(each.guess is not None for each in problem.controls)
    result = search(problem, guess, starts or (1 if has_guess else default_starts(problem)))
    if problem.tolerance is None:
        return keep_clear(problem, result, widely)
    result = refine(keep_clear(problem, result, widely), locally)
    # A finer grid moves the path a little, which can cost it the clearance.
    while result.converged and shortfalls(result):
        result = keep_clear(problem, result, locally)
        if result.converged:
            result = refine(locally(replace(result.problem, steps=problem.steps), result), locally)
    return result


def default_starts(problem: Problem) -> int:
    """Fewer where each costs more."""
    levels = problem._space.levels
    if problem.method == "lifted":
        return 24 if levels <= 3 else 12 if levels <= 5 else 6
    if problem.space == "device":
        return 32 if levels <= 4 else 12 if levels <= 8 else 6
    return 48 if levels <= 4 else 32 if levels <= 8 else 20 if levels <= 16 else 12


def kernels_of(problem: Problem) -> list[Kernel]:
    """The kernels for the problem's dimension and potentials."""
    space = problem._space
    families = {"intrinsic": ["intrinsic"], "lifted": ["intrinsic", "driven"], None: ["driven"]}
    sized = (Kernel(family, space.levels - 1) for family in families[problem.method])
    return [*sized, *(summand.kernel for _, summand in problem._summands)]


def _local_solver(problem: Problem) -> LocalSolver:
    if problem.space == "device":
        return DeviceSolver(problem)
    return LiftedSolver(problem) if problem.method == "lifted" else IntrinsicSolver(problem)
