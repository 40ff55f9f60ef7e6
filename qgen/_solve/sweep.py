"""`solve_many`: many problems at once."""

from collections.abc import Iterable
from contextlib import ExitStack, closing
from itertools import groupby, islice
from typing import TYPE_CHECKING, Any

from qgen._compile.loader import load
from qgen._emit.catalog import PLANNER
from qgen._errors import refusal
from qgen._problem.model import Problem, checked_problem
from qgen._progress import Progress, is_watched
from qgen._result.result import Result
from qgen._system import core_count
from qgen._transcription.transcription import transcribe_once

from .intrinsic import IntrinsicSolver
from .plan import checked, checked_starts, is_one_search, plan
from .watch import Watch

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

Outcome = Result | Exception
_BATCH = 16  # more would outlive a collection of garbage, and so cost another
_BRIEF = 2000  # steps * n^2


def solve_many(
    problems: Iterable[Problem],
    starts: int | None = None,
    *,
    executor: "Executor | None" = None,
    progress: bool | None = None,
) -> list[Result | Exception]:
    """Solve each problem as `solve` would, side by side.

    Parameters
    ----------
    problems : iterable of Problem
        They need have nothing in common.
    starts : int, optional
        As for `solve`.
    executor : concurrent.futures.Executor or distributed.Client, optional
        By default there is a thread for each core.
    progress : bool, optional
        Whether to draw a bar. By default there is one in a terminal or a notebook.

    Returns
    -------
    list of Result or Exception
        In the same order. Where `solve` would raise, or a worker has died, the exception takes
        the result's place, so nothing else is lost.

    Examples
    --------
    >>> ends = {"space": "bloch", "start": [0, 0, 1], "end": [1, 0, 0]}
    >>> quick, slow = qgen.solve_many([qgen.Problem(duration=T, **ends) for T in (1, 2)])
    >>> round(quick.action / slow.action, 6)
    8.0
    """
    from concurrent.futures import ThreadPoolExecutor, as_completed

    if not isinstance(problems, Iterable) or isinstance(problems, str):
        raise refusal("problems", problems, "a list of problems")
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise refusal("executor", executor, "a concurrent.futures.Executor, or a Dask Client")
    starts, cancelled, futures = checked_starts(starts), bytearray(1), {}
    given = list(problems)
    # A process that dies would take a whole batch with it.
    are_threads = executor is None or isinstance(executor, ThreadPoolExecutor)
    size = min(_BATCH, len(given) // 16) if starts == 1 and are_threads else 0
    with ExitStack() as stack:
        pool = executor or stack.enter_context(ThreadPoolExecutor(core_count()))
        try:
            for is_brief, group in groupby(given, lambda each: size > 1 and _is_brief(each)):
                while batch := list(islice(group, size if is_brief else 1)):
                    if is_brief:
                        futures[_submit(pool, _solve_batch, batch, cancelled)] = len(batch)
                    else:
                        futures[_submit(pool, _solve_one, batch[0], starts, cancelled)] = 1
            is_shown = is_watched() if progress is None else progress
            bar = is_shown and stack.enter_context(closing(Progress("solving", len(given))))
            for future in as_completed(futures):
                if bar:
                    bar.update(advance=futures[future])
        except BaseException:
            cancelled[0] = True
            for future in futures:
                future.cancel()
            raise
    return [outcome for future, count in futures.items() for outcome in _outcomes(future, count)]


def _submit(pool: "Executor", *call: Any) -> "Future[list[Outcome]]":
    """A pool takes no more once a worker has died. What it has already solved is still good."""
    from concurrent.futures import BrokenExecutor, Future

    try:
        return pool.submit(*call)
    except BrokenExecutor as error:
        failed: Future[list[Outcome]] = Future()
        failed.set_exception(error)
        return failed


def _solve_one(problem: Problem, starts: int | None, cancelled: bytearray) -> list[Outcome]:
    return [checked(plan(checked_problem(problem), starts, None, Watch(cancelled, is_alone=False)))]


def _is_brief(problem: Any) -> bool:
    is_intrinsic = isinstance(problem, Problem) and problem.method == "intrinsic"
    is_small = is_intrinsic and problem.steps * problem.n**2 <= _BRIEF
    return is_small and is_one_search(problem) and not problem.free


def _solve_batch(problems: list[Problem], cancelled: bytearray) -> list[Outcome]:
    """One local solve each. They are all prepared first, so that while one thread does that in
    Python, the others are in compiled code."""
    outcomes: dict[int, Outcome] = {}
    prepared = {}
    for index, problem in enumerate(problems):
        try:
            solver = IntrinsicSolver(transcribe_once(problem))
            prepared[index] = solver, solver.job(solver.first_guess(None)[None])
        except Exception as error:
            outcomes[index] = error
    load(PLANNER).run_jobs([job for _, job in prepared.values()], cancelled)
    for index, (solver, job) in prepared.items():
        try:
            (attempt,) = solver.attempts_of(job)
            outcomes[index] = checked(solver.result(problems[index], attempt, 1))
        except Exception as error:
            outcomes[index] = error
    return [outcomes[index] for index in range(len(problems))]


def _outcomes(future: Any, count: int) -> list[Outcome]:
    try:
        outcomes: list[Outcome] = future.result()
    except Exception as error:
        return [error] * count
    return outcomes
