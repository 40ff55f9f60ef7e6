import errno

import numpy as np
import pytest
import sympy as sp

import qgen

from support import case, qubit


def test_a_saved_result_opens_without_pickle_and_loads_whole(tmp_path):
    height = sp.Symbol("h_{1}")
    problem = qubit(potentials=qgen.Expression(height * sp.Symbol("x"), {height: 2}))
    result = qgen.solve(problem, 1)
    result.save(tmp_path / "result")
    with np.load(tmp_path / "result", allow_pickle=False) as archive:
        shapes = {
            name: archive[name].shape for name in ("times", "states", "hamiltonians", "action")
        }
        assert archive["format_version"] == 1
    assert shapes == {
        "times": (101,),
        "states": (101, 2),
        "hamiltonians": (100, 2, 2),
        "action": (),
    }
    loaded = qgen.load_result(tmp_path / "result")
    assert (loaded.action_parts, loaded.status) == (result.action_parts, result.status)
    assert np.array_equal(loaded.hamiltonians, result.hamiltonians)
    assert np.array_equal(loaded.history["action"], result.history["action"])
    assert qgen.solve(loaded.problem, 1).action == pytest.approx(result.action, rel=1e-12)


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch, failure):
    def fail_midway(file, **arrays):
        file.write(b"PK")
        raise failure

    result = qgen.solve(qubit(), 1)
    result.save(tmp_path / "result.npz")
    monkeypatch.setattr(np, "savez", fail_midway)
    with pytest.raises(type(failure)):
        result.save(tmp_path / "result.npz")
    assert qgen.load_result(tmp_path / "result.npz").action == result.action
    assert [path.name for path in tmp_path.iterdir()] == ["result.npz"]


def test_files_that_are_not_results(tmp_path):
    qgen.solve(qubit(), 1).save(tmp_path / "whole.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "whole.npz").read_bytes()[:3000])
    np.savez(tmp_path / "future.npz", format_version=99)
    for name, message in {
        "cut": "not a whole",
        "future": "upgrade",
        "none": "cannot be read",
    }.items():
        with pytest.raises(qgen.InputError, match=message):
            qgen.load_result(tmp_path / f"{name}.npz")


def test_the_closest_approach_is_found_between_nodes():
    center = [np.cos(0.1), 0, np.sin(0.1)]
    idle = qgen.Point(center, strength=0, radius=0.3)
    result = qgen.solve(qubit(end=[0.6, 0.8, 0], steps=5, potentials=idle), 1)
    (approach,) = result.approaches
    assert (approach.distance, approach.time, approach.rim) == pytest.approx(
        (0.1, 0.5, 0.3), rel=1e-7
    )
    assert np.arccos(result.bloch_vectors @ center).min() > 0.2


def test_only_a_qubit_has_bloch_vectors():
    result = qgen.solve(case("cp2-point"), 1)
    assert result.populations.sum(axis=1) == pytest.approx(1)
    with pytest.raises(qgen.InputError, match="only a qubit"):
        _ = result.bloch_vectors


@pytest.mark.parametrize(
    ("name", "ending", "magic"), [("qubit-wall", "png", b"\x89PNG"), ("cp2-point", "pdf", b"%PDF")]
)
def test_plots(tmp_path, name, ending, magic):
    result = qgen.solve(case(name), 1)
    figure = result.plot(tmp_path / f"picture.{ending}")
    assert (tmp_path / f"picture.{ending}").read_bytes().startswith(magic)
    assert all(
        np.array_equal(step.get_data().edges, result.times) for step in figure.axes[1].patches
    )
    assert len(figure.axes[1].patches) >= 3
