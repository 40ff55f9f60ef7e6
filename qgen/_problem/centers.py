"""An obstacle's centre, or a loop's end: a state, or a list of formulas in the time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qgen._arrays import Reals
from qgen._errors import InputError
from qgen._formula.definitions import defined
from qgen._formula.expression_text import formula_text
from qgen._formula.parser import mentions_time, parse, words_in
from qgen._formula.symbols import name_of
from qgen._formula.tracks import Track, track

from . import values
from .spaces import Space

# A moving centre is kept as a tuple of numbers and texts, and a fixed one as an array.
Center = NDArray[Any] | tuple[str | complex, ...]


def checked_center(given: Any, space: Space, where: str, times: Reals) -> Center:
    if not is_moving(given, where):
        return space.state(given, where)
    entries = _entries(given)
    size = 3 if space.name == "bloch" else space.levels
    if len(entries) != size:
        raise InputError(f"{where}: found {len(entries)} entries, want {size}")
    number = values.real_number if space.name == "bloch" else values.complex_number
    center = tuple(
        (formula_text if _has_names(entry, where) else number)(entry, f"{where}[{index}]")
        for index, entry in enumerate(entries)
    )
    moving = center_track(center, space, times[-1], where)
    is_sound = np.isfinite(moving.kets(times)).all(axis=1)
    if not is_sound.all():
        raise InputError(f"{where}: is zero or not finite at t = {times[is_sound.argmin()]:g}")
    return center


def is_moving(given: Any, where: str) -> bool:
    if values.plain_vector(given):
        return False
    return any(_moves(entry, where) for entry in _entries(given))


def center_track(
    center: tuple[str | complex, ...], space: Space, duration: float, where: str = "center"
) -> Track:
    return track(center, space.name == "bloch", duration, where)


def _entries(given: Any) -> list[Any]:
    listed = (
        given.tolist() if hasattr(given, "free_symbols") and hasattr(given, "tolist") else given
    )
    is_list = isinstance(listed, list | tuple) or (
        isinstance(listed, np.ndarray) and listed.ndim > 0 and listed.dtype.kind in "OU"
    )
    return [_unwrapped(entry) for entry in listed] if is_list else []


def _unwrapped(entry: Any) -> Any:
    """A column's rows are lists of one."""
    return entry[0] if isinstance(entry, list | tuple) and len(entry) == 1 else entry


def _moves(entry: Any, where: str) -> bool:
    if isinstance(entry, str):
        return mentions_time(parse(entry, where))
    return not all(defined().has(name_of(each)) for each in getattr(entry, "free_symbols", ()))


def _has_names(entry: Any, where: str) -> bool:
    if isinstance(entry, str):
        return _moves(entry, where) or any(map(defined().has, words_in(entry)))
    return bool(getattr(entry, "free_symbols", None))
