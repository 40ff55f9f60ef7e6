"""Progress, a limit on the time, and Ctrl-C."""

import os
import pty
import re
import signal
import subprocess
import sys
from dataclasses import replace

import pytest

import qgen
from qgen._cli.main import main
from qgen._progress import Progress

import recompute
from support import PROBLEMS, case

LONG = str(PROBLEMS / "cavity-cat.toml")


def test_progress_shows_on_a_terminal_and_ctrl_c_saves_the_best_pulse(tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "qgen", "solve", LONG, "--starts", "2000", "-o", "best.npz"]
    settings = {**os.environ, "TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        command, cwd=tmp_path, env=settings, stdout=subprocess.PIPE, stderr=theirs, text=True
    ) as process:
        os.close(theirs)
        shown = b""
        while not re.search(rb"start \d+ of 2000: infidelity \S+, action \S+ \(best .*\d s", shown):
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        assert "feasible" in process.communicate(timeout=100)[0]
    os.close(ours)
    result = qgen.load_result(tmp_path / "best.npz")
    assert (process.returncode, result.status, result.converged) == (0, "feasible", False)
    assert recompute.meets_its_targets(result.problem, result.controls)


def test_ctrl_c_as_the_first_line_is_drawn_gives_the_terminal_back(monkeypatch):
    def interrupt_once(live):
        monkeypatch.undo()
        raise KeyboardInterrupt

    streams = sys.stdout, sys.stderr
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setattr("rich.live.Live.refresh", interrupt_once)
    with pytest.raises(KeyboardInterrupt):
        Progress("solving")
    assert (sys.stdout, sys.stderr) == streams


def test_seconds_end_a_search_with_a_feasible_pulse(tmp_path, capsys):
    path, problem = f"{tmp_path}/best.npz", str(PROBLEMS / "cavity-fock.toml")
    assert main(["solve", problem, "--starts", "10000", "--seconds", "4", "-o", path]) == 0
    result = qgen.load_result(path)
    assert "its 4 seconds ran out" in result.message
    assert recompute.meets_its_targets(result.problem, result.controls)
    assert not capsys.readouterr().err  # which is no terminal

    finished = qgen.solve(result.problem, guess=result)
    assert finished.converged
    assert finished.action <= result.action * (1 + 1e-3)


def test_a_pulse_short_of_its_goal_is_saved_but_is_no_success(tmp_path, capsys):
    assert main(["solve", LONG, "--seconds", "1e-6", "-o", f"{tmp_path}/best.npz"]) == 1
    assert "interrupted" in capsys.readouterr().err
    assert qgen.load_result(tmp_path / "best.npz").status == "interrupted"


@pytest.mark.parametrize("name", ["cp7-point", "qubit-cap-lifted", "cnot"])
def test_seconds_end_any_kind_of_search(name):
    result = qgen.solve(replace(case(name), steps=500), 10_000, seconds=2)
    assert result.starts < 10_000


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), "soon"])
def test_bad_seconds(seconds):
    with pytest.raises(qgen.InputError, match="seconds"):
        qgen.solve(case("hadamard"), seconds=seconds)
