"""The limit on a solve's time, a way to stop it, and a line that shows how it goes."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Any

from qgen._progress import Progress, is_watched

_QUIET_SECONDS = 1
_GLANCE_SECONDS = 0.1
_MOST_RESERVED = 0.75  # of the seconds


class Watch:
    """Compiled code stops within an iteration of `cancelled[0]` being set.

    Attributes
    ----------
    is_alone : the solve may use every core, and the terminal
    cause : why it was stopped, once it has been
    """

    def __init__(self, cancelled: bytearray | None = None, is_alone: bool = True) -> None:
        self.cancelled, self.is_alone = cancelled or bytearray(1), is_alone
        self.cause, self._began = "it was interrupted", perf_counter()
        self._line: Progress | None = None

    @property
    def has_stopped(self) -> bool:
        return bool(self.cancelled[0])

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._began

    @contextmanager
    def limited_to(self, seconds: float, afterwards: float = 0) -> Iterator[None]:
        """The search stops early enough for the seconds that the work `afterwards` will take."""

        def expire() -> None:
            self.cause, self.cancelled[0] = f"its {seconds:g} seconds ran out", True

        left = seconds - min(afterwards, _MOST_RESERVED * seconds) - self.elapsed
        timer = threading.Timer(min(max(left, 0), threading.TIMEOUT_MAX), expire)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def run(
        self, jobs: Sequence[Callable[[], Any]], threads: int, report: Callable[[], str]
    ) -> None:
        """Do jobs that heed `cancelled`. Ctrl-C stops them, and is not raised."""
        if not self.is_alone:
            for job in jobs:
                job()
            return
        from concurrent.futures import ThreadPoolExecutor, wait

        with ThreadPoolExecutor(threads) as pool:
            futures = []
            try:
                futures += [pool.submit(job) for job in jobs]
                while wait(futures, _GLANCE_SECONDS).not_done:
                    self._show(report)
            except BaseException as error:
                self.cancelled[0] = True
                if not isinstance(error, KeyboardInterrupt):
                    raise
        for future in futures:
            future.result()

    def clear(self) -> None:
        if self._line is not None:
            self._line.close()
            self._line = None

    def _show(self, report: Callable[[], str]) -> None:
        if self.elapsed >= _QUIET_SECONDS and is_watched():
            text = f"{report()}, {self.elapsed:.0f} s"
            self._line = self._line or Progress(text)
            self._line.update(text)
