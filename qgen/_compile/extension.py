"""How kernels are compiled. setup.py reads this file too, so it imports nothing from qgen."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

# Never -march=native: a binary names the instructions that it needs, and is loaded only on a
# processor that has them.
INSTRUCTION_SETS = {
    "avx512": ("avx512f", "avx512dq", "avx512vl", "avx2", "fma"),
    "avx2": ("avx2", "fma"),
    "baseline": (),
}
VECTORISED_FAMILIES = ("intrinsic", "driven")


def flags(instructions: str, unrolled: bool = True) -> list[str]:
    level = ["-O3"] if unrolled else ["-O2", "-ftree-vectorize"]
    features = [f"-m{feature}" for feature in INSTRUCTION_SETS[instructions]]
    # Cython's own complex numbers spare each product C's test for infinities.
    return [*level, "-g0", "-fno-math-errno", "-fno-wrapv", "-DCYTHON_CCOMPLEX=0", *features]


def fingerprint(folders: Iterable[Path]) -> str:
    """Of symbolic/, templates/ and qgen/_emit/, which between them decide what is emitted."""
    contents = [path.read_bytes() for folder in folders for path in sorted(folder.glob("[!.]*.*"))]
    return hashlib.sha256(repr(contents).encode()).hexdigest()[:16]


def translation_name(family: str, sources: str) -> str:
    """The C file that an install keeps for a family of sized kernels, from that fingerprint.

    The kernels of a family differ only in the macro LEVELS, so with this file a new dimension
    needs neither SymPy nor Cython, which would take two thirds of its time.
    """
    return f"{family}-{sources}.c"
