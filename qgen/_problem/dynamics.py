"""A device's whole Hamiltonian, as real coefficients times Hermitian operators."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals, frozen
from qgen._errors import InputError
from qgen._formula.coefficients import Coefficient
from qgen._formula.complex_parts import Splitter
from qgen._formula.definitions import defined
from qgen._formula.expansion import Expansion, product_of, summands
from qgen._formula.lowering import check_size
from qgen._formula.operators import Operators
from qgen._formula.parser import describe, parse
from qgen._formula.scope import Scope
from qgen._geometry.unitaries import adjoint
from qgen.symbolic.calculus.tree import ONE, Node
from qgen.symbolic.models.hamiltonian import ENVELOPE_DEGREE

from .lines import Felt, Line
from .matrices import any_operator
from .spaces import Space


class Term(NamedTuple):
    """`formula` is the coefficient with its names. `origin` says where the user wrote it."""

    coefficient: Coefficient
    operator: Complexes
    formula: Node
    origin: str


class Summand(NamedTuple):
    """A part of a `hamiltonian` as it was written: a formula, times a matrix, times any table."""

    where: str
    matrix: Complexes
    tree: Node
    table: Any


class Hamiltonian(NamedTuple):
    """drift + the sum of amplitude * operator + the `terms`, which are all that is not so.

    Behind `lines` the amplitudes are those that are `felt` of the pulse that it is `playing`. Until
    it plays one, any that it is given count as held for long.
    """

    drift: Complexes
    operators: Complexes
    terms: tuple[Term, ...] = ()
    lines: tuple[Line | None, ...] = ()
    felt: Felt | None = None

    def with_matrices(
        self, matrices: Complexes, terms: Sequence[Term] | None = None
    ) -> "Hamiltonian":
        """And with the coefficients of those terms, if any are given."""
        terms = self.terms if terms is None else terms
        linear = len(matrices) - len(terms)
        pairs = zip(terms, matrices[linear:], strict=True)
        others = tuple(term._replace(operator=matrix) for term, matrix in pairs)
        return self._replace(drift=matrices[0], operators=matrices[1:linear], terms=others)

    def playing(self, amplitudes: Reals, step: float) -> "Hamiltonian":
        """From the time 0. One that plays a pulse already keeps that."""
        if not self.lines or self.felt:
            return self
        return self._replace(felt=Felt(self.lines, amplitudes, step))

    def _seen(self, amplitudes: Reals, times: Any) -> Reals:
        if self.felt:
            return self.felt(times)
        gains = [1 if line is None else line.gain for line in self.lines]
        return amplitudes * gains if self.lines else amplitudes

    @property
    def is_timed(self) -> bool:
        return bool(self.lines) or any(term.coefficient.is_timed for term in self.terms)

    @property
    def matrices(self) -> Complexes:
        """What the `coefficients` multiply."""
        return np.array([self.drift, *self.operators, *(term.operator for term in self.terms)])

    def coefficients(self, amplitudes: Reals, times: Any) -> Reals:
        """(..., 1 + m + terms), at amplitudes (..., m) and times (...)."""
        amplitudes = self._seen(amplitudes, times)
        others = (term.coefficient(amplitudes, times) for term in self.terms)
        columns = np.broadcast_arrays(
            np.ones(np.shape(times)), *np.moveaxis(amplitudes, -1, 0), *others
        )
        return np.stack(columns, axis=-1)

    def at(self, amplitudes: Reals, times: Any = 0) -> Complexes:
        amplitudes = self._seen(amplitudes, times)
        total = self.drift + np.tensordot(amplitudes, self.operators, 1)
        for term in self.terms:
            total = total + np.multiply.outer(term.coefficient(amplitudes, times), term.operator)
        return np.asarray(total)

    def breaks(self, first: float, last: float) -> Reals:
        found = [term.coefficient.breaks(first, last) for term in self.terms]
        found += [self.felt.breaks(first, last)] if self.felt else []
        return np.unique(np.concatenate([np.zeros(0), *found]))


def assemble(given: Sequence[Any], written: Sequence[Term]) -> Hamiltonian:
    """From the drift, then each control's operator or None, and the written terms. Only the
    Hermitian part of each of those counts, as the rest has been seen to cancel."""
    zero = np.zeros(given[0].shape, complex)
    linear = [zero if each is None else each for each in given]
    others: dict[Any, Term] = {}
    for term in written:
        tree, read, constants, envelope = term.coefficient
        operator = (term.operator + adjoint(term.operator)) / 2
        if tree.operation in ("constant", "variable"):
            index = 1 + read[0] if read else 0
            linear[index] = linear[index] + (operator if read else constants[0] * operator)
            continue
        key = tree, term.formula, None if envelope is None else envelope.tobytes()
        known = others.get(key, term._replace(operator=zero))
        others[key] = known._replace(operator=frozen(known.operator + operator))
    if len(others) > limits.TERMS or len({key[0] for key in others}) > limits.TERM_SHAPES:
        raise InputError(
            f"hamiltonian: too many terms; the limit is {limits.TERMS}, with "
            f"{limits.TERM_SHAPES} kinds of formula for their coefficients"
        )
    return Hamiltonian(frozen(linear[0]), frozen(np.array(linear[1:])), tuple(others.values()))


def expanded(
    given: Sequence[Summand], names: Sequence[str], space: Space, duration: float
) -> list[Term]:
    """With real coefficients, but with any matrices."""
    operators = Operators(space.levels, space.dims)
    found: list[Term] = []
    varying = {*names} | (set() if defined().has("t") else {"t"})
    for where, matrix, tree, table in given:
        origin = f"{where}: the term {describe(tree)[:120]}"
        scope = Scope(where, duration, 0, defined().parameters, names)
        known = {**operators.names(tree, where, varying), **dict.fromkeys(varying)}
        for factors, value in Expansion(known, varying, where)(tree).items():
            with np.errstate(all="ignore"):
                operator = value @ matrix if np.ndim(value) else value * matrix
            if not (np.abs(operator) <= limits.MAGNITUDE).all():
                raise InputError(f"{origin} is not finite; the limit is {limits.MAGNITUDE:g}")
            for real, unit in _real_parts(product_of(factors), scope):
                found += (
                    Term(
                        Coefficient.of(real, scope, envelope), unit * turn * operator, real, origin
                    )
                    for envelope, turn in _envelopes(table)
                )
        if len(found) > 4 * limits.TERMS:
            raise InputError(f"hamiltonian: too many terms; the limit is {limits.TERMS}")
    return found


def summands_of(given: Any, space: Space, field: str = "hamiltonian") -> Iterator[Summand]:
    """Of a checked `hamiltonian`, or of another field in its form."""
    is_text = isinstance(given, str)
    for index, term in enumerate([(given,)] if is_text else given or ()):
        where = field if is_text else f"{field}[{index}]"
        matrix = np.eye(space.levels, dtype=complex)
        if not isinstance(term[0], str):
            matrix = any_operator(term[0], space, where)
        factors = tuple(parse(each, where) for each in term if isinstance(each, str))
        table = term[-1] if isinstance(term[-1], dict) else None
        # The sum in a matrix's coefficient is one formula, whose terms may nearly cancel.
        trees = summands(factors[0]) if isinstance(term[0], str) else [product_of(factors)]
        yield from (Summand(where, matrix, tree, table) for tree in trees)


def _real_parts(scalar: Node, scope: Scope) -> Iterator[tuple[Node, complex]]:
    if scalar != ONE:
        scope.check(scalar)
    for part, unit in zip(Splitter(scope).parts(scalar), (1, 1j), strict=True):
        if part is not None:
            check_size([part], scope.where)
            yield (part.arguments[0], -unit) if part.operation == "negate" else (part, unit)


def _envelopes(table: Any) -> Iterator[tuple[Reals | None, complex]]:
    """An array's real and imaginary parts. As in QuTiP, it is constant beyond its times."""
    if table is None:
        yield None, 1
        return
    times, given = table["times"], table["polynomials"]
    rows = np.zeros((len(times) + 1, ENVELOPE_DEGREE + 1), complex)
    rows[1:-1, -len(given) :], rows[[0, -1], -1] = given.T[:-1], given[-1, [0, -1]]
    for part, unit in ((rows.real, 1), (rows.imag, 1j))[: 1 + bool(rows.imag.any())]:
        yield frozen(np.column_stack([[times[0], *times], part])), unit
