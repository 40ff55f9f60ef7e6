"""Containers, redirections and other operating systems."""

import os
import re
import subprocess
import sys

import pytest

import qgen
from qgen import _system

from support import PROBLEMS, ROOT, python

V1 = "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_{}_us"
QUOTAS = {
    "none": ({}, float("inf")),
    "unlimited": (
        {"proc/self/cgroup": "0::/", "sys/fs/cgroup/cpu.max": "max 100000"},
        float("inf"),
    ),
    "version 2, set above": (
        {
            "proc/self/cgroup": "0::/pod/job",
            "sys/fs/cgroup/pod/cpu.max": "150000 100000\n",
            "sys/fs/cgroup/pod/job/cpu.max": "400000 100000\n",
        },
        1.5,
    ),
    "version 1, mounted at its own group": (
        {
            "proc/self/cgroup": "5:memory:/docker/1\n4:cpu,cpuacct:/docker/1\n",
            V1.format("quota"): "50000\n",
            V1.format("period"): "100000\n",
        },
        0.5,
    ),
    "version 1, unlimited": (
        {"proc/self/cgroup": "4:cpu,cpuacct:/", V1.format("quota"): "-1", V1.format("period"): "9"},
        float("inf"),
    ),
}


@pytest.mark.parametrize("name", QUOTAS)
def test_a_containers_quota(tmp_path, name):
    files, cores = QUOTAS[name]
    for place, text in files.items():
        (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / place).write_text(text)
    assert _system.cpu_quota(str(tmp_path)) == cores


def test_the_quota_bounds_the_threads(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(_system, "cpu_quota", lambda: 2.5)
    assert _system.core_count() == 3


@pytest.mark.parametrize("stream", ["/dev/stdout", "/dev/fd/1"])
def test_output_that_is_appended_to_a_log(tmp_path, stream):
    (log := tmp_path / "log").write_text("earlier\n")
    command = sys.executable, "-m", "qgen", "solve", PROBLEMS / "qubit-flip.toml", "--csv", stream
    with log.open("a") as file:
        subprocess.run(command, stdout=file, check=True)
    assert re.match(r"earlier\nproblem.*\nhold_from", log.read_text(), re.DOTALL)


def test_a_result_written_to_a_descriptor_is_whole(tmp_path):
    result = qgen.solve(qgen.load(PROBLEMS / "qubit-flip.toml"))
    with (tmp_path / "saved.npz").open("ab") as file:
        result.save(f"/dev/fd/{file.fileno()}")
    assert qgen.load_result(tmp_path / "saved.npz").action == result.action


def test_without_what_windows_lacks(monkeypatch, tmp_path):
    for name in ("getuid", "killpg", "register_at_fork", "sched_getaffinity"):
        monkeypatch.delattr(os, name, raising=False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    _system.at_fork(before=print)
    assert _system.core_count() >= 1
    assert _system.private_temporary_folder("qgen").parent == tmp_path
    assert _system.run_to_the_end([sys.executable, "-c", "print(7)"]) == (0, "7\n")
    with monkeypatch.context() as windows:
        windows.setattr(os, "sep", "\\")
        words = _system.split_command(r'"C:\Program Files\cc.exe" -IC:\include')
    assert words == [r"C:\Program Files\cc.exe", r"-IC:\include"]


def test_one_module_knows_the_operating_system():
    special = r"shlex|killpg|getuid|SIGKILL|process_group|register_at_fork|sched_get|cpu_count"
    special += r"|/proc|/dev/|fcntl|get_config_var|sys\.platform|long double"
    sources = [*(ROOT / "qgen").rglob("*.p[yx]*"), *(ROOT / "templates").rglob("*.j2")]
    texts = {path.name: path.read_text() for path in sources if path.suffix != ".pyc"}
    assert [name for name, text in texts.items() if re.search(special, text)] == ["_system.py"]


def test_a_fork_while_a_program_starts_does_not_hold_its_output_open():
    """The audit event comes once the pipes are made. The child lives until the parent ends."""
    program = """
import os, sys, threading, time
from qgen import _system
starting = threading.Event()
def linger(event, arguments):
    if event == "subprocess.Popen":
        starting.set()
        time.sleep(0.5)
sys.addaudithook(linger)
thread = threading.Thread(target=_system.run_to_the_end, args=(["true"],), daemon=True)
thread.start()
starting.wait()
reading, writing = os.pipe()
if not os.fork():
    os.close(writing)
    os.read(reading, 1)
    os._exit(0)
thread.join(20)
print(thread.is_alive())
"""
    assert python("-c", program).stdout == "False\n"
