"""What qgen raises, and the wording of its refusals."""

import reprlib
import warnings
from typing import Any

import numpy as np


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


def refusal(where: str, found: Any, wanted: str) -> InputError:
    if isinstance(found, np.ndarray | np.generic):
        found = found.tolist()
    too_long = isinstance(found, int) and found.bit_length() > 1000
    shown = "nothing" if found is None else "a huge number" if too_long else reprlib.repr(found)
    return InputError(f"{where}: found {shown}, want {wanted}")


def note(where: str, message: str) -> None:
    warnings.warn(f"{where}: {message}", InputWarning, stacklevel=2)


def suggestion(word: str, candidates: list[str]) -> str:
    """A sentence that offers the candidate closest to a misspelt word, or lists them all."""
    from difflib import get_close_matches

    close = get_close_matches(word[:100], candidates, n=1)
    shown = ", ".join(candidates[:40]) + (", ..." if len(candidates) > 40 else "")
    return f"Did you mean {close[0]!r}?" if close else f"Known here: {shown}."
