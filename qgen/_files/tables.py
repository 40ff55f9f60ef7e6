"""Problems to and from the nested tables of a problem file."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError, refusal
from qgen._problem import values
from qgen._problem.devices import Control, Gate
from qgen._problem.instrument import Limit
from qgen._problem.keywords import nearest_keyword
from qgen._problem.loops import Kick, Loop
from qgen._problem.loss import Collapse
from qgen._problem.model import Problem, definitions_of
from qgen._problem.noise import Noise
from qgen._problem.potentials import (
    Axial,
    Bump,
    Cover,
    Expression,
    Point,
    Potential,
    Subspace,
    text_of,
)
from qgen._problem.regions import Region
from qgen._problem.remembered import formula_of
from qgen._problem.targets import Boundary, Waypoint

FORMAT_VERSION = 1
KINDS = {kind.kind: kind for kind in (Point, Cover, Bump, Axial, Subspace, Region, Expression)}

# A file repeats a table under a singular name, where Python has a list under the plural.
_KEYS = {
    "waypoints": "waypoint",
    "potentials": "potential",
    "controls": "control",
    "kicks": "kick",
    "limits": "limit",
}
_LATER_KEYS = "parameters", "operators", "limit", "collapse", "ensemble", "insensitive", "noise"

Reader = Callable[[Any, str], Any]


def from_table(table: Any) -> Problem:
    table = _lowercase(table, "")
    version = values.whole_number(table.pop("format_version", 1), "format_version", 1, 10**6)
    if version > FORMAT_VERSION:
        raise refusal("format_version", version, f"{FORMAT_VERSION}, or a newer qgen-control")
    problem: Problem = _build(Problem, table, "")
    return problem


def to_table(problem: Problem) -> dict[str, Any]:
    """Plain data, fit for JSON, from which `from_table` makes the same problem."""
    with definitions_of(problem):
        table = _plain(problem)
    unused = [key for key in _LATER_KEYS if not table[key]]
    unused += ["steps"] * (problem.sample_time is not None)
    return {"format_version": FORMAT_VERSION, **{k: v for k, v in table.items() if k not in unused}}


def _build(kind: Any, table: Any, where: str) -> Any:
    table, prefix = _lowercase(table, where), f"{where}." if where else ""
    fields = {_key(kind, field.name): field for field in dataclasses.fields(kind)}
    for key in table:
        if key not in fields:
            advice = nearest_keyword(key, list(fields))
            raise InputError(f"{prefix}{key[:40]}: unknown key. {advice}")
    for key, field in fields.items():
        if key not in table and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{prefix}{key}: missing, and it has no default")
    readers = (
        _READERS if kind is Problem else {"kick": _READERS["kick"]}
    )  # a loop's noise is a size
    return kind(**{
        fields[key].name: readers[key](value, prefix + key) if key in readers else value
        for key, value in table.items()
    })  # fmt: skip


def _key(kind: type, name: str) -> str:
    return name if kind is Limit else _KEYS.get(name, name)


def _lowercase(table: Any, where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise refusal(where or "the problem", table, "a table of keys and values")
    lowered = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"{where}.{key}: given twice, in different letter case".lstrip("."))
        lowered[key.lower()] = value
    return lowered


def _potential(table: Any, where: str) -> Any:
    table = _lowercase(table, where)
    kind = values.keyword(table.pop("kind", None), f"{where}.kind", KINDS)
    return _build(KINDS[kind], table, where)


def _end(table: Any, where: str) -> Any:
    return _build(Gate if "gate" in _lowercase(table, where) else Boundary, table, where)


def _each(read: Reader, tables: Any, where: str) -> list[Any]:
    if isinstance(tables, dict):
        tables = [tables]
    tables = values.items(tables, where, "tables", limits.OBSTACLES)
    return [read(table, f"{where}[{index}]") for index, table in enumerate(tables)]


_READERS: dict[str, Reader] = {
    "start": partial(_build, Boundary),
    "end": _end,
    "mpc": partial(_build, Loop),
    "kick": partial(_each, partial(_build, Kick)),
    "control": partial(_each, partial(_build, Control)),
    "collapse": partial(_each, partial(_build, Collapse)),
    "noise": partial(_each, partial(_build, Noise)),
    "limit": partial(_each, partial(_build, Limit)),
    "waypoint": partial(_each, partial(_build, Waypoint)),
    "potential": partial(_each, _potential),
}


def _plain(value: Any) -> Any:
    value = formula_of(value)
    if dataclasses.is_dataclass(value):
        table = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if isinstance(value, Potential):
            table["kind"] = value.kind
        if isinstance(value, Expression):
            table["formula"] = text_of(value)
        given = {key: entry for key, entry in table.items() if entry is not None}
        return {_key(type(value), key): _plain(entry) for key, entry in given.items()}
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, complex):
        return f"{value.real!r}{value.imag:+}j" if value.imag else value.real
    return value
