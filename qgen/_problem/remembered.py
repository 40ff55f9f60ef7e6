"""Values that remember their formula, if that uses a problem's parameters or operators.

So a problem's fields are plain numbers and arrays, and yet `dataclasses.replace(problem,
parameters=...)` works them out again, and a saved problem keeps its formulas.
"""

from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from qgen._formula.definitions import defined
from qgen._formula.expression_text import formula_text, lone_entry
from qgen._formula.parser import words_in
from qgen._formula.symbols import name_of

Reader = TypeVar("Reader", bound=Callable[..., Any])


class Remembered:
    """`formula` is text, or nested lists with some. `names` are the definitions that it uses."""

    formula: Any = None
    names: frozenset[str] = frozenset()


class _Real(Remembered, float):
    pass


class _Whole(Remembered, int):
    pass


class _Array(Remembered, np.ndarray[Any, Any]):
    """What is computed from it is a plain array."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return _remember, (np.asarray(self), self.formula, self.names)

    def __deepcopy__(self, _: Any) -> Any:
        return _remember(np.array(self), self.formula, self.names)


def formula_of(value: Any) -> Any:
    """The value itself, unless it came from definitions of which some are in force."""
    is_live = isinstance(value, Remembered) and any(map(defined().has, value.names))
    return value.formula if is_live else value


def remembering(read: Reader) -> Reader:
    """For a function from what the user gave, and more, to a number or an array."""

    @wraps(read)
    def reader(*arguments: Any, **options: Any) -> Any:
        parameters, operators = defined()
        if not (parameters or operators):
            return read(*arguments, **options)
        at = read.__code__.co_varnames[0] == "self"
        formula = _as_text(arguments[at], 3)
        value = read(*arguments[:at], formula, *arguments[at + 1 :], **options)
        names = frozenset(filter(defined().has, _words(formula)))
        return _remember(value, formula, names) if names else value

    return cast(Reader, reader)


def definitions_in(value: Any) -> set[str]:
    """Those in force that a checked field depends on, directly or through others."""
    found: set[str] = set()
    pending = [value]
    while pending:
        value = formula_of(pending.pop())
        if isinstance(value, str) or getattr(value, "free_symbols", None):
            names = words_in(value) if isinstance(value, str) else map(name_of, value.free_symbols)
            fresh = {*filter(defined().has, names)} - found
            pending += ({**defined().parameters, **defined().operators}[name] for name in fresh)
            found |= fresh
        elif isinstance(value, tuple | list | dict):
            pending += value.values() if isinstance(value, dict) else value
        elif is_dataclass(value):
            pending += (each for key, each in vars(value).items() if key not in ("name", "up_to"))
    return found


def _remember(value: Any, formula: Any, names: frozenset[str]) -> Any:
    kept: Any
    if isinstance(value, np.ndarray):
        kept = value.view(_Array)
        kept.flags.writeable = False
    else:
        kept = _Whole(value) if isinstance(value, int) else _Real(value)
    kept.formula, kept.names = formula, names
    return kept


def _as_text(given: Any, depth: int) -> Any:
    """With SymPy's expressions and remembered values written out, in lists that deep."""
    given = lone_entry(formula_of(given))
    has_objects = isinstance(given, np.ndarray) and given.dtype.kind in "OU"
    if has_objects or (getattr(given, "free_symbols", None) and hasattr(given, "tolist")):
        given = given.tolist()
    if isinstance(given, list | tuple) and depth:
        return tuple(_as_text(entry, depth - 1) for entry in given)
    return formula_text(given, "formula") if getattr(given, "free_symbols", None) else given


def _words(formula: Any) -> Iterator[str]:
    if isinstance(formula, str):
        yield from words_in(formula)
    for entry in formula if isinstance(formula, tuple) else ():
        yield from _words(entry)
