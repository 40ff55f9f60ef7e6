"""Formulas in Pauli strings and ladder operators, of the whole device or of a subsystem."""

import math
import re
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from qgen._errors import InputError, note, suggestion
from qgen._geometry.bloch import PAULI
from qgen.symbolic.calculus.tree import Node

from .arithmetic import CONSTANTS, evaluate
from .parser import describe, parse


def pauli_strings(text: str, where: str) -> list[str]:
    names = (str(node.value) for node in parse(text, where).walk() if node.operation == "name")
    return [name for name in names if re.fullmatch("[IXYZ]+", name) and name != "I"]


def operator_from_text(text: str, size: int, where: str, dims: Sequence[int] | None = None) -> Any:
    tree = parse(text, where)
    names = {**CONSTANTS, **_ladder(size)}
    for string in pauli_strings(text, where):
        if 2 ** len(string) != size:
            hint = f". {string}[0] acts on the first subsystem" * (
                len(string) == 1 < len(dims or ())
            )
            raise InputError(
                f"{where}: {string[:40]} acts on {len(string)} qubit(s), not on {size} levels{hint}"
            )
        names[string] = reduce(np.kron, (PAULI[letter] for letter in string))
    for node in dict.fromkeys(tree.walk()):
        if node.operation == "entry":
            names[describe(node)] = _on_subsystem(node, dims, where)
    whole = [
        n.value for n in tree.walk() if n.operation == "name" and n.value in ("a", "adag", "n")
    ]
    if whole and len(dims or ()) > 1:
        note(
            where,
            f"{whole[0]} belongs to one ladder of all {size} levels, whatever the dims. "
            f"{whole[0]}[0] is the first subsystem's",
        )
    value = evaluate(tree, names, where)
    return value if np.ndim(value) else np.diag([value] * size)


def _ladder(size: int) -> dict[str, Any]:
    lowering = np.diag(np.sqrt(np.arange(1.0, size)), 1)
    return {
        "I": np.eye(size),
        "a": lowering,
        "adag": lowering.T,
        "n": np.diag(np.arange(size + 0.0)),
    }


def _on_subsystem(entry: Node, dims: Sequence[int] | None, where: str) -> Any:
    name, found = str(entry.value), f"{where}: found {describe(entry)[:40]}"
    if not dims:
        raise InputError(f"{found}, which needs `dims`, the sizes of the subsystems")
    index = int(str(entry.arguments[0].value))
    if len(entry.arguments) > 1 or index >= len(dims):
        raise InputError(f"{found}, want one index of a subsystem, from 0 to {len(dims) - 1}")
    known = {**(PAULI if dims[index] == 2 else {}), **_ladder(dims[index])}
    if name not in known:
        reason = f"That subsystem has {dims[index]} levels. " * (name in PAULI)
        raise InputError(f"{found}. {reason}{suggestion(name, list(known))}")
    before, after = (np.eye(math.prod(part)) for part in (dims[:index], dims[index + 1 :]))
    return np.kron(np.kron(before, known[name]), after)
