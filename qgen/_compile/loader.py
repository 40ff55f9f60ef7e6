"""Find a kernel's binary and import it."""

import importlib.util
import threading
from functools import cache
from typing import Any

from qgen import _system
from qgen._emit.catalog import Kernel
from qgen._errors import BuildError

from . import installed

_loaded: dict[Kernel, Any] = {}
_lock = threading.Lock()


def _renew_lock() -> None:
    """A fork leaves behind the thread that may hold it."""
    global _lock
    _lock = threading.Lock()


_system.at_fork(after_in_child=_renew_lock)


@cache
def load(kernel: Kernel) -> Any:
    """The kernel's module: the installed one if there is one, or else one from the cache."""
    with _lock:
        if kernel not in _loaded:
            _loaded[kernel] = installed.module(kernel) or _cached(kernel)
    return _loaded[kernel]


def _cached(kernel: Kernel) -> Any:
    from .cache import library

    path = library(kernel)
    spec = importlib.util.spec_from_file_location(kernel.name, path)
    assert spec is not None
    assert spec.loader is not None
    try:
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    except ImportError as error:
        raise BuildError(f"cannot load {path}: {error}. QGEN_CACHE sets another place.") from error
    return module
