"""A state written as a sum of kets, such as "|0,2> + i*|1,0>" or "|0, coherent(2)>"."""

import math
import re
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._errors import InputError, note
from qgen.symbolic.calculus.tree import Node

from .arithmetic import evaluate, named_numbers
from .parser import parse

_COHERENT = r"coherent\s{0,20}\((?:[^()|<>]|\((?:[^()|<>]|\([^()|<>]*+\))*+\))*+\)"
_KET = re.compile(
    rf"([\w).]?)\s{{0,20}}\|((?:[0-9,\s]|{_COHERENT})*+)[>\N{{MATHEMATICAL RIGHT ANGLE BRACKET}}]"
    r"(?!\s{0,20}[<\N{MATHEMATICAL LEFT ANGLE BRACKET}])"
)
_THERMAL = re.compile(r"\s*thermal\s*(\(.*\))\s*", re.DOTALL | re.IGNORECASE)
_CUT_OFF = 1e-3  # the population beyond the last level that gets a warning


def has_kets(text: str) -> bool:
    return ("|" in text and _KET.search(text) is not None) or bool(
        re.search(r"coherent\s*\(", text)
    )


def ket_from_text(text: str, dims: Sequence[int], where: str) -> Complexes:
    """A product of kets is a tensor product, with the subsystems in order."""

    def named(ket: re.Match[str]) -> str:
        """A factor may stand before a ket without a sign."""
        parts = re.findall(rf"{_COHERENT}|[0-9][0-9\s]*", ket[2]) if "(" in ket[2] else [ket[2]]
        factors = (part if "(" in part else f"`|{''.join(part.split())}`" for part in parts)
        return f"{ket[1]}{'*' * len(ket[1])}({'*'.join(factors)})"

    tree = parse(_KET.sub(named, text), where, is_state=True)
    state, count = _value(tree, dims, 0, where)
    if not count:
        raise InputError(f"{where}: want a sum of kets, such as |{','.join('0' * len(dims))}>")
    if count < len(dims):
        raise _wrong_levels(text.strip()[:40], dims, where)
    return np.asarray(state, complex)


def thermal_populations(text: Any, size: int, where: str) -> Reals | None:
    """If it is `thermal(mean)`. The levels that are cut off leave their share to the others."""
    if not (isinstance(text, str) and (found := _THERMAL.fullmatch(text))):
        return None
    mean = complex(evaluate(parse(found[1], where), named_numbers(), where))
    if mean.imag or not 0 <= mean.real < math.inf:
        raise InputError(f"{where}: the mean of a thermal state is a real number, from 0 up")
    populations = (mean.real / (1 + mean.real)) ** np.arange(size) / (1 + mean.real)
    _warn_if_cut_off(populations.sum(), text, where)
    return np.asarray(populations / populations.sum())


def level_index(label: str, dims: Sequence[int], where: str) -> int:
    levels = _levels(label, dims)
    if len(levels) != len(dims) or not _fit(levels, dims):
        raise _wrong_levels(f"|{label[:40]}>", dims, where)
    return int(np.ravel_multi_index(levels, dims))


def _levels(label: str, dims: Sequence[int]) -> list[int]:
    parts = label.split(",")
    if len(parts) == 1 < len(dims) == len(label) and max(dims) <= 10:
        parts = list(label)
    return [int(part) if 0 < len(part) < 9 else -1 for part in parts]


def _fit(levels: Sequence[int], dims: Sequence[int]) -> bool:
    return len(levels) <= len(dims) and all(0 <= a < b for a, b in zip(levels, dims, strict=False))


def _wrong_levels(found: str, dims: Sequence[int], where: str) -> InputError:
    highest = ",".join(str(size - 1) for size in dims)
    return InputError(
        f"{where}: found {found}, want a level for each subsystem in `dims`, up to |{highest}>"
    )


def _is_ket(node: Node) -> bool:
    is_named = node.operation == "name" and re.fullmatch(r"\|[0-9,]*", str(node.value))
    return bool(is_named) or node.operation == "coherent"


def _value(node: Node, dims: Sequence[int], first: int, where: str) -> tuple[Any, int]:
    """A ket and how many subsystems it has, from the `first` on; or a number and 0."""
    if node.operation == "coherent":
        if first == len(dims):
            raise _wrong_levels("a coherent state too many", dims, where)
        return _coherent(node.arguments[0], dims[first], where), 1
    if _is_ket(node):
        levels = _levels(label := str(node.value)[1:], dims)
        if not _fit(levels, dims[first:]):
            raise _wrong_levels(f"|{label[:40]}>", dims, where)
        kets = (1.0 * (np.arange(size) == k) for k, size in zip(levels, dims[first:], strict=False))
        return reduce(np.kron, kets), len(levels)
    if not any(map(_is_ket, node.walk())):
        return evaluate(node, named_numbers(), where), 0
    with np.errstate(all="ignore"):
        if node.operation in ("multiply", "negate"):
            product, count = np.array(-1 if node.operation == "negate" else 1), 0
            for argument in node.arguments:
                factor, more = _value(argument, dims, first + count, where)
                product, count = np.kron(product, factor), count + more
            return product, count
        terms, counts = zip(
            *(_value(each, dims, first, where) for each in node.arguments), strict=True
        )
        if node.operation == "add" and len({*counts}) == 1:
            return sum(terms), counts[0]
    raise InputError(f"{where}: kets can be added to each other, and multiplied by numbers")


def _coherent(argument: Node, size: int, where: str) -> Complexes:
    if any(map(_is_ket, argument.walk())):
        raise InputError(f"{where}: coherent takes a number, and not a ket")
    alpha = complex(evaluate(argument, named_numbers(), where))
    if not math.hypot(alpha.real, alpha.imag) < math.sqrt(size):
        raise InputError(f"{where}: coherent({alpha:.3g}) does not fit in {size} levels")
    ket = np.cumprod([np.exp(-(abs(alpha) ** 2) / 2), *(alpha / np.sqrt(np.arange(1, size)))])
    _warn_if_cut_off(float(np.linalg.norm(ket)) ** 2, f"coherent({alpha:.3g})", where)
    return np.asarray(ket / np.linalg.norm(ket))


def _warn_if_cut_off(kept: float, state: str, where: str) -> None:
    if 1 - kept > _CUT_OFF:
        note(where, f"{1 - kept:.2g} of {state[:40]} lies beyond the last level, and is cut off")
