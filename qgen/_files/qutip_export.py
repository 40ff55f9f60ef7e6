"""A pulse as a QobjEvo. Where it can, it has array coefficients, which QuTiP runs in C."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._errors import QgenError
from qgen._formula.coefficients import Coefficient
from qgen._problem.dynamics import Hamiltonian

# A product with each of more would take longer than a call to Python.
_MOST_TERMS = 64


class _Staircase:
    """A function of time that can be pickled, for QuTiP's parallel solvers."""

    def __init__(self, times: Reals, values: Any) -> None:
        self._knots, self._values = _knots(times)[1:-1], values

    def __call__(self, t: float) -> Any:
        return self._values[np.searchsorted(self._knots, t, side="right")]


class _Modulated:
    """A term's coefficient under held amplitudes, while the time runs on."""

    def __init__(self, coefficient: Coefficient, amplitudes: _Staircase) -> None:
        self._coefficient, self._amplitudes = coefficient, amplitudes

    def at(self, t: float) -> float:
        return float(self._coefficient(self._amplitudes(t), t))


def of_steps(times: Reals, hamiltonians: Complexes, dims: Sequence[int] | None) -> Any:
    """In the fewest Hermitian operators that span them all."""
    rows = np.array(hamiltonians).view(float).reshape(len(hamiltonians), -1)
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    basis = basis[: max(1, (sizes > 1e-14 * sizes[0]).sum())]
    if len(basis) > _MOST_TERMS:
        return _qutip().QobjEvo(_Staircase(times, [_operator(h, dims) for h in hamiltonians]))
    operators = np.array(basis).view(complex).reshape(-1, *hamiltonians.shape[1:])
    pairs = zip(operators, basis @ rows.T, strict=True)
    return _qutip().QobjEvo([[_operator(each, dims), _held(times, row)] for each, row in pairs])


def of_device(
    times: Reals, device: Hamiltonian, controls: Reals, dims: Sequence[int] | None
) -> Any:
    coefficients = [_held(times, each) for each in controls.T]
    for term in device.terms:
        coefficients.append(
            _Modulated(term.coefficient, _Staircase(times, controls)).at
            if term.coefficient.is_timed
            else _held(times, term.coefficient(controls, times[:-1]))
        )
    pairs = zip(device.matrices[1:], coefficients, strict=True)
    terms = ([_operator(matrix, dims), each] for matrix, each in pairs if matrix.any())
    return _qutip().QobjEvo([_operator(device.drift, dims), *terms])


def with_loss(hamiltonian: Any, collapse: list[Complexes]) -> Any:
    operators = [_operator(each, hamiltonian.dims[0]) for each in collapse]
    return _qutip().liouvillian(hamiltonian, operators)


def _knots(times: Reals) -> Reals:
    """A knot belongs to the step that it starts, also if it was worked out a rounding early."""
    return np.asarray(times - 1e-9 * times[1])


def _held(times: Reals, values: Reals) -> Any:
    return _qutip().coefficient(np.append(values, values[-1]), tlist=_knots(times), order=0)


def _operator(matrix: Complexes, dims: Sequence[int] | None) -> Any:
    """Sparse, or else `mesolve` would make a dense superoperator of it."""
    return _qutip().Qobj(np.array(matrix), dims=[list(dims)] * 2 if dims else None).to("csr")


def _qutip() -> Any:
    try:
        import qutip
    except ImportError as error:
        raise QgenError("this needs QuTiP 5: pip install qutip") from error
    return qutip
