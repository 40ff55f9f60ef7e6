"""Every example in the README and in docs/ runs, in the order of its page."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import qgen
from qgen._cli.main import main

from support import ROOT, edits_in

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run(language, text, namespace):
    if language == "python":
        exec(text, namespace)
    elif language == "toml":
        path = Path(re.match(r"# (\S+\.toml)", text)[1])
        path.write_text(text)
        assert qgen.load(path).steps
    elif language in ("cython", "py"):  # a quotation from the sources
        paths = [*(ROOT / "generated").rglob("*.pxd"), *(ROOT / "symbolic").rglob("*.py")]
        assert any(text in path.read_text() for path in paths)
    elif language == "diff":  # tests/symbolic/test_adding_a_term.py builds it
        assert edits_in(text)
    else:
        assert language == "sh"
        for command, *arguments in (shlex.split(line, comments=True) for line in text.splitlines()):
            if command == "make":  # these run the tests, so the tests cannot run them
                assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
            else:
                assert (command, main(arguments)) == ("qgen", 0)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(), {}
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        run(language, block, namespace)
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists()


def test_the_api_page_names_all_that_is_public():
    page = (ROOT / "docs" / "python-api.md").read_text()
    assert [name for name in qgen.__all__ if f"`{name}`" not in page] == []
    assert [name for name in qgen.__all__ if not getattr(qgen, name).__doc__] == []
