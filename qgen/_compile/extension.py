"""How kernels are compiled. setup.py reads this file too, so it imports nothing from qgen."""

import gc
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

# Never -march=native: a binary names the instructions that it needs, and is loaded only on a
# processor that has them.
INSTRUCTION_SETS = {
    "avx512": ("avx512f", "avx512dq", "avx512vl", "avx2", "fma"),
    "avx2": ("avx2", "fma"),
    "baseline": (),
}
VECTORISED_FAMILIES = ("intrinsic", "dense", "pulse_solver")
SHIPPED_DIMENSIONS = (1, 2, 3)
# In generated/: the fingerprint of its files together with the sources that emitted them.
STAMP = "fingerprint.txt"

_DIRECTIVES = {
    **dict.fromkeys(("boundscheck", "wraparound", "auto_pickle", "binding"), False),
    "cdivision": True,
    "emit_code_comments": False,
}
_SOURCE_SUFFIXES = (".py", ".j2", ".pyx", ".pxd", ".h")


def flags(instructions: str, unrolled: bool = True) -> list[str]:
    level = ["-O3"] if unrolled else ["-O2", "-ftree-vectorize"]
    features = [f"-m{feature}" for feature in INSTRUCTION_SETS[instructions]]
    # Cython's own complex numbers spare each product C's test for infinities.
    return [*level, "-g0", "-fno-math-errno", "-fno-wrapv", "-DCYTHON_CCOMPLEX=0", *features]


def translate(source: Path, target: Path, search_path: Iterable[Path]) -> bool:
    """Cython to C, or else False after its own messages. The search path holds the folders derived/
    and qgen/, and the target names the module.

    It runs in this process, one call at a time, since starting Cython takes longer than translating
    a formula. Collecting garbage meanwhile would add a third.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        from Cython.Compiler import Main, Options

        options = Options.CompilationOptions(
            Options.default_options,
            language_level=3,
            compiler_directives=_DIRECTIVES,
            include_path=[os.path.abspath(folder) for folder in search_path],
            output_file=os.path.abspath(target),
        )
        return not Main.compile_single(str(source), options, target.stem).num_errors
    finally:
        if was_collecting:
            gc.enable()


def specialisation(family: str, name: str, n: int | None) -> dict[str, str]:
    """The macros that make a family's C the module of that name, and of that size."""
    renaming = {f"PyInit_{family}": f"PyInit_{name}"}
    return renaming if n is None else {**renaming, "LEVELS": str(n + 1)}


def fingerprint(folders: Iterable[Path]) -> str:
    """Of the sources in the folders and below them."""
    digest = hashlib.sha256()
    for folder in folders:
        for place, _, names in sorted(os.walk(folder)):
            for name in sorted(names):
                if name.endswith(_SOURCE_SUFFIXES) and not name.startswith("."):
                    with open(os.path.join(place, name), "rb", buffering=0) as file:
                        digest.update(name.encode() + b"\0" + file.readall())
    return digest.hexdigest()[:16]


def translation_name(family: str, sources: str) -> str:
    """The C file that an install keeps for a family of sized kernels, named by its sources.

    The kernels of a family differ only in the macro LEVELS, so with this file a new dimension
    needs neither SymPy nor Cython, which would take two thirds of its time.
    """
    return f"{family}-{sources}.c"
