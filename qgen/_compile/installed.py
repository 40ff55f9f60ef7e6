"""What the install built, as long as it is still what the sources would give."""

import importlib.util
from functools import cache
from pathlib import Path
from typing import Any

from qgen import _core, _emit, generated, symbolic, templates
from qgen._emit.catalog import Kernel
from qgen.symbolic.calculus.tree import Node

from . import extension
from .toolchain import instruction_sets


def derivation_folders() -> list[Path]:
    """Between them they decide what is emitted."""
    return [Path(each.__path__[0]) for each in (symbolic, templates, _emit)]


def current_fingerprint() -> str:
    return extension.fingerprint([*derivation_folders(), Path(_core.__path__[0])])


# All kernels of one process come from one state of the sources.
fingerprint = cache(current_fingerprint)


def translation(family: str) -> Path | None:
    """The C for every size of a family. Its name dates the whole install."""
    path = Path(generated.__path__[0], extension.translation_name(family, fingerprint()))
    return path if path.exists() else None


def is_current() -> bool:
    return translation("intrinsic") is not None


def module(kernel: Kernel) -> Any:
    """The best build of a shipped kernel that this processor runs, or None."""
    if not isinstance(kernel.variant, Node) and is_current():
        for instructions in instruction_sets():
            name = f"qgen.generated.{kernel.name}_{instructions}".removesuffix("_baseline")
            if importlib.util.find_spec(name):
                return importlib.import_module(name)
    return None
