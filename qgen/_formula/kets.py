"""A state written as a sum of basis kets, such as "|0,2> + i*|1,0>"."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from qgen._arrays import Complexes
from qgen._errors import InputError
from qgen.symbolic.calculus.tree import Node

from .arithmetic import evaluate, named_numbers
from .parser import parse

_KET = re.compile(r"([\w).]?)\s{0,20}\|([0-9,\s]*)[>\N{MATHEMATICAL RIGHT ANGLE BRACKET}]")


def has_kets(text: str) -> bool:
    return "|" in text and _KET.search(text) is not None


def ket_from_text(text: str, dims: Sequence[int], where: str) -> Complexes:
    def named(ket: re.Match[str]) -> str:
        """A factor may stand before a ket without a sign."""
        return f"{ket[1]}{'*' * len(ket[1])}`|{_index(ket[2], dims, where)}`"

    state = _value(parse(_KET.sub(named, text), where), math.prod(dims), where)
    if not np.ndim(state):
        raise InputError(f"{where}: want a sum of kets, such as |{','.join('0' * len(dims))}>")
    return np.asarray(state, complex)


def _index(label: str, dims: Sequence[int], where: str) -> int:
    parts = "".join(label.split()).split(",")
    if len(parts) == 1 < len(dims) and max(dims) <= 10:
        parts = list(parts[0])
    levels = [int(part) if 0 < len(part) < 9 else -1 for part in parts]
    if len(levels) != len(dims) or not all(0 <= a < b for a, b in zip(levels, dims, strict=True)):
        highest = ",".join(str(size - 1) for size in dims)
        raise InputError(
            f"{where}: found |{label[:40]}>, want a level for each subsystem in `dims`, "
            f"up to |{highest}>"
        )
    return int(np.ravel_multi_index(levels, dims))


def _is_ket(node: Node) -> bool:
    return node.operation == "name" and re.fullmatch(r"\|[0-9]{1,9}", str(node.value)) is not None


def _value(node: Node, size: int, where: str) -> Any:
    if _is_ket(node):
        return 1.0 * (np.arange(size) == int(str(node.value)[1:]))
    if not any(map(_is_ket, node.walk())):
        return evaluate(node, named_numbers(), where)
    operands = [_value(argument, size, where) for argument in node.arguments]
    kets = sum(map(np.ndim, operands))
    with np.errstate(all="ignore"):
        if node.operation == "add" and kets == len(operands):
            return sum(operands)
        if node.operation in ("multiply", "negate") and kets == 1:
            return math.prod(operands, start=-1 if node.operation == "negate" else 1)
    raise InputError(f"{where}: kets can be added to each other, and multiplied by numbers")
