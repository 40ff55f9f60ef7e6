"""The parameters that a pulse must be robust against: `ensemble` and `insensitive`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import FrozenDict, Reals, frozen
from qgen._errors import InputError, refusal, suggestion
from qgen._formula.definitions import defined
from qgen._formula.symbols import name_of

from . import values


def checked_ensemble(given: Any, where: str = "ensemble", most: int = limits.MEMBERS) -> FrozenDict:
    """For each parameter a tuple of values, or a table of `from`, `to` and `count`."""
    if given is None or not (table := values.named(given, where)):
        return FrozenDict()
    checked = {
        _parameter(name, where): _values(each, f"{where}.{name}", most)
        for name, each in table.items()
    }
    count = math.prod(len(axis) for axis in axes_of(checked).values())
    if count > most:
        raise InputError(f"{where}: found {count} combinations; the limit is {most}")
    return FrozenDict(checked)


def checked_insensitive(given: Any) -> tuple[str, ...]:
    if given is None or (type(given) is tuple and not given):
        return ()
    if isinstance(given, str) or getattr(given, "is_Symbol", False):
        given = [given]
    listed = values.items(given, "insensitive", "names", limits.INSENSITIVE)
    names = tuple(_parameter(name_of(each), "insensitive") for each in listed)
    if len({*names}) < len(names):
        raise refusal("insensitive", given, "each parameter once")
    return names


def axes_of(ensemble: Mapping[str, Any]) -> dict[str, Reals]:
    return {
        name: np.linspace(each["from"], each["to"], each["count"])
        if isinstance(each, Mapping)
        else np.array(each, float)
        for name, each in ensemble.items()
    }


def combinations(axes: Mapping[str, Reals]) -> dict[str, Reals]:
    """Each parameter's value in each member. The last parameter changes fastest."""
    grids = np.meshgrid(*axes.values(), indexing="ij")
    return {name: frozen(grid.ravel()) for name, grid in zip(axes, grids, strict=True)}


def _parameter(name: Any, where: str) -> str:
    if not isinstance(name, str) or name not in defined().parameters:
        known = list(defined().parameters)
        advice = suggestion(str(name), known) if known else "There are none."
        raise refusal(
            where, name, f"a name from `parameters`, which has its nominal value. {advice}"
        )
    return name


def _values(given: Any, where: str, most: int) -> Any:
    if not isinstance(given, Mapping):
        listed = values.items(given, where, "values", most)
        if not listed:
            raise refusal(where, given, "one or more values, or a table of from, to and count")
        return tuple(values.real_number(each, f"{where}[{k}]") for k, each in enumerate(listed))
    table = {key.lower(): each for key, each in values.named(given, where).items()}
    if table.keys() != {"from", "to", "count"}:
        raise refusal(where, list(given), "the keys from, to and count")
    ends = {key: values.real_number(table[key], f"{where}.{key}") for key in ("from", "to")}
    return FrozenDict(ends, count=values.whole_number(table["count"], f"{where}.count", 2, most))


def member_count(ensemble: Mapping[str, Any]) -> int:
    return math.prod(len(axis) for axis in axes_of(ensemble).values())
