"""For a Python started in a checkout's root, where the folder qgen/ hides the installed package."""

import pkgutil
from collections.abc import MutableSequence
from pathlib import Path


def extended_path(path: MutableSequence[str]) -> list[str]:
    """Find symbolic/, templates/ and generated/ in the installed package, or else beside qgen/."""
    return [*pkgutil.extend_path(list(path), "qgen"), str(Path(path[0]).parent)]
