"""Formulas in Pauli strings and ladder operators and the user's own, of a device or a subsystem."""

import math
import re
from collections.abc import Collection, Sequence
from functools import reduce
from itertools import takewhile
from typing import Any

import numpy as np

from qgen._errors import InputError, note, suggestion
from qgen._geometry.bloch import PAULI
from qgen.symbolic.calculus.tree import Node

from .arithmetic import evaluate, named_numbers
from .definitions import defined
from .kets import level_index
from .parser import OUTER_PRODUCT, describe, mentions_time, names_in, parse


def pauli_strings(text: str, where: str, taken: Collection[str] = ()) -> list[str]:
    names = (str(node.value) for node in parse(text, where).walk() if node.operation == "name")
    built_in = (name for name in names if name not in taken and not defined().has(name))
    return [name for name in built_in if re.fullmatch("[IXYZ]+", name) and name != "I"]


def is_operator(name: str) -> bool:
    is_built_in = re.fullmatch("[IXYZ]+|a|adag|n", name) and name not in defined().parameters
    return name in defined().operators or bool(is_built_in or OUTER_PRODUCT.fullmatch(name))


def mentions_operator(text: str, where: str, taken: Collection[str] = ()) -> bool:
    return any(is_operator(name) for name in names_in(parse(text, where)) if name not in taken)


def operator_from_text(text: str, size: int, where: str, dims: Sequence[int] | None = None) -> Any:
    tree = parse(text, where)
    if mentions_time(tree):
        raise InputError(f"{where}: found t. What depends on the time belongs in `hamiltonian`")
    return Operators(size, dims).matrix(tree, where)


class Operators:
    """What the names in formulas stand for, on one space. A name of the user's wins."""

    def __init__(self, size: int, dims: Sequence[int] | None) -> None:
        self._size, self._dims = size, dims
        self._known: dict[str, Any] = {}
        self._subsystems: dict[int, Operators] = {}

    def matrix(self, tree: Node, where: str, within: str | None = None) -> Any:
        value = evaluate(tree, self.names(tree, where, within=within), where)
        return value if np.ndim(value) else np.diag([value] * self._size)

    def names(
        self, tree: Node, where: str, taken: Collection[str] = (), within: str | None = None
    ) -> dict[str, Any]:
        """For one formula. That which defines the operator `within` sees only earlier ones."""
        own = list(takewhile(lambda name: name != within, defined().operators))
        names = {**named_numbers(), **_ladder(self._size), **defined().parameters}
        names |= dict.fromkeys(own)
        for node in dict.fromkeys(tree.walk()):
            name = str(node.value)
            if node.operation == "entry":
                names[describe(node)] = self._on_subsystem(node, own, where)
            elif node.operation != "name" or name in taken or name in defined().parameters:
                continue
            elif name in own:
                names[name] = self.own(name, where)
            elif OUTER_PRODUCT.fullmatch(name):
                names[name] = _outer_product(name, self._dims or (self._size,), where)
            elif name != "I" and re.fullmatch("[IXYZ]+", name):
                names[name] = self._pauli_string(name, where)
            elif name in ("a", "adag", "n") and len(self._dims or ()) > 1 and within is None:
                note(
                    where,
                    f"{name} belongs to one ladder of all {self._size} levels, whatever the dims. "
                    f"{name}[0] is the first subsystem's",
                )
        return names

    def own(self, name: str, where: str) -> Any:
        """One of the user's operators."""
        if name not in self._known:
            given, place = defined().operators[name], f"operators.{name}"
            if isinstance(given, str | Node):
                tree = parse(given, place) if isinstance(given, str) else given
                given = self.matrix(tree, place, within=name)
            if len(given) != self._size:
                hint = f". {name}[0] acts on the first subsystem" * (len(self._dims or ()) > 1)
                raise InputError(
                    f"{where}: {name[:40]} acts on {len(given)} levels, not on {self._size}{hint}"
                )
            self._known[name] = np.asarray(given)
        return self._known[name]

    def _pauli_string(self, string: str, where: str) -> Any:
        if 2 ** len(string) != self._size:
            hint = f". {string}[0] acts on the first subsystem" * (
                len(string) == 1 < len(self._dims or ())
            )
            raise InputError(
                f"{where}: {string[:40]} acts on {len(string)} qubit(s), not on {self._size} "
                f"levels{hint}"
            )
        return reduce(np.kron, (PAULI[letter] for letter in string))

    def _on_subsystem(self, entry: Node, own: list[str], where: str) -> Any:
        name, found, dims = str(entry.value), f"{where}: found {describe(entry)[:40]}", self._dims
        if not dims:
            raise InputError(f"{found}, which needs `dims`, the sizes of the subsystems")
        index = int(str(entry.arguments[0].value))
        if len(entry.arguments) > 1 or index >= len(dims):
            raise InputError(f"{found}, want one index of a subsystem, from 0 to {len(dims) - 1}")
        size = dims[index]
        known = {**(PAULI if size == 2 else {}), **_ladder(size)}
        if name in own:
            known[name] = self._subsystems.setdefault(size, Operators(size, None)).own(name, where)
        elif OUTER_PRODUCT.fullmatch(name):
            known[name] = _outer_product(name, (size,), where)
        if name not in known:
            reason = f"That subsystem has {size} levels. " * (name in PAULI)
            raise InputError(f"{found}. {reason}{suggestion(name, [*known, *own])}")
        before, after = (np.eye(math.prod(part)) for part in (dims[:index], dims[index + 1 :]))
        return np.kron(np.kron(before, known[name]), after)


def _outer_product(name: str, dims: Sequence[int], where: str) -> Any:
    ket, bra = (level_index(label, dims, where) for label in name[1:-1].split("><"))
    matrix = np.zeros((math.prod(dims),) * 2)
    matrix[ket, bra] = 1
    return matrix


def _ladder(size: int) -> dict[str, Any]:
    lowering = np.diag(np.sqrt(np.arange(1.0, size)), 1)
    return {
        "I": np.eye(size),
        "a": lowering,
        "adag": lowering.T,
        "n": np.diag(np.arange(size + 0.0)),
    }
