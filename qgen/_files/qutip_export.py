"""A pulse as a QobjEvo. Where it can, it has array coefficients, which QuTiP runs in C."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._errors import QgenError, note
from qgen._formula.coefficients import Coefficient
from qgen._problem.dynamics import Hamiltonian, Term
from qgen._problem.lines import Felt, Line
from qgen.symbolic.models.hamiltonian import LINEAR

# A product with each of more would take longer than a call to Python.
_MOST_TERMS = 64
_SMALL, _TINY, _LONG = 1e-2, 1e-4, 100  # a matrix, a coefficient, and a duration


class _Staircase:
    """A function of time that can be pickled, for QuTiP's parallel solvers."""

    def __init__(self, times: Reals, values: Any) -> None:
        self._knots, self._values = _knots(times)[1:-1], values

    def __call__(self, t: float) -> Any:
        return self._values[np.searchsorted(self._knots, t, side="right")]


class _Modulated:
    """A term's coefficient under held or felt amplitudes, while the time runs on."""

    def __init__(self, coefficient: Coefficient, amplitudes: Any, scale: float) -> None:
        self._coefficient, self._amplitudes, self._scale = coefficient, amplitudes, scale

    def at(self, t: float) -> float:
        return self._scale * float(self._coefficient(self._amplitudes(t), t))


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


class Pulse:
    """A device's, as its operators' coefficients."""

    def __init__(
        self,
        times: Reals,
        controls: Reals,
        lines: Sequence[Line | None],
        dims: Sequence[int] | None,
    ) -> None:
        self._times, self._controls, self._dims = times, controls, dims
        self._filtered = {j for j, line in enumerate(lines) if line}
        self._felt: Any = Felt(lines, controls, times[1]) if lines else _Staircase(times, controls)

    def hamiltonian(self, device: Hamiltonian) -> Any:
        _warn_of_short_features(self._times, device)
        linear = (Coefficient(LINEAR[1], (j,), ()) for j in range(len(device.operators)))
        terms = [*zip(device.operators, linear, strict=True)]
        terms += ((term.operator, term.coefficient) for term in device.terms)
        drift, steady = device.drift, Coefficient(LINEAR[0], (), ())
        first = _operator(drift, self._dims) if _scale(drift) == 1 else self._term(drift, steady)
        return _qutip().QobjEvo([first, *(self._term(*each) for each in terms if each[0].any())])

    def sum_of(self, terms: Sequence[Term]) -> Any:
        return _qutip().QobjEvo([self._term(term.operator, term.coefficient) for term in terms])

    def _term(self, matrix: Complexes, given: Coefficient) -> list[Any]:
        scale = _scale(matrix)
        operator = _operator(matrix / scale, self._dims)
        if given.is_timed or self._filtered & {*given.controls}:
            return [operator, _Modulated(given, self._felt, scale).at]
        return [operator, _held(self._times, scale * given(self._controls, self._times[:-1]))]


def with_loss(times: Reals, hamiltonian: Any, collapse: list[Complexes], varying: list[Any]) -> Any:
    qutip, total = _qutip(), _qutip().liouvillian(hamiltonian, varying)
    for matrix in collapse:
        scale = _scale(matrix)
        term = qutip.lindblad_dissipator(_operator(matrix / scale, hamiltonian.dims[0]))
        rate = _held(times, np.full(len(times) - 1, scale**2))
        total = total + (term if scale == 1 else qutip.QobjEvo([term, rate]))
    return total


def _scale(matrix: Complexes) -> float:
    """QuTiP drops entries below 1e-14, so a small matrix leaves its size to its coefficient."""
    size = float(np.abs(matrix).max())
    return size if 0 < size < _SMALL else 1.0


def _warn_of_short_features(times: Reals, device: Hamiltonian) -> None:
    shortest = np.inf
    for each in (term.coefficient for term in device.terms):
        is_stepped = each.envelope is not None and not each.envelope[:, 1:-1].any()
        breaks = np.unique((each.breaks if is_stepped else each.formula_breaks)(0, times[-1]))
        gaps = np.diff(breaks)
        shortest = min(shortest, gaps[gaps > 1e-12 * times[-1]].min(initial=np.inf))
    if shortest < 0.99 * times[1]:
        note(
            "hamiltonian",
            "it has a feature shorter than a step, which QuTiP's solvers could stride over. Give "
            f'them options={{"max_step": {shortest / 2:.2g}, "nsteps": 10**7}}',
        )


def _knots(times: Reals) -> Reals:
    """A knot belongs to the step that it starts, also if it was worked out a rounding early."""
    return np.asarray(times - 1e-9 * times[1])


def _held(times: Reals, values: Reals) -> Any:
    """QuTiP takes any two arrays within 1e-8 of each other to be the same, which matters over a
    long time. It leaves functions alone."""
    if times[-1] > _LONG and 0 < np.abs(values).max() < _TINY:
        return _qutip().coefficient(_Staircase(times, values.tolist()).__call__)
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
