"""A device's dynamics at some values of its parameters, and its derivatives by others."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, frozen
from qgen._errors import InputError
from qgen._formula.definitions import defined, defining
from qgen._formula.derivatives import Derivatives
from qgen._formula.operators import Operators

from .definitions import checked_definitions
from .devices import control_names
from .dynamics import Hamiltonian, Summand, Term, assemble, expanded, summands_of
from .loss import checked_collapse
from .matrices import hermitian
from .remembered import Remembered, formula_of
from .spaces import Space


class System(NamedTuple):
    """A Hamiltonian and collapse operators, or their derivatives by one parameter.

    Systems of one problem have the same terms, with other numbers. `written` are those of its
    `hamiltonian`, before their Hermitian parts were taken.
    """

    hamiltonian: Hamiltonian
    collapse: Complexes
    written: tuple[Term, ...]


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
    linear = [
        hermitian(each, space, where) if isinstance(each, Remembered) else each
        for where, each in _linear_parts(fields)
    ]
    collapse = [each.operator for each in checked_collapse(fields["collapse"], space)]
    return _system(fields, space, linear, collapse, list(summands_of(fields["hamiltonian"], space)))


def derivative_of(fields: Mapping[str, Any], space: Space, parameter: str) -> System:
    tables = {**defined().parameters, **defined().operators}
    by = Derivatives(parameter, {name: formula_of(each) for name, each in tables.items()})
    operators, zero = Operators(space.levels, space.dims), np.zeros((space.levels,) * 2, complex)

    def of_matrix(matrix: Any) -> Complexes:
        return np.asarray(zero + by.of_matrix(formula_of(matrix), operators))

    linear = [of_matrix(each) for _, each in _linear_parts(fields)]
    for (where, _), matrix in zip(_linear_parts(fields), linear, strict=True):
        hermitian(matrix, space, f"the derivative of {where} by {parameter}")
    collapse, summands = [of_matrix(each.operator) for each in fields["collapse"]], []
    for each in summands_of(fields["hamiltonian"], space):
        each = each._replace(where=f"the derivative of {each.where} by {parameter}")
        if isinstance(each.matrix, Remembered):
            summands.append(each._replace(matrix=of_matrix(each.matrix)))
        if tree := by.of_tree(each.tree):
            summands.append(each._replace(tree=tree))
    with defining(*by.definitions):
        return _system(fields, space, linear, collapse, summands)


def _linear_parts(fields: Mapping[str, Any]) -> list[tuple[str, Any]]:
    controls = enumerate(fields["controls"])
    return [
        ("drift", fields["drift"]),
        *((f"control[{j}].operator", c.operator) for j, c in controls),
    ]


def _system(
    fields: Mapping[str, Any],
    space: Space,
    linear: list[Any],
    collapse: list[Any],
    summands: list[Summand],
) -> System:
    written = expanded(summands, control_names(fields["controls"]), space, fields["duration"])
    matrices = frozen(np.array(collapse, complex).reshape(-1, space.levels, space.levels))
    return System(assemble(linear, written), matrices, tuple(written))
