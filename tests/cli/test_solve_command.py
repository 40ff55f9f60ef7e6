import json

import pytest

import qgen
from qgen._cli.main import main

from support import EXPECTED, PROBLEMS

CAP = str(PROBLEMS / "qubit-cap.toml")


def test_summary_result_and_picture(tmp_path, capsys):
    assert main(["solve", CAP, "-o", f"{tmp_path}/new/r.npz", "--plot", f"{tmp_path}/p.svg"]) == 0
    assert "12.4979433818" in capsys.readouterr().out
    assert qgen.load_result(tmp_path / "new" / "r.npz").converged
    assert "<svg" in (tmp_path / "p.svg").read_text()


def test_json(capsys):
    assert main(["solve", CAP, "--json", "--starts", "3"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["action"] == pytest.approx(EXPECTED["action"]["qubit-cap"])
    assert (facts["status"], facts["starts"], len(facts["approaches"])) == ("converged", 3, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "missing.toml"], "cannot be read"),
        (["solve", CAP, "--starts", "0"], "starts"),
        (["solve", CAP, "-o", CAP], "also the problem file"),
        (["solve", CAP, "-o", f"{CAP}/r.npz"], "cannot write"),
        (["solve", CAP, "--plot", "picture.doc"], "its ending"),
        (["generate", "64"], "limit of 63"),
    ],
)
def test_bad_input_exits_with_two(capsys, arguments, message):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err


def test_no_solution_exits_with_one_and_writes_nothing(tmp_path, capsys):
    text = (PROBLEMS / "qubit-flip.toml").read_text().replace("steps = 100", "steps = 2")
    (tmp_path / "p.toml").write_text(text + "[[waypoint]]\ntime = 0.5\nstate = [0, 0, -1]")
    assert main(["solve", f"{tmp_path}/p.toml", "--json", "-o", f"{tmp_path}/r.npz"]) == 1
    output = capsys.readouterr()
    assert json.loads(output.out)["status"] == "too_coarse"
    assert "more steps" in output.err
    assert not (tmp_path / "r.npz").exists()
