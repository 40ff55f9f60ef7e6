"""`solve_many`: many problems at once."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import groupby, islice
from typing import TYPE_CHECKING, Any

from qgen._compile.loader import load
from qgen._emit.catalog import PLANNER
from qgen._errors import refusal
from qgen._problem.model import Problem, checked_problem
from qgen._result.result import Result
from qgen._transcription.transcription import transcribe_once

from .intrinsic import IntrinsicSolver, attempts_of
from .plan import checked, checked_starts, is_one_search, plan
from .search import core_count
from .watch import Watch

if TYPE_CHECKING:
    from concurrent.futures import Executor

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
    """Solve each problem as `solve` would, and return the results in the same order.

    Where `solve` would raise, the exception takes the result's place, so nothing else is lost.

    Parameters
    ----------
    executor : any `concurrent.futures.Executor`, such as Dask's `client.get_executor()`. By default
        there is a thread for each core.
    progress : whether to draw a bar on standard error; by default, if that is a terminal
    """
    from concurrent.futures import ThreadPoolExecutor, as_completed

    if not isinstance(problems, Iterable) or isinstance(problems, str):
        raise refusal("problems", problems, "a list of problems")
    if executor is not None and not hasattr(executor, "submit"):
        raise refusal("executor", executor, "a concurrent.futures.Executor")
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
                        futures[pool.submit(_solve_batch, batch, cancelled)] = len(batch)
                    else:
                        futures[pool.submit(_solve_one, batch[0], starts, cancelled)] = 1
            with _bar(len(given), progress) as advance:
                for future in as_completed(futures):
                    advance(futures[future])
        except BaseException:
            cancelled[0] = True
            for future in futures:
                future.cancel()
            raise
    return [outcome for future, count in futures.items() for outcome in _outcomes(future, count)]


def _solve_one(problem: Problem, starts: int | None, cancelled: bytearray) -> list[Outcome]:
    return [checked(plan(checked_problem(problem), starts, None, Watch(cancelled, is_alone=False)))]


def _is_brief(problem: Any) -> bool:
    is_intrinsic = isinstance(problem, Problem) and problem.method == "intrinsic"
    return is_intrinsic and problem.steps * problem.n**2 <= _BRIEF and is_one_search(problem)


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
            outcomes[index] = checked(solver.result(problems[index], attempts_of(job)[0], 1))
        except Exception as error:
            outcomes[index] = error
    return [outcomes[index] for index in range(len(problems))]


def _outcomes(future: Any, count: int) -> list[Outcome]:
    try:
        outcomes: list[Outcome] = future.result()
    except Exception as error:
        return [error] * count
    return outcomes


@contextmanager
def _bar(total: int, wanted: bool | None) -> Iterator[Callable[[int], None]]:
    if not (sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task("solving", total=total)
        yield lambda count: bar.advance(task, count)
