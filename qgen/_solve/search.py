"""Local solves from many starts, and the choice among their ends."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from time import perf_counter
from typing import Any, Protocol

from qgen._system import core_count
from qgen._transcription.transcription import Transcription

from .attempts import Attempt
from .choose import newton_starts

# Starting threads only pays when an attempt takes longer than this many seconds.
_WORTH_THREADS = 1e-3
_BATCH = 32


class LocalSolver(Protocol):
    """A problem, prepared for local solves from any number of guesses on any number of threads."""

    def first_guess(self, guess: Any) -> Any:
        """From what the user gave, which may be None."""

    def explore(self, search: "Search", has_guess: bool) -> None:
        """Extend the search by all the other guesses."""

    def attempts(self, guesses: list[Any], cancelled: bytearray) -> list[Attempt]: ...


class Search:
    """Keeps the best of at most `budget` attempts. The outcome does not depend on the threads."""

    def __init__(
        self,
        attempts: Callable[..., list[Attempt]],
        first: Any,
        budget: int,
        cancelled: bytearray,
        threads: bool,
    ) -> None:
        self._attempts, self.budget, self.cancelled = attempts, budget, cancelled
        began = perf_counter()
        (self.best,) = attempts([first], cancelled)
        self._uses_threads = threads and perf_counter() - began > _WORTH_THREADS
        self.count, self.may_use_threads = 1, threads

    def extend(self, guesses: Iterable[Any], most: int) -> None:
        guesses = islice(guesses, max(0, min(most, self.budget - self.count)))
        while not self.cancelled[0] and (batch := list(islice(guesses, _BATCH))):
            for attempt in self._solved(batch):
                self.count += 1
                if _is_better(attempt, self.best):
                    self.best = attempt

    def _solved(self, guesses: list[Any]) -> list[Attempt]:
        attempts = partial(self._attempts, cancelled=self.cancelled)
        if not self._uses_threads or len(guesses) == 1:
            return attempts(guesses)
        from concurrent.futures import ThreadPoolExecutor

        with ThreadPoolExecutor(min(core_count(), 8)) as pool:
            try:
                return [only for (only,) in pool.map(attempts, ([guess] for guess in guesses))]
            except BaseException:
                self.cancelled[0] = True
                raise


def best_of(
    solver: LocalSolver, guess: Any, budget: int, cancelled: bytearray, threads: bool
) -> Search:
    search = Search(solver.attempts, solver.first_guess(guess), budget, cancelled, threads)
    if budget > 1:
        solver.explore(search, guess is not None)
    return search


def default_starts(form: Transcription) -> int:
    """Fewer where each costs more."""
    if form.method != "intrinsic":
        return newton_starts(form)
    levels = form.space.levels
    starts = 48 if levels <= 4 else 32 if levels <= 8 else 20 if levels <= 16 else 12
    return starts + starts // 2 * (len(form.conditions) > 2)


def _is_better(attempt: Attempt, best: Attempt) -> bool:
    """A tie goes to the earlier start, so that rounding does not choose among equal minima."""
    if attempt.status != "converged":
        return best.status != "converged" and attempt.infidelity < best.infidelity
    least = best.value
    return best.status != "converged" or attempt.value < least - 1e-9 * abs(least) - 1e-20
