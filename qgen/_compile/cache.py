"""Kernels that are built on first use, and kept.

An entry is a folder named after all that its binary depends on. It appears whole, by a rename,
and holds its binary's checksum. Builders take turns by a lock that dies with its process.
"""

import hashlib
import os
import shutil
import sys
import sysconfig
import tempfile
import warnings
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from qgen import _emit, symbolic, templates
from qgen._emit.catalog import Kernel
from qgen._errors import BuildError

from . import extension, toolchain


def library(kernel: Kernel, folder: Path | None = None) -> Path:
    """The path of the kernel's binary, in `folder` or the cache. It is built if need be."""
    instructions = toolchain.instruction_sets()[0]
    stem = f"{kernel.name}-{_digest(_sources(), _platform(), instructions)}"
    compiler = toolchain.compiler_identity()
    # With no compiler, any compiler's build will do: that is how kernels reach such a machine.
    entry = f"{stem}-{'*' if compiler is None else _digest(compiler)}"
    root = folder or _preferred_root()
    if found := _intact(root, entry, kernel):
        return found
    root = folder or _writable(root)
    if found := _intact(root, entry, kernel):
        return found
    toolchain.require_compiler(kernel.name)

    from filelock import FileLock

    try:
        root.mkdir(parents=True, exist_ok=True)
        with _progress(kernel.name), FileLock(root / f".{entry}.lock"):
            return _intact(root, entry, kernel) or _build(kernel, root / entry, instructions)
    except OSError as error:
        raise BuildError(
            f"cannot build {kernel.name} in {root}: {error}. QGEN_CACHE sets another place."
        ) from error


def _build(kernel: Kernel, entry: Path, instructions: str) -> Path:
    from qgen._emit import render

    for leftover in (entry, *entry.parent.glob(f".{entry.name}.building-*")):
        shutil.rmtree(leftover, ignore_errors=True)
    staging = entry.with_name(f".{entry.name}.building-{os.urandom(4).hex()}")
    binary = kernel.name + EXTENSION_SUFFIXES[0]
    try:
        render.write(render.emit([kernel]), staging)
        toolchain.compile_module(staging, kernel.name, instructions)
        (staging / "checksum").write_bytes(_checksum(staging / binary))
        staging.rename(entry)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return entry / binary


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
        return _private_temporary_root()


def _writable(root: Path) -> Path:
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError as error:
        fallback = _private_temporary_root()
        warnings.warn(
            f"cannot write to {root} ({error.strerror}), so kernels are kept in {fallback}. "
            "QGEN_CACHE sets another place.",
            stacklevel=2,
        )
        return fallback
    return root


def _private_temporary_root() -> Path:
    """A folder that only this user can write, because what is in it gets run."""
    root = Path(tempfile.gettempdir()) / f"qgen-{os.getuid()}"
    root.mkdir(mode=0o700, exist_ok=True)
    status = root.lstat()
    if status.st_uid == os.getuid() and not status.st_mode & 0o022:
        return root
    return Path(tempfile.mkdtemp(prefix="qgen-"))


def _progress(name: str) -> AbstractContextManager[object]:
    message = f"qgen: building {name}, once"
    if sys.stderr is None or not sys.stderr.isatty():
        print(message, file=sys.stderr, flush=True)
        return nullcontext()
    from rich.console import Console

    return Console(stderr=True).status(message)


@cache
def _sources() -> str:
    """A digest of everything that decides what is emitted, and how it is compiled."""
    folders = (Path(package.__path__[0]) for package in (symbolic, templates, _emit))
    paths = [path for folder in folders for path in sorted(folder.glob("*.*"))]
    return _digest(*(path.read_bytes() for path in (*paths, Path(extension.__file__))))


def _platform() -> str:
    return f"{sys.version} {EXTENSION_SUFFIXES[0]} {sysconfig.get_platform()}"


def _checksum(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()


def _digest(*parts: str | bytes) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
