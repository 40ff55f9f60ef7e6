"""Caps, arcs and polygons on the Bloch sphere. Points are unit vectors, angles are the sphere's."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Reals, normalised
from qgen._errors import InputError

_CAP, _ARC, _EDGE, _LAST_EDGE = range(4)  # Kind in qgen/_core/potentials/regions.pxd


def angle_between(points: Reals, other: Reals) -> Reals:
    angles: Reals = np.arctan2(np.linalg.norm(np.cross(points, other), axis=-1), points @ other)
    return angles


class Cap(NamedTuple):
    center: Reals
    angle: float

    def distance(self, points: Reals) -> Reals:
        return np.maximum(angle_between(points, self.center) - self.angle, 0)

    def enclosing_cap(self) -> "Cap":
        return self

    def outline(self, spacing: float) -> Reals:
        across = np.linalg.svd(self.center[None])[2][1:]
        count = max(1, int(np.ceil(2 * np.pi * np.sin(self.angle) / spacing)))
        turns = np.linspace(0, 2 * np.pi, count, endpoint=False)
        circle = np.stack([np.cos(turns), np.sin(turns)], axis=1) @ across
        points: Reals = np.cos(self.angle) * self.center + np.sin(self.angle) * circle
        return points

    def pieces(self) -> list[Reals]:
        """Rows in the layout of Piece in qgen/_core/potentials/regions.pxd."""
        return [np.concatenate([[_CAP, self.angle / 2], self.center, np.zeros(15)])]


class Outline(NamedTuple):
    """Geodesic arcs from corner to corner. A closed one, within a hemisphere, is filled."""

    corners: Reals
    is_closed: bool

    def edges(self) -> list[tuple[Reals, Reals]]:
        return list(pairwise([*self.corners, *self.corners[: self.is_closed]]))

    def enclosing_cap(self) -> Cap:
        """Near the smallest one, by stepping ever less far towards the farthest corner."""
        center = self.corners[0]
        for count in range(2, 200):
            center = center + (self.corners[(self.corners @ center).argmin()] - center) / count
        center = normalised(center) if center.any() else self.corners[0]
        return Cap(center, float(angle_between(self.corners, center).max()))

    def distance(self, points: Reals) -> Reals:
        nearest = np.full(points.shape[:-1], np.pi)
        winding = np.zeros(points.shape[:-1])
        for first, last in self.edges():
            normal = normalised(np.cross(first, last))
            beside = (points @ np.cross(normal, first) > 0) & (points @ np.cross(last, normal) > 0)
            to_ends = np.minimum(angle_between(points, first), angle_between(points, last))
            to_circle = np.abs(np.pi / 2 - angle_between(points, normal))
            nearest = np.minimum(nearest, np.where(beside, to_circle, to_ends))
            winding += np.arctan2(
                points @ np.cross(first, last), first @ last - (points @ first) * (points @ last)
            )
        if not self.is_closed:
            return nearest
        # The edges also wind round the antipodes of the points inside.
        is_inside = (np.round(winding / (2 * np.pi)) % 2 == 1) & (
            points @ self.enclosing_cap().center > 0
        )
        return np.where(is_inside, 0, nearest)

    def outline(self, spacing: float) -> Reals:
        points = [] if self.is_closed else [self.corners[-1:]]
        for first, last in self.edges():
            length = float(angle_between(first, last))
            along = np.linspace(0, length, int(np.ceil(length / spacing)), endpoint=False)[:, None]
            points.append(normalised(np.sin(length - along) * first + np.sin(along) * last))
        return np.concatenate(points)

    def pieces(self) -> list[Reals]:
        cap, rows = self.enclosing_cap(), []
        # Beside the enclosing cap's antipode, in no special direction, so on no edge's circle.
        tilt = normalised(np.cross(cap.center, [0.3141592, 0.2718281, 0.5772156]))
        outside = normalised(0.37 * tilt - cap.center)
        for first, last in self.edges():
            normal = normalised(np.cross(first, last))
            inward = (np.cross(normal, first), np.cross(last, normal))
            kind = _EDGE if self.is_closed else _ARC
            rows.append(np.concatenate([[kind, 0], first, last, normal, *inward, outside]))
        if self.is_closed:
            rows[-1][0] = _LAST_EDGE
        return rows


Shape = Cap | Outline


def cover(shapes: list[Shape], spacing: float) -> Reals:
    """Points of the shapes such that every point of them is within `spacing` of one.

    A Fibonacci lattice of M points leaves no gap wider than 2.8 / sqrt(M). Where the nearest
    lattice point lies outside, the outline is within that gap.
    """
    count = int((2 * 2.8 / spacing) ** 2) + 1
    outlines = np.concatenate([shape.outline(spacing) for shape in shapes])
    # A coarse lattice shows at once a cover that would take long to build, only to be refused.
    expected = len(outlines) + len(_lattice_within(shapes, 2000)) * count / 2000
    if expected > 2 * limits.OBSTACLES:
        raise InputError(
            f"potential: too many obstacles; the limit is {limits.OBSTACLES}. Use a wider spacing"
        )
    return np.concatenate([outlines, _lattice_within(shapes, count)])


def _lattice_within(shapes: list[Shape], count: int) -> Reals:
    height = 1 - (2 * np.arange(count) + 1) / count
    turn, width = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - height**2)
    lattice = np.stack([width * np.cos(turn), width * np.sin(turn), height], axis=1)
    inside = np.zeros(count, dtype=bool)
    for shape in shapes:
        cap = shape.enclosing_cap()
        near = lattice @ cap.center >= np.cos(cap.angle)
        inside[near] |= shape.distance(lattice[near]) == 0
    return lattice[inside]
