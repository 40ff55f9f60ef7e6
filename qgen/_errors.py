"""What qgen raises."""

from typing import Any


class QgenError(Exception):
    """The base of every error that qgen raises on purpose."""


class InputError(QgenError, ValueError):
    """A problem, file or argument is wrong. The message names the field and what is wanted."""


class BuildError(QgenError):
    """A kernel could not be compiled. The message holds the compiler's output or the remedy."""


class SolveError(QgenError):
    """No solution was found. `result` is the best attempt, if there is one."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class InputWarning(UserWarning):
    """An input was adjusted, in a way that the message states."""
