"""`solve`: from a problem to its best path."""

from itertools import islice
from typing import Any

import numpy as np

from qgen._emit.catalog import Kernel
from qgen._errors import InputError, SolveError
from qgen._problem import geodesics, limits, values
from qgen._problem.model import Problem
from qgen._problem.spaces import kets_of, normalised
from qgen._problem.values import Complexes
from qgen._report.result import Result

from .guesses import Guesses
from .intrinsic import IntrinsicSolver
from .search import Search


def solve(
    problem: Problem, starts: int | None = None, *, guess: Any = None, check: bool = True
) -> Result:
    """Find the path of least action.

    Parameters
    ----------
    starts : how many local solves to choose from. 1 is a single one, from the geodesic or from
        `guess`. The default searches round each side of the obstacles, unless there is a guess.
    guess : a warm start: an earlier result, or states (any number, n + 1) evenly spaced in time
    check : if false, a failure is returned with its status, instead of raised

    Raises
    ------
    SolveError : no start converged. The message gives the remedy, and `.result` the attempt.
    """
    if not isinstance(problem, Problem):
        raise values.refusal("problem", problem, "a qgen.Problem, such as qgen.load returns")
    if starts is not None and not (type(starts) is int and 1 <= starts <= limits.STARTS):
        starts = values.whole_number(starts, "starts", 1, limits.STARTS)
    result = search(problem, starts, guess, bytearray(1))
    if check and not result.converged:
        raise SolveError(f"{result.status}: {result.message}", result)
    return result


def search(problem: Problem, starts: int | None, guess: Any, cancelled: bytearray) -> Result:
    solver, guesses = problem._prepared(_prepare)
    budget = starts or (default_starts(problem) if guess is None else 1)
    first = guesses.geodesic if guess is None else guesses.resampled(_guessed_path(problem, guess))
    found = Search(solver, first, budget, cancelled)
    if budget > 1:
        found.extend(islice(guesses.routes(), guess is None, None), budget // 3 + 1, True)
        found.extend(guesses.detours(guesses.geodesic), budget // 4 + 1, True)
        found.extend(guesses.detours(found.best.path), budget // 4, True)
        found.extend(guesses.shaken(found.best.path), budget, True)
    result: Result = solver.result(found.best, found.count)
    return result


def default_starts(problem: Problem) -> int:
    levels = problem._space.levels
    return 48 if levels <= 4 else 32 if levels <= 8 else 20 if levels <= 16 else 12


def kernels_of(problem: Problem) -> list[Kernel]:
    """The kernels for the problem's dimension and potentials."""
    space = problem._space
    summands = (each for potential in problem.potentials for each in potential._summands(space))
    return [Kernel("intrinsic", space.levels - 1), *(summand.kernel for summand in summands)]


def _prepare(problem: Problem) -> tuple[Any, Guesses]:
    return IntrinsicSolver(problem), Guesses(problem)


def _guessed_path(problem: Problem, guess: Any) -> Complexes:
    path = guess.states if isinstance(guess, Result) else values.complex_array(guess, "guess")
    is_bloch = problem.space == "bloch" and path.shape[1:] == (3,) and not path.imag.any()
    levels = problem._space.levels
    if not (is_bloch or path.shape[1:] == (levels,)) or len(path) < 2 or not path.any(axis=1).all():
        raise InputError(
            f"guess: found shape {path.shape}, want two or more non-zero states of {levels} levels"
        )
    kets = kets_of(normalised(path.real)) if is_bloch else normalised(path)
    return geodesics.horizontal(np.asarray(kets), kets[0])
