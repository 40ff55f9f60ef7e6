"""No edit of the sources leaves an older kernel in use."""

import os
import subprocess
import sys

import pytest

from support import ROOT, copy_of_the_sources, python, without_the_install

IS_CURRENT = ("-S", "-c", "from qgen._compile import installed; print(installed.is_current())")
MODEL = "symbolic/models/intrinsic.py"


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """With an environment that is this one, and a compiler that only makes empty files."""
    folder = copy_of_the_sources(tmp_path_factory.mktemp("stale") / "checkout")
    path = without_the_install(folder, None)["PYTHONPATH"]
    scripts = {
        "python": f'PYTHONPATH="{path}" exec "{sys.executable}" -S "$@"',
        "qgen": 'exec "$(dirname "$0")/python" -m qgen "$@"',
        "cc": 'while [ "$1" != -o ]; do shift; done; : > "$2"',
    }
    (folder / ".venv" / "bin").mkdir(parents=True)
    for name, text in scripts.items():
        (folder / ".venv" / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / ".venv" / "bin" / name).chmod(0o755)
    for stamp in ("installed", "extra-build"):
        (folder / ".venv" / stamp).touch()
    return folder


def run(checkout, *command):
    settings = {**os.environ, "CC": str(checkout / ".venv" / "bin" / "cc"), "MAKEFLAGS": ""}
    subprocess.run(command, cwd=checkout, env=settings, check=True, capture_output=True)


def is_current(checkout):
    return python(*IS_CURRENT, **without_the_install(checkout, None)).stdout == "True\n"


def edit(path, old, new):
    """As restoring a backup would, this leaves the file with an old date."""
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, (1e9, 1e9))


@pytest.mark.slow
def test_an_edited_derivation_is_emitted_before_it_is_built(checkout):
    node = "generated/derived/intrinsic/node.pxd"
    edit(checkout / MODEL, "abs(A) ** 2 / 2", "abs(A) ** 2 / 4")
    run(checkout, ".venv/bin/python", "setup.py", "-q", "build_ext", "--inplace")
    assert not is_current(checkout)
    run(checkout, "make", "build")
    assert is_current(checkout)
    assert (checkout / node).read_text() != (ROOT / node).read_text()

    edit(checkout / "qgen/_core/optimisers/newton.pxd", "1e-2", "2e-2")
    assert not is_current(checkout)


def test_a_kernel_is_not_kept_under_the_name_of_sources_that_have_changed_since(tmp_path):
    checkout = copy_of_the_sources(tmp_path / "checkout")
    program = (
        "from qgen._compile import installed, loader\n"
        "installed.fingerprint()\n"
        f"open({MODEL!r}, 'a').write('# changed')\n"
        "loader.load(loader.Kernel('profile', 'axial'))"
    )
    process = python("-S", "-c", program, **without_the_install(checkout, tmp_path / "cache"))
    assert "sources have changed" in process.stderr
    assert not list((tmp_path / "cache").rglob("*.so"))
