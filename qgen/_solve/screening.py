"""A search on a coarse grid, of which only the best few valleys go on to the problem's own."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qgen._arrays import Complexes
from qgen._geometry import geodesics
from qgen._transcription.transcription import Transcription

from .attempts import Attempt
from .search import Search

_FEWEST_STARTS = 6  # that are worth screening
_FEWEST_NODES, _FEWEST_FOR_FORMULAS = 16, 32
_STRIDE = 0.7  # of the least rim: the longest edge that still feels an obstacle
_FAITHFUL = 0.05  # of the action: how far the coarse grid may be off at the first minimum
_MARGIN = 0.15  # of the action: valleys that are so much above the best may yet beat it
_SAME = 1e-5  # of the action: minima that are so close count as one
_MOST_VALLEYS = 8
_MAY_BE_VALLEYS = "converged", "stalled", "iteration_limit"


def is_worth_screening(search: Search) -> bool:
    return search.budget >= _FEWEST_STARTS and search.best.status == "converged"


def coarse_forms(
    form: Transcription, path: Complexes, must_rank: bool = True
) -> Iterator[Transcription]:
    """Ever finer ones that have at most half the steps, and still have a node for every condition.

    A formula does not tell its width, so it gets more nodes on a grid that `must_rank` valleys.
    """
    cosine = np.abs(np.vecdot(path[:-1], path[1:])).min()
    speed = form.steps * math.acos(min(1, cosine))
    for track in (each.track for each in form.obstacles if each.track):
        centers = track.kets(form.times)
        speed = max(speed, 2 * form.steps * geodesics.distance(centers[:-1], centers[1:]).max())
    rim = min((each.rim for each in form.obstacles), default=np.inf)
    has_formulas = form.lagrangian or any(cost.kernel.family == "formula" for _, cost in form.costs)
    fewest = _FEWEST_FOR_FORMULAS if has_formulas and must_rank else _FEWEST_NODES
    least = max(speed / (_STRIDE * rim), fewest)
    period = form.steps // math.gcd(*(condition.node for condition in form.conditions))
    # Nodes come in vectors of up to eight.
    while least <= form.steps and (steps := (8 * math.ceil(least / 8) - 1) // period * period) > 3:
        if 2 * steps > form.steps:
            return
        conditions = (
            condition._replace(node=condition.node * steps // form.steps)
            for condition in form.conditions
        )
        yield replace(form, steps=steps, conditions=tuple(conditions))
        least *= 2


class Screening(Search):
    """It starts from the finer search's best path. A start is dropped once it is seen to be
    settling too far above the best."""

    def __init__(
        self,
        rough: Callable[..., list[Attempt]],
        first: Complexes,
        finer: Search,
        regridded: Callable[[Complexes], Complexes],
    ) -> None:
        self._rough, self._finer, self._regridded = rough, finer, regridded
        self._valleys: dict[float, Complexes] = {}  # paths by their actions
        attempts = partial(rough, cutoff=np.inf)
        super().__init__(attempts, first, finer.budget, finer.cancelled, finer.may_use_threads)
        self._refined, scale = [self.best.value], _scale(finer.best)
        self.is_faithful = abs(self.best.value - finer.best.value) <= _FAITHFUL * scale + 1e-9

    def finish(self) -> None:
        while self._valleys:
            self._refine_lowest()
        self._finer.count = self.count

    def _refine_lowest(self) -> None:
        path = self._valleys.pop(value := min(self._valleys))
        if value <= _cutoff(self._finer.best):
            self._refined.append(value)
            self._finer.extend([self._regridded(path)], 1)

    def _solved(self, guesses: list[Any]) -> list[Attempt]:
        """Of minima that count as one, such as mirror images, the earliest start's is kept. A new
        lowest is refined at once, in case the search is stopped."""
        self._attempts = partial(self._rough, cutoff=_cutoff(self.best))
        found = super()._solved(guesses)
        for attempt in found:
            if attempt.status in _MAY_BE_VALLEYS:
                self._keep_if_new(attempt)
        if self._valleys and min(self._valleys) < min(self._refined):
            self._refine_lowest()
        return found

    def _keep_if_new(self, attempt: Attempt) -> None:
        value, tolerance = attempt.value, _SAME * _scale(attempt) + 1e-12
        for known in (*self._refined, *self._valleys):
            if not abs(value - known) > tolerance:
                return
        self._valleys[value] = attempt.path
        if len(self._valleys) > _MOST_VALLEYS:
            del self._valleys[max(self._valleys)]


def _scale(attempt: Attempt) -> float:
    return sum(map(abs, attempt.parts))


def _cutoff(best: Attempt) -> float:
    return best.value + _MARGIN * _scale(best) + 1e-9
