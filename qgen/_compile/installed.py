"""What the install built, as long as it is still what the sources would give."""

import importlib.util
from functools import cache
from pathlib import Path
from typing import Any

from qgen import _emit, generated, symbolic, templates
from qgen._emit.catalog import SHIPPED, Kernel

from . import extension
from .toolchain import instruction_sets


@cache
def fingerprint() -> str:
    return extension.fingerprint(Path(each.__path__[0]) for each in (symbolic, templates, _emit))


def translation(family: str) -> Path | None:
    """The C for every size of a family. Its name dates the whole install."""
    path = Path(generated.__path__[0], extension.translation_name(family, fingerprint()))
    return path if path.exists() else None


def module(kernel: Kernel) -> Any:
    """The best build of a shipped kernel that this processor runs, or None."""
    if kernel in SHIPPED and translation("intrinsic"):
        for instructions in instruction_sets():
            name = f"qgen.generated.{kernel.name}_{instructions}".removesuffix("_baseline")
            if importlib.util.find_spec(name):
                return importlib.import_module(name)
    return None
