"""A problem's `parameters` and `operators`, which any of its formulas may use.

They are in force while the problem is read, so that no reader of a number has to pass them on.
"""

from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple


class Definitions(NamedTuple):
    """An operator is a matrix, or a formula in the ones before it."""

    parameters: Mapping[str, float]
    operators: Mapping[str, Any]

    def has(self, name: Any) -> bool:
        return name in self.parameters or name in self.operators


_NONE = Definitions({}, {})
_in_force = ContextVar("definitions", default=_NONE)


def defined() -> Definitions:
    return _in_force.get()


class defining:
    """A context. It is entered for every problem, and a generator would take four times as long."""

    __slots__ = ("_definitions", "_token")

    def __init__(self, parameters: Mapping[str, float], operators: Mapping[str, Any]) -> None:
        self._definitions = Definitions(parameters, operators)

    def __enter__(self) -> None:
        self._token = _in_force.set(self._definitions)

    def __exit__(self, *_: Any) -> None:
        _in_force.reset(self._token)
