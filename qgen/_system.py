"""All that qgen assumes of the operating system. setup.py reads this file too, so it imports
nothing from qgen."""

import math
import os
import re
import shlex
import shutil
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any


def at_fork(**handlers: Callable[[], Any]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(**handlers)


def delaying_forks() -> AbstractContextManager[bool]:
    """A new lock. A fork waits until no other thread holds it."""
    lock = threading.RLock()
    at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return lock


# A child forked while a program starts would keep its pipes open, and their reader waiting.
_starting_a_program = delaying_forks()


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))


@cache
def cpu_quota(root: str = "/") -> float:
    """The cores' worth of time that a container allows: the least of its cgroups' and of those
    above them, in either version of cgroups."""
    least, lines = math.inf, []
    with suppress(OSError):
        lines = Path(root, "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        _, controllers, place = line.split(":", 2)
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = Path(place.lstrip("/"))
        for group in (own, *own.parents) if {"", "cpu"} & {*controllers.split(",")} else ():
            folder = Path(root, "sys/fs/cgroup", controllers, group)
            with suppress(OSError, ValueError):  # no such group, or "max"
                quota, period = " ".join((folder / name).read_text() for name in names).split()
                least = min(least, int(quota) / int(period)) if int(quota) > 0 else least
    return least


def split_command(text: str) -> list[str]:
    """On Windows a backslash is part of a path."""
    return shlex.split(text.replace("\\", "\\\\") if os.sep == "\\" else text)


def system_compilers() -> Iterator[list[str]]:
    """The commands that are there, best first. If CC is set, no other is wanted."""
    chosen = os.environ.get("CC", "").strip()
    for text in [chosen] if chosen else [sysconfig.get_config_var("CC"), "cc", "gcc", "clang"]:
        command = split_command(text or "")
        if command and (path := shutil.which(command[0])) and not _is_a_stub(path):
            yield command


def _is_a_stub(path: str) -> bool:
    """macOS has a /usr/bin/cc even without the developer tools. It only offers to install them."""
    if sys.platform != "darwin" or os.path.dirname(path) != "/usr/bin":
        return False
    return run_to_the_end(["/usr/bin/xcode-select", "-p"])[0] != 0


def builds_for_x86_alone() -> bool:
    """A universal build for macOS gives the same flags to the compiler for arm64 too."""
    import platform

    flags = os.environ.get("ARCHFLAGS") or sysconfig.get_config_var("CFLAGS") or ""
    named = re.findall(r"-arch\s+(\S+)", f"{flags} {os.environ.get('CFLAGS', '')}")
    return {*(named or [platform.machine()])} == {"x86_64"}


def zig_compiler() -> tuple[list[str], str]:
    """The command and the version of the package ziglang. Left to itself, it would use all that
    this processor has."""
    import platform
    from importlib.metadata import version

    command, found = (
        [sys.executable, "-P", "-m", "ziglang", "cc", "-mcpu=baseline"],
        version("ziglang"),
    )
    # These turn off 512-bit registers with the baseline, even where AVX-512 is asked for.
    is_narrowed = platform.machine() == "x86_64" and re.match(r"0\.1[3-6]\.", found)
    return [*command, "-mevex512"] if is_narrowed else command, found


def linking_flags() -> list[str]:
    """That make an extension module. Those of LDSHARED follow its launcher and its compiler."""
    words = split_command(os.environ.get("LDSHARED", ""))
    if given := next((words[k:] for k, word in enumerate(words) if word.startswith("-")), None):
        return given
    if sys.platform == "darwin":
        return ["-shared", "-undefined", "dynamic_lookup"]
    return ["-shared"]


def run_to_the_end(command: list[str], **options: Any) -> tuple[int, str]:
    """Its exit status and output. An interrupt stops its children too."""
    has_groups = hasattr(os, "killpg")
    with _starting_a_program:
        import signal
        from subprocess import DEVNULL, PIPE, STDOUT, Popen

        options |= {"stdin": DEVNULL, "stdout": PIPE, "stderr": STDOUT}
        process = Popen(command, process_group=0 if has_groups else None, **options)
    with process:
        try:
            output = process.communicate()[0]
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL) if has_groups else process.kill()
            raise
    return process.returncode, output.decode(errors="replace")


def private_temporary_folder(name: str) -> Path:
    """One that only this user can write, and if possible the same each time."""
    import tempfile

    if hasattr(os, "getuid"):
        folder = Path(tempfile.gettempdir(), f"{name}-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.lstat().st_uid == os.getuid() and not folder.lstat().st_mode & 0o022:
            return folder
    return Path(tempfile.mkdtemp(prefix=f"{name}-"))


def open_descriptor(path: str | os.PathLike[str]) -> int | None:
    """The one that a path such as /dev/stdout stands for."""
    place = os.path.abspath(path)
    for _ in range(8):
        if found := re.fullmatch(r"/(?:dev|proc/self)/fd/([0-9]{1,9})", place):
            return int(found[1])
        if not os.path.islink(place):
            break
        place = os.path.normpath(os.path.join(os.path.dirname(place), os.readlink(place)))
    return None
