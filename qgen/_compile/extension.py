"""How a kernel is compiled.

setup.py reads this file, and a build on first use runs it as a script in the source's folder,
so it imports nothing from qgen.
"""

import os
import sys
from pathlib import Path
from typing import Any

# Never -march=native: a binary names the instructions that it needs, and is loaded only on a
# processor that has them.
INSTRUCTION_SETS = {
    "avx512": ("avx512f", "avx512dq", "avx512vl", "avx2", "fma"),
    "avx2": ("avx2", "fma"),
    "baseline": (),
}
VECTORISED_FAMILIES = ("intrinsic", "driven")


def flags(instructions: str) -> list[str]:
    if os.name == "nt":
        return []
    optimisation = ["-O2", "-ftree-vectorize", "-g0", "-fno-math-errno", "-fno-wrapv"]
    return optimisation + [f"-m{feature}" for feature in INSTRUCTION_SETS[instructions]]


def extension(name: str, source: Path, includes: Path, instructions: str) -> Any:
    from setuptools import Extension

    return Extension(
        name,
        [source.as_posix()],
        include_dirs=[includes.as_posix()],
        extra_compile_args=flags(instructions),
        libraries=[] if os.name == "nt" else ["m"],
        depends=[header.as_posix() for header in sorted(includes.glob("*.h"))],
    )


def _build_here(name: str, instructions: str) -> None:
    from Cython.Build import cythonize
    from setuptools import Distribution

    modules = cythonize([extension(name, Path(f"{name}.pyx"), Path(), instructions)], quiet=True)
    command: Any = Distribution({"ext_modules": modules}).get_command_obj("build_ext")
    command.build_lib, command.build_temp = ".", "objects"
    command.ensure_finalized()
    command.run()


if __name__ == "__main__":
    _build_here(*sys.argv[1:])
