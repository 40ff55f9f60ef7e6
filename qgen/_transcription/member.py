"""One member of a device as a linear system: its ket or density matrix, and their derivatives."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._geometry.unitaries import adjoint
from qgen._problem.dynamics import Hamiltonian, Term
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
        system = self.system
        own = _generator(system.hamiltonian, [(system, system)], 1)
        if not self.derivatives:
            return own
        # In the derivatives of a twin, and in the twin itself, the loss counts as 0.
        share = 1 - self.origin
        later = _generator(system.hamiltonian, [(system, system)], share)
        blocks = [(0, 0, own), *((k, k, later) for k in range(1, 1 + self.origin + len(sizes)))]
        couplings = [
            _generator(traceless(slope.hamiltonian), [(slope, system), (system, slope)], share)
            for slope in self.derivatives
        ]
        scaled = [
            (1 + self.origin + k, self.origin, each.with_matrices(size * each.matrices))
            for k, (each, size) in enumerate(zip(couplings, sizes, strict=True))
        ]
        return in_blocks(blocks, scaled)


def in_blocks(
    diagonal: Sequence[tuple[int, int, Hamiltonian]], others: Sequence[tuple[int, int, Hamiltonian]]
) -> Hamiltonian:
    """From each block's row, column and generator. Those on the diagonal have the same terms."""
    first, count = diagonal[0][2], len(diagonal)
    terms = [*first.terms, *(term for _, _, each in others for term in each.terms)]
    linear, size = 1 + len(first.operators), len(first.drift)
    blocks = np.zeros((linear + len(terms), count, size, count, size), complex)
    taken = linear + len(first.terms)
    for row, column, each in diagonal:
        blocks[:taken, row, :, column] = each.matrices
    for row, column, each in others:
        blocks[np.r_[:linear, taken : taken + len(each.terms)], row, :, column] = each.matrices
        taken += len(each.terms)
    return first.with_matrices(blocks.reshape(len(blocks), count * size, -1), terms)


def columns_of(condition: Condition, is_open: bool) -> Complexes:
    """(columns, size), of length 1 in all if pure. With loss a gate acts on an orthonormal basis
    of Hermitian operators, of which the basis states are the first and each (r + 1)-th after it."""
    count, levels = condition.kets.shape
    branches = condition.kets[None] if condition.branches is None else condition.branches
    if not is_open:
        return np.asarray(branches.reshape(-1, levels) / np.sqrt(count))
    if condition.density is not None:
        return condition.density.reshape(1, -1)
    units = np.einsum("sja,skb->jkab", branches, branches.conj())
    basis = ((1 + 1j) * units + (1 - 1j) * adjoint(units)) / 2
    return frozen(basis.reshape(count**2, -1) / count)


def span_of(condition: Condition, columns: int) -> Complexes:
    """(any, columns, n + 1), orthonormal: the states of a closed system of which every sum meets
    it. Each branch may end with its traced subsystems in any level."""
    count, levels = condition.kets.shape
    trace = np.arange(levels)[:, None] if condition.trace is None else condition.trace
    shifted = np.zeros((trace.shape[1], count, levels), complex)
    for kets, places in zip(shifted, trace.T, strict=True):
        kets[:, places] = condition.kets[:, trace[:, 0]] / np.sqrt(count)
    rows = np.einsum("sz,bjl->sbzjl", np.eye(columns // count), shifted)
    return np.reshape(rows, (-1, columns, levels))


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


def traceless(hamiltonian: Hamiltonian) -> Hamiltonian:
    """A trace only turns the global phase. In a derivative it would swamp the rest."""
    matrices, one = hamiltonian.matrices, np.eye(len(hamiltonian.drift))
    means = np.trace(matrices, 0, 1, 2).real / len(one)
    return hamiltonian.with_matrices(matrices - means[:, None, None] * one)


def _generator(
    hamiltonian: Hamiltonian, pairs: list[tuple[System, System]], share: float
) -> Hamiltonian:
    """Itself, or with loss its commutator and a share of the dissipators of pairs of systems."""
    if not len(pairs[0][0].collapse):
        return hamiltonian
    one = np.eye(len(hamiltonian.drift))

    def loss(first: Complexes, second: Complexes) -> Any:
        products = dissipator(first, adjoint(second), one)
        return 1j * share * sum(np.kron(left, right.T) for left, right in products)

    generators = np.array(
        [np.kron(each, one) - np.kron(one, each.T) for each in hamiltonian.matrices]
    )
    varying: dict[Any, Term] = {}
    for first, second in pairs:
        generators[0] += sum(map(loss, first.collapse, second.collapse))
        for index, both in enumerate(zip(first.jumps, second.jumps, strict=True)):
            for a, b in product(*both):
                key = index, frozenset([id(a), id(b)])
                both_ways = loss(a.operator, b.operator) + (
                    key in varying and varying[key].operator
                )
                coefficient = a.coefficient.times(b.coefficient)
                varying[key] = a._replace(coefficient=coefficient, operator=both_ways)
    whole = hamiltonian.with_matrices(generators)
    return whole._replace(terms=(*whole.terms, *varying.values()))
