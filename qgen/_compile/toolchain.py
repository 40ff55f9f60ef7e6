"""This machine's processor and compiler."""

import os
import shlex
import shutil
import sysconfig
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from qgen import _core
from qgen._errors import BuildError, InputError

from . import extension

_LIBRARY = Path(_core.__path__[0]).absolute()
_PACKAGE_ROOT = _LIBRARY.parents[1]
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
    program = shutil.which(_compiler()[0])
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


def translate(folder: Path, name: str) -> Path:
    """Turn `name`.pyx into C in the folder. It is either there or in the library."""
    source, target = folder / f"{name}.pyx", folder / f"{name}.c"
    source = source if source.exists() else _LIBRARY / source.name
    _run(extension.translation_command(source, target, [folder, _PACKAGE_ROOT]), folder, name)
    return target


def compile_module(source: Path, binary: Path, flags: Sequence[str]) -> None:
    """Compile and link in one go, the way this Python's own extensions are linked."""
    _, *linking = shlex.split(os.environ.get("LDSHARED") or sysconfig.get_config_var("LDSHARED"))
    user_flags = " ".join(os.environ.get(name, "") for name in ("CPPFLAGS", "CFLAGS", "LDFLAGS"))
    command = [
        *_compiler(),
        *linking,
        "-fPIC",
        "-pipe",
        "-DNDEBUG",
        *flags,
        *shlex.split(user_flags),
        *(f"-I{sysconfig.get_path(kind)}" for kind in ("include", "platinclude")),
        *("-iquote", str(_PACKAGE_ROOT)),
        *(str(source), "-o", str(binary), "-lm"),
    ]
    _run(command, binary.parent, binary.name.partition(".")[0])


def _compiler() -> list[str]:
    return shlex.split(os.environ.get("CC", "").strip() or sysconfig.get_config_var("CC") or "cc")


def _run(command: list[str], folder: Path, name: str) -> None:
    """In a process group of its own, so that an interrupt stops the compiler's children too."""
    import signal
    import subprocess

    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        command, cwd=folder, stdin=subprocess.DEVNULL, process_group=0, **pipes
    ) as process:
        try:
            output = process.communicate()[0].decode(errors="replace")
        except BaseException:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    if process.returncode:
        hint = _INSTALL_HINT if "Python.h" in output else ""
        raise BuildError(f"compiling the kernel {name} failed. {hint}\n{output[-6000:]}")
