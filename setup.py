"""Builds the kernels in generated/. The metadata is in pyproject.toml."""

import os
import platform
import runpy
import shutil
from pathlib import Path
from typing import Any

from Cython.Build import cythonize
from setuptools import setup
from setuptools.command.build_ext import build_ext

GENERATED = Path("generated")
STAGING = Path("build", "variants")
RECIPE = runpy.run_path("qgen/_compile/extension.py")


def variants(source: Path) -> list[tuple[str, str]]:
    """Module names and their instruction sets. The runtime picks the best that it can run."""
    is_x86 = platform.machine() == "x86_64"
    has_variants = is_x86 and source.stem.startswith(RECIPE["VECTORISED_FAMILIES"])
    return [
        (
            source.stem if instructions == "baseline" else f"{source.stem}_{instructions}",
            instructions,
        )
        for instructions in (RECIPE["INSTRUCTION_SETS"] if has_variants else ["baseline"])
    ]


class BuildKernels(build_ext):
    """Cythonizes only when building, so that metadata and source archives need no C."""

    def run(self) -> None:
        STAGING.mkdir(parents=True, exist_ok=True)
        for module in self.extensions:
            # Cython names its output after its input, so each variant needs a copy of the source.
            copy = STAGING / f"{module.name.rpartition('.')[2]}.pyx"
            module.sources = [str(shutil.copy2(module.sources[0], copy))]
        translated = cythonize(
            self.extensions, include_path=[str(GENERATED)], nthreads=0, quiet=True
        )
        for module, translation in zip(self.extensions, translated, strict=True):
            module.sources = translation.sources
        self.parallel = os.cpu_count()
        super().run()


extensions: list[Any] = [
    RECIPE["extension"](f"qgen.generated.{name}", source, GENERATED, instructions)
    for source in sorted(GENERATED.glob("*.pyx"))
    for name, instructions in variants(source)
]
setup(ext_modules=extensions, cmdclass={"build_ext": BuildKernels})
