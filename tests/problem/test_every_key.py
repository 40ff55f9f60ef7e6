"""Each value in the kept problem files, which have every key, is spoilt in each of many ways."""

import copy
import json
import re
import tomllib

import pytest

import qgen
from qgen._files.tables import from_table, to_table
from qgen._transcription.transcription import transcribe

from support import ROOT

FILES = sorted((ROOT / "tests" / "data").glob("format-*/*.toml"))
NONSENSE = ["(", float("nan"), 1e200, [["(", []]], {"no": {"such": "key"}}]
ODD = ["", "t", "1/0", "X", "|9>", -1, 0, 1e-300, 1e99, True, [], [[]], {}, [1] * 70, "u", "i"]
pytestmark = [
    pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem),
    pytest.mark.filterwarnings("ignore::qgen.InputWarning"),
]


def places(value, place=()):
    members = value.items() if isinstance(value, dict) else enumerate(value[:2])
    for key, member in members:
        yield (*place, key)
        if isinstance(member, dict | list):
            yield from places(member, (*place, key))


def spoilt(path, values):
    """The keys that lead to each place, and the table with another value there."""
    table = tomllib.loads(path.read_text())
    for *outer, last in places(table):
        for value in values:
            changed = inner = copy.deepcopy(table)
            for key in outer:
                inner = inner[key]
            inner[last] = value
            yield [key for key in (*outer, last) if isinstance(key, str)], value, changed


def test_nonsense_is_refused_by_its_key(path):
    unnamed = []
    for keys, value, table in spoilt(path, NONSENSE):
        try:
            from_table(table)
            message = "accepted"
        except qgen.InputError as error:
            message = str(error)
        if not re.match(rf"{keys[0]}\b", message) and (keys[-1], value) != ("name", "("):
            unnamed.append((keys, value, message))
    assert unnamed == []


def test_mending_a_files_typography_changes_no_value(path, tmp_path):
    typed = tmp_path / "typed.toml"
    typed.write_text(path.read_text().replace(" = ", "\N{NO-BREAK SPACE}= "), "utf-16")
    assert to_table(qgen.load(typed)) == to_table(qgen.load(path))


def test_an_odd_value_is_refused_or_else_survives_saving(path):
    refused = 0
    for _, _, table in spoilt(path, ODD):
        try:
            problem = from_table(table)
        except qgen.InputError:
            refused += 1
            continue
        again = from_table(json.loads(json.dumps(to_table(problem))))
        assert transcribe(again).steps == problem.steps
    assert refused
