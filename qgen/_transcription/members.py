"""A device with an ensemble, sensitivities or loss: each member as one larger linear system."""

from collections.abc import Iterator, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, FrozenDict, Reals, frozen
from qgen._geometry.unitaries import adjoint
from qgen._problem.degrees import is_multilinear
from qgen._problem.dynamics import Hamiltonian
from qgen._problem.ensembles import axes_of, combinations
from qgen._problem.member_checks import most_steps_with_members
from qgen._problem.model import Problem
from qgen._problem.spaces import Space
from qgen._problem.systems import System, at_parameters, derivative_of, system_of
from qgen._problem.targets import checked_stops
from qgen.symbolic.models.loss import dissipator

from .stops import Stop, stops_of


class Member(NamedTuple):
    """`derivatives` are by each parameter that it is insensitive to. If it `has_twin`, they are
    those of the same system without its loss."""

    system: System
    derivatives: tuple[System, ...]
    stops: tuple[Stop, ...]
    has_twin: bool = False

    @property
    def origin(self) -> int:
        """The block whose derivatives the later ones are."""
        return int(self.has_twin and bool(self.derivatives))

    def extended(self, sizes: Sequence[float]) -> Hamiltonian:
        """K such that dx/dt = -i K x. x is a ket, or with loss the rows of rho one after another.
        Any twin follows, and then each derivative, times the size of a change of its parameter."""
        hamiltonian, collapse = self.system.hamiltonian, self.system.collapse
        if not (len(collapse) or self.derivatives):
            return hamiltonian
        own = _generators(hamiltonian, [(collapse, collapse)])
        size, linear = own.shape[1], 1 + len(hamiltonian.operators)
        origin, kept = self.origin, 1 - self.origin
        matrices = [np.kron(np.eye(1 + origin + len(self.derivatives)), each) for each in own]
        if origin:
            lossless = _generators(hamiltonian, [(0 * collapse, collapse)])[0]
            matrices[0][size:, size:] = np.kron(np.eye(1 + len(self.derivatives)), lossless)
        terms = list(hamiltonian.terms)
        for block, (slope, scale) in enumerate(
            zip(self.derivatives, sizes, strict=True), 1 + origin
        ):
            pairs = [(kept * slope.collapse, collapse), (collapse, kept * slope.collapse)]
            added = range(len(matrices), len(matrices) + len(slope.hamiltonian.terms))
            terms += slope.hamiltonian.terms
            matrices += (0 * matrices[0] for _ in added)
            for place, each in zip(
                (*range(linear), *added), _generators(slope.hamiltonian, pairs), strict=True
            ):
                matrices[place].reshape(-1, size, len(matrices[0]) // size, size)[
                    block, :, origin
                ] = scale * each
        paired = zip(terms, matrices[linear:], strict=True)
        others = tuple(term._replace(operator=matrix) for term, matrix in paired)
        return Hamiltonian(matrices[0], np.array(matrices[1:linear]), others)


class Members(NamedTuple):
    """`values` has each parameter of the ensemble in each member. Without one, the nominal device
    is the only member."""

    nominal: Member
    each: tuple[Member, ...]
    values: FrozenDict
    insensitive: tuple[str, ...]
    most_steps: int

    @classmethod
    def of(cls, problem: Problem, space: Space) -> "Members":
        values = FrozenDict(combinations(axes_of(problem.ensemble or {})))
        (nominal,) = members_at(problem, space, {}, problem.insensitive)
        each = (
            tuple(members_at(problem, space, values, problem.insensitive)) if values else (nominal,)
        )
        most = most_steps_with_members(vars(problem), space)
        return cls(nominal, each, values, tuple(problem.insensitive), most)

    def sizes(self, amplitudes: Reals, duration: float) -> list[float]:
        """For each insensitive parameter, a change that turns a state by about a radian."""
        times, sizes = duration * np.linspace(0.03, 0.97, 12), []
        for slope, collapse, _ in self.nominal.derivatives:
            rate = np.linalg.norm(np.nan_to_num(slope.at(amplitudes, times)), 2, (-2, -1)).mean()
            rate += np.linalg.norm(collapse) * np.linalg.norm(self.nominal.system.collapse)
            sizes.append(float(1 / (duration * rate)) if rate else 1.0)
        return sizes


def members_at(
    problem: Problem, space: Space, values: Mapping[str, Reals], insensitive: Sequence[str] = ()
) -> Iterator[Member]:
    """Where the dynamics is affine in each parameter, only the corners' formulas are read."""
    fields, count = vars(problem), len(next(iter(values.values()), ()))
    with at_parameters(fields, {}):
        has_fixed_stops = not checked_stops(fields, space)
        is_affine = count > 2 ** (len(values) + 1) and is_multilinear(fields, values)
    if is_affine and has_fixed_stops and not insensitive:
        ranges = {name: np.array([each.min(), each.max()]) for name, each in values.items()}
        corners = list(_read(problem, space, combinations(ranges), ()))
        constants = {
            tuple(t.coefficient.constants for t in c.system.hamiltonian.terms) for c in corners
        }
        if len(constants) == 1:
            return _between(corners, values)
    return _read(problem, space, values, insensitive)


def _between(corners: list[Member], values: Mapping[str, Reals]) -> Iterator[Member]:
    weights = np.ones((len(next(iter(values.values()))), 1))
    for each in values.values():
        share = (each - each.min()) / (np.ptp(each) or 1)
        weights = (weights[:, :, None] * np.transpose([1 - share, share])[:, None]).reshape(
            len(each), -1
        )
    (hamiltonian, _, written), linear = (
        corners[0].system,
        len(corners[0].system.hamiltonian.operators) + 1,
    )
    known = np.array([[*c.system.hamiltonian.matrices, *c.system.collapse] for c in corners])
    for row in weights:
        matrices = frozen((row @ known.reshape(len(known), -1)).reshape(known.shape[1:]))
        terms = tuple(
            t._replace(operator=m)
            for t, m in zip(hamiltonian.terms, matrices[linear:], strict=False)
        )
        mixture = Hamiltonian(matrices[0], matrices[1:linear], terms)
        yield corners[0]._replace(system=System(mixture, matrices[linear + len(terms) :], written))


def _read(
    problem: Problem, space: Space, values: Mapping[str, Reals], insensitive: Sequence[str]
) -> Iterator[Member]:
    fields, stops = vars(problem), stops_of(problem, space)
    for row in zip(*values.values(), strict=True) if values else [()]:
        with at_parameters(fields, dict(zip(values, map(float, row), strict=True))):
            changed = checked_stops(fields, space)
            member = Member(
                system_of(fields, space),
                tuple(derivative_of(fields, space, name) for name in insensitive),
                stops_of(SimpleNamespace(**fields | changed), space) if changed else stops,
                space.is_open and problem.sensitivity == "coherent",
            )
        yield member


def columns_of(stop: Stop, is_open: bool) -> Complexes:
    """(columns, size), of length 1 in all if pure. With loss a gate acts on an orthonormal basis
    of Hermitian operators, of which the basis states are the first and each (r + 1)-th after it."""
    if not is_open:
        return np.asarray(stop.kets / np.sqrt(len(stop.kets)))
    if stop.density is not None:
        return stop.density.reshape(1, -1)
    units = np.einsum("ja,kb->jkab", stop.kets, stop.kets.conj())
    basis = ((1 + 1j) * units + (1 - 1j) * adjoint(units)) / 2
    return frozen(basis.reshape(len(units) ** 2, -1) / len(units))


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
