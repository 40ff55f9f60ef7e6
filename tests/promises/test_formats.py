"""Files of each released format open whole. Those in tests/data/format-* are never rewritten."""

from dataclasses import replace

import numpy as np
import pytest

import qgen

from support import ROOT

PROBLEM_FILES = sorted((ROOT / "tests" / "data").glob("format-*/*.toml"))


@pytest.mark.parametrize("path", PROBLEM_FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_kept_problem_and_its_result(path):
    loaded = qgen.load_result(path.with_suffix(".npz"))
    with np.load(path.with_suffix(".npz")) as archive:
        for name in archive.keys() - {"format_version", "problem", "record", "history"}:
            if name == "felt":
                np.testing.assert_allclose(
                    loaded.felt(archive["felt_times"]), archive[name], 0, 1e-12
                )
            elif name.startswith("coefficients_"):
                control = loaded.problem.controls[int(name.partition("_")[2])]
                np.testing.assert_allclose(
                    loaded.coefficients[control.name], archive[name], 0, 1e-12
                )
            elif name == "basis":
                np.testing.assert_allclose(loaded.basis, archive[name], 0, 1e-12)
            elif name != "felt_times":
                np.testing.assert_array_equal(getattr(loaded, name), archive[name])
    for problem in (qgen.load(path), loaded.problem):
        if isinstance(loaded, qgen.ClosedLoop):
            assert qgen.simulate(problem).values[0] == pytest.approx(loaded.values[0], rel=1e-6)
        else:
            on_its_grid = replace(problem, steps=loaded.problem.steps, tolerance=None)
            # A goal is only met to a thousandth of itself, and the action follows it.
            digits = 1e-4 if problem.end.infidelity or getattr(problem.end, "at_least", 0) else 1e-6
            assert qgen.solve(on_its_grid, guess=loaded).action == pytest.approx(
                loaded.action, rel=digits
            )


def test_there_are_such_files():
    assert len(PROBLEM_FILES) >= 4
