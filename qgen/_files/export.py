"""Pulses for other tools: CSV, and QuTiP."""

import csv
import io
import os
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._errors import QgenError
from qgen._geometry.bloch import SPIN
from qgen._transcription.transcription import Transcription

from .replacing import replacing


def signals(
    form: Transcription, hamiltonians: Complexes, controls: Reals | None
) -> list[tuple[str, Reals]]:
    """The named real signals that make up a pulse."""
    if controls is not None and form.device is not None:
        return list(zip(form.device.names, controls.T, strict=True))
    levels = hamiltonians.shape[1]
    if form.space.name == "bloch":
        rates = np.einsum("aij,kji->ak", SPIN, hamiltonians).real
        return [(f"omega_{axis}", rate) for axis, rate in zip("xyz", rates, strict=True)]
    return [
        (f"{name}_H_{row}_{column}", part(hamiltonians[:, row, column]))
        for row in range(levels)
        for column in range(row, levels)
        for name, part in (("re", np.real), ("im", np.imag))[: 1 + (column > row)]
    ]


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


class _Staircase:
    """A function of time that can be pickled, for QuTiP's parallel solvers."""

    def __init__(self, times: Reals, operators: list[Any]) -> None:
        # A knot belongs to the step that it starts, also if it was worked out a rounding early.
        self._knots, self._operators = times[1:-1] - 1e-9 * times[1], operators

    def __call__(self, t: float) -> Any:
        return self._operators[np.searchsorted(self._knots, t, side="right")]


def qutip_hamiltonian(times: Reals, hamiltonians: Complexes, dims: Any) -> Any:
    try:
        import qutip
    except ImportError as error:
        raise QgenError("this needs QuTiP 5: pip install qutip") from error
    operators = [qutip.Qobj(matrix, dims=dims and [list(dims)] * 2) for matrix in hamiltonians]
    return qutip.QobjEvo(_Staircase(times, operators))
