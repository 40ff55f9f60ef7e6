"""Builds the solvers in qgen/_core and the kernels in generated/. pyproject.toml has the rest."""

import hashlib
import os
import platform
import runpy
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

GENERATED, LIBRARY = Path("generated"), Path("qgen/_core")
DERIVATIONS = [Path("symbolic"), Path("templates"), Path("qgen/_emit")]
STAGING = Path("build", "kernels")
RECIPE = runpy.run_path("qgen/_compile/extension.py")
SOURCES = [*sorted(LIBRARY.glob("*.pyx"), reverse=True), *sorted(GENERATED.glob("*.pyx"))]
SIZED = [source for source in SOURCES if "#define LEVELS" in source.read_text(encoding="utf-8")]


def variants(source: Path) -> list[Extension]:
    """One module for each size and instruction set. The runtime picks the best that it can run."""
    is_vectorised = platform.machine() == "x86_64" and source.stem in RECIPE["VECTORISED_FAMILIES"]
    modules = []
    for n in RECIPE["SHIPPED_DIMENSIONS"] if source in SIZED else [None]:
        for instructions in RECIPE["INSTRUCTION_SETS"] if is_vectorised else ["baseline"]:
            parts = (source.stem, n, instructions.removesuffix("baseline"))
            name = "_".join(str(part) for part in parts if part)
            module = Extension(
                f"qgen.generated.{name}",
                [str(source)],
                define_macros=list(RECIPE["specialisation"](source.stem, name, n).items()),
                extra_compile_args=[*RECIPE["flags"](instructions), "-iquote", "."],
                libraries=["m"],
            )
            modules.append(module)
    return modules


def is_for_another_processor(module: Extension) -> bool:
    """Of the device kernels, which are slow to compile, a checkout needs only this one's best."""
    cpuinfo, sets = Path("/proc/cpuinfo"), RECIPE["INSTRUCTION_SETS"]
    if Path(module.sources[0]).stem not in ("driven", "sparse_solver") or not cpuinfo.exists():
        return False
    present = {*cpuinfo.read_text().split()}
    best = next(name for name, features in sets.items() if present.issuperset(features))
    return module.extra_compile_args[:-2] != RECIPE["flags"](best)


def translate(source: Path) -> None:
    target = STAGING / f"{source.stem}.c"
    subprocess.run(RECIPE["translation_command"](source, target, [GENERATED, Path()]), check=True)


def entry_point(module: Extension) -> str:
    """A module's own C file, which includes its family's. It is rewritten, and so compiled, only
    when something that it depends on has other contents, whatever that file's date."""
    family = STAGING / f"{Path(module.sources[0]).stem}.c"
    contents = [path.read_bytes() for path in (family, *sorted(LIBRARY.rglob("*.h")))]
    digest = hashlib.sha256(repr((contents, module.extra_compile_args)).encode()).hexdigest()
    path, text = STAGING / f"{module.name}.c", f'/* {digest} */\n#include "{family.name}"\n'
    if not path.exists() or path.read_text() != text:
        path.write_text(text)
    return str(path)


class BuildKernels(build_ext):
    """Translates only when building, so that metadata and source archives need no C."""

    def run(self) -> None:
        # The kept C files vouch for the binaries, so they go first and come back last.
        package = Path(self.get_ext_fullpath("qgen.generated.planner")).parent
        for outdated in package.glob("*-*.c"):
            outdated.unlink()
        for module in [*self.extensions] if self.inplace or self.editable_mode else ():
            if is_for_another_processor(module):
                Path(self.get_ext_fullpath(module.name)).unlink(missing_ok=True)
                self.extensions.remove(module)
        STAGING.mkdir(parents=True, exist_ok=True)
        self.parallel = os.cpu_count()
        with ThreadPoolExecutor(self.parallel) as pool:
            list(pool.map(translate, SOURCES))
        for module in self.extensions:
            module.sources = [entry_point(module)]
        # The longest first, so that no core is left idle at the end.
        self.extensions.sort(key=lambda module: "sparse_solver" not in module.name)
        super().run()

        stamp = (GENERATED / RECIPE["STAMP"]).read_text().strip()
        if stamp != RECIPE["fingerprint"]([*DERIVATIONS, GENERATED]):
            self.warn(
                "generated/ is not what the derivations emit, so it is not used: `make build`"
            )
            return
        sources = RECIPE["fingerprint"]([*DERIVATIONS, LIBRARY])
        for family in (source.stem for source in SIZED):
            kept = package / RECIPE["translation_name"](family, sources)
            shutil.copy(STAGING / f"{family}.c", kept)


setup(
    ext_modules=[module for source in SOURCES for module in variants(source)],
    cmdclass={"build_ext": BuildKernels},
)
