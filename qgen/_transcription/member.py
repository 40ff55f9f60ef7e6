"""One member of a device as a linear system: its ket or density matrix, and their derivatives."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._geometry.unitaries import adjoint
from qgen._problem.dynamics import Hamiltonian
from qgen._problem.spaces import Space
from qgen._problem.systems import System
from qgen.symbolic.models.loss import dissipator

from .conditions import Condition


class Member(NamedTuple):
    """`derivatives` are by each parameter that it is insensitive to. If it `has_twin`, they are
    those of the same system without its loss."""

    system: System
    derivatives: tuple[System, ...]
    conditions: tuple[Condition, ...]
    has_twin: bool = False

    @property
    def origin(self) -> int:
        """The block whose derivatives the later ones are."""
        return int(self.has_twin and bool(self.derivatives))

    def alone(self) -> "Member":
        """Without its derivatives."""
        return self._replace(derivatives=())

    def extended(self, sizes: Sequence[float]) -> Hamiltonian:
        """K such that dx/dt = -i K x. x is a ket, or with loss the rows of rho one after another.
        Any twin follows, and then each derivative, times the size of a change of its parameter."""
        hamiltonian, collapse = self.system.hamiltonian, self.system.collapse
        if not (len(collapse) or self.derivatives):
            return hamiltonian
        terms = [t for each in (self.system, *self.derivatives) for t in each.hamiltonian.terms]
        own, linear = (
            _generators(hamiltonian, [(collapse, collapse)]),
            1 + len(hamiltonian.operators),
        )
        count, size = 1 + self.origin + len(self.derivatives), own.shape[1]
        # In the derivatives of a twin, and in the twin itself, the collapse operators count as 0.
        loss = (1 - self.origin) * collapse
        later = _generators(hamiltonian, [(loss, loss)]) if self.origin else own
        blocks = np.zeros((linear + len(terms), count, size, count, size), complex)
        for block in range(count):
            blocks[: len(own), block, :, block] = later if block else own
        first = len(own)
        for index, (slope, scale) in enumerate(zip(self.derivatives, sizes, strict=True)):
            last = first + len(slope.hamiltonian.terms)
            pairs = [(slope.collapse, loss), (loss, slope.collapse)]
            coupling = scale * _generators(_traceless(slope.hamiltonian), pairs)
            blocks[np.r_[:linear, first:last], 1 + self.origin + index, :, self.origin] = coupling
            first = last
        return Hamiltonian.of(blocks.reshape(len(blocks), count * size, -1), terms)


def columns_of(condition: Condition, is_open: bool) -> Complexes:
    """(columns, size), of length 1 in all if pure. With loss a gate acts on an orthonormal basis
    of Hermitian operators, of which the basis states are the first and each (r + 1)-th after it."""
    if not is_open:
        return np.asarray(condition.kets / np.sqrt(len(condition.kets)))
    if condition.density is not None:
        return condition.density.reshape(1, -1)
    units = np.einsum("ja,kb->jkab", condition.kets, condition.kets.conj())
    basis = ((1 + 1j) * units + (1 - 1j) * adjoint(units)) / 2
    return frozen(basis.reshape(len(units) ** 2, -1) / len(units))


def real_state(columns: Complexes, is_open: bool) -> Reals:
    """As the solver has it. A mixed one has room for its impurity."""
    if is_open:
        return frozen(np.append(columns.real + columns.imag, 0))
    return frozen(np.stack([columns.real, columns.imag], axis=1).ravel())


def complex_columns(states: Reals, space: Space) -> Complexes:
    """(..., columns, size), from the solver's states (..., numbers)."""
    lead, levels = states.shape[:-1], space.levels
    if not space.is_open:
        parts = states.reshape(*lead, -1, 2, levels)
        return np.asarray(parts[..., 0, :] + 1j * parts[..., 1, :])
    sums = states[..., :-1].reshape(*lead, -1, levels, levels)
    return (
        np.reshape((1 + 1j) * sums + (1 - 1j) * sums.swapaxes(-1, -2), (*lead, -1, levels**2)) / 2
    )


def _traceless(hamiltonian: Hamiltonian) -> Hamiltonian:
    """A trace only turns the global phase. In a derivative it would swamp the rest."""
    matrices, one = hamiltonian.matrices, np.eye(len(hamiltonian.drift))
    means = np.trace(matrices, 0, 1, 2).real / len(one)
    return Hamiltonian.of(matrices - means[:, None, None] * one, hamiltonian.terms)


def _generators(hamiltonian: Hamiltonian, pairs: list[tuple[Complexes, Complexes]]) -> Any:
    """Its matrices, or with loss their commutators, and the dissipators of pairs of operators."""
    matrices, one = hamiltonian.matrices, np.eye(len(hamiltonian.drift))
    if not len(pairs[0][0]):
        return matrices
    generators = np.array([np.kron(each, one) - np.kron(one, each.T) for each in matrices])
    for first, second in (each for pair in pairs for each in zip(*pair, strict=True)):
        for left, right in dissipator(first, adjoint(second), one):
            generators[0] += 1j * np.kron(left, right.T)
    return generators
