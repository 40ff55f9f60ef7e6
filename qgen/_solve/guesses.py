"""Paths to start from. They depend on the problem alone, and not on the phases of its kets."""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import count, zip_longest
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._compile.loader import load
from qgen._emit.catalog import PATHS
from qgen._geometry import geodesics
from qgen._transcription.obstacles import Obstacle
from qgen._transcription.transcription import Transcription

_SHAKES = frozen(np.tile([0.5, 1, 2, 4], 2)[:, None])
_LEFT_AND_RIGHT, _ALL_ROUND = (frozen(np.c_[each]) for each in ([1j, -1j], [-1, 1j, -1j, 1]))
_QUARTER_TURNS = frozen(np.array([1, 1j, -1j, -1])[:, None, None])


class Guesses:
    """Paths (K + 1, n + 1) that meet every exact state. Time runs from 0 to 1."""

    def __init__(self, form: Transcription) -> None:
        self._form, self._paths = form, load(PATHS)
        self._sketcher = self._paths.Sketcher(form.conditions, form.duration)

    def geodesic(self) -> Any:
        return self._sketcher.through_conditions()

    def routes(self) -> Iterator[Complexes]:
        """The geodesic, and other ways to join the conditions: along wide arcs, and by coasting."""
        sketcher = self._sketcher
        yield self.geodesic()
        for turn in (np.pi / 2, -np.pi / 2, np.pi):
            for leg in range(min(sketcher.count - 1, 3)):
                yield sketcher.through_conditions([0] * leg + [turn])
        if self._form.start.velocity is not None or self._form.end.velocity is not None:
            yield from self._coasting()
        if sketcher.exact_count < sketcher.count:
            yield sketcher.pinned(sketcher.coast(False))

    def wandering(self) -> Iterator[Complexes]:
        """Endless routes of which every leg is some arc, if there are waypoints. A path that must
        turn back at one can be smoother as a wide loop."""
        legs = self._sketcher.count - 1
        # Multiples of irrational numbers spread evenly over all combinations.
        rates = [math.sqrt(2 + leg * (leg + 2)) % 1 for leg in range(legs)]
        for index in count(1) if legs > 1 else ():
            yield self._sketcher.through_conditions(
                [np.pi * (2 * (index * r % 1) - 1) for r in rates]
            )

    def detours(self, path: Complexes) -> Iterator[Complexes]:
        """The path, pushed to each side of each obstacle that it passes, the nearest first."""
        path, times = self._sketcher.lifted(path), self._form.times
        passed = [(each.distance(path, times), each) for each in self._form.obstacles]
        ranked = sorted((gaps.min() / each.rim, k) for k, (gaps, each) in enumerate(passed))
        near = (passed[index] for nearness, index in ranked if nearness < 3)
        for detours in zip_longest(*(self._round(path, *each) for each in near)):
            yield from (detour for detour in detours if detour is not None)

    def shaken(self, path: Complexes) -> Iterator[Complexes]:
        """Endless smooth random changes, of several sizes, to the path and to the geodesic."""
        bases, levels = np.array([self._sketcher.lifted(path), self.geodesic()]), path.shape[1]
        modes = _modes(self._form.steps, self._exact)
        # Mostly within the span of the path, where the problem's own directions lie.
        samples = bases[:, [k * self._form.steps // 4 for k in range(5)]]
        for seed in count():
            own, others = _random_mixes(seed, levels)
            changes = modes @ (own @ samples + others)
            largest = np.sqrt(np.vecdot(changes, changes).real.max(axis=-1)) + 1e-100
            shaken = self._sketcher.pinned(bases + (_SHAKES / largest)[..., None, None] * changes)
            yield from shaken.reshape(-1, *path.shape)

    def resampled(self, path: Complexes) -> Any:
        """A horizontal path on any even grid, carried over to this problem's."""
        if len(path) != self._form.steps + 1:
            times, knots = _times(self._form.steps), _times(len(path) - 1)
            path = np.stack([np.interp(times, knots, entry) for entry in path.T], axis=1)
        return self._sketcher.pinned(path)

    def regridded(self, path: Complexes) -> Any:
        """The same for a smooth path, which stays smooth."""
        return self._sketcher.regridded(path)

    @cached_property
    def _exact(self) -> tuple[int, ...]:
        return tuple(
            dict.fromkeys(
                condition.node for condition in self._form.conditions if condition.weight is None
            )
        )

    def _coasting(self) -> Any:
        """Four ways from the start's geodesic over to the end's."""
        early, late = self._sketcher.coast(False), self._sketcher.coast(True)
        middle, times = len(early) // 2, _times(self._form.steps)
        turn = geodesics.phase(np.vdot(late[middle], early[middle]) + 1e-9)
        blend = (times**2 * (3 - 2 * times))[:, None]
        return self._sketcher.pinned((1 - blend) * early + _QUARTER_TURNS * (turn * blend * late))

    def _round(self, path: Complexes, gaps: Reals, obstacle: Obstacle) -> Iterator[Complexes]:
        form, direction = self._form, self._paths.direction
        freedom = _freedom(form.steps, self._exact)
        node = int(np.where(freedom > 0.4, gaps, np.inf).argmin())
        if freedom[node] <= 0.4:
            return
        (center,) = self._paths.horizontal(
            [obstacle.middle(path[node], node * form.step)], path[node]
        )
        around = [max(node - 1, 0), min(node + 1, len(path) - 1)]
        passing = path[around]
        if obstacle.track is not None:  # the sides are those of the relative motion
            passing -= self._paths.horizontal(obstacle.track.kets(form.times[around]), center)
        sides = _LEFT_AND_RIGHT * direction(center, passing[1] - passing[0])
        if path.shape[1] > 2:
            sides = np.concatenate([sides, _ALL_ROUND * direction(center, path[node])])
        back_off = min(obstacle.extent + 1.5 * obstacle.rim + 0.02, 1.4)
        beside = math.cos(back_off) * center + math.sin(back_off) * sides
        bump = _bump(form.steps, self._exact, node)
        yield from self._sketcher.pinned(path + bump * (beside - path[node])[:, None])


@lru_cache(maxsize=64)
def _times(steps: int) -> Reals:
    return frozen(np.arange(steps + 1) / steps)


@lru_cache(maxsize=64)
def _freedom(steps: int, exact: tuple[int, ...]) -> Reals:
    """Zero at exact states, rising to one between them."""
    knots = [*[-steps] * (0 not in exact), *exact, *[2 * steps] * (steps not in exact)]
    return frozen(np.sin(np.pi * np.interp(range(steps + 1), knots, range(len(knots)))) ** 2)


@lru_cache(maxsize=64)
def _bump(steps: int, exact: tuple[int, ...], node: int) -> Complexes:
    """A column that is 1 at the node, and falls off to 0 at exact states."""
    times, freedom = _times(steps), _freedom(steps, exact)
    bump = np.exp(-(((times - times[node]) / 0.4) ** 2)) * freedom / freedom[node]
    return frozen(bump[:, None] + 0j)


@lru_cache(maxsize=64)
def _modes(steps: int, exact: tuple[int, ...]) -> Complexes:
    waves = np.cos(np.pi * np.outer(_times(steps), range(4))) / [1, 1, 2, 3]
    return frozen(_freedom(steps, exact)[:, None] * waves + 0j)


@lru_cache(maxsize=64)
def _random_mixes(seed: int, levels: int) -> tuple[Complexes, Complexes]:
    """Of five states of a path and of the levels, for eight sizes, two paths and four modes."""
    mixes = np.random.default_rng(seed).normal(size=(8, 2, 4, levels + 5, 2)).view(complex)[..., 0]
    return frozen(mixes[..., :5]), frozen(mixes[..., 5:] / np.sqrt(levels / 2))
