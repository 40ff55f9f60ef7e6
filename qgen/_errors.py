"""What qgen raises, and the wording of its refusals."""

import reprlib
import warnings
from typing import Any

import numpy as np


class QgenError(Exception):
    """The base of every error that qgen raises on purpose.

    Examples
    --------
    >>> try:
    ...     qgen.load("nowhere.toml")
    ... except qgen.QgenError as error:
    ...     print(error)
    nowhere.toml: cannot be read: No such file or directory
    """


class InputError(QgenError, ValueError):
    """A problem, file or argument is wrong. The message names the field and what is wanted.

    Examples
    --------
    >>> try:
    ...     qgen.Problem(space="bloch", duration=-1)
    ... except qgen.InputError as error:
    ...     print(error)
    duration: found -1, want a positive number
    """


class BuildError(QgenError):
    """A kernel could not be compiled. The message holds the compiler's output or the remedy.

    Examples
    --------
    >>> ends = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0.6, 0.8, 0]}
    >>> try:
    ...     result = qgen.solve(qgen.Problem(potentials="50 * z", **ends))  # compiles a kernel
    ... except qgen.BuildError as error:
    ...     print(error)
    >>> result.converged
    True
    """


class SolveError(QgenError):
    """No solution was found.

    Parameters
    ----------
    message : str
        The status, and a remedy.
    result : Result, optional
        The best attempt, which is kept under the same name.

    Examples
    --------
    >>> weak = qgen.Control("X / 2", bounds=0.1)
    >>> try:
    ...     qgen.solve(qgen.Problem(space="device", duration=1, controls=weak, end=qgen.Gate("X")))
    ... except qgen.SolveError as error:
    ...     print(error.result.status)
    out_of_reach
    """

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class InputWarning(UserWarning):
    """An input was adjusted, or is probably not what was meant. The message says which.

    Examples
    --------
    >>> import warnings
    >>> typed = qgen.Gate([[0.7071, 0.7071], [0.7071, -0.7071]])
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     problem = qgen.Problem(space="device", duration=1, controls=["X", "Y"], end=typed)
    >>> print(caught[0].message)
    end.gate: it is 9.6e-06 from unitary, so the nearest unitary is used
    """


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
