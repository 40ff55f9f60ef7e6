"""Paths to start from. They depend on the problem alone, and not on the phases of its kets."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import count, pairwise, zip_longest

import numpy as np

from qgen._arrays import Complexes, Reals, normalised
from qgen._geometry import geodesics
from qgen._transcription.obstacles import Obstacle
from qgen._transcription.stops import Stop
from qgen._transcription.transcription import Transcription


class Guesses:
    """Paths (K + 1, n + 1) that meet every exact state. Time runs from 0 to 1."""

    def __init__(self, form: Transcription) -> None:
        self._form = form
        self._times = np.arange(form.steps + 1) / form.steps
        # Where stops share a node, the exact one comes last and so wins.
        ranked = sorted(form.stops, key=lambda stop: (stop.node, stop.weight is None))
        self._kets = {stop.node: _standard_phase(stop.ket) for stop in ranked}
        self._exact = sorted({stop.node for stop in form.stops if stop.weight is None})

    @cached_property
    def geodesic(self) -> Complexes:
        return self._through_stops()

    def routes(self) -> Iterator[Complexes]:
        """The geodesic, and other ways to join the stops: along wide arcs, and by coasting."""
        yield self.geodesic
        legs = len(self._kets) - 1
        for turn in (np.pi / 2, -np.pi / 2, np.pi):
            for leg in range(min(legs, 3)):
                yield self._through_stops(leg, turn)
        if any(velocity.any() for velocity in self._velocities.values()):
            yield from self._coasting()
        if len(self._exact) < len(self._kets):
            yield self._pinned(self._coast(0))

    def detours(self, path: Complexes) -> Iterator[Complexes]:
        """The path, pushed to each side of each obstacle that it passes, the nearest first."""
        path = geodesics.horizontal(path, self._kets[0])
        obstacles, times = self._form.obstacles, self._form.times
        nearness = [obstacle.distance(path, times).min() / obstacle.rim for obstacle in obstacles]
        near = [
            obstacles[index] for index in np.argsort(nearness, kind="stable") if nearness[index] < 3
        ]
        for detours in zip_longest(*(self._round(path, obstacle) for obstacle in near)):
            yield from (detour for detour in detours if detour is not None)

    def shaken(self, path: Complexes) -> Iterator[Complexes]:
        """Endless smooth random changes, of several sizes, to the path and to the geodesic."""
        bases = np.array([geodesics.horizontal(path, self._kets[0]), self.geodesic])
        levels = path.shape[1]
        modes = (
            self._freedom[:, None] * np.cos(np.pi * np.outer(self._times, range(4))) / [1, 1, 2, 3]
        )
        # Mostly within the span of the path, where the problem's own directions lie.
        samples = bases[:, np.linspace(0, len(path) - 1, 5).astype(int)]
        directions = np.hstack([samples, [np.eye(levels) / np.sqrt(levels / 2)] * 2])
        sizes = np.tile([0.5, 1, 2, 4], 2)[:, None]
        for seed in count():
            changes = modes @ (_random_mixes(seed, levels + 5) @ directions)
            largest = np.sqrt(np.vecdot(changes, changes).real.max(axis=-1)) + 1e-100
            shaken = self._pinned(bases + (sizes / largest)[..., None, None] * changes)
            yield from shaken.reshape(-1, *path.shape)

    def resampled(self, path: Complexes) -> Complexes:
        """A horizontal path on any even grid, carried over to this problem's."""
        if len(path) != len(self._times):
            knots = np.linspace(0, 1, len(path))
            path = np.stack([np.interp(self._times, knots, entry) for entry in path.T], axis=1)
        return self._pinned(path)

    @cached_property
    def _velocities(self) -> dict[int, Complexes]:
        return {end.node: self._velocity(end) for end in (self._form.start, self._form.end)}

    def _velocity(self, end: Stop) -> Complexes:
        if end.velocity is None:
            return np.zeros_like(end.ket)
        turn = geodesics.overlap(end.ket, self._kets[end.node])
        scaled: Complexes = end.velocity * turn * self._form.duration
        return scaled

    def _through_stops(self, turned_leg: int = -1, turn: float = 0) -> Complexes:
        path = np.empty((len(self._times), len(self._kets[0])), dtype=complex)
        path[0] = self._kets[0]
        for leg, (first, last) in enumerate(pairwise(self._kets)):
            here, there = path[first], self._kets[last]
            there = there * self._alignment(first, last, here)
            fractions = np.arange(last - first + 1)[:, None] / (last - first)
            if leg == turned_leg:
                path[first : last + 1] = _arc(here, there, turn, fractions)
            else:
                angles = fractions * geodesics.distance(here, there)
                path[first : last + 1] = np.cos(angles) * here + np.sin(angles) * _direction(
                    here, there
                )
        return path

    def _alignment(self, first: int, last: int, here: Complexes) -> complex:
        """The phase that makes a leg a geodesic. Between orthogonal states any phase does, and
        the one is taken that follows an end's velocity."""
        start, there = self._kets[first], self._kets[last]
        clue = complex(np.vdot(there, start))
        if abs(clue) < 1e-12:
            leaving, arriving = (self._velocities.get(node, 0 * start) for node in (first, last))
            clues = complex(np.vdot(there, leaving)), -complex(np.vdot(arriving, start)), 1 + 0j
            clue = next(clue for clue in clues if abs(clue) > 1e-12)
        return complex(clue / abs(clue) * np.vdot(start, here))

    def _coast(self, node: int) -> Complexes:
        elapsed = self._times - self._times[node]
        return geodesics.exponential(self._kets[node], elapsed[:, None] * self._velocities[node])

    def _coasting(self) -> Complexes:
        """Four ways from the start's geodesic over to the end's."""
        early, late = self._coast(0), self._coast(self._form.steps)
        middle = len(early) // 2
        turns = np.array([1, 1j, -1j, -1]) * geodesics.phase(
            np.vdot(late[middle], early[middle]) + 1e-9
        )
        blend = (self._times**2 * (3 - 2 * self._times))[:, None]
        return self._pinned((1 - blend) * early + turns[:, None, None] * (blend * late))

    def _round(self, path: Complexes, obstacle: Obstacle) -> Iterator[Complexes]:
        freedom, times = self._freedom, self._form.times
        node = int(np.where(freedom > 0.4, obstacle.distance(path, times), np.inf).argmin())
        if freedom[node] <= 0.4:
            return
        center = obstacle.middle(path[node], times[node])
        center = center * geodesics.phase(geodesics.overlap(center, path[node]))
        around = [max(node - 1, 0), min(node + 1, len(path) - 1)]
        passing = path[around]
        if obstacle.track is not None:  # the sides are those of the relative motion
            passing = passing - geodesics.horizontal(obstacle.track.kets(times[around]), center)
        heading = passing[1] - passing[0]
        sides = [turn * _direction(center, heading) for turn in (1j, -1j)]
        if path.shape[1] > 2:
            sides += [turn * _direction(center, path[node]) for turn in (-1, 1j, -1j, 1)]
        bump = np.exp(-(((self._times - self._times[node]) / 0.4) ** 2)) * freedom / freedom[node]
        berth = min(obstacle.extent + 1.5 * obstacle.rim + 0.02, 1.4)
        beside = np.cos(berth) * center + np.sin(berth) * np.array(sides)
        yield from self._pinned(path + bump[:, None] * (beside - path[node])[:, None])

    @cached_property
    def _freedom(self) -> Reals:
        """Zero at exact states, rising to one between them."""
        knots = self._times[self._exact]
        knots = np.concatenate([[-1.0] * (0 not in knots), knots, [2.0] * (1 not in knots)])
        return np.sin(np.pi * np.interp(self._times, knots, range(len(knots)))) ** 2

    @cached_property
    def _pins(self) -> tuple[Complexes, Complexes]:
        """The exact states, and each one's share (K + 1, states) of a correction at each node."""
        knots = self._times[self._exact]
        shares = [np.interp(self._times, knots, row) for row in np.eye(len(knots))]
        return np.array([self._kets[node] for node in self._exact]), np.array(shares, complex).T

    def _pinned(self, paths: Complexes) -> Complexes:
        """Bend paths (..., K + 1, n + 1) through the exact states, and normalise them."""
        if self._exact:
            (kets, shares), reached = self._pins, paths[..., self._exact, :]
            paths = paths + shares @ (
                kets * geodesics.phase(np.vecdot(kets, reached))[..., None] - reached
            )
        return normalised(paths + 1e-100)


@lru_cache(maxsize=64)
def _random_mixes(seed: int, directions: int) -> Complexes:
    """For eight sizes, two base paths and four modes."""
    return np.random.default_rng(seed).normal(size=(8, 2, 4, directions, 2)).view(complex)[..., 0]


def _standard_phase(ket: Complexes) -> Complexes:
    leading = ket[np.argmax(np.abs(ket) > 0.61 * np.abs(ket).max())]
    turned: Complexes = ket * (abs(leading) / leading)
    return turned


def _direction(here: Complexes, towards: Complexes) -> Complexes:
    """The unit tangent that points to a vector, or any unit tangent if none does."""
    tangent = geodesics.tangent_part(here, geodesics.tangent_part(here, towards))
    if np.linalg.norm(tangent) < 1e-15:
        tangent = geodesics.tangent_part(
            here, np.eye(len(here), dtype=complex)[np.argmin(abs(here).round(9))]
        )
    return normalised(tangent)


def _arc(here: Complexes, there: Complexes, turn: float, fractions: Reals) -> Complexes:
    """A circle's arc that leaves at the angle `turn` to the geodesic; pi is the long way round."""
    angle, direction = geodesics.distance(here, there), _direction(here, there)
    # On the Bloch sphere of the two states, rotate about an axis that is as far from both.
    middle, across = np.array([np.sin(angle), 0, np.cos(angle)]), np.array([0, 1.0, 0])
    x, y, z = np.cos(turn) * across + np.sin(turn) * middle
    sweep = np.arctan2(np.sin(angle), np.cos(angle) * np.cos(turn))
    sweep = sweep if abs(turn) < 3 else np.pi - angle
    cosine, sine = np.cos(sweep * fractions), np.sin(sweep * fractions)
    arc: Complexes = (cosine - 1j * z * sine) * here + (y - 1j * x) * sine * direction
    return arc
