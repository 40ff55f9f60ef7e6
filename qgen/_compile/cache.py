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
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from qgen._emit.catalog import Kernel
from qgen._errors import BuildError

from . import extension, installed, toolchain

# The library's functions are all declared inline. At larger sizes that only adds to the wait.
_SPARING_INLINING = ["-fno-inline-functions", "-DCYTHON_INLINE="]


def library(kernel: Kernel, folder: Path | None = None, from_source: bool = False) -> Path:
    """The path of the kernel's binary, in `folder` or the cache. It is built if need be:
    a new dimension from the installed C, unless it is asked for `from_source`."""
    # Formulas and large intrinsic kernels gain nothing from unrolling, which doubles the wait.
    is_small = kernel.variant in extension.SHIPPED_DIMENSIONS
    unrolled = is_small or kernel.family not in ("intrinsic", "formula", "coefficients")
    flags = extension.flags(toolchain.instruction_sets()[0], unrolled)
    if kernel.family in ("intrinsic", "driven") and not is_small:
        flags += _SPARING_INLINING
    stem = f"{kernel.name}-{_digest(installed.fingerprint(), _platform(), *flags)}"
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
            return _intact(root, entry, kernel) or _build(kernel, root / entry, flags, from_source)
    except OSError as error:
        raise BuildError(
            f"cannot build {kernel.name} in {root}: {error}. QGEN_CACHE sets another place."
        ) from error


def _build(kernel: Kernel, entry: Path, flags: list[str], from_source: bool) -> Path:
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
            toolchain.compile_module(kept, binary, [*flags, *defined])
        else:
            from qgen._emit import render

            render.write(render.emit([kernel]), staging)
            translation = toolchain.translate(staging, kernel.name)
            toolchain.compile_module(translation, binary, flags)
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


def _platform() -> str:
    return f"{sys.version} {EXTENSION_SUFFIXES[0]} {sysconfig.get_platform()}"


def _checksum(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()


def _digest(*parts: str) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
