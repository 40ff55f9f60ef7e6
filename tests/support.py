import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import qgen

ROOT = Path(__file__).parents[1]
PROBLEMS = ROOT / "examples" / "problems"
# The best values found by CasADi with IPOPT, and by SciPy's SLSQP for devices.
EXPECTED = json.loads((ROOT / "tests" / "data" / "expected.json").read_text())


def case(name):
    return qgen.load(PROBLEMS / f"{name}.toml")


def with_slow(values, *slow):
    """A test's parameters, of which some are left to `make test-slow`."""
    assert {*slow} <= {*values}
    return [pytest.param(each, marks=[pytest.mark.slow] * (each in slow)) for each in values]


def qubit(**changes):
    fields = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0, 0.8, 0.6]}
    return qgen.Problem(**{**fields, **changes})


def qubit_device(**changes):
    fields = {
        "space": "device",
        "duration": 2,
        "steps": 40,
        "controls": [qgen.Control("X / 2")],
        "start": [1, 0],
        "end": [0, 1],
    }
    return qgen.Problem(**{**fields, **changes})


def wall_loop(weight, tracking=0, **changes):
    """A short horizon, with a wall across the geodesic."""
    wall = {"arcs": [[[1, 0, -0.45], [1, 0, 0.55]]], "strength": 100, "radius": 0.15}
    return qubit(
        duration=0.5,
        steps=10,
        start=[0.36, -0.93, 0],
        end=qgen.Boundary([0.36, 0.93, 0], weight=weight),
        potentials=qgen.Region(**wall | changes),
        mpc=qgen.Loop(samples=300, offset_free=True, tracking=tracking),
    )


def infidelity(first, second):
    across = second - np.vecdot(first, second)[..., None] * first
    return np.vecdot(across, across).real.max()


def slope(function, point, along, e=1e-4):
    near, far = (function(point + k * e * along) - function(point - k * e * along) for k in (1, 2))
    return (8 * near - far) / (12 * e)


def curvature(function, point, first, second):
    return slope(lambda moved: slope(function, moved, first, 2e-3), point, second, 2e-3)


def start_python(*arguments, cwd=None, **environment):
    """A fresh interpreter. A variable given as None is unset."""
    merged = {**os.environ, **environment}
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env={name: str(value) for name, value in merged.items() if value is not None},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    output, errors = process.communicate(timeout=280)
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def python(*arguments, **options):
    return finish(start_python(*arguments, **options))


def copy_of_the_sources(folder):
    """A checkout with nothing built. A Python started in it imports that copy."""
    clutter = shutil.ignore_patterns(
        ".*", "build", "out", "*.so", "*.c", "*.egg-info", "__pycache__"
    )
    return shutil.copytree(ROOT, folder, ignore=clutter)


def edits_in(text):
    """The path, the old text and the new one, for each file in the diffs of a page."""
    edits = []
    for path, lines in re.findall(r"^--- (\S+)\n((?:[ +].*\n)+)", text, re.MULTILINE):
        lines = lines.splitlines(keepends=True)
        old = "".join(line[1:] for line in lines if line[0] == " ")
        assert (ROOT / path).read_text().count(old) == 1, path
        edits.append((path, old, "".join(line[1:] for line in lines)))
    return edits


def without_the_install(checkout, cache):
    """Options for `python("-S", ...)`. -S leaves out the editable install's import hook."""
    return {"cwd": checkout, "PYTHONPATH": sysconfig.get_path("purelib"), "QGEN_CACHE": cache}
