"""Kernels that are built on first use, and kept.

An entry is a folder named after all that its binary depends on. It appears whole, by a rename,
and holds its binary's checksum. Builders take turns by a lock that dies with its process.
"""

import hashlib
import logging  # noqa: F401
import os
import shutil
import sys
import sysconfig
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from qgen import _system
from qgen._emit.catalog import Kernel
from qgen._errors import BuildError
from qgen._progress import Progress, is_watched

from . import extension, installed, toolchain

_FORMULAS = "formula", "coefficients", "lagrangian"
# The library's functions are all declared inline. At larger sizes that only adds to the wait.
_SPARING_INLINING = ["-fno-inline-functions", "-DCYTHON_INLINE="]
# A child would wait for ever for a module that another thread was importing, so a fork waits for
# this. `logging` locks itself for a fork too, and must come earlier so as to do that later.
_in_python = _system.delaying_forks()


def library(kernel: Kernel, folder: Path | None = None, from_source: bool = False) -> Path:
    """The path of the kernel's binary, in `folder` or the cache. It is built if need be:
    a new dimension from the installed C, unless it is asked for `from_source`."""
    # Formulas and large intrinsic kernels gain nothing from unrolling, which doubles the wait.
    is_small = kernel.variant in extension.SHIPPED_DIMENSIONS
    unrolled = is_small or kernel.family not in ("intrinsic", *_FORMULAS)
    flags = extension.flags(toolchain.instruction_sets()[0], unrolled)
    if kernel.family in ("intrinsic", "dense") and not is_small:
        flags += _SPARING_INLINING
    if kernel.family == "intrinsic" and not (is_small or kernel.takes_lagrangian):
        flags.append("-DTAKES_LAGRANGIAN=0")
    stem = f"{kernel.name}-{_digest(installed.fingerprint(), _platform(), *flags)}"
    root = folder or _preferred_root()
    if found := _kept(root, stem, kernel):
        return found
    root = folder or _writable(root)
    if found := _kept(root, stem, kernel):
        return found
    failures = []
    for compiler in toolchain.compilers():
        entry = root / f"{stem}-{_digest(compiler.identity)}"
        try:
            with _building(entry, kernel.name):
                found = _intact(root, entry.name, kernel)
                return found or _build(kernel, entry, compiler, flags, from_source)
        except toolchain.CompilerFailure as failure:
            failures.append(failure)
    # Without a compiler that works, any compiler's build will do: that is how kernels reach such
    # a machine.
    if found := _intact(root, f"{stem}-*", kernel):
        warnings.warn(f"the compiler fails, so another's {kernel.name} is used", stacklevel=2)
        return found
    raise failures[0] if failures else toolchain.no_compiler(kernel.name)


def _kept(root: Path, stem: str, kernel: Kernel) -> Path | None:
    """As built by one of this machine's compilers, or by any if it has none."""
    has_compiler = False
    for compiler in toolchain.compilers():
        if found := _intact(root, f"{stem}-{_digest(compiler.identity)}", kernel):
            return found
        has_compiler = True
    return None if has_compiler else _intact(root, f"{stem}-*", kernel)


@contextmanager
def _building(entry: Path, name: str) -> Iterator[None]:
    """Wait for this builder's turn, and say that there is a build."""
    message = f"qgen: building {name}, once"
    try:
        with ExitStack() as stack:
            with _in_python:
                from filelock import FileLock

                if is_watched():
                    stack.enter_context(closing(Progress(message)))
                else:
                    print(message, file=sys.stderr, flush=True)
            entry.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(entry.with_name(f".{entry.name}.lock")))
            yield
    except OSError as error:
        raise BuildError(
            f"cannot build {name} in {entry.parent}: {error}. QGEN_CACHE sets another place."
        ) from error


def _build(
    kernel: Kernel, entry: Path, compiler: toolchain.Compiler, flags: list[str], from_source: bool
) -> Path:
    for leftover in (entry, *entry.parent.glob(f".{entry.name}.building-*")):
        shutil.rmtree(leftover, ignore_errors=True)
    staging = entry.with_name(f".{entry.name}.building-{os.urandom(4).hex()}")
    binary = staging / (kernel.name + EXTENSION_SUFFIXES[0])
    kept = installed.translation(kernel.family)
    try:
        staging.mkdir()
        if isinstance(kernel.variant, int) and kept and not from_source:
            macros = extension.specialisation(kernel.family, kernel.name, kernel.variant)
            defined = [f"-D{name}={value}" for name, value in macros.items()]
            toolchain.compile_module(compiler, kept, binary, [*flags, *defined])
        else:
            with _in_python:
                from qgen._emit import render

                render.write(render.emit([kernel]), staging)
                translation = toolchain.translate(staging, kernel.name)
            toolchain.compile_module(compiler, translation, binary, flags)
            translation.unlink()
        if installed.current_fingerprint() != installed.fingerprint():
            raise BuildError(
                f"cannot build {kernel.name}: qgen's sources have changed since this process "
                "loaded its first kernel. Restart it"
            )
        (staging / "checksum").write_bytes(_checksum(binary))
        staging.rename(entry)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return entry / binary.name


def _intact(root: Path, entry: str, kernel: Kernel) -> Path | None:
    """Loading a truncated library would crash the process, so it is checked first."""
    try:
        for folder in sorted(root.glob(entry)):
            binary = folder / (kernel.name + EXTENSION_SUFFIXES[0])
            if _checksum(binary) == (folder / "checksum").read_bytes():
                return binary
    except OSError:
        pass
    return None


def _preferred_root() -> Path:
    if place := os.environ.get("QGEN_CACHE"):
        return Path(os.path.expanduser(place)).absolute()
    from platformdirs import user_cache_dir

    try:
        return Path(user_cache_dir("qgen")).absolute()
    except RuntimeError:  # there is no home
        return _system.private_temporary_folder("qgen")


def _writable(root: Path) -> Path:
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError as error:
        fallback = _system.private_temporary_folder("qgen")
        warnings.warn(
            f"cannot write to {root} ({error.strerror}), so kernels are kept in {fallback}. "
            "QGEN_CACHE sets another place.",
            stacklevel=2,
        )
        return fallback
    return root


def _platform() -> str:
    return f"{sys.version} {EXTENSION_SUFFIXES[0]} {sysconfig.get_platform()}"


def _checksum(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()


def _digest(*parts: str) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
