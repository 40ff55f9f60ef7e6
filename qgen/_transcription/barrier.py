"""A pulse's limits as rows of slacks. See Limits in qgen/_core/pulse/barrier.pxd."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Reals, frozen
from qgen._problem.pulse_limits import PulseLimits

from .generators import Indices

# Slews and amplitudes are held this much inside, so that no change of units rounds them over.
_INSIDE = 1 - 1e-10
# Several limits of one kind: the places (count, entries), their slopes, and the offsets.
Rows = tuple[Any, Any, Any]


class Barrier(NamedTuple):
    first_disc: int
    starts: Indices
    places: Indices
    slopes: Reals
    offsets: Reals


def barrier(limits: PulseLimits | None, bounds: Reals, scales: Reals) -> Barrier:
    """`bounds` (2, K, controls) and `scales` may have one more control, the stretch of time."""
    places = np.arange(bounds[0].size).reshape(bounds.shape[1:])
    is_free = (bounds[0] < bounds[1]).ravel()
    linear = [] if limits is None else [*_bounds(bounds, scales, places), *_slews(limits, places)]
    discs = [] if limits is None else [*_discs(limits, places)]
    rows = [(np.zeros((0, 1), np.intp), np.zeros((0, 1)), np.zeros(0))]
    for at, slopes, offsets in linear + discs:
        slopes, offsets = np.broadcast_to(slopes, at.shape), np.broadcast_to(offsets, len(at))
        matters = is_free[at].any(axis=1) & np.isfinite(offsets)
        rows.append((at[matters], slopes[matters], offsets[matters]))
    lengths = np.concatenate([[0], *(np.full(len(at), at.shape[1]) for at, _, _ in rows)])
    return Barrier(
        sum(len(offsets) for _, _, offsets in rows[: 1 + len(linear)]),
        frozen(lengths.cumsum().astype(np.intp)),
        *(
            frozen(np.concatenate([each.ravel() for each in field]))
            for field in zip(*rows, strict=True)
        ),
    )


def _bounds(bounds: Reals, scales: Reals, places: Indices) -> Iterator[Rows]:
    widths = bounds[1] - bounds[0]
    sizes = np.where(np.isfinite(widths) & (widths > 0), widths, scales).ravel()
    for sign, side in zip((1, -1), bounds, strict=True):
        yield places.reshape(-1, 1), sign / sizes[:, None], -sign * side.ravel() / sizes


def _slews(limits: PulseLimits, places: Indices) -> Iterator[Rows]:
    """A jump may be as much greater as the time is stretched."""
    is_stretched = places.shape[1] > len(limits.jumps)
    for j in np.flatnonzero(np.isfinite(limits.jumps)):
        own, (first, last) = places[:, j], limits.edge_shares
        changes = (
            (np.column_stack([own[1:], own[:-1]]), [1, -1], 1),
            (own[:1, None], [1], first),
            (own[-1:, None], [1], last),
        )
        for at, signs, share in (each for each in changes if np.isfinite(each[2])):
            for slope in np.array([1, -1]) / (_INSIDE * share * limits.jumps[j]):
                slopes = slope * np.array(signs)
                if is_stretched:
                    stretches = at[:, 0] + len(limits.jumps) - j
                    yield np.column_stack([at, stretches]), [*slopes, 1], 0.0
                else:
                    yield at, slopes, 1.0


def _discs(limits: PulseLimits, places: Indices) -> Iterator[Rows]:
    for group, radii in zip(limits.groups, limits.radii.T, strict=True):
        yield places[:, group], 0.0, _INSIDE * radii
