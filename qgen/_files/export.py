"""Pulses for other tools: CSV, and QuTiP."""

import csv
import io
import os
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._errors import QgenError
from qgen._formula.coefficients import Coefficient
from qgen._problem.dynamics import Hamiltonian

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


class _Staircase:
    """A function of time that can be pickled, for QuTiP's parallel solvers."""

    def __init__(self, times: Reals, values: Any) -> None:
        # A knot belongs to the step that it starts, also if it was worked out a rounding early.
        self._knots, self._values = times[1:-1] - 1e-9 * times[1], values

    def __call__(self, t: float) -> Any:
        return self._values[np.searchsorted(self._knots, t, side="right")]


class _Modulated:
    """A term's coefficient under held amplitudes, while the time runs on."""

    def __init__(self, coefficient: Coefficient, amplitudes: _Staircase) -> None:
        self._coefficient, self._amplitudes = coefficient, amplitudes

    def at(self, t: float) -> float:
        return float(self._coefficient(self._amplitudes(t), t))


def qutip_hamiltonian(times: Reals, hamiltonians: Complexes, dims: Any) -> Any:
    qutip = _qutip()
    operators = [qutip.Qobj(matrix, dims=dims and [list(dims)] * 2) for matrix in hamiltonians]
    return qutip.QobjEvo(_Staircase(times, operators))


def timed_qutip_hamiltonian(
    times: Reals, hamiltonian: Hamiltonian, controls: Reals, dims: Any
) -> Any:
    qutip, amplitudes = _qutip(), _Staircase(times, controls)
    terms = [
        [
            qutip.Qobj(term.operator, dims=dims and [list(dims)] * 2),
            _Modulated(term.coefficient, amplitudes).at,
        ]
        for term in hamiltonian.terms
    ]
    held = hamiltonian._replace(terms=()).at(controls)
    return qutip_hamiltonian(times, held, dims) + qutip.QobjEvo(terms)


def qutip_liouvillian(hamiltonian: Any, collapse: list[Complexes]) -> Any:
    qutip = _qutip()
    return qutip.liouvillian(
        hamiltonian, [qutip.Qobj(np.array(each), dims=hamiltonian.dims) for each in collapse]
    )


def _qutip() -> Any:
    try:
        import qutip
    except ImportError as error:
        raise QgenError("this needs QuTiP 5: pip install qutip") from error
    return qutip
