"""A pulse as CSV."""

import csv
import io
import os

import numpy as np

from qgen._arrays import Reals
from qgen._transcription.channels import Signals

from .replacing import replacing


def write_csv(
    path: str | os.PathLike[str], times: Reals, named: Signals, z_angles: Reals | None
) -> None:
    """The first two columns' names state the time convention, so the file needs no comment."""
    is_last = np.arange(len(times) - 1) == len(times) - 2
    for qubit, angle in enumerate(() if z_angles is None else z_angles):
        named = [*named, (f"rz_after_{qubit}", np.where(is_last, -angle, 0))]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["hold_from", "hold_until", *(_as_text(name) for name, _ in named)])
    writer.writerows(np.column_stack([times[:-1], times[1:], *(row for _, row in named)]).tolist())
    with replacing(path) as file:
        file.write(text.getvalue().encode(errors="replace"))


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
