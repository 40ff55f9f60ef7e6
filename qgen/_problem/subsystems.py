"""Which subsystems an end is about, and their states within the whole device's."""

import math
from collections.abc import Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, frozen
from qgen._errors import InputError, note, refusal
from qgen._formula.kets import has_kets
from qgen._geometry.unitaries import nearest_unitaries

from . import values
from .remembered import formula_of, remembering
from .spaces import Space

_ROUNDED = 0.02  # the error of orthonormal kets that were typed with two decimals


class Parts(NamedTuple):
    """The subsystems that are neither `kept` nor `traced` must return to where they started."""

    space: Space
    kept: tuple[int, ...]
    traced: tuple[int, ...]

    @classmethod
    def of(cls, end: Any, space: Space, where: str = "end") -> "Parts":
        every = tuple(range(len(space.dims or "1")))
        if end.subsystems is None and end.traced is None:
            return cls(space, every, ())
        traced = _indices(end.traced, space, f"{where}.traced")
        kept = _indices(end.subsystems, space, f"{where}.subsystems")
        for index in {*kept} & {*traced}:
            raise InputError(f"{where}.traced: subsystem {index} is among its `subsystems` too")
        if end.subsystems is None:
            kept = tuple(index for index in every if index not in traced)
        parts = cls(space, kept, traced)
        if parts.size_of(kept) < 2:
            key = "traced" if end.subsystems is None else "subsystems"
            raise InputError(f"{where}.{key}: it leaves nothing for the end to be about")
        return parts

    def keys_of(self, end: Any) -> dict[str, Any]:
        """Those that it gave, checked."""
        return {
            "subsystems": None if end.subsystems is None else self.kept,
            "traced": self.traced or None,
        }

    @property
    def dims(self) -> tuple[int, ...]:
        return self.space.dims or (self.space.levels,)

    @property
    def others(self) -> tuple[int, ...]:
        return tuple(k for k in range(len(self.dims)) if k not in (*self.kept, *self.traced))

    @property
    def is_whole(self) -> bool:
        return self.kept == tuple(range(len(self.dims)))

    @property
    def kept_space(self) -> Space:
        return self.space if self.is_whole else self.space_of(self.kept)

    @property
    def places(self) -> Any:
        """(kept, others, traced): the device's level that has each joint level of those."""
        order = np.arange(self.space.levels).reshape(self.dims)
        order = order.transpose([*self.kept, *self.others, *self.traced])
        return order.reshape([self.size_of(each) for each in (self.kept, self.others, self.traced)])

    def size_of(self, subsystems: Sequence[int]) -> int:
        return math.prod(self.dims[index] for index in subsystems)

    def space_of(self, subsystems: Sequence[int]) -> Space:
        dims = tuple(self.dims[index] for index in subsystems)
        return self.space._replace(levels=math.prod(dims), dims=dims)

    def embedding(self, others: Complexes, traced: Complexes) -> Complexes:
        """(kept, n + 1): the device's ket for each kept level, beside those of the rest."""
        places = self.places
        rows = np.zeros((len(places), self.space.levels), complex)
        rows[np.arange(len(places))[:, None, None], places] = np.outer(others, traced)
        return rows


def _indices(given: Any, space: Space, where: str) -> tuple[int, ...]:
    if given is None:
        return ()
    if space.name != "device" or not space.dims:
        raise InputError(f"{where}: only for a device with `dims`, the sizes of its subsystems")
    listed = [given] if type(given) is int else values.items(given, where, "subsystems", 16)
    indices = tuple(values.whole_number(each, where, 0, len(space.dims) - 1) for each in listed)
    if len({*indices}) < len(indices):
        raise refusal(where, given, "each subsystem once")
    return indices


def checked_levels(levels: Any, space: Space, where: str) -> tuple[int, ...]:
    """Indices, or basis kets."""
    checked = checked_code(levels, space, where)
    if not isinstance(checked, tuple):
        raise refusal(where, levels, "single levels, and no superposition")
    return checked


def checked_code(levels: Any, space: Space, where: str) -> Any:
    """A tuple of levels, unless some are superpositions. Then it is their kets, as rows."""
    listed = values.items(formula_of(levels), where, "levels", space.levels)
    if not listed or not all(map(_is_level, listed)):
        kets = (
            orthonormal_kets(listed, space._replace(name="projective"), where) if listed else None
        )
        if kets is not None and not ((kets == 0) | (kets == 1)).all():
            return kets
        listed = () if kets is None else tuple(kets.real.argmax(axis=1).tolist())
    checked = tuple(values.whole_number(level, where, 0, space.levels - 1) for level in listed)
    if not checked or len({*checked}) < len(checked):
        raise refusal(where, levels, "one or more distinct levels")
    return checked


def _is_level(given: Any) -> bool:
    if isinstance(given, str):
        return not has_kets(given)
    return isinstance(given, Number) or not (isinstance(given, list | tuple) or np.shape(given))


def code_kets(levels: Any, size: int) -> Complexes:
    """The rows for checked `levels`."""
    return np.eye(size, dtype=complex)[list(levels)] if isinstance(levels, tuple) else levels


@remembering
def orthonormal_kets(given: Any, space: Space, where: str) -> Complexes:
    listed = values.items(given, where, "kets", min(space.levels, limits.GATE_ENTRIES))
    if not listed:
        raise refusal(where, given, "one or more kets")
    kets = np.array([space.state(each, f"{where}[{k}]") for k, each in enumerate(listed)])
    overlaps = np.abs(kets @ kets.conj().T - np.eye(len(kets)))
    if overlaps.max() > _ROUNDED:
        first, second = sorted(map(int, np.unravel_index(overlaps.argmax(), overlaps.shape)))
        raise InputError(
            f"{where}: not orthogonal. Kets {first} and {second} overlap by {overlaps.max():.3g}"
        )
    if overlaps.max() > 1e-12:
        note(
            where, f"they overlap by {overlaps.max():.1e}, so the nearest orthogonal kets are used"
        )
        kets, _ = nearest_unitaries(kets)
    return frozen(kets)
