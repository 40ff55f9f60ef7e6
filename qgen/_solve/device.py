"""The smoothest pulse that a device's own controls allow, and the verdict on it."""

from functools import cached_property
from typing import Any

import numpy as np

from qgen._arrays import Reals
from qgen._problem.model import Problem
from qgen._problem.sizes import most_riccati_steps
from qgen._result.result import Result, amended
from qgen._transcription.drive import plan_drive
from qgen._transcription.sparse_drive import Aim
from qgen._transcription.transcription import Transcription

from .attempts import EXACT, Attempt, feasible, record, with_constants
from .caveats import warn_of_aliasing, warn_of_negligible_weights
from .driven import SmallDeviceSolver
from .pulse_search import NEAR, PulseSearch
from .pulses import pulse_and_starts
from .replay import Replay
from .search import Search, default_starts
from .sparse import can_race, drift_angle
from .watch import Watch

# Up to this many levels, the kernel that is compiled for each n is the quicker one.
_FEW_LEVELS = 4
_LONG_SERIES = 200  # radians of drift in a step
_UNLIKE_CONTROLS = 100  # a ratio of strengths that only the race's damping copes with


class DevicePlanner:
    """A device, prepared for any number of solves."""

    def __init__(self, form: Transcription) -> None:
        assert form.device is not None
        self._form, self._device = form, form.device
        self._drive = plan_drive(form, form.device)
        self._can_race, self._is_small = can_race(form), prefers_riccati(form)

    def solve(self, problem: Problem, guess: Any, starts: int | None, watch: Watch) -> Result:
        """A failure has no diagnosis."""
        warn_of_negligible_weights(self._form, self._drive)
        pulse, starts = pulse_and_starts(self._form, guess, starts)
        try:
            attempt, count = (
                self._search_small(pulse, starts, watch) if self._is_small else (None, 0)
            )
            if self._can_race and (attempt is None or not self._is_sound(attempt)):
                given = [] if pulse is None else [self._search.admitted(pulse, 1e-4)]
                result = self.raced(problem, given, starts, watch, persists=True)
                result = amended(result, starts=count + result.starts)
            else:
                assert attempt is not None
                result = self.result(problem, attempt, count, watch)
            return result
        finally:
            watch.clear()

    @cached_property
    def _small(self) -> SmallDeviceSolver:
        return SmallDeviceSolver(self._form, self._drive)

    @cached_property
    def _search(self) -> PulseSearch:
        return PulseSearch(self._form, self._drive, Aim())

    def _search_small(
        self, pulse: Reals | None, starts: int | None, watch: Watch
    ) -> tuple[Attempt, int]:
        """It gives up after one start if that fails, and a race can take over."""
        solver, budget = self._small, starts or default_starts(self._form)
        first = solver.first_guess(pulse)
        search = Search(solver.attempts, first, budget, watch.cancelled, watch.is_alone)
        if budget > 1 and (self._is_sound(search.best) or not self._can_race):
            try:
                solver.explore(search, pulse is not None)
            except KeyboardInterrupt:
                watch.cancelled[0] = True
        return search.best, search.count

    def _is_sound(self, attempt: Attempt) -> bool:
        """The distance to a weighted state has a ridge at fidelity 0, where no minimum lies. From
        a symmetric guess, Newton's method on the smoothed distance can stay there."""
        weighted = (
            s
            for s in self._form.conditions
            if s.weight and len(s.kets) == len(self._form.start.kets)
        )
        on_ridge = any(
            abs(np.vdot(attempt.path[condition.node], condition.ket)) < 1e-9
            for condition in weighted
        )
        return attempt.status in ("converged", "not_finite") and not on_ridge

    def from_nearby(self, problem: Problem, pulse: Reals, watch: Watch) -> Result:
        """One local solve from a pulse that nearly meets the targets."""
        race = self._search.locally(self._search.admitted(pulse, NEAR), watch)
        return self.result(problem, self._search.finished(race, watch), 1, watch)

    def raced(
        self, problem: Problem, given: list[Reals], starts: int | None, watch: Watch, persists: bool
    ) -> Result:
        race = self._search.race(given, starts, watch, persists)
        return self.result(problem, self._search.finished(race, watch), race.tried, watch)

    def priced(self, attempt: Attempt) -> Attempt:
        """One that had another aim, with the parts of its action."""
        pulse = np.ascontiguousarray(attempt.point / self._drive.amplitude)
        parts = self._search.solver.compiled.parts(pulse)
        return with_constants(
            self._drive, attempt._replace(parts=parts, history=attempt.history[:0])
        )

    def result(self, problem: Problem, attempt: Attempt, starts: int, watch: Watch) -> Result:
        """The states and the fidelity are those of a replay."""
        form, drive = self._form, self._drive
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
        outcome = record(form, attempt, starts, drive.labels, drive.unit)
        if is_met and status not in ("converged", "not_finite"):
            outcome = outcome._replace(**feasible(status, watch.cause))
        if is_met and replay.unitaries is not None:
            warn_of_aliasing(form, replay.unitaries)
        if not sensitivity**2 <= EXACT:
            message = f"{outcome.message}. It is still sensitive to a parameter"
            outcome = outcome._replace(message=message)
        infidelities = replay.infidelities[:, -1] if self._device.members else None
        return Result(
            problem,
            outcome,
            replay.states,
            replay.hamiltonians,
            controls,
            replay.unitaries,
            infidelities,
        )


def prefers_riccati(form: Transcription) -> bool:
    """Whether to try the kernel that is compiled for each n first."""
    assert form.device is not None
    sizes = form.space.levels, len(form.start.kets), len(form.device.names)
    is_plain = form.device.is_plain and form.end.goal is None and form.end.z_charges is None
    if not (is_plain and form.steps <= most_riccati_steps(*sizes)):
        return False
    strengths = np.linalg.norm(form.device.hamiltonian.operators, axis=(1, 2))
    is_alike = strengths.max() < _UNLIKE_CONTROLS * strengths.min()
    is_quicker = form.space.levels <= _FEW_LEVELS or drift_angle(form) > _LONG_SERIES
    return bool(is_quicker and is_alike) or not can_race(form)
