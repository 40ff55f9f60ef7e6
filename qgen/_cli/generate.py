"""`qgen generate`."""

from argparse import Namespace
from pathlib import Path

import qgen
from qgen import _limits as limits
from qgen import generated
from qgen._compile import extension, installed
from qgen._compile.cache import library
from qgen._emit import render
from qgen._emit.catalog import SHIPPED, SIZED_FAMILIES, Kernel
from qgen._problem import values
from qgen._solve.plan import kernels_of
from qgen._transcription.transcription import transcribe


def run(options: Namespace) -> int:
    if not options.targets:
        _rewrite_shipped(options.output)
    kernels = [kernel for target in options.targets for kernel in _kernels(target, options.all)]
    for kernel in dict.fromkeys(kernels):
        binary = library(kernel, options.output and options.output.absolute(), from_source=True)
        render.write(render.emit([kernel]), binary.parent)
        print(binary.with_name(f"{kernel.name}.pyx"))
    return 0


def _kernels(target: str, everything: bool) -> list[Kernel]:
    if not target.lstrip("+-").isdigit():
        problem = qgen.load(target)
        return kernels_of(transcribe(problem))
    n = values.whole_number(target, "n", 1, limits.DIMENSION)
    return [Kernel(family, n) for family in (SIZED_FAMILIES if everything else SIZED_FAMILIES[:1])]


def _rewrite_shipped(elsewhere: Path | None) -> None:
    folder = elsewhere or Path(generated.__path__[0])
    files = render.emit(SHIPPED)
    render.write(files, folder)
    if elsewhere is None:
        for path in folder.rglob("*.p[yx][xd]"):
            if path.relative_to(folder).as_posix() not in files:
                path.unlink()
        stamp = extension.fingerprint([*installed.derivation_folders(), folder])
        render.write({extension.STAMP: f"{stamp}\n"}, folder)
    print(f"{len(files)} files in {folder}")
