"""Closed pipes, narrow terminals, damaged files, read-only folders and other platforms."""

import os
import subprocess
import sys
import tomllib

import pytest

import qgen
from qgen import _system
from qgen._cli.main import main

from support import PROBLEMS, ROOT, python, qubit

GATE = """
space = "device"
duration = {}
steps = 8
end.gate = "x"
[[control]]
operator = "X/2"
bounds = 1
"""


@pytest.mark.parametrize(
    ("unbuffered", "duration", "arguments", "status"),
    [
        ("1", 6, "-o wanted", 0),
        ("", 6, "--csv /dev/stdout --openpulse wanted", 0),
        ("1", 1, "--json", 1),
    ],
)
def test_a_reader_who_leaves_early(tmp_path, unbuffered, duration, arguments, status):
    (tmp_path / "p.toml").write_text(GATE.format(duration))
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "qgen", "solve", "p.toml", *arguments.split()]
    settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONUNBUFFERED": unbuffered}}
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, **settings)
    os.close(writing)
    assert (done.returncode, (tmp_path / "wanted").exists()) == (status, status == 0)
    assert b"Traceback" not in done.stderr


def test_a_terminal_that_has_only_ascii(tmp_path):
    (tmp_path / "p.toml").write_text(GATE.format(6) + 'name="\\u03a9"')
    for command in ("derive", "solve"):
        done = python("-m", "qgen", command, tmp_path / "p.toml", PYTHONIOENCODING="ascii")
        assert (done.returncode, done.stderr) == (0, "")
        assert command == "solve" or "\\u03a9''" in done.stdout


def test_any_damaged_byte_of_a_directory_or_a_header(tmp_path):
    result = qgen.solve(qubit(steps=4), 1)
    result.save(path := tmp_path / "result.npz")
    whole, refused = path.read_bytes(), 0
    for place in (*range(200), *range(len(whole) - 200, len(whole))):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        try:
            assert qgen.load_result(path).action == result.action
        except qgen.InputError:
            refused += 1
    assert refused > 100


def test_a_writable_file_in_a_read_only_folder(tmp_path):
    """Root may write anywhere, so it gives that up first."""
    (path := tmp_path / "result.npz").write_text("earlier")
    path.chmod(0o666)
    tmp_path.chmod(0o555)
    program = (
        "import os, qgen, zipfile\n"
        f"result = qgen.solve(qgen.load({str(PROBLEMS / 'qubit-flip.toml')!r}), 1)\n"
        "result.save('/dev/null')\n"
        "if not os.getuid(): os.setuid(65534)\n"
        "result.save('result.npz')"
    )
    done = python("-c", program, cwd=tmp_path)
    tmp_path.chmod(0o755)
    assert done.returncode == 0, done.stderr
    assert qgen.load_result(path).converged


@pytest.mark.parametrize(("name", "state"), [("squid-cz", "psi' ="), ("saturation", "rho' =")])
def test_derive_prints_a_devices_own_equations(name, state, capsys):
    assert main(["derive", str(PROBLEMS / f"{name}.toml")]) == 0
    text = capsys.readouterr().out
    assert state in text
    assert "'' =" in text
    assert "DEL" not in text


def test_the_stub_of_a_compiler_on_macos(monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(_system.shutil, "which", lambda name: f"/usr/bin/{name}")
    for status, is_used in ((2, False), (0, True)):
        monkeypatch.setattr(_system, "run_to_the_end", lambda _, status=status: (status, ""))
        assert (["cc"] in _system.system_compilers()) == is_used


def test_a_universal_build_gets_no_flags_of_x86(monkeypatch):
    for flags, is_alone in (("-arch arm64 -arch x86_64", False), ("-arch x86_64", True)):
        monkeypatch.setenv("ARCHFLAGS", flags)
        assert _system.builds_for_x86_alone() == is_alone


def test_windows_is_refused_at_once():
    program = "import runpy, setuptools.command.build_ext, sys; sys.platform = 'win32'\n"
    done = python("-c", f"{program}runpy.run_path('setup.py')", cwd=ROOT)
    assert "does not run on Windows" in done.stderr


def test_a_kernel_builds_without_setuptools(tmp_path):
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert not any("setuptools" in each for each in needed)
    program = (
        "import sys; sys.modules['setuptools'] = sys.modules['distutils'] = None\n"
        "from qgen._compile import cache; from qgen._emit.catalog import Kernel\n"
        "cache.library(Kernel('profile', 'distance'))"
    )
    done = python("-c", program, QGEN_CACHE=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "building" in done.stderr
