"""What a potential is to the solvers, and what it is to the reports."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qgen._emit.catalog import Kernel

from .values import Complexes, Reals


class Observable(NamedTuple):
    """A Hermitian operator by its spectrum: eigenvalues (rank,) and eigenkets (rank, n + 1)."""

    eigenvalues: Reals
    eigenkets: Complexes

    @classmethod
    def projector(cls, kets: Complexes) -> "Observable":
        """Onto a ket, or onto the span of orthonormal rows."""
        kets = np.atleast_2d(kets)
        return cls(np.ones(len(kets)), kets)

    @classmethod
    def of(cls, matrix: Complexes) -> "Observable":
        eigenvalues, columns = np.linalg.eigh(matrix)
        return cls(eigenvalues[eigenvalues != 0], columns.T[eigenvalues != 0])

    @property
    def matrix(self) -> Complexes:
        return np.asarray(self.eigenkets.T @ (self.eigenvalues[:, None] * self.eigenkets.conj()))

    def expectation(self, kets: Complexes) -> Reals:
        values: Reals = np.abs(kets @ self.eigenkets.conj().T) ** 2 @ self.eigenvalues
        return values

    def distance(self, kets: Complexes) -> Reals:
        """For a projector, the Fubini-Study distance from kets (..., n + 1) to its range."""
        inside = kets @ self.eigenkets.conj().T
        outside = np.linalg.norm(kets - inside @ self.eigenkets, axis=-1)
        angles: Reals = np.arctan2(outside, np.linalg.norm(inside, axis=-1))
        return angles


class Summand(NamedTuple):
    """A kernel and its data. `kinked` says that the kernel has kinks, and can round them off."""

    kernel: Kernel
    parameters: Reals
    observables: tuple[Observable, ...]
    kinked: bool


DISTANCE = Kernel("profile", "distance")


def squared_distance(ket: Complexes) -> Summand:
    """Its kink at the cut locus is a ridge, on which no minimum lies."""
    return Summand(DISTANCE, np.zeros(0), (Observable.projector(ket),), False)


class Obstacle(NamedTuple):
    """A set to stay away from. Lengths are in the Fubini-Study metric.

    Attributes
    ----------
    distance : from kets (..., n + 1) to the set
    middle : from a ket to the state of the set that a detour should go round
    rim : the distance at which the potential has fallen to half, or for a bump to zero
    extent : how far the set reaches from that middle
    """

    distance: Callable[[Complexes], Reals]
    middle: Callable[[Complexes], Complexes]
    rim: float
    extent: float = 0

    @classmethod
    def around(cls, span: Observable, rim: float) -> "Obstacle":
        def nearest(ket: Complexes) -> Complexes:
            inside = span.eigenkets.conj() @ ket
            length = np.linalg.norm(inside)
            closest: Complexes = inside @ span.eigenkets / length if length else span.eigenkets[0]
            return closest

        return cls(span.distance, nearest, rim)
