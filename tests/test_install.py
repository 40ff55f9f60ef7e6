"""The source archive holds all that a wheel needs, and the wheel all that a user needs."""

import os
import sys
import sysconfig
import zipfile

import pytest

from support import PROBLEMS, copy_of_the_sources, python


@pytest.mark.slow
def test_a_wheel_built_from_the_source_archive(tmp_path):
    checkout = copy_of_the_sources(tmp_path / "checkout")
    (quick := tmp_path / "cc").write_text('#!/bin/sh\nexec cc "$@" -O0\n')  # a quarter of the time
    quick.chmod(0o755)
    built = python(
        "-m", "build", "--no-isolation", "-o", tmp_path, checkout, cwd=tmp_path, CC=quick
    )
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name.split("/")[0] for name in wheel.namelist() if "dist-info" not in name} == {
            "qgen"
        }
        wheel.extractall(tmp_path / "site")
        places = [os.fsencode(each) for each in (tmp_path, sys.prefix, sys.base_prefix + "/lib")]
        assert [
            name for name in wheel.namelist() if any(p in wheel.read(name) for p in places)
        ] == []

    # -S leaves out the editable install's import hook.
    path = f"{tmp_path / 'site'}:{sysconfig.get_path('purelib')}"
    settings = {"PYTHONPATH": path, "QGEN_CACHE": tmp_path / "cache"}
    solve = ("-S", "-m", "qgen", "solve")
    for folder in (tmp_path, checkout):
        shipped = python(*solve, PROBLEMS / "qubit-cap.toml", cwd=folder, CC="none", **settings)
        assert "12.49794338" in shipped.stdout, shipped.stderr
    assert python("-S", "-m", "qgen", "verify", cwd=tmp_path, CC="none", **settings).returncode == 0
    example = python("-S", "-m", "qgen", "example", "qubit-cap", cwd=tmp_path, **settings)
    assert example.stdout == (PROBLEMS / "qubit-cap.toml").read_text()
    dimension = python(*solve, PROBLEMS / "cp7-point.toml", cwd=tmp_path, **settings)
    assert "15.6198658" in dimension.stdout, dimension.stderr
    formula = python(*solve, PROBLEMS / "qubit-formula.toml", cwd=tmp_path, **settings)
    assert "59.7526105" in formula.stdout, formula.stderr
