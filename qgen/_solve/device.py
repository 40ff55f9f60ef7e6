"""The smoothest pulse that a device's own controls allow, and the verdict on it."""

from functools import cached_property
from typing import Any

import numpy as np

from qgen._arrays import Reals
from qgen._problem.model import Problem
from qgen._result.result import Figures, Record, Result, amended
from qgen._transcription.control_problem import plan_problem
from qgen._transcription.transcription import Transcription

from .attempts import EXACT, Attempt, feasible, is_solution, record
from .caveats import warn_of_aliasing, warn_of_negligible_weights
from .newton_search import NewtonSearch
from .pulse_search import PulseSearch
from .pulses import pulse_and_starts
from .replay import Replay
from .walls import Walls
from .watch import Watch

_IDLE = 1e-6  # the share of the weighted targets' cost that an idle pulse's smoothness is below
_WALL_ROUNDS = 8
_FIRMER = 4  # from one of those to the next


class DevicePlanner:
    """A device, prepared for any number of solves."""

    def __init__(self, form: Transcription) -> None:
        assert form.device is not None
        self._form, self._device, self._problem = form, form.device, plan_problem(form)

    def solve(self, problem: Problem, guess: Any, starts: int | None, watch: Watch) -> Result:
        """A failure has no diagnosis."""
        warn_of_negligible_weights(self._form, self._problem.unit)
        pulse, starts = pulse_and_starts(self._form, guess, starts)
        try:
            result = self._searched(problem, pulse, starts, watch)
            if _is_idle(result) and not watch.has_stopped:
                other = self.by_sqp(problem, None, None, watch, persists=False)
                is_better = is_solution(other) and other.action < result.action - _IDLE * abs(
                    result.action
                )
                result = (
                    amended(other, starts=result.starts + other.starts) if is_better else result
                )
            return result
        finally:
            watch.clear()

    def _searched(
        self, problem: Problem, pulse: Reals | None, starts: int | None, watch: Watch
    ) -> Result:
        count = 0
        if self._newton is not None:
            attempt, count = self._newton.best(pulse, starts, watch)
            if attempt.status in ("converged", "not_finite"):
                return self.result(problem, attempt, count, watch)
        result = self.by_sqp(problem, pulse, starts, watch, persists=True)
        return amended(result, starts=count + result.starts)

    @cached_property
    def _newton(self) -> NewtonSearch | None:
        return NewtonSearch.if_worthwhile(self._form, self._problem)

    @cached_property
    def _search(self) -> PulseSearch:
        return PulseSearch(self._form, self._problem)

    def from_nearby(self, problem: Problem, pulse: Reals, watch: Watch) -> Result:
        """One local solve from a pulse that nearly meets the targets."""
        attempt = self._search.finished(self._search.locally(pulse, watch), watch)
        return self.result(problem, attempt, 1, watch)

    def within_walls(self, problem: Problem, pulse: Reals, walls: Walls, watch: Watch) -> Result:
        """The same, and again with ever firmer walls until it keeps its clearances."""
        if not walls.onsets:
            return self.from_nearby(problem, pulse, watch)
        solver = self._search.solver
        scale = float(np.abs(solver.compiled.values(solver.unknowns(pulse))[0]).sum())
        for _ in range(_WALL_ROUNDS):
            search = PulseSearch(self._form, walls.added_to(self._problem, self._form, scale))
            attempt = search.finished(search.locally(pulse, watch), watch)
            pulse, gaps = attempt.point, walls.gaps(self._form, attempt.point)
            if min(gaps.values()) >= 0 or watch.has_stopped:
                break
            walls, scale = walls.moved(self._form, gaps), _FIRMER * scale
        return self.result(
            problem, self.priced(attempt)._replace(history=attempt.history), 1, watch
        )

    def by_sqp(
        self,
        problem: Problem,
        pulse: Reals | None,
        starts: int | None,
        watch: Watch,
        persists: bool,
    ) -> Result:
        halving = self._search.widely(self._search.admitted(pulse), starts, watch, persists)
        return self.result(problem, self._search.finished(halving, watch), halving.tried, watch)

    def priced(self, attempt: Attempt) -> Attempt:
        """One that minimised something else, with the parts of its action."""
        solver = self._search.solver
        unknowns = solver.unknowns(attempt.point)
        parts, _ = solver.compiled.values(unknowns)
        return solver.attempt(attempt.status, unknowns, parts, attempt.history[:0])

    def result(self, problem: Problem, attempt: Attempt, starts: int, watch: Watch) -> Result:
        """The states and the fidelity are those of a replay."""
        form, planned = self._form, self._problem
        controls = np.clip(np.nan_to_num(attempt.point), *self._device.limits.bounds)
        replay = Replay.of(form, controls)
        hard = [condition for condition in form.conditions[1:] if condition.weight is None]
        missed = [float(replay.infidelities[:, condition.place].max()) for condition in hard]
        is_met = all(
            each <= (condition.goal or EXACT) for each, condition in zip(missed, hard, strict=True)
        )
        sensitivity = float(replay.sensitivities.max(initial=0))
        is_met, path = is_met and sensitivity**2 <= EXACT, replay.kets
        status = attempt.status if np.isfinite(attempt.parts).all() else "not_finite"
        if not is_met and status not in ("not_finite", "interrupted"):
            status = "out_of_reach"
        attempt = attempt._replace(
            status=status, path=path, infidelity=0 if is_met else max(missed, default=0)
        )
        outcome = record(form, attempt, starts, planned.labels, planned.unit)
        if is_met and status not in ("converged", "not_finite"):
            outcome = outcome._replace(**feasible(status, watch.cause))
        if is_met:
            warn_of_aliasing(form, controls, replay.unitaries)
        if not sensitivity**2 <= EXACT:
            message = f"{outcome.message}. It is still sensitive to a parameter"
            outcome = outcome._replace(message=message)
        return replayed_result(problem, form, outcome, controls, replay)


def replayed_result(
    problem: Problem, form: Transcription, outcome: Record, controls: Reals, replay: Replay
) -> Result:
    """Its arrays are in the bare basis."""
    device, is_open, misses = form.as_device, form.space.is_open, replay.infidelities[:, -1]
    figures = Figures(
        misses if device.members and not form.end.cost else None,
        replay.values if form.end.cost else None,
        replay.noise_shares[misses.argmax()] if device.system.noise else None,
    )
    return Result(
        problem,
        outcome,
        form.bare(replay.states, not is_open),
        form.bare(replay.hamiltonians, False),
        controls,
        None if is_open else form.bare(replay.unitaries, False),
        figures,
    )


def _is_idle(result: Result) -> bool:
    """Whether it does nothing for a weighted target. One that is several transitions away is flat
    about the zero pulse to a high order, so that is a local minimum however poor it is."""
    parts = result.action_parts
    return is_solution(result) and abs(parts["smoothness"]) < _IDLE * abs(parts["targets"])
