"""This machine's processor and compiler."""

import os
import shlex
import shutil
import sys
import sysconfig
from functools import cache
from importlib import import_module
from pathlib import Path

from qgen._errors import BuildError, InputError

from . import extension

_BUILD_VARIABLES = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")
_INSTALL_HINT = (
    "Install a C compiler and Python's headers: `apt install gcc python3-dev` on Debian or Ubuntu, "
    "`dnf install gcc python3-devel` on Fedora, `xcode-select --install` on macOS. "
    "The variable CC chooses among compilers."
)


@cache
def instruction_sets() -> tuple[str, ...]:
    """The sets that this processor runs, best first, and none above QGEN_INSTRUCTIONS."""
    names = list(extension.INSTRUCTION_SETS)
    ceiling = os.environ.get("QGEN_INSTRUCTIONS") or names[0]
    if ceiling not in names:
        raise InputError(f"QGEN_INSTRUCTIONS: found {ceiling!r}, want one of {', '.join(names)}")
    detected = getattr(import_module("numpy._core._multiarray_umath"), "__cpu_features__", {})
    present = {name.lower().replace("fma3", "fma") for name, found in detected.items() if found}
    return tuple(
        name
        for name in names[names.index(ceiling) :]
        if present.issuperset(extension.INSTRUCTION_SETS[name])
    )


def compiler_identity() -> str | None:
    """Text that changes with the compiler or its settings. None if there is no compiler."""
    command = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cl"
    program = shutil.which(shlex.split(command)[0])
    if program is None:
        return None
    path = Path(program).resolve()
    settings = [os.environ.get(name) for name in _BUILD_VARIABLES]
    return repr((str(path), path.stat().st_size, path.stat().st_mtime_ns, settings))


def require_compiler(name: str) -> None:
    if compiler_identity() is None:
        raise BuildError(
            f"the kernel {name} must be compiled, but no C compiler was found. {_INSTALL_HINT}"
        )


def compile_module(folder: Path, name: str, instructions: str) -> None:
    """Turn `name`.pyx in the folder into an extension module beside it."""
    import signal
    import subprocess

    command = [sys.executable, "-P", extension.__file__, name, instructions]
    with subprocess.Popen(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        process_group=0,
    ) as process:
        try:
            output = process.communicate()[0].decode(errors="replace")
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    if process.returncode:
        hint = _INSTALL_HINT if "Python.h" in output else ""
        raise BuildError(f"compiling the kernel {name} failed. {hint}\n{output[-6000:]}")
    shutil.rmtree(folder / "objects")
    (folder / f"{name}.c").unlink()
