"""Builds the kernels in generated/. The metadata is in pyproject.toml."""

import os
import platform
import runpy
import shutil
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

GENERATED = Path("generated")
STAGING = Path("build", "variants")
RECIPE = runpy.run_path("qgen/_compile/extension.py")


def variants(source: Path) -> list[Extension]:
    """One module for each instruction set. The runtime picks the best that it can run."""
    is_x86 = platform.machine() == "x86_64"
    has_variants = is_x86 and source.stem.startswith(RECIPE["VECTORISED_FAMILIES"])
    return [
        Extension(
            f"qgen.generated.{source.stem}_{instructions}".removesuffix("_baseline"),
            [str(source)],
            include_dirs=[str(GENERATED)],
            extra_compile_args=RECIPE["flags"](instructions),
            libraries=["m"],
            depends=[str(GENERATED / "lanes.h")],
        )
        for instructions in (RECIPE["INSTRUCTION_SETS"] if has_variants else ["baseline"])
    ]


def translated(source: Path | str, name: str) -> str:
    """Cython names its output after its input, so each module needs its own copy of the source."""
    copy = shutil.copy2(source, STAGING / f"{name.rpartition('.')[2]}.pyx")
    (module,) = cythonize(Extension(name, [str(copy)]), include_path=[str(GENERATED)], quiet=True)
    return str(module.sources[0])


class BuildKernels(build_ext):
    """Cythonizes only when building, so that metadata and source archives need no C."""

    def run(self) -> None:
        STAGING.mkdir(parents=True, exist_ok=True)
        for module in self.extensions:
            module.sources = [translated(module.sources[0], module.name)]
        self.parallel = os.cpu_count()
        super().run()

        package = Path(self.get_ext_fullpath("qgen.generated.solver")).parent
        sources = RECIPE["fingerprint"](map(Path, ("symbolic", "templates", "qgen/_emit")))
        for outdated in package.glob("*-*.c"):
            outdated.unlink()
        for source in GENERATED.glob("*_1.pyx"):
            family = source.stem.removesuffix("_1")
            name = RECIPE["translation_name"](family, sources)
            shutil.copy(translated(source, f"any_{family}"), package / name)


setup(
    ext_modules=[each for source in sorted(GENERATED.glob("*.pyx")) for each in variants(source)],
    cmdclass={"build_ext": BuildKernels},
)
