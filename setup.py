"""Builds the solvers in qgen/_core and the kernels in generated/. pyproject.toml has the rest."""

import hashlib
import importlib.util
import os
import runpy
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

if sys.platform == "win32":
    sys.exit("qgen does not run on Windows: its kernels need GCC's vectors. Install it under WSL.")

GENERATED, LIBRARY = Path("generated"), Path("qgen/_core")
DERIVATIONS = [Path("symbolic"), Path("templates"), Path("qgen/_emit")]
STAGING = Path("build", "kernels")
RECIPE = runpy.run_path("qgen/_compile/extension.py")
SYSTEM = runpy.run_path("qgen/_system.py")
SYSTEM_COMPILER = next(SYSTEM["system_compilers"](), None)
SOURCES = [*sorted(LIBRARY.glob("*.pyx"), reverse=True), *sorted(GENERATED.glob("*.pyx"))]
SIZED = [source for source in SOURCES if "#define LEVELS" in source.read_text(encoding="utf-8")]


def variants(source: Path) -> list[Extension]:
    """One module for each size and instruction set. The runtime picks the best that it can run."""
    is_vectorised = (
        SYSTEM["builds_for_x86_alone"]() and source.stem in RECIPE["VECTORISED_FAMILIES"]
    )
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
    is_slow = Path(module.sources[0]).stem in ("dense", "pulse_solver")
    if not (is_slow and SYSTEM["builds_for_x86_alone"]() and cpuinfo.exists()):
        return False
    present = {*cpuinfo.read_text().split()}
    best = next(name for name, features in sets.items() if present.issuperset(features))
    return module.extra_compile_args[:-2] != RECIPE["flags"](best)


def choose_compiler() -> None:
    """setuptools knows only CC, and the compiler that built this Python."""
    command = SYSTEM_COMPILER or SYSTEM["zig_compiler"]()[0]
    if not os.environ.get("CC") and command != shlex.split(sysconfig.get_config_var("CC") or ""):
        os.environ["CC"] = shlex.join(command)
        os.environ["LDSHARED"] = shlex.join([*command, *SYSTEM["linking_flags"]()])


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

    def build_extensions(self) -> None:
        """Python's own link flags name folders of this machine, which a wheel must not."""
        linker = self.compiler.linker_so
        self.compiler.linker_so = [word for word in linker if not word.startswith("-Wl,-rpath,")]
        super().build_extensions()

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
        choose_compiler()
        self.parallel = SYSTEM["core_count"]()
        for source in SOURCES:
            if not RECIPE["translate"](source, STAGING / f"{source.stem}.c", [GENERATED, Path()]):
                raise CompileError(f"Cython cannot translate {source}")
        for module in self.extensions:
            module.sources = [entry_point(module)]
        # The longest first, so that no core is left idle at the end.
        self.extensions.sort(key=lambda module: "pulse_solver" not in module.name)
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
    setup_requires=[] if SYSTEM_COMPILER or importlib.util.find_spec("ziglang") else ["ziglang"],
)
