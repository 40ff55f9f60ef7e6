"""The names that SymPy's symbols go by in formulas and tables."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from qgen._errors import InputError

from .definitions import defined

# SymPy has numbers of its own for these, so a symbol of such a name is a parameter left out.
_LOOK_LIKE_CONSTANTS = {"E": "sympy.E", "i": "sympy.I", "j": "sympy.I"}
_own: ContextVar[Collection[str]] = ContextVar("own names", default=())


@contextmanager
def naming(names: Collection[str]) -> Iterator[None]:
    """Beside the problem's definitions: a formula's own parameters, or the controls."""
    token = _own.set(names)
    try:
        yield
    finally:
        _own.reset(token)


def unique_name(key: Any) -> Any:
    """For a table in which two dummies are called the same."""
    return f"{key.name}#{key.dummy_index}" if hasattr(key, "dummy_index") else name_of(key)


def name_of(key: Any) -> Any:
    """Of a symbol. Anything else is its own name."""
    if hasattr(key, "dummy_index") and _is_known(unique_name(key)):
        return unique_name(key)
    return getattr(key, "name", key)


def check_symbols(symbols: Collection[Any], where: str) -> None:
    names = [name_of(symbol) for symbol in symbols]
    for symbol, name in zip(symbols, names, strict=True):
        if name in _LOOK_LIKE_CONSTANTS and not _is_known(name):
            raise InputError(
                f"{where}: the symbol {name} has no value. Put it in `parameters`, or write "
                f"{_LOOK_LIKE_CONSTANTS[name]} for the constant"
            )
        if hasattr(symbol, "dummy_index") and names.count(name) > 1:
            raise InputError(
                f"{where}: two different symbols are called {name[:40]!r}. Give each its value in "
                "one table of `parameters`"
            )


def _is_known(name: str) -> bool:
    return name in _own.get() or defined().has(name)
