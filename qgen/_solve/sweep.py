"""`solve_many`: many problems at once."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from qgen._errors import refusal
from qgen._problem.model import Problem, checked_problem
from qgen._result.result import Result

from .plan import checked, checked_starts, plan
from .search import core_count
from .watch import Watch

if TYPE_CHECKING:
    from concurrent.futures import Executor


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
    starts, cancelled, futures = checked_starts(starts), bytearray(1), []
    with ExitStack() as stack:
        pool = executor or stack.enter_context(ThreadPoolExecutor(core_count()))
        try:
            for problem in problems:
                futures.append(pool.submit(_solve_one, problem, starts, cancelled))
            with _bar(len(futures), progress) as advance:
                for _ in as_completed(futures):
                    advance()
        except BaseException:
            cancelled[0] = True
            for future in futures:
                future.cancel()
            raise
    return [_outcome(future) for future in futures]


def _solve_one(problem: Problem, starts: int | None, cancelled: bytearray) -> Result:
    return checked(plan(checked_problem(problem), starts, None, Watch(cancelled, is_alone=False)))


def _outcome(future: Any) -> Result | Exception:
    try:
        result: Result = future.result()
    except Exception as error:
        return error
    return result


@contextmanager
def _bar(total: int, wanted: bool | None) -> Iterator[Callable[[], None]]:
    if not (sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task("solving", total=total)
        yield lambda: bar.advance(task)
