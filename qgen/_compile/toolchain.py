"""This machine's processor and compilers."""

import os
import shutil
import sysconfig
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qgen import _core, _system
from qgen._errors import BuildError, InputError

from . import extension

_LIBRARY = Path(_core.__path__[0]).absolute()
_PACKAGE_ROOT = _LIBRARY.parents[1]
_USER_FLAGS = ("CPPFLAGS", "CFLAGS", "LDFLAGS")
# What NumPy calls the features that it finds, before version 2.4 and from then on.
_NUMPY_GROUPS = {
    "AVX2": ("avx2",),
    "FMA3": ("fma",),
    "X86_V3": extension.INSTRUCTION_SETS["avx2"],
    **dict.fromkeys(("AVX512_SKX", "X86_V4"), extension.INSTRUCTION_SETS["avx512"]),
}
_HEADERS_HINT = (
    "Install Python's headers: `apt install python3-dev` on Debian or Ubuntu, or "
    "`dnf install python3-devel` on Fedora."
)


class Compiler(NamedTuple):
    """`identity` changes with the program, its version or its settings."""

    command: list[str]
    identity: str


class CompilerFailure(BuildError):
    """Another compiler might do better."""


@cache
def instruction_sets() -> tuple[str, ...]:
    """The sets that this processor runs, best first, and none above QGEN_INSTRUCTIONS."""
    names = list(extension.INSTRUCTION_SETS)
    ceiling = os.environ.get("QGEN_INSTRUCTIONS") or names[0]
    if ceiling not in names:
        raise InputError(f"QGEN_INSTRUCTIONS: found {ceiling!r}, want one of {', '.join(names)}")
    report = np.show_config(mode="dicts").get("SIMD Extensions", {})
    found = [*report.get("baseline", ()), *report.get("found", ())]
    present = {feature for name in found for feature in _NUMPY_GROUPS.get(name, ())}
    return tuple(
        name
        for name in names[names.index(ceiling) :]
        if present.issuperset(extension.INSTRUCTION_SETS[name])
    )


def compilers() -> Iterator[Compiler]:
    """Each once, best first. Zig's comes last, unless CC has chosen one."""
    settings, seen = [os.environ.get(name) for name in ("CC", "LDSHARED", *_USER_FLAGS)], set()
    for command in _system.system_compilers():
        # Behind a launcher there is another program.
        programs = [Path(found).resolve() for found in map(shutil.which, command) if found]
        stamps = [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in programs]
        if (identity := repr((stamps, settings))) not in seen:
            seen.add(identity)
            yield Compiler(command, identity)
    if not (settings[0] or "").strip() and find_spec("ziglang"):
        command, version = _system.zig_compiler()
        yield Compiler(command, repr(("ziglang", version, settings)))


def no_compiler(name: str) -> BuildError:
    chosen = os.environ.get("CC", "").strip()
    return BuildError(
        f"the kernel {name} must be compiled, but "
        + (f"CC is {chosen!r}, which is no program" if chosen else "no C compiler was found")
        + ". `pip install ziglang` brings a compiler, which is used if CC is not set. So do "
        "`apt install gcc`, `dnf install gcc` and `xcode-select --install`."
    )


def translate(folder: Path, name: str) -> Path:
    """Turn `name`.pyx into C in the folder. It is either there or in the library."""
    source, target = folder / f"{name}.pyx", folder / f"{name}.c"
    source = source if source.exists() else _LIBRARY / source.name
    if not extension.translate(source, target, [folder, _PACKAGE_ROOT]):
        raise BuildError(f"Cython cannot translate the kernel {name}, and has printed why")
    return target


def compile_module(compiler: Compiler, source: Path, binary: Path, flags: Sequence[str]) -> None:
    """Compile and link in one go. The working directory stays, since CC and the user's flags may
    hold relative paths."""
    command = [
        *compiler.command,
        *_system.linking_flags(),
        *("-fPIC", "-pipe", "-DNDEBUG"),
        *flags,
        *_system.split_command(" ".join(os.environ.get(name, "") for name in _USER_FLAGS)),
        *(f"-I{sysconfig.get_path(kind)}" for kind in ("include", "platinclude")),
        *("-iquote", str(_PACKAGE_ROOT)),
        *(str(source), "-o", str(binary), "-lm"),
    ]
    # Zig's own cache is in the home folder, which may not be there.
    own = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), binary.parents[1] / ".zig")
    try:
        status, output = _system.run_to_the_end(command, env=own | os.environ)
    except OSError as error:
        status, output = 1, f"{command[0]}: {error.strerror}"
    if status:
        name, hint = binary.name.partition(".")[0], _HEADERS_HINT * ("Python.h" in output)
        raise CompilerFailure(f"compiling the kernel {name} failed. {hint}\n{output[-6000:]}")
