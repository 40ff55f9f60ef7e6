"""A `hamiltonian` in any of its forms, as text or else as a list of terms.

A term is an operator, as a matrix or as text, followed by its factors. A factor is a formula, or a
table of `times` and `polynomials` for a coefficient that was an array.
"""

import sys
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import FrozenDict, frozen
from qgen._errors import InputError, refusal
from qgen._formula.arithmetic import CONSTANTS
from qgen._formula.definitions import defined
from qgen._formula.expression_text import formula_text
from qgen._formula.operators import is_operator, mentions_operator
from qgen._formula.parser import mentions_time, names_in, parse
from qgen._formula.symbols import naming
from qgen.symbolic.models.hamiltonian import ENVELOPE_DEGREE

from . import values
from .qutip_terms import is_qutip_class, piecewise_table, qutip_factors, with_our_functions
from .remembered import remembering

Term = tuple[Any, ...]


def checked_hamiltonian(given: Any, controls: Collection[str], duration: float) -> Any:
    if given is None or isinstance(given, str):
        return given
    with naming(controls):
        return _text_or_terms(given, controls, duration)


def is_varying(operator: Any, controls: Collection[str], where: str) -> bool:
    """Whether an operator as it was given holds t or a control. A control that is named like an
    operator or a constant does not hide that."""
    if is_qutip_class(operator, "QobjEvo"):
        return True
    if isinstance(operator, list | tuple) and any(
        isinstance(each, Mapping) or _depth(each) > 1 or getattr(each, "ndim", 0) > 1
        for item in operator
        for each in (item if isinstance(item, list | tuple) else [item])
    ):
        return True
    hidden = {*CONSTANTS, *defined().parameters}
    visible = {name for name in controls if name not in hidden and not is_operator(name)}
    with naming(controls):
        trees = [parse(text, where) for text in texts_in(operator, where)]
    return any(mentions_time(tree) or visible & {*names_in(tree)} for tree in trees)


def texts_in(given: Any, where: str) -> Iterator[str]:
    """The formulas in an operator as it was given."""
    if isinstance(given, list | tuple):
        for entry in given:
            yield from texts_in(entry, where)
    elif getattr(given, "free_symbols", None) and hasattr(given, "tolist"):
        yield from texts_in(given.tolist(), where)
    elif isinstance(given, str) or getattr(given, "free_symbols", None):
        yield with_our_functions(formula_text(given, where))


def checked_terms(given: Any, controls: Collection[str], duration: float, where: str) -> Any:
    """Another operator that varies, in the forms of a `hamiltonian`."""
    try:
        return checked_hamiltonian(given, controls, duration)
    except InputError as error:
        raise InputError(str(error).replace("hamiltonian", where, 1)) from None


def _text_or_terms(given: Any, controls: Collection[str], duration: float) -> Any:
    if is_qutip_class(given, "QobjEvo"):
        given = given.to_list()
    if hasattr(given, "free_symbols") and not hasattr(given, "tolist"):
        _check_order(given, controls)
        return formula_text(given, "hamiltonian")
    if _has_formulas(given):
        return tuple(_by_coefficient(given.tolist()))
    if not isinstance(given, list | tuple):
        return ((_matrix(given, "hamiltonian"),),)
    items = values.items(given, "hamiltonian", "terms", limits.TERMS)
    if _is_matrix_of_formulas(items, controls):
        return tuple(_by_coefficient(items))
    if len(items) == 2 and _is_lone_term(*items, controls):
        items = (items,)
    return tuple(
        term
        for index, item in enumerate(items)
        for term in _terms(item, f"hamiltonian[{index}]", controls, duration)
    )


def _check_order(expression: Any, controls: Collection[str]) -> None:
    """SymPy sorts the symbols in a product, unless it knows that they do not commute."""
    from sympy import Mul

    for product in expression.atoms(Mul):
        loose = [
            factor
            for factor in product.args
            if factor.is_commutative
            and mentions_operator(formula_text(factor, "hamiltonian"), "hamiltonian", controls)
        ]
        if len(loose) > 1 or (loose and not product.is_commutative):
            wanted = "its operators declared with commutative=False, so that their order is kept"
            raise refusal("hamiltonian", str(product), wanted)


def _has_formulas(matrix: Any) -> bool:
    is_of_objects = isinstance(matrix, np.ndarray) and matrix.dtype == object
    return is_of_objects or (hasattr(matrix, "free_symbols") and hasattr(matrix, "tolist"))


def _is_scalar(entry: Any) -> bool:
    is_list = isinstance(entry, list | tuple | Mapping)
    return (
        not is_list and not getattr(entry, "shape", ()) and not hasattr(entry, "replace_arguments")
    )


def _names_operator(entry: Any, controls: Collection[str]) -> bool:
    is_formula = isinstance(entry, str) or hasattr(entry, "free_symbols")
    text = formula_text(entry, "hamiltonian") if is_formula else "0"
    return mentions_operator(with_our_functions(text), "hamiltonian", controls)


def _is_matrix_of_formulas(rows: tuple[Any, ...], controls: Collection[str]) -> bool:
    return len(rows) > 1 and all(
        isinstance(row, list | tuple)
        and len(row) == len(rows)
        and all(_is_scalar(entry) and not _names_operator(entry, controls) for entry in row)
        for row in rows
    )


def _is_lone_term(first: Any, second: Any, controls: Collection[str]) -> bool:
    """QuTiP takes [operator, coefficient] without a list around it."""
    if not getattr(first, "shape", ()):
        return False
    if _is_scalar(second) and not _is_spline(second):
        return not _names_operator(second, controls)
    is_array = len(getattr(second, "shape", (0, 0))) == 1
    return is_array or _is_spline(second) or is_qutip_class(second, "Coefficient")


def _by_coefficient(rows: Any) -> Iterator[Term]:
    """A matrix of formulas, with a term for each formula that differs by more than a factor."""
    matrices: dict[str, Any] = {}
    for row, entries in enumerate(rows):
        if not isinstance(entries, list | tuple) or len(entries) != len(rows):
            raise refusal(
                f"hamiltonian[{row}]", entries, f"{len(rows)} entries, for a square matrix"
            )
        for column, entry in enumerate(entries):
            for factor, text in _parts(entry, f"hamiltonian[{row}][{column}]"):
                if text not in matrices:
                    matrices[text] = np.zeros((len(rows), len(rows)), complex)
                matrices[text][row, column] += factor
                if len(matrices) > limits.TERMS:
                    raise InputError(f"hamiltonian: too many terms; the limit is {limits.TERMS}")
    return ((frozen(matrix), text) for text, matrix in matrices.items())


def _parts(entry: Any, where: str) -> Iterator[tuple[complex, str]]:
    if isinstance(entry, str):
        yield 1, entry
    elif not getattr(entry, "free_symbols", None):
        yield values.complex_number(entry, where), "1"
    else:
        factor, rest = entry.as_independent(*entry.free_symbols, as_Add=False)
        yield values.complex_number(factor, where), formula_text(rest, where)


def _terms(item: Any, where: str, controls: Collection[str], duration: float) -> Iterator[Term]:
    if isinstance(item, list | tuple) and len(item) == 1 and isinstance(item[0], str):
        item = item[0]  # as a multiple of the identity is saved
    has_factors = isinstance(item, list | tuple) and len(item) > 0 and (
        _names_operator(item[0], controls) if _is_scalar(item[0]) else _depth(item[0]) > 1
    )  # fmt: skip
    operator, *factors = item if has_factors else (item,)
    if is_qutip_class(operator, "QobjEvo") and not factors:
        yield from checked_hamiltonian(operator, controls, duration)
        return
    if (
        callable(operator)
        and not values.is_qutip(operator)
        and not hasattr(operator, "free_symbols")
    ):
        raise refusal(where, operator, "an operator. A Python function cannot be differentiated")
    if _has_formulas(operator):
        for matrix, text in _by_coefficient(operator.tolist()):
            yield from _terms(
                [matrix, *factors, *[text] * (text != "1")], where, controls, duration
            )
        return
    is_text = _is_scalar(operator)
    operator = _text(operator, where) if is_text else _matrix(operator, where)
    if len(factors) == 1 and is_qutip_class(factors[0], "Coefficient"):
        taken = {*controls, *defined().parameters}
        alternatives = qutip_factors(factors[0], taken, where, duration)
    else:
        alternatives = [factors]
    for given in alternatives:
        checked = [_factor(each, f"{where}[1]", duration) for each in given]
        tables = [each for each in checked if not isinstance(each, str)]
        if len(tables) > 1:
            raise InputError(f"{where}: a product of two arrays; multiply their samples first")
        texts = [each for each in checked if isinstance(each, str)]
        if is_text:
            yield (
                "*".join(f"({each})" for each in (operator, *texts)) if texts else operator,
                *tables,
            )
        else:
            yield operator, *texts, *tables


def _depth(value: Any) -> int:
    if isinstance(value, list | tuple):
        return 1 + (isinstance(next(iter(value), None), list | tuple | np.ndarray))
    return len(getattr(value, "shape", ()))


@remembering
def _matrix(given: Any, where: str) -> Any:
    matrix = values.complex_array(given, where)
    if matrix.ndim != 2:
        raise refusal(where, given, "an operator, or [operator, coefficient]")
    return frozen(matrix)


def _text(given: Any, where: str) -> str:
    if isinstance(given, str) or hasattr(given, "free_symbols"):
        return with_our_functions(formula_text(given, where))
    if callable(given):
        raise refusal(where, given, "a formula or an array. A function cannot be differentiated")
    number = values.complex_number(given, where)
    return f"{number.real!r} + {number.imag!r}j" if number.imag else repr(number.real)


def _factor(given: Any, where: str, duration: float) -> Any:
    if _is_spline(given):
        given = _pieces_of(given, where)
    if _is_scalar(given):
        return _text(given, where)
    if not isinstance(given, Mapping):
        given = _spline(values.complex_array(given, where), where, duration)
    if given.keys() != {"times", "polynomials"}:
        raise refusal(where, list(given), "the keys times and polynomials")
    times = values.real_array(given["times"], f"{where}.times")
    polynomials = values.complex_array(given["polynomials"], f"{where}.polynomials")
    if times.ndim != 1 or not 0 < len(times) <= limits.STEPS + 1 or (np.diff(times) <= 0).any():
        raise refusal(f"{where}.times", times, f"rising times; the limit is {limits.STEPS + 1}")
    if polynomials.shape[1:] != times.shape or len(polynomials) > ENVELOPE_DEGREE + 1:
        wanted = f"a row for each power up to {ENVELOPE_DEGREE}, with an entry for each time"
        raise refusal(f"{where}.polynomials", polynomials.shape, wanted)
    return FrozenDict(times=frozen(times), polynomials=frozen(polynomials))


def _is_spline(given: Any) -> bool:
    scipy = sys.modules.get("scipy.interpolate")
    return scipy is not None and isinstance(given, scipy.PPoly | scipy.BSpline)


def _pieces_of(spline: Any, where: str) -> dict[str, Any]:
    from scipy.interpolate import PPoly

    pieces = spline if isinstance(spline, PPoly) else PPoly.from_spline(spline)
    if pieces.c.ndim != 2:
        raise refusal(where, spline, "a spline with one value at each time")
    is_wide = np.diff(pieces.x) != 0
    return piecewise_table(np.append(pieces.x[:-1][is_wide], pieces.x[-1]), pieces.c[:, is_wide])


def _spline(samples: Any, where: str, duration: float) -> dict[str, Any]:
    """Through samples from 0 to the duration, as QuTiP joins them."""
    from scipy.interpolate import CubicSpline

    if samples.ndim != 1 or len(samples) < 2:
        raise refusal(where, samples, "a formula, or two or more samples from 0 to the duration")
    times = np.linspace(0, duration, len(samples))
    return piecewise_table(times, CubicSpline(times, samples).c)
