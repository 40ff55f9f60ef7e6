"""A line that shows how long work goes, in a terminal or in a notebook."""

import html
import sys
from time import perf_counter
from typing import Any

_REFRESH_SECONDS = 0.1


def is_watched() -> bool:
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """With a `total` it is a bar, which stays. Without one it is gone once closed."""

    def __init__(self, text: str, total: int | None = None) -> None:
        self._text, self._total, self._done, self._drawn_at = text, total, 0, perf_counter()
        self._cell: Any = None
        self._bar: Any = None
        if _in_notebook():  # where rich would want ipywidgets
            display = sys.modules["IPython.display"].display
            self._cell = display(self._bundle(), raw=True, display_id=True)
            return
        from rich import progress
        from rich.console import Console

        label = progress.TextColumn("{task.description}", markup=False)
        counted = progress.BarColumn(), progress.MofNCompleteColumn()
        columns = (
            (progress.SpinnerColumn(), label)
            if total is None
            else (label, *counted, progress.TimeRemainingColumn())
        )
        console = Console(stderr=True, force_jupyter=False)
        self._bar = progress.Progress(
            *columns, console=console, transient=total is None, redirect_stdout=False
        )
        self._task = self._bar.add_task(text, total=total)
        try:
            self._bar.start()
        except KeyboardInterrupt:  # the caller has nothing to close yet
            self._bar.stop()
            raise

    def update(self, text: str | None = None, advance: int = 0) -> None:
        self._text, self._done = text or self._text, self._done + advance
        if self._bar is not None:
            self._bar.update(self._task, description=self._text, completed=self._done)
        elif perf_counter() > self._drawn_at + _REFRESH_SECONDS:
            self._cell.update(self._bundle(), raw=True)
            self._drawn_at = perf_counter()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        else:
            self._cell.update(
                {"text/plain": ""} if self._total is None else self._bundle(), raw=True
            )

    def _bundle(self) -> dict[str, str]:
        if self._total is None:
            return {"text/plain": self._text}
        count = f"{self._done}/{self._total}"
        bar = f'<progress value="{self._done}" max="{self._total}"></progress>'
        return {
            "text/plain": f"{self._text} {count}",
            "text/html": f"{html.escape(self._text)} {bar} {count}",
        }


def _in_notebook() -> bool:
    shell = "IPython.display" in sys.modules and sys.modules["IPython"].get_ipython()
    return hasattr(shell, "kernel")
