"""Standard output that may be narrow in what it can show, or may have lost its reader."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def escape_what_cannot_be_shown() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in (
        "strict",
        "surrogateescape",
    ):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def ignoring_a_closed_pipe() -> Iterator[None]:
    """What is printed afterwards goes nowhere."""
    try:
        yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
