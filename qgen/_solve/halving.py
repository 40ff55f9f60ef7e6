"""Successive halving: many starts advance a little at a time, and the worse half drops out.

Rounds are counted in iterations and not in seconds, so the outcome does not depend on the threads.
"""

import math
from collections.abc import Iterable
from functools import partial
from itertools import cycle
from typing import Any

from qgen._arrays import Reals
from qgen._emit.catalog import STATUSES

from .attempts import Attempt
from .pulse_solver import PulseSolver
from .watch import Watch

_MOST_ITERATIONS = 1200
_FIRST_ROUND = 35
_ROUND = 20
# The share by which a pulse must beat a minimum, if it is not one itself.
_HANDICAPS = {"action": 0.1, "infidelity": 0.1, "duration": 2e-4}
# How much more a step's size is damped than its roughness, on the way to the targets. A smoother
# way ends in smoother pulses where it arrives, but often stalls.
_METRICS = (1e4, 1e4, 1e3, 1e5)


class Halving:
    """The starts of one solve."""

    def __init__(self, solver: PulseSolver, watch: Watch, topic: str = "") -> None:
        self._solver, self._watch, self._topic = solver, watch, topic
        self.starts: list[Any] = []
        self.screened = 0  # starts that dropped out in an earlier halving
        self._latest: Any = None

    @property
    def has_arrived(self) -> bool:
        return any(start.is_optimising for start in self.starts)

    @property
    def has_met_targets(self) -> bool:
        return any(math.isfinite(start.best_objective) for start in self.starts)

    @property
    def tried(self) -> int:
        """One that is stopped early has not begun all of its starts."""
        return max(1, self.screened + sum(math.isfinite(start.violation) for start in self.starts))

    def enter(self, pulses: Iterable[Reals], warm_gap: float = 0) -> list[Any]:
        compiled, pairs = self._solver.compiled, zip(pulses, cycle(_METRICS))
        entered = [
            compiled.start(pulse, metric, _MOST_ITERATIONS, warm_gap) for pulse, metric in pairs
        ]
        self.starts += entered
        return entered

    def run(self, field: list[Any], until_feasible: bool = False) -> None:
        """With `until_feasible`, until one of them has met the targets."""
        finalists, iterations = max(2, len(field) // 8), _FIRST_ROUND
        while (field := [s for s in field if _can_go_on(s)]) and not self._watch.has_stopped:
            is_final = len(field) <= finalists and not until_feasible
            jobs = [
                partial(
                    self._advance,
                    start,
                    _MOST_ITERATIONS if is_final else iterations,
                    until_feasible,
                )
                for start in field
            ]
            self._watch.run(jobs, self._solver.threads, self._report)
            if until_feasible and self.has_arrived:
                return
            field = sorted(filter(_can_go_on, field), key=_rank)
            field, iterations = field[: max(finalists, (len(field) + 1) // 2)], _ROUND
            if self.has_arrived:
                field = [start for start in field if start.is_optimising]

    def nearest(self, count: int) -> list[Reals]:
        """The amplitudes that come nearest to the targets."""
        ranked = sorted(self.starts, key=lambda start: start.violation)
        return [self._solver.amplitudes(start.pulse) for start in ranked[:count]]

    def winner(self) -> Attempt:
        """A minimum is preferred, unless another pulse is much smoother."""
        leader = min(self.starts, key=_rank)
        if leader.is_optimising and STATUSES[leader.outcome] == "iteration_limit":
            self._solver.compiled.settle(leader, 4)

        start = min(self.starts, key=partial(_worth, self._solver.problem.aim.objective))
        status = STATUSES[start.outcome]
        if status == "iteration_limit" and self._watch.has_stopped:
            status = "interrupted"
        is_current = status == "converged" or math.isinf(start.best_objective)
        pulse = start.pulse if is_current else start.best_pulse
        parts, _ = self._solver.compiled.values(pulse)
        return self._solver.attempt(status, pulse, parts, start.history[: start.iterations].copy())

    def _advance(self, start: Any, iterations: int, until_feasible: bool) -> None:
        is_needless = self._watch.has_stopped or (until_feasible and self.has_arrived)
        if not is_needless:
            self._latest = start
            self._solver.compiled.advance(start, iterations, self._watch.cancelled, until_feasible)

    def _report(self) -> str:
        start = self._latest or self.starts[0]
        problem, best = self._solver.problem, min(each.best_objective for each in self.starts)
        infidelity = self._solver.compiled.infidelity_at(start.violation / len(problem.initial))
        aim, place = problem.aim.objective, f"{self.starts.index(start) + 1} of {len(self.starts)}"
        unit = self._solver.form.duration if aim == "duration" else problem.unit
        text = f"{self._topic}start {place}: infidelity {infidelity:.1e}"
        if aim == "infidelity":
            return text
        text += f", {aim} {start.objective * unit:.5g}"
        return text + f" (best {best * unit:.5g})" * math.isfinite(best)


def _can_go_on(start: Any) -> bool:
    return STATUSES[start.outcome] == "iteration_limit" and start.iterations < _MOST_ITERATIONS


def _rank(start: Any) -> tuple[bool, float]:
    return not start.is_optimising, start.objective if start.is_optimising else start.violation


def _worth(aim: str, start: Any) -> tuple[float, float]:
    """The objective is rounded, so that a tie goes to the earlier start."""
    if math.isinf(start.best_objective):
        return math.inf, start.violation
    is_minimum = STATUSES[start.outcome] == "converged"
    handicap = 0 if is_minimum else _HANDICAPS[aim] * abs(start.best_objective)
    return float(f"{start.best_objective + handicap:.7g}"), 0
