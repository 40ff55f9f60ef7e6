"""A device's dynamics at some values of its parameters, and its derivatives by others."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, frozen
from qgen._errors import InputError
from qgen._formula.definitions import defined, defining
from qgen._formula.derivatives import Derivatives
from qgen._formula.inlining import Inlining
from qgen._formula.operators import Operators
from qgen._formula.parser import parse
from qgen.symbolic.calculus.tree import Node

from .definitions import checked_definitions
from .devices import Static, control_names
from .dressing import dressed_basis, in_basis, turning_rate
from .dynamics import Hamiltonian, Summand, Term, assemble, expanded, summands_of
from .lines import lines_of
from .loss import checked_collapse
from .matrices import hermitian
from .noise import Spectrum
from .remembered import Remembered, definitions_in, formula_of
from .spaces import Space


class Source(NamedTuple):
    """Of noise. Its operator has the form of a Hamiltonian."""

    operator: Hamiltonian
    spectrum: Spectrum


class System(NamedTuple):
    """A Hamiltonian, collapse operators and noise, or their derivatives by one parameter.

    Systems of one problem have the same terms, with other numbers.

    Attributes
    ----------
    collapse : the operators that are constant. A mixed state has one at least, which may be zero.
    written : the terms of its `hamiltonian`, before their Hermitian parts were taken
    jumps : the terms of each collapse operator that varies
    basis : the dressed one, as columns. All but the written terms are then in it.
    """

    hamiltonian: Hamiltonian
    collapse: Complexes
    written: tuple[Term, ...] = ()
    jumps: tuple[tuple[Term, ...], ...] = ()
    noise: tuple[Source, ...] = ()
    basis: Complexes | None = None

    @property
    def varying_terms(self) -> list[Term]:
        """Of all its parts."""
        parts = self.hamiltonian, *(each.operator for each in self.noise)
        return [term for terms in (*(each.terms for each in parts), *self.jumps) for term in terms]

    def collapse_at(self, amplitudes: Any, time: float) -> Complexes:
        """All of its collapse operators, under amplitudes (m,) that are felt."""
        zero = np.zeros(self.hamiltonian.drift.shape, complex)
        varying = [
            sum((np.nan_to_num(t.coefficient(amplitudes, time)) * t.operator for t in terms), zero)
            for terms in self.jumps
        ]
        return np.array([*self.collapse, *varying]).reshape(-1, *zero.shape)

    def mapped(self, change: Callable[[Complexes], Complexes]) -> "System":
        """With a linear map applied to each of its operators."""

        def of_whole(each: Hamiltonian) -> Hamiltonian:
            return each.with_matrices(change(each.matrices))

        return self._replace(
            hamiltonian=of_whole(self.hamiltonian),
            collapse=change(self.collapse),
            jumps=tuple(
                tuple(term._replace(operator=change(term.operator)) for term in terms)
                for terms in self.jumps
            ),
            noise=tuple(each._replace(operator=of_whole(each.operator)) for each in self.noise),
        )


class _Stated(NamedTuple):
    """The drift and each control's operator, the constant collapse operators, and the summands of
    the rest of the Hamiltonian and of each other collapse operator."""

    linear: list[Any]
    collapse: list[Any]
    summands: list[Summand]
    jumps: list[list[Summand]]


@contextmanager
def at_parameters(fields: Mapping[str, Any], changes: Mapping[str, float]) -> Iterator[None]:
    """Put a problem's definitions in force, with some changed. A refusal says which."""
    try:
        with defining(
            *checked_definitions({**fields["parameters"], **changes}, fields["operators"])
        ):
            yield
    except InputError as error:
        place = ", ".join(f"{name} = {value:g}" for name, value in changes.items())
        raise InputError(f"at {place}: {error}" if place else str(error)) from None


def system_of(fields: Mapping[str, Any], space: Space) -> System:
    """Of a problem's fields, under the definitions in force."""
    reader = _Reader(fields, space)
    stated = reader.stated()
    linear = [
        hermitian(each, space, where) if isinstance(each, Remembered) else each
        for where, each in zip(_linear_parts(fields), stated.linear, strict=True)
    ]
    system = reader.system(stated._replace(linear=linear))._replace(noise=reader.noise())
    if fields["basis"] != "dressed":
        return system
    basis = dressed_basis(idle_of(system.hamiltonian))
    return system.mapped(lambda each: in_basis(each, basis))._replace(basis=basis)


def idle_of(hamiltonian: Hamiltonian) -> Complexes:
    idle = hamiltonian.at(np.zeros(len(hamiltonian.operators)), 0)
    if not np.isfinite(idle).all():
        raise InputError("basis: the Hamiltonian is not finite with the controls at zero and t = 0")
    return idle


def derivative_of(
    fields: Mapping[str, Any], space: Space, parameter: str, system: System
) -> System:
    """Of that system. A dressed basis turns with the parameter, and that counts too."""
    tables = {**defined().parameters, **defined().operators}
    by = Derivatives(parameter, {name: formula_of(each) for name, each in tables.items()})
    operators, zero = Operators(space.levels, space.dims), np.zeros((space.levels,) * 2, complex)
    reader = _Reader(fields, space)

    def of_matrix(matrix: Any) -> Complexes:
        if isinstance(formula := formula_of(matrix), str):
            by.check_exponentials(parse(formula, "insensitive"), operators)
        return np.asarray(zero + by.of_matrix(formula, operators))

    def of_summands(summands: list[Summand]) -> Iterator[Summand]:
        for each in summands:
            each = each._replace(where=f"the derivative of {each.where} by {parameter}")
            by.check_exponentials(each.tree, operators)
            if isinstance(each.matrix, Remembered):
                yield each._replace(matrix=of_matrix(each.matrix))
            if tree := by.of_tree(each.tree):
                yield each._replace(tree=tree)

    given = reader.stated()
    stated = _Stated(
        [of_matrix(each) for each in given.linear],
        [of_matrix(each) for each in given.collapse],
        list(of_summands(given.summands)),
        [list(of_summands(each)) for each in given.jumps],
    )
    for where, matrix in zip(_linear_parts(fields), stated.linear, strict=True):
        hermitian(matrix, space, f"the derivative of {where} by {parameter}")
    with defining(*by.definitions):
        slope = reader.system(stated)
    return slope if system.basis is None else _with_turning_basis(slope, system, system.basis)


def _with_turning_basis(slope: System, system: System, basis: Complexes) -> System:
    slope = slope.mapped(lambda each: in_basis(each, basis))
    rate = turning_rate(idle_of(system.hamiltonian), idle_of(slope.hamiltonian), basis)
    turned = system.mapped(lambda each: each @ rate - rate @ each)
    own, more = slope.hamiltonian, turned.hamiltonian
    hamiltonian = own._replace(
        drift=own.drift + more.drift,
        operators=own.operators + more.operators,
        terms=own.terms + more.terms,
    )
    jumps = tuple(a + b for a, b in zip(slope.jumps, turned.jumps, strict=True))
    return slope._replace(
        hamiltonian=hamiltonian, collapse=slope.collapse + turned.collapse, jumps=jumps
    )


def _linear_parts(fields: Mapping[str, Any]) -> list[str]:
    return ["drift", *(f"control[{j}].operator" for j in range(len(fields["controls"])))]


class _Reader:
    """An operator that depends on a free parameter is read like one that holds a control."""

    def __init__(self, fields: Mapping[str, Any], space: Space) -> None:
        self._fields, self._space = fields, space
        self._names = control_names(fields["controls"])
        statics = (each.name for each in fields["controls"] if isinstance(each, Static))
        self._changes = {name.removesuffix(Static.MARK): name for name in statics if name}
        tables = {**defined().parameters, **defined().operators} if self._changes else {}
        formulas = {name: formula_of(each) for name, each in tables.items() if self._varies(each)}
        self._inlining = Inlining(self._changes, formulas, space.dims or (space.levels,))

    def _varies(self, operator: Any) -> bool:
        """A constant one, with a free parameter."""
        return bool(self._changes and definitions_in(operator) & self._changes.keys())

    def _summands(self, given: Any, where: str) -> list[Summand]:
        """Of a matrix, or of what has the form of a `hamiltonian`."""
        identity, found = np.eye(self._space.levels, dtype=complex), []
        is_matrix = isinstance(given, np.ndarray)
        for each in summands_of(((given,),) if is_matrix else given, self._space, where):
            each = each._replace(where=where) if is_matrix else each
            if self._changes:
                each = each._replace(tree=self._inlining.of_tree(each.tree, each.where))
            if self._varies(each.matrix):
                tree = self._inlining.of_formula(formula_of(each.matrix), each.where)
                each = each._replace(matrix=identity, tree=Node("multiply", (each.tree, tree)))
            found.append(each)
        return found

    def stated(self) -> _Stated:
        fields, zero = self._fields, np.zeros((self._space.levels,) * 2, complex)
        linear = [fields["drift"], *(control.operator for control in fields["controls"])]
        stated = _Stated(linear, [], self._summands(fields["hamiltonian"], "hamiltonian"), [])
        for index, where in enumerate(_linear_parts(fields)):
            if self._varies(linear[index]):
                (each,), linear[index] = self._summands(linear[index], where), zero
                amplitude = [Node("name", value=self._names[index - 1])] * (index > 0)
                stated.summands.append(
                    each._replace(tree=Node("multiply", (*amplitude, each.tree)))
                )
        losses = checked_collapse(fields["collapse"], self._space, self._names, fields["duration"])
        for index, operator in enumerate(each.operator for each in losses):
            if isinstance(operator, np.ndarray) and not self._varies(operator):
                stated.collapse.append(operator)
            else:
                stated.jumps.append(self._summands(operator, f"collapse[{index}].operator"))
        stated.collapse.extend([zero] * (self._space.is_open and not stated.collapse))
        return stated

    def _terms(self, summands: list[Summand]) -> tuple[Term, ...]:
        return tuple(expanded(summands, self._names, self._space, self._fields["duration"]))

    def system(self, stated: _Stated) -> System:
        written, levels = self._terms(stated.summands), self._space.levels
        lines = lines_of(self._fields["controls"], self._fields["duration"])
        jumps = tuple(map(self._terms, stated.jumps))
        for terms in jumps:
            envelopes = (term.coefficient.envelope for term in terms)
            if len({each.tobytes() for each in envelopes if each is not None}) > 1:
                raise InputError(f"{terms[0].origin}: loss takes one real array for each operator")
        return System(
            assemble(stated.linear, written)._replace(lines=lines),
            frozen(np.array(stated.collapse, complex).reshape(-1, levels, levels)),
            written,
            jumps,
        )

    def noise_terms(self, index: int) -> tuple[Term, ...]:
        operator = self._fields["noise"][index].operator
        return self._terms(self._summands(operator, f"noise[{index}].operator"))

    def noise(self) -> tuple[Source, ...]:
        linear = [np.zeros((self._space.levels,) * 2), *[None] * len(self._names)]
        return tuple(
            Source(assemble(linear, self.noise_terms(index)), Spectrum.of(each, f"noise[{index}]"))
            for index, each in enumerate(self._fields["noise"])
        )


def noise_terms(fields: Mapping[str, Any], space: Space, index: int) -> tuple[Term, ...]:
    """Of one source's operator, as they were written."""
    return _Reader(fields, space).noise_terms(index)
