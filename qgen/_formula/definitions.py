"""A problem's `parameters` and `operators`, which any of its formulas may use.

They are in force while the problem is read, so that no reader of a number has to pass them on.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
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


@contextmanager
def defining(parameters: Mapping[str, float], operators: Mapping[str, Any]) -> Iterator[None]:
    token = _in_force.set(Definitions(parameters, operators))
    try:
        yield
    finally:
        _in_force.reset(token)
