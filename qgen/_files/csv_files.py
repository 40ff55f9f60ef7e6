"""A pulse as CSV."""

import csv
import io
import os

import numpy as np

from qgen._arrays import Reals

from .replacing import replacing


def write_csv(path: str | os.PathLike[str], times: Reals, named: list[tuple[str, Reals]]) -> None:
    """The first two columns' names state the time convention, so the file needs no comment."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["hold_from", "hold_until", *(_as_text(name) for name, _ in named)])
    writer.writerows(np.column_stack([times[:-1], times[1:], *(row for _, row in named)]).tolist())
    with replacing(path) as file:
        file.write(text.getvalue().encode(errors="replace"))


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
