"""Numbers, arrays and words from whatever a file or a program gives, or a message why not."""

import sys
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals
from qgen._errors import InputError, note, refusal, suggestion
from qgen._formula.arithmetic import evaluate, named_numbers
from qgen._formula.definitions import defined
from qgen._formula.expression_text import formula_text, lone_entry
from qgen._formula.parser import mentions_time, parse
from qgen._formula.symbols import name_of, unique_name

from .remembered import formula_of, remembering

_REALS, _NUMBERS = {int, float, np.float64}, {int, float, complex, np.float64, np.complex128}
_LIKE_A_FIDELITY = 0.9


def plain_vector(value: Any) -> Sequence[Any] | None:
    """A short list or array of ordinary numbers. Python's arithmetic on those is many times
    quicker than NumPy's, and nothing about them needs explaining."""
    if type(value) is np.ndarray and value.ndim == 1 and len(value) <= 32:
        value = value.tolist()
    if type(value) not in (list, tuple) or not {*map(type, value)} <= _NUMBERS:
        return None
    try:
        return value if sum(map(abs, value)) < 1e50 and len(value) <= 32 else None
    except OverflowError:
        return None


def complex_number(value: Any, where: str) -> complex:
    if getattr(value := lone_entry(value), "free_symbols", None) and any(defined()):
        value = formula_text(value, where)
    if isinstance(value := formula_of(value), str):
        tree = parse(value, where)
        if mentions_time(tree):
            wanted = (
                "a constant. Only the centres of a point, cover, bump or axial may move with t, "
                "a closed loop's end, and a device's hamiltonian, bounds and amplitudes"
            )
            raise refusal(where, value, wanted)
        number = evaluate(tree, named_numbers(), where)
    elif isinstance(value, bool | np.bool_) or getattr(value, "ndim", False):
        raise refusal(where, value, "a number")
    else:
        number = value
    try:
        number = complex(number)
    except (TypeError, ValueError):
        raise refusal(where, value, "a number") from None
    except OverflowError:
        number = complex("inf")
    if not (abs(number.real) <= limits.MAGNITUDE and abs(number.imag) <= limits.MAGNITUDE):
        raise refusal(where, value, f"a finite number; the limit is {limits.MAGNITUDE:g}")
    return number


def real_number(value: Any, where: str, least: float = -np.inf, most: float = np.inf) -> float:
    if type(value) in _REALS and least <= value <= most and abs(value) <= limits.MAGNITUDE:
        return float(value)
    return _read_real(value, where, least, most)


@remembering
def _read_real(value: Any, where: str, least: float, most: float) -> float:
    number = complex_number(value, where)
    if abs(number.imag) > 1e-14 * abs(number.real):
        raise refusal(where, value, "a real number")
    if number.real < least:
        raise refusal(where, value, f"at least {least:g}")
    if number.real > most:
        raise refusal(where, value, f"at most {most:g}, which is the limit")
    return number.real


def positive_number(value: Any, where: str, least: float = 0, most: float = np.inf) -> float:
    if not (type(value) in _REALS and value > 0) and real_number(value, where) <= 0:
        raise refusal(where, value, "a positive number")
    return real_number(value, where, least, most)


def whole_number(value: Any, where: str, least: int, most: int) -> int:
    if type(value) is int and least <= value <= most:
        return value
    return _read_whole(value, where, least, most)


@remembering
def _read_whole(value: Any, where: str, least: int, most: int) -> int:
    number = real_number(value, where)
    if not number.is_integer():
        raise refusal(where, value, "a whole number")
    if not least <= number <= most:
        raise refusal(where, value, f"a whole number from {least} to the limit of {most}")
    return int(number)


def weight(value: Any, owner: str) -> float | None:
    return None if value is None else real_number(value, f"{owner}.weight", least=0)


def infidelity(value: Any, weight: float | None, owner: str) -> float | None:
    if value is None:
        return None
    if weight is not None:
        raise InputError(f"{owner}: want either an infidelity or a weight, and not both")
    goal = real_number(value, f"{owner}.infidelity")
    if not limits.INFIDELITY <= goal < 1:
        wanted = (
            f"from the limit of {limits.INFIDELITY:g} to below 1. Without it the end is met exactly"
        )
        raise refusal(f"{owner}.infidelity", value, wanted)
    if goal >= _LIKE_A_FIDELITY:
        note(
            f"{owner}.infidelity",
            f"{goal:.10g} lets almost any pulse pass. If it is a fidelity, write {1 - goal:.3g}",
        )
    return goal


def keyword(value: Any, where: str, choices: Collection[str]) -> str:
    if type(value) is str and value in choices:
        return value
    choices = list(choices)
    word = value.strip().lower() if isinstance(value, str) else None
    if word not in choices:
        hint = f". {suggestion(word, choices)}" if word else ""
        hint = hint if "Did you" in hint else ""
        raise refusal(where, value, f"one of {', '.join(choices)}{hint}")
    return str(word)


def flag(value: Any, where: str) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return keyword(value, where, ("true", "false")) == "true"


def items(value: Any, where: str, wanted: str, most: int) -> tuple[Any, ...]:
    """The members of a list, a tuple or an array."""
    is_list = type(value) in (list, tuple) or (
        isinstance(value, Sequence) and not isinstance(value, str | bytes)
    )
    if not (is_list or (isinstance(value, np.ndarray) and value.ndim)):
        raise refusal(where, value, f"a list of {wanted}")
    if len(value) > most:
        raise InputError(f"{where}: found {len(value)} {wanted}; the limit is {most}")
    return tuple(value)


def members(value: Any, kind: type, where: str, most: int) -> list[tuple[str, Any]]:
    """One or a list of a class's instances, each with its place."""
    listed = [value] if isinstance(value, kind) else items(value, where, f"{where}s", most)
    placed = [(f"{where}[{index}]", member) for index, member in enumerate(listed)]
    for place, member in placed:
        if not isinstance(member, kind):
            raise refusal(place, member, f"a {kind.__name__.lower()} from qgen")
    return placed


def named(value: Any, where: str) -> dict[str, Any]:
    """A mapping whose keys are names or SymPy symbols, by name."""
    if not isinstance(value, Mapping):
        raise refusal(where, value, "a table of names and values")
    result, names = {}, Counter(map(name_of, value))
    for key, entry in value.items():
        name = unique_name(key) if names[name_of(key)] > 1 else name_of(key)
        if not isinstance(name, str) or not name or "`" in name or name in result:
            raise refusal(where, key, "distinct names, without backquotes")
        result[name] = entry
    return result


def is_qutip(value: Any) -> bool:
    return "qutip" in sys.modules and isinstance(value, sys.modules["qutip"].Qobj)


def complex_array(value: Any, where: str) -> Complexes:
    """A vector or matrix, from NumPy, QuTiP or SymPy, or from lists of numbers and strings."""
    if (plain := plain_vector(value)) is not None:
        return np.array(plain, complex)
    if type(value).__name__ == "QobjEvo":
        raise InputError(f"{where}: found a QobjEvo. What depends on time belongs in `hamiltonian`")
    if is_qutip(value):
        if value.issuper:
            raise InputError(
                f"{where}: found a superoperator, want a Hamiltonian. Give loss as a list of "
                "`collapse` operators"
            )
        value = value.full().conj().T if value.isbra else value.full()
    elif hasattr(value, "toarray"):
        value = value.toarray()
    elif hasattr(value, "tolist") and not isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
        array = np.array(value, dtype=complex, order="C")
        if (np.abs(array) <= limits.MAGNITUDE).all():
            return array
        value = np.asarray(value)
    rows = []
    for index, entry in enumerate(items(value, where, "numbers", limits.STEPS + 1)):
        place = f"{where}[{index}]"
        if isinstance(entry, list | tuple) or getattr(entry, "ndim", False):
            row = items(entry, place, "numbers", limits.STEPS + 1)
            rows.append(np.array([complex_number(z, f"{place}[{k}]") for k, z in enumerate(row)]))
        else:
            rows.append(np.array(complex_number(entry, place)))
        if rows[-1].shape != rows[0].shape:
            raise refusal(place, entry, f"an entry of the same length as {where}[0]")
    return np.array(rows, dtype=complex)


def real_array(value: Any, where: str) -> Reals:
    array = complex_array(value, where)
    if array.imag.any():
        raise refusal(where, value, "real numbers")
    return array.real.copy()
