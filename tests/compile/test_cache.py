"""Each test builds the smallest kernel there is, in processes and a cache of its own."""

import os
import shutil
import signal
import time
from pathlib import Path

import pytest

from qgen._compile import toolchain

from support import EXPECTED, PROBLEMS, ROOT, finish, python, start_python

SOLVE = ("-m", "qgen", "solve", PROBLEMS / "qubit-formula.toml", "--starts", "1")
ACTION = f"{EXPECTED['action']['qubit-formula']:.10g}"


def solves(process):
    """Whether it had to build."""
    assert ACTION in process.stdout, process.stderr
    return "building" in process.stderr


def counting_compiler(folder, then='exec cc "$@"'):
    script = folder / "counting-cc"
    script.write_text(f'#!/bin/sh\necho run >> "{folder}/runs"\n{then}\n')
    script.chmod(0o755)
    return script


def wait_for(path):
    deadline = time.monotonic() + 120
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built") / "my cache é"
    assert python("-m", "qgen", "generate", SOLVE[3], "-o", folder).returncode == 0
    return folder


@pytest.fixture
def cache(built, tmp_path):
    return shutil.copytree(built, tmp_path / built.name)


def test_a_generated_folder_is_a_cache_and_needs_nothing_heavy(cache):
    process = python("-X", "importtime", *SOLVE, QGEN_CACHE=cache)
    assert not solves(process)
    assert not any(
        name in process.stderr for name in ("sympy", "Cython", "matplotlib", "scipy", "jinja2")
    )
    assert list(cache.glob("formula_*/formula_*.pyx"))


def test_eight_processes_build_once(tmp_path):
    settings = {"QGEN_CACHE": tmp_path / "cache", "CC": counting_compiler(tmp_path)}
    for process in [start_python(*SOLVE, **settings) for _ in range(8)]:
        solves(finish(process))
    assert (tmp_path / "runs").read_text() == "run\n"


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_build_is_done_again(tmp_path, how):
    stall = f'[ -e "{tmp_path}/go" ] || {{ sleep 8; exit 1; }}; exec cc "$@"'
    settings = {"QGEN_CACHE": tmp_path / "cache", "CC": counting_compiler(tmp_path, stall)}
    process = start_python(*SOLVE, **settings)
    wait_for(tmp_path / "runs")
    process.send_signal(how)
    assert finish(process).returncode == (130 if how == signal.SIGINT else -how)
    (tmp_path / "go").touch()
    assert solves(python(*SOLVE, **settings))
    assert len([path for path in (tmp_path / "cache").iterdir() if path.is_dir()]) == 1


def test_a_truncated_library_is_rebuilt(cache):
    (library,) = cache.glob("formula_*/*.so")
    os.truncate(library, 5000)
    assert solves(python(*SOLVE, QGEN_CACHE=cache))


def test_other_flags_build_anew(cache):
    assert solves(python(*SOLVE, QGEN_CACHE=cache, CFLAGS="-DOTHER"))


@pytest.mark.parametrize(
    "change",
    [
        "sys.version += ' other'",
        "templates.__path__ = symbolic.__path__",
        "toolchain.extension.flags = lambda *_: ['-manother']",
    ],
)
def test_another_python_template_or_processor_finds_no_stale_binary(cache, change):
    program = (
        "import sys, qgen; from qgen import symbolic, templates\n"
        "from qgen._compile import toolchain\n"
        f"{change}\nqgen.solve(qgen.load(sys.argv[1]))"
    )
    assert "must be compiled" in python("-c", program, SOLVE[3], QGEN_CACHE=cache, CC="none").stderr


@pytest.mark.parametrize("instructions", toolchain.instruction_sets())
def test_every_instruction_set_gives_the_answer(instructions):
    process = python(
        *SOLVE[:3], PROBLEMS / "cp3-point.toml", QGEN_INSTRUCTIONS=instructions, CC="none"
    )
    assert f"{EXPECTED['action']['cp3-point']:.6f}" in process.stdout


def test_a_shipped_kernel_is_not_used_once_a_template_has_changed(tmp_path):
    changed = shutil.copytree(ROOT / "templates", tmp_path / "templates")
    program = (
        "import sys, qgen; qgen.templates.__path__ = sys.argv[2:]\n"
        "print(qgen.solve(qgen.load(sys.argv[1]), 1).action)"
    )
    solve = ("-c", program, PROBLEMS / "qubit-cap.toml", changed)
    assert "12.49794" in python(*solve, QGEN_CACHE=tmp_path, CC="none").stdout
    (changed / "intrinsic" / "node.pxd.j2").write_text("# changed")
    assert "must be compiled" in python(*solve, QGEN_CACHE=tmp_path, CC="none").stderr


def test_a_new_dimension_from_the_installed_c_is_the_one_from_its_source(tmp_path):
    solve = ("-X", "importtime", *SOLVE[:3], PROBLEMS / "cp7-point.toml", "--starts", "1", "--json")
    quick = python(*solve, QGEN_CACHE=tmp_path / "quick")
    assert "building intrinsic_7" in quick.stderr
    assert "sympy" not in quick.stderr
    emitted = python("-m", "qgen", "generate", "7", "-o", tmp_path / "own").stdout.strip()
    assert "#define LEVELS 8" in Path(emitted).read_text()
    assert python(*solve, QGEN_CACHE=tmp_path / "own", CC="none").stdout == quick.stdout


def test_without_a_compiler(cache, tmp_path):
    program = "import sys; sys.modules['ziglang'] = None; from qgen._cli.main import main; "
    solve = ("-c", program + "sys.exit(main())", *SOLVE[2:])
    assert not solves(python(*solve, QGEN_CACHE=cache, PATH="", CC=None))
    process = python(*solve, QGEN_CACHE=tmp_path / "empty", PATH="", CC=None)
    assert process.returncode == 1
    assert "pip install ziglang" in process.stderr


def test_a_failed_build_shows_the_compilers_words(tmp_path):
    compiler = counting_compiler(tmp_path, "echo 'out of cheese' >&2; exit 1")
    assert "out of cheese" in python(*SOLVE, QGEN_CACHE=tmp_path / "cache", CC=compiler).stderr


def test_a_home_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    settings = {"HOME": tmp_path / "file", "TMPDIR": tmp_path, "XDG_CACHE_HOME": None}
    assert solves(python(*SOLVE, QGEN_CACHE=None, **settings))
    assert not solves(python(*SOLVE, QGEN_CACHE=None, **settings))


def test_a_problem_pickled_to_a_spawned_worker(tmp_path):
    program = (
        "import multiprocessing, sys, qgen\n"
        "with multiprocessing.get_context('spawn').Pool(1) as pool:\n"
        "    print(pool.apply(qgen.solve, [qgen.load(sys.argv[1])]).action)"
    )
    assert solves(python("-c", program, SOLVE[3], QGEN_CACHE=tmp_path, HOME=None))
