"""The filter functions of a pulse, and its noise's shares of the infidelity, apart from the solver.

The error that the noise operator makes at each time is expanded in Legendre's polynomials over
each step. Their Fourier transforms are spherical Bessel functions, at any frequency.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from qgen._arrays import Complexes, Reals
from qgen._geometry.unitaries import adjoint, spectral_width
from qgen._problem.dynamics import Hamiltonian

from .member import Member, columns_of, span_of
from .replay import unitaries_within
from .stages import pieces

_LEAST_NODES, _MOST_NODES = 6, 200  # in a step
_NEGLIGIBLE = 1e-5  # the last polynomial's coefficient, beside the greatest
_UNITARY_ERROR = 1e-10
_BATCH = 2**20  # numbers


def legendre_transforms(angles: Reals, count: int) -> Complexes:
    """(count, angles): the mean of exp(i angle x) P_p(x) over x from -1 to 1."""
    from scipy.special import spherical_jn

    orders = np.arange(count)[:, None]
    return np.asarray(1j**orders * spherical_jn(orders, angles))


def harmless_changes(member: Member) -> tuple[Complexes, bool]:
    """Orthonormal rows (any, columns, n + 1), and whether they are changes of the final state.
    If not, the one row is the initial state, which a global phase turns."""
    first, end = columns_of(member.conditions[0], False), member.conditions[-1]
    return (first[None], False) if end.trace is None else (span_of(end, len(first)), True)


def centred(operator: Hamiltonian, member: Member) -> Hamiltonian:
    """Less its mean in the initial states. That only turns the global phase, but with traced
    subsystems it would count as an error, in as far as the pulse misses its end."""
    first, matrices = columns_of(member.conditions[0], False), operator.matrices
    means = ((first.conj() @ matrices) * first).sum(axis=(1, 2)).real
    return operator.with_matrices(matrices - means[:, None, None] * np.eye(first.shape[1]))


class FilterFunction(NamedTuple):
    """`errors` (pieces, polynomials, entries) are the coefficients over each piece of time."""

    middles: Reals
    lengths: Reals
    errors: Complexes

    @classmethod
    def of(
        cls, member: Member, operator: Hamiltonian, controls: Reals, step: float
    ) -> "FilterFunction":
        hamiltonian, duration = member.system.hamiltonian, step * len(controls)
        breaks = np.append(hamiltonian.breaks(0, duration), operator.breaks(0, duration))
        owners, starts, lengths = pieces(breaks, step, len(controls))
        middles, lengths = step * (starts + lengths / 2), step * lengths
        turn = spectral_width(np.nan_to_num(hamiltonian.at(controls[owners], middles))).max() * step
        count = min(_LEAST_NODES + math.ceil(turn), _MOST_NODES)
        operator = (
            centred(operator, member)._replace(lines=hamiltonian.lines).playing(controls, step)
        )
        while True:
            nodes, weights = legendre.leggauss(count)
            times = (middles[:, None] + lengths[:, None] / 2 * nodes).ravel()
            errors = _errors(member, operator, controls, step, times).reshape(
                len(owners), count, -1
            )
            expansion = (
                (np.arange(count) + 0.5)[:, None] * weights * legendre.legvander(nodes, count - 1).T
            )
            errors = expansion @ errors
            sizes = np.abs(errors).max(axis=(0, 2))
            if not sizes[-2:].max() > _NEGLIGIBLE * sizes.max() or count == _MOST_NODES:
                return cls(middles, lengths, errors)
            count = min(2 * count, _MOST_NODES)

    def __call__(self, frequencies: Reals) -> Reals:
        """The infidelity for a unit of variance at each, with both signs averaged."""
        count, entries = self.errors.shape[1:]
        lengths, kinds = np.unique(
            (self.lengths / self.lengths.max()).round(12), return_inverse=True
        )
        batches, found = 1 + len(frequencies) * (len(kinds) + entries) * count // _BATCH, []
        # The mean over both signs is the sum of the squares of the cosine and the sine transform.
        for batch in np.array_split(frequencies, min(batches, len(frequencies))):
            angles = np.outer(self.lengths.max() * lengths / 2, batch)
            shapes = legendre_transforms(angles.ravel(), count).reshape(count, *angles.shape)
            phases = self.lengths[:, None] * np.exp(1j * np.outer(self.middles, batch))
            kernel = np.ascontiguousarray((shapes[:, kinds] * phases).swapaxes(0, 1)).view(float)
            parts = kernel.reshape(-1, 2 * len(batch)).T @ self.errors.reshape(-1, entries).view(
                float
            )
            found.append((parts**2).reshape(len(batch), -1).sum(axis=1))
        return np.concatenate(found)


def _errors(
    member: Member, operator: Hamiltonian, controls: Reals, step: float, times: Reals
) -> Complexes:
    """(times, entries): what the noise operator does to the state, apart from what is harmless."""
    rows, is_at_the_end = harmless_changes(member)
    last = np.full(is_at_the_end * 1, step * len(controls) * (1 - 1e-12))
    unitaries = unitaries_within(
        member.system.hamiltonian, controls, step, np.append(times, last), _UNITARY_ERROR
    )
    states = unitaries[: len(times)] @ columns_of(member.conditions[0], False).T
    matrices = np.nan_to_num(operator.at(controls[(times // step).astype(np.intp)], times))
    errors = adjoint(unitaries[: len(times)]) @ (matrices @ states)
    errors = (unitaries[-1] @ errors if is_at_the_end else errors).swapaxes(1, 2)
    errors, rows = errors.reshape(len(times), -1), rows.reshape(len(rows), -1)
    return np.asarray(errors - errors @ rows.conj().T @ rows)


def noise_shares(member: Member, controls: Reals, step: float) -> Reals:
    """Of each source."""
    shares = []
    for operator, spectrum in member.system.noise:
        frequencies, variances = spectrum.quadrature(step * len(controls))
        shares.append(variances @ FilterFunction.of(member, operator, controls, step)(frequencies))
    return np.array(shares)
