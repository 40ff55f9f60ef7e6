"""Whatever compiler a machine has, or none."""

import shutil
import sysconfig

import pytest

from support import EXPECTED, PROBLEMS, python

# The smallest kernel there is.
BUILD = (
    "from qgen._compile import cache; from qgen._emit.catalog import Kernel\n"
    "print(cache.library(Kernel('profile', 'distance')))"
)


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def real_compiler(path):
    """It leaves a mark, and finds its own tools."""
    cc = shutil.which("cc")
    return script(path, f': > "{path}.ran"; PATH="{cc.rpartition("/")[0]}" exec {cc} "$@"')


def build(tmp_path, **settings):
    process = python("-c", BUILD, cwd=tmp_path, QGEN_CACHE=tmp_path / "cache", **settings)
    assert process.returncode == 0, process.stderr
    return process


def test_an_empty_path_and_no_home(tmp_path):
    """Zig builds a formula and a dimension, and its version names them."""
    settings = {"QGEN_CACHE": tmp_path, "PATH": "", "CC": None, "HOME": None}
    for name in ("qubit-formula", "cp7-point"):
        process = python("-m", "qgen", "solve", PROBLEMS / f"{name}.toml", **settings)
        assert "building" in process.stderr
        assert f"{EXPECTED['action'][name]:.9g}"[:-1] in process.stdout, process.stderr
    identity = (
        "from qgen._compile import toolchain; from importlib.metadata import version\n"
        "(only,) = toolchain.compilers()\n"
        "assert version('ziglang') in only.identity and '-mcpu=baseline' in only.command"
    )
    assert python("-c", identity, **settings).returncode == 0


@pytest.mark.parametrize("name", ["cc", "clang"])
def test_no_gcc(tmp_path, name):
    real_compiler(tmp_path / "bin" / name)
    build(tmp_path, PATH=tmp_path / "bin", CC=None)
    assert (tmp_path / "bin" / f"{name}.ran").exists()


def test_a_relative_compiler_and_a_launcher_in_ldshared(tmp_path):
    real_compiler(tmp_path / "bin" / "mine")
    launcher = script(tmp_path / "bin" / "launch", 'exec "$@"')
    build(tmp_path, CC=f"{launcher} bin/mine", LDSHARED=f"{launcher} cc -shared")
    assert (tmp_path / "bin" / "mine.ran").exists()


def test_a_broken_compiler_gives_way_to_the_next_and_to_a_prebuilt_cache(tmp_path):
    broken = script(tmp_path / "bin" / sysconfig.get_config_var("CC").split()[0], "exit 1")
    real_compiler(tmp_path / "bin" / "clang")
    built = build(tmp_path, PATH=tmp_path / "bin", CC=None).stdout
    assert "building" not in build(tmp_path, PATH=tmp_path / "bin", CC=None).stderr
    process = build(tmp_path, CC=broken)
    assert process.stdout == built
    assert "compiler fails" in process.stderr


@pytest.mark.parametrize("moment", ["'sympy.core' in sys.modules", "os.path.exists('cc.ran')"])
def test_a_fork_while_a_kernel_builds(tmp_path, moment):
    program = f"""
import os, signal, sys, threading, time, qgen
problem = qgen.load(sys.argv[1])
threading.Thread(target=qgen.solve, args=(problem, 1)).start()
while not {moment}:
    time.sleep(0.001)
if not os.fork():
    signal.alarm(100)
    print(qgen.solve(problem, 1).action, flush=True)
    os._exit(0)
os.wait()
"""
    settings = {"QGEN_CACHE": tmp_path / "cache", "CC": real_compiler(tmp_path / "cc")}
    process = python("-c", program, PROBLEMS / "qubit-formula.toml", cwd=tmp_path, **settings)
    assert float(process.stdout) == pytest.approx(EXPECTED["action"]["qubit-formula"])
