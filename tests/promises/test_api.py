"""What a release offered still works. The files in tests/data/release-* are never rewritten."""

import json

import pytest

import interface
from support import ROOT, python

RELEASES = sorted((ROOT / "tests" / "data").glob("release-*"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def assert_accepts(current, released, name):
    """Every old call binds as it did: new parameters are optional, and come last or by keyword.
    One that was required may have gained a default."""
    required = [name for name, _, default in released if default is None]
    current = [[name, kind, None if name in required else given] for name, kind, given in current]
    for parameter in released:
        assert parameter in current, name
    old, new = ([p for p in each if p[1] != "KEYWORD_ONLY"] for each in (released, current))
    assert new[: len(old)] == old, name
    assert all(default is not None for *_, default in (p for p in current if p not in released))


def assert_agrees(found, answer, place):
    """A table may have gained keys."""
    if isinstance(answer, dict):
        for key in answer:
            assert_agrees(found[key], answer[key], f"{place}/{key}")
    elif isinstance(answer, list):
        for index, pair in enumerate(zip(found, answer, strict=True)):
            assert_agrees(*pair, f"{place}/{index}")
    else:
        wanted = pytest.approx(answer, rel=1e-6, abs=1e-7) if type(answer) is float else answer
        assert found == wanted, place


def test_names_signatures_and_flags(release):
    released, current = json.loads((release / "interface.json").read_text()), interface.interface()
    for name, old in released["names"].items():
        new = current["names"][name]
        if old["call"] is not None:
            assert_accepts(new["call"], old["call"], name)
        assert {*old.get("bases", ())} <= {*new.get("bases", ())}
        for member, parameters in old.get("members", {}).items():
            assert member in new["members"], name
            if parameters is not None:
                assert_accepts(new["members"][member], parameters, f"{name}.{member}")
    for command, flags in released["commands"].items():
        assert {*flags} <= {*current["commands"][command]}


def test_the_programs_so_far_use_every_name(release):
    names = json.loads((release / "interface.json").read_text())["names"]
    text = "".join((each / "program.py").read_text() for each in RELEASES if each <= release)
    assert [name for name in names if f"qgen.{name}" not in text] == []


def test_the_program_gives_the_same_answers(release, tmp_path):
    process = python(release / "program.py", cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    assert_agrees(
        json.loads(process.stdout), json.loads((release / "answers.json").read_text()), ""
    )
