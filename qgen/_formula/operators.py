"""Formulas in Pauli strings and ladder operators."""

import re
from functools import reduce
from typing import Any

import numpy as np

from qgen._errors import InputError
from qgen._geometry.bloch import PAULI

from .arithmetic import CONSTANTS, evaluate
from .parser import parse


def pauli_strings(text: str, where: str) -> list[str]:
    names = (str(node.value) for node in parse(text, where).walk() if node.operation == "name")
    return [name for name in names if re.fullmatch("[IXYZ]+", name) and name != "I"]


def operator_from_text(text: str, size: int, where: str) -> Any:
    lowering = np.diag(np.sqrt(np.arange(1.0, size)), 1)
    names = {**CONSTANTS, "I": np.eye(size), "a": lowering, "adag": lowering.T}
    names["n"] = np.diag(np.arange(float(size)))
    for string in pauli_strings(text, where):
        if 2 ** len(string) != size:
            raise InputError(
                f"{where}: {string[:40]} acts on {len(string)} qubit(s), not on {size} levels"
            )
        names[string] = reduce(np.kron, (PAULI[letter] for letter in string))
    value = evaluate(parse(text, where), names, where)
    return value if np.ndim(value) else np.diag([value] * size)
