"""The potential of a closed set on the Bloch sphere."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, FrozenDict, Reals
from qgen._errors import InputError, refusal
from qgen._geometry import shapes
from qgen._geometry.bloch import bloch_vectors, kets_of

from . import values
from .potentials import Barrier, checked_states
from .remembered import formula_of
from .spaces import Space


@dataclass(frozen=True, kw_only=True, eq=False)
class Region(Barrier):
    """`Point`, with d the distance to a union of shapes on a qubit's sphere.

    Parameters
    ----------
    caps : sequence of dict
        Each has a state as its "center", and an "angle" in radians.
    arcs : sequence
        Each is two or more states, joined by geodesics.
    polygons : sequence
        Each is three or more corners within a hemisphere. They are filled.
    spacing : float, optional
        In radians. The potential is then a `Cover`, whose centres leave no point of the shapes
        farther away than this.
    strength, radius, sharpness, clearance : float
        As for `Point`: in 1/T^4, in radians, a pure number, and in radians.

    Examples
    --------
    >>> ends = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0.6, 0.8, 0]}
    >>> arc = [[1, 0, -0.3], [1, 0, 0.4]]
    >>> wall = qgen.Region(arcs=[arc], strength=9, radius=0.1, clearance=0.1)
    >>> qgen.solve(qgen.Problem(potentials=[wall], **ends)).approaches[0].distance >= 0.1
    True
    """

    caps: Any = ()
    arcs: Any = ()
    polygons: Any = ()
    spacing: float | None = None
    kind = "region"

    def _checked_set(self, space: Space, where: str, times: Reals) -> dict[str, Any]:
        if space.levels != 2:
            raise InputError(f"{where}: a region lies on a qubit's sphere; for n > 1 use a cover")
        if space.is_open and self.spacing is None:
            raise InputError(f"{where}: a mixed state has no distance to a region; give a spacing")
        readers: dict[str, Any] = {
            "caps": _cap,
            "arcs": partial(_corners, 2),
            "polygons": partial(_corners, 3),
        }
        checked: dict[str, Any] = {
            name: tuple(
                read(shape, space, f"{where}.{name}[{index}]")
                for index, shape in enumerate(
                    values.items(getattr(self, name), f"{where}.{name}", name, limits.REGION_PIECES)
                )
            )
            for name, read in readers.items()
        }
        pieces = len(checked["caps"]) + sum(map(len, checked["arcs"] + checked["polygons"]))
        if not 0 < pieces <= limits.REGION_PIECES:
            raise InputError(
                f"{where}: found {pieces} caps and corners, want from 1 to the limit of "
                f"{limits.REGION_PIECES}"
            )
        if self.spacing is not None:
            checked["spacing"] = values.real_number(
                self.spacing, f"{where}.spacing", 0.01 * space.scale
            )
        return checked

    def _term_count(self, space: Space) -> int:
        return 1 if self.spacing is None else len(cover_of(self, space))


def shapes_of(region: Region, space: Space) -> list[shapes.Shape]:
    return [
        *(
            shapes.Cap(_points(cap["center"], space), cap["angle"] * 2 / space.scale)
            for cap in region.caps
        ),
        *(shapes.Outline(_points(corners, space), False) for corners in region.arcs),
        *(shapes.Outline(_points(corners, space), True) for corners in region.polygons),
    ]


def cover_of(region: Region, space: Space) -> Complexes:
    """The centres of a region that has a spacing."""
    assert region.spacing is not None
    return kets_of(shapes.cover(shapes_of(region, space), region.spacing * 2 / space.scale))


def _points(states: Any, space: Space) -> Reals:
    return bloch_vectors(space.ket(states))


def _cap(cap: Any, space: Space, where: str) -> dict[str, Any]:
    fields = {name.lower(): value for name, value in values.named(cap, where).items()}
    if fields.keys() != {"center", "angle"}:
        raise refusal(where, list(fields), "the keys center and angle")
    return FrozenDict(
        center=space.state(fields["center"], f"{where}.center"),
        angle=values.real_number(fields["angle"], f"{where}.angle", 0, np.pi / 2 * space.scale),
    )


def _corners(least: int, corners: Any, space: Space, where: str) -> Any:
    states = checked_states(corners, space, where)
    if (
        least == 3
        and len(states) > 3
        and np.ptp(_points(states[[0, -1]], space), axis=0).max() < 1e-12
    ):
        given = formula_of(states)
        states = states[:-1] if given is states else checked_states(given[:-1], space, where)
    if len(states) < least:
        raise refusal(where, corners, f"{least} or more states")
    outline = shapes.Outline(_points(states, space), least == 3)
    if any(np.linalg.norm(np.cross(*edge)) < 1e-9 for edge in outline.edges()):
        raise InputError(
            f"{where}: two corners in a row are equal or opposite; no one arc joins them"
        )
    if outline.is_closed and outline.enclosing_cap().angle >= np.pi / 2 - 1e-9:
        raise InputError(
            f"{where}: does not fit within a hemisphere; split it into polygons that do"
        )
    return states
