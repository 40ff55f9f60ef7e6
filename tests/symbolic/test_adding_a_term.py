"""The worked example of docs/architecture.md, made in a copy of the sources."""

import pickle

import numpy as np
import pytest

import qgen

import recompute
from support import (
    ROOT,
    copy_of_the_sources,
    edits_in,
    python,
    qubit_device,
    slope,
    without_the_install,
)

HEATING = 0.7
PROGRAM = """
import pickle, sys
from dataclasses import replace
import qgen
problem = qgen.load("heated.toml")
lossy = replace(problem, collapse="0.01*a", end=qgen.Boundary([0, 1], infidelity=1e-3))
results = [qgen.solve(each, 1) for each in (problem, lossy)]
gradient = qgen.kernels(problem).action_gradient(results[0].controls)
found = [(each.status, each.action, each.controls) for each in results]
pickle.dump((found, gradient), open("found", "wb"))
"""
FILE = f"""
space = "device"
duration = 2
steps = 40
heating = {HEATING}
control = [{{ operator = "X / 2", guess = [1] }}]
start.state = [1, 0]
end.state = [0, 1]
"""


def action(controls):
    plain = recompute.device_action(qubit_device(), controls)
    return plain + HEATING * np.sum(controls**4) * 2 / 40


def test_the_worked_example(tmp_path):
    checkout = copy_of_the_sources(tmp_path / "checkout")
    edits = edits_in((ROOT / "docs" / "architecture.md").read_text())
    assert len({path for path, _, _ in edits}) <= 5
    for path, old, new in edits:
        (checkout / path).write_text((checkout / path).read_text().replace(old, new))
    (checkout / "heated.toml").write_text(FILE)
    for arguments in (("-m", "qgen", "generate"), ("-c", PROGRAM)):
        options = without_the_install(checkout, tmp_path / "cache")
        process = python("-S", *arguments, CFLAGS="-O0", **options)  # quicker to build
        assert process.returncode == 0, process.stderr
    found, gradient = pickle.loads((checkout / "found").read_bytes())

    direction = np.random.default_rng(0).normal(size=(40, 1))
    for status, value, controls in found:
        assert status == "converged"
        assert value == pytest.approx(action(controls), rel=1e-11)
    controls = found[0][2]
    # Any change that keeps the pulse's area keeps the flip.
    assert slope(action, controls, direction - direction.mean()) == pytest.approx(0, abs=1e-5)
    assert np.sum(gradient * direction) == pytest.approx(slope(action, controls, direction))
    assert np.abs(controls).max() < 0.97 * np.abs(qgen.solve(qubit_device(), 1).controls).max()
