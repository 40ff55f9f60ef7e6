"""Result files: arrays, beside the problem as JSON."""

import json
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from qgen._errors import InputError, InputWarning
from qgen._problem.model import Problem

from .replacing import replacing
from .tables import from_table, to_table

FORMAT_VERSION = 1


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
            f"found format_version {arrays['format_version']}, want {FORMAT_VERSION}; upgrade the "
            "package qgen-control"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return from_table(json.loads(str(arrays["problem"]))), arrays
