"""Many starts for one device, each advanced a little at a time. The worse half drops out in turn.

Rounds are counted in iterations and not in seconds, so the outcome does not depend on the threads.
"""

import math
from collections.abc import Iterable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from qgen._arrays import Reals
from qgen._emit.catalog import STATUSES

from .attempts import Attempt, with_constants
from .sparse import SparseSolver
from .watch import Watch

_MOST_ITERATIONS = 1200
_FIRST_ROUND = 35
_ROUND = 20
# How much more a step's size is damped than its roughness, on the way to the targets. A smoother
# way ends in smoother pulses where it arrives, but often stalls.
_METRICS = (1e4, 1e4, 1e3, 1e5)


class Race:
    """The starts of one solve."""

    def __init__(self, solver: SparseSolver, watch: Watch, topic: str = "") -> None:
        self._solver, self._watch, self._topic = solver, watch, topic
        self.starts: list[Any] = []
        self.screened = 0  # starts that dropped out in an earlier race
        self._latest: Any = None

    @property
    def has_arrived(self) -> bool:
        return any(start.is_smoothing for start in self.starts)

    @property
    def has_met_targets(self) -> bool:
        return any(math.isfinite(start.best_action) for start in self.starts)

    @property
    def tried(self) -> int:
        """A race that is stopped early has not begun all of its starts."""
        return max(1, self.screened + sum(math.isfinite(start.shortfall) for start in self.starts))

    def enter(self, pulses: Iterable[Reals], warm_gap: float = 0) -> list[Any]:
        compiled, pairs = self._solver.compiled, zip(pulses, cycle(_METRICS))
        entered = [
            compiled.start(pulse, metric, _MOST_ITERATIONS, warm_gap) for pulse, metric in pairs
        ]
        self.starts += entered
        return entered

    def run(self, field: list[Any], only_reach: bool = False) -> None:
        """With `only_reach`, until one of them has met the targets."""
        finalists, iterations = max(2, len(field) // 8), _FIRST_ROUND
        while (field := [s for s in field if _can_go_on(s)]) and not self._watch.has_stopped:
            is_final = len(field) <= finalists and not only_reach
            jobs = [
                partial(
                    self._advance, start, _MOST_ITERATIONS if is_final else iterations, only_reach
                )
                for start in field
            ]
            self._watch.run(jobs, self._solver.threads, self._report)
            if only_reach and self.has_arrived:
                return
            field = sorted(filter(_can_go_on, field), key=_rank)
            field, iterations = field[: max(finalists, (len(field) + 1) // 2)], _ROUND
            if self.has_arrived:
                field = [start for start in field if start.is_smoothing]

    def nearest(self, count: int) -> list[Reals]:
        """The pulses that come nearest to the targets."""
        return [start.pulse for start in sorted(self.starts, key=lambda s: s.shortfall)[:count]]

    def winner(self) -> Attempt:
        """In the problem's units. A minimum is preferred, unless another pulse is much smoother."""
        leader = min(self.starts, key=_rank)
        if leader.is_smoothing and STATUSES[leader.outcome] == "iteration_limit":
            self._solver.compiled.settle(leader, 4)

        start = min(self.starts, key=_worth)
        status, drive = STATUSES[start.outcome], self._solver.drive
        if status == "iteration_limit" and self._watch.has_stopped:
            status = "interrupted"
        is_current = status == "converged" or math.isinf(start.best_action)
        pulse = start.pulse if is_current else start.best_pulse
        parts = self._solver.compiled.parts(pulse)
        history = start.history[: start.iterations].copy()
        return with_constants(
            drive, Attempt(status, pulse * drive.amplitude, np.zeros(0), parts, history)
        )

    def _advance(self, start: Any, iterations: int, only_reach: bool) -> None:
        is_needless = self._watch.has_stopped or (only_reach and self.has_arrived)
        if not is_needless:
            self._latest = start
            self._solver.compiled.advance(start, iterations, self._watch.cancelled, only_reach)

    def _report(self) -> str:
        start = self._latest or self.starts[0]
        mean = start.shortfall / len(self._solver.description.initial)
        infidelity = mean / 2 if self._solver.form.space.is_open else mean * (1 - mean / 4)
        unit = self._solver.drive.unit
        best = min(each.best_action for each in self.starts)
        aim, place = self._solver.aim.name, f"{self.starts.index(start) + 1} of {len(self.starts)}"
        unit = self._solver.form.duration if aim == "duration" else unit
        text = f"{self._topic}start {place}: infidelity {infidelity:.1e}"
        if aim == "infidelity":
            return text
        text += f", {aim} {start.action * unit:.5g}"
        return text + f" (best {best * unit:.5g})" * math.isfinite(best)


def _can_go_on(start: Any) -> bool:
    return STATUSES[start.outcome] == "iteration_limit" and start.iterations < _MOST_ITERATIONS


def _rank(start: Any) -> tuple[bool, float]:
    return not start.is_smoothing, start.action if start.is_smoothing else start.shortfall


def _worth(start: Any) -> tuple[float, float]:
    """The action is rounded, so that a tie goes to the earlier start whatever the last digits."""
    if math.isinf(start.best_action):
        return math.inf, start.shortfall
    handicap = 0 if STATUSES[start.outcome] == "converged" else 0.1 * abs(start.best_action)
    return float(f"{start.best_action + handicap:.7g}"), 0
