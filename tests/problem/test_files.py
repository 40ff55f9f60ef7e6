import pytest

import qgen
from qgen._files.problem_files import from_bytes
from qgen._files.tables import to_table

from support import PROBLEMS

CLEAN = """# Décalage
space = "projective"
n = 1
duration = 0.5
steps = 100
[start]
state = [0.6, "0.8j"]
velocity = "free"
[end]
state = [-1, 1]
[[potential]]
kind = "point"
center = [0.7071067811865475, 0]
strength = 3
radius = 0.2
"""


def numbers(table):
    return repr(to_table(from_bytes(table if isinstance(table, bytes) else table.encode())))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings(encoding):
    assert numbers(CLEAN.encode(encoding)) == numbers(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("\n", "\r\n"),
        ("\n", "\r"),
        ('space = "projective"', 'Space = "Projective "'),
        ("[start]", "[START]"),
        ('"point"', '"POINT"'),
        ('"0.8j"', '"0.8i"'),
        ('"0.8j"', "0.8i"),
        ('"0.8j"', '"0 + 4*i/5"'),
        ("0.7071067811865475", '"1/sqrt(2)"'),
        ("-1", "\N{MINUS SIGN}1"),
        ("-1", '"\N{MINUS SIGN}1"'),
        ('"free"', "\u201cFree\u201d"),
        ("steps = 100", "steps\N{NO-BREAK SPACE}= 100.0"),
        ("0.5", ".5"),
        ("[[potential]]", "[potential]"),
        ("n = 1\n", "format_version = 1\n"),
    ],
)
def test_ways_of_typing(clean, typed):
    assert clean in CLEAN
    assert numbers(CLEAN.replace(clean, typed)) == numbers(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("strength", "strenght", r"potential\[0\].strenght: unknown key. Did you mean 'strength'"),
        ("center", "centre", "Did you mean 'center'"),
        ("0.5", "0,5", "line 4.*decimal comma"),
        ("0.5", '"0,5"', "duration.*decimal comma"),
        ("[-1, 1]", "[0,6, 0,8]", "end.state.*decimal commas"),
        ('"point"', "point", "line 12.*quotes"),
        ("radius = 0.2", "", r"potential\[0\].radius: missing"),
        ("n = 1", "n = 1\nN = 1", "twice"),
        ("n = 1", "format_version = 2", "newer qgen"),
        ("3", "nan", "strength.*finite"),
        ("3", "2020-01-01", "strength.*a number"),
        pytest.param("3", "[" * 5000, "nest too deeply", id="deep"),
        pytest.param("# D", "#" * 5_000_000, "limit is 4 MiB", id="large"),
    ],
)
def test_mistakes(clean, typed, message):
    with pytest.raises(qgen.InputError, match=message):
        numbers(CLEAN.replace(clean, typed))


def test_a_file_that_cannot_be_read():
    with pytest.raises(qgen.InputError, match=r"nowhere\.toml: cannot be read"):
        qgen.load(PROBLEMS / "nowhere.toml")
