"""Result files, and writing any file so that a failure leaves the earlier one whole."""

import json
import os
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from qgen._errors import InputError, InputWarning
from qgen._problem.model import Problem
from qgen._problem.tables import from_table, to_table

FORMAT_VERSION = 1


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it has been written in full."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device is not replaced
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".qgen-{os.urandom(6).hex()}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def save(path: str | os.PathLike[str], problem: Problem, arrays: Mapping[str, Any]) -> None:
    given = {name: array for name, array in arrays.items() if array is not None}
    with replacing(path) as file:
        np.savez(
            file, format_version=FORMAT_VERSION, problem=json.dumps(to_table(problem)), **given
        )


def read(path: str | os.PathLike[str]) -> tuple[Problem, dict[str, Any]]:
    with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
        arrays = dict(archive)
    if arrays["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"found format_version {arrays['format_version']}, want {FORMAT_VERSION}; upgrade qgen"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return from_table(json.loads(str(arrays["problem"]))), arrays
