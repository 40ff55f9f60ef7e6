"""A problem's tables of named numbers and named operators."""

from typing import Any

from qgen import _limits as limits
from qgen._arrays import Complexes, FrozenDict, frozen
from qgen._errors import InputError, refusal
from qgen._formula.definitions import defined, defining
from qgen._formula.expression_text import formula_text
from qgen._formula.operators import Operators

from . import values
from .remembered import remembering
from .spaces import Space


def checked_definitions(parameters: Any, operators: Any) -> tuple[FrozenDict, FrozenDict]:
    """Each may be a formula in those before it."""
    if parameters is operators is None:
        return FrozenDict(), FrozenDict()
    parameters, operators = _table(parameters, "parameters"), _table(operators, "operators")
    numbers: dict[str, Any] = {}
    with defining(numbers, {}):
        for name, value in parameters.items():
            numbers[name] = values.real_number(value, f"parameters.{name}")
        matrices = {
            name: _operator(value, f"operators.{name}") for name, value in operators.items()
        }
    for name in numbers.keys() & matrices.keys():
        raise InputError(f"operators.{name}: also the name of a parameter; rename one")
    return FrozenDict(numbers), FrozenDict(matrices)


def check_operators(space: Space) -> None:
    """Each of those in force fits the whole space, or one of its subsystems."""
    whole = Operators(space.levels, space.dims)
    parts = [Operators(size, None) for size in {*(space.dims or ())}]
    for name in defined().operators:
        errors = []
        for operators in (whole, *parts):
            try:
                values.complex_array(operators.own(name, "operators"), f"operators.{name}")
                break
            except InputError as error:
                errors.append(error)
        else:
            raise errors[0]


def _table(given: Any, where: str) -> dict[str, Any]:
    table = {} if given is None else values.named(given, where)
    if len(table) > limits.DEFINITIONS:
        raise InputError(f"{where}: found {len(table)}; the limit is {limits.DEFINITIONS}")
    return table


def _operator(given: Any, where: str) -> Any:
    is_formula = hasattr(given, "free_symbols") and not hasattr(given, "tolist")
    return (
        formula_text(given, where)
        if is_formula or isinstance(given, str)
        else _matrix(given, where)
    )


@remembering
def _matrix(given: Any, where: str) -> Complexes:
    matrix = values.complex_array(given, where)
    if matrix.ndim != 2 or len(matrix) != len(matrix.T):
        raise refusal(where, given, "a square matrix, or a formula")
    return frozen(matrix)
