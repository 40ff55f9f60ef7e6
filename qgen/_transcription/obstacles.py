"""The sets that a path should stay away from, for guesses, reports and pictures."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._formula.tracks import Track
from qgen._geometry import geodesics, shapes
from qgen._geometry.bloch import bloch_vectors, kets_of
from qgen._problem.potentials import Axial, Barrier, Potential
from qgen._problem.regions import Region, shapes_of
from qgen._problem.spaces import Space

from .costs import CostTerm, Observable


class Obstacle(NamedTuple):
    """Lengths are in the Fubini-Study metric.

    Attributes
    ----------
    potential, part : the index of its potential, and of the centre or the shape within that
    distance : from kets (..., n + 1) at times (...) to the set
    middle : from a ket and a time to the state of the set that a detour should go round
    rim : the distance at which the potential has fallen to half, or for a bump to zero
    extent : how far the set reaches from that middle
    track : the path of its centre, if that moves
    """

    potential: int
    part: int
    distance: Callable[[Complexes, Any], Reals]
    middle: Callable[[Complexes, float], Complexes]
    rim: float
    extent: float = 0
    track: Track | None = None


def obstacles_of(
    index: int, potential: Potential, terms: list[CostTerm], space: Space
) -> list[Obstacle]:
    if not isinstance(potential, Barrier):
        return []
    rim = potential.radius / space.scale
    if isinstance(potential, Axial):
        rim = math.asin(math.sqrt(min(1, potential.radius / 2)))
    if isinstance(potential, Region):
        pieces = enumerate(shapes_of(potential, space))
        return [_around_shape(index, part, shape, rim) for part, shape in pieces]
    return [
        _around_span(index, part, term.observables[0], rim)
        if term.track is None
        else _along_track(index, part, term.track, rim)
        for part, term in enumerate(terms)
    ]


def _around_span(index: int, part: int, span: Observable, rim: float) -> Obstacle:
    def nearest(ket: Complexes, time: float) -> Complexes:
        inside = span.eigenkets.conj() @ ket
        length = np.linalg.norm(inside)
        closest: Complexes = inside @ span.eigenkets / length if length else span.eigenkets[0]
        return closest

    return Obstacle(index, part, lambda kets, _: span.distance(kets), nearest, rim)


def _along_track(index: int, part: int, track: Track, rim: float) -> Obstacle:
    def distance(kets: Complexes, times: Any) -> Reals:
        """A centre that is undefined at some instant is nowhere then."""
        return np.nan_to_num(geodesics.distance(track.kets(times), kets), nan=np.pi / 2)

    return Obstacle(index, part, distance, lambda _, time: track.kets(time), rim, 0, track)


def _around_shape(index: int, part: int, shape: shapes.Shape, rim: float) -> Obstacle:
    def distance(kets: Complexes, times: Any) -> Reals:
        return shape.distance(bloch_vectors(kets)) / 2

    cap = shape.enclosing_cap()
    return Obstacle(index, part, distance, lambda *_: kets_of(cap.center), rim, cap.angle / 2)
