"""From starts to the best pulse for one aim: the races, and the finish on fine substeps."""

import math
from collections.abc import Sequence

import numpy as np

from qgen._arrays import Reals
from qgen._geometry.unitaries import spectral_width
from qgen._transcription.drive import Drive, plan_drive
from qgen._transcription.sparse_drive import Aim
from qgen._transcription.transcription import Transcription

from .attempts import Attempt
from .pulses import resampled
from .race import Race
from .sparse import SparseSolver
from .substeps import ROUGH, resolved
from .watch import Watch

_STRONG_STARTS = 10
_COARSE_UNKNOWNS = 160  # at least
_COARSE_TURN = 1.5  # radians of any member's drift in a step, at most
NEAR = 1e-7  # the margin from the limits, for a pulse that is nearly a solution
_WARM_GAP, COLD_GAP = 1e-5, 1e-2  # the first share of the aim that the barrier may cost


class PulseSearch:
    """Given pulses and attempts are in the problem's units."""

    def __init__(self, form: Transcription, drive: Drive, aim: Aim, topic: str = "") -> None:
        solver, self._topic = SparseSolver(form, drive, aim), topic
        self.solver = resolved(solver, solver.pulses(1)[0], ROUGH)

    def admitted(self, pulse: Reals, margin: float, stretch: float = 1) -> Reals:
        return self.solver.admitted(pulse / self.solver.drive.amplitude, margin, stretch)

    def race(
        self,
        given: Sequence[Reals],
        starts: int | None,
        watch: Watch,
        persists: bool,
        only_reach: bool = False,
        warm_gap: float = 0,
    ) -> Race:
        """From admitted pulses, and as many others as make up the starts. If it `persists`, a
        failure is only called one after usual starts, and strong ones."""
        solver, race = self.solver, Race(self.solver, watch, self._topic)
        is_fresh = not given and not only_reach and solver.aim.name == "action"
        if is_fresh and self._after_coarse_race(race, starts, watch):
            return race
        others = max(0, (starts or solver.default_starts) - len(given))
        race.run(race.enter([*given, *solver.pulses(others)], warm_gap), only_reach)
        for strong in (False, True) if starts and starts < _STRONG_STARTS else (True,):
            if persists and not watch.has_stopped and not race.has_met_targets:
                count = max(solver.default_starts, _STRONG_STARTS)
                race.run(race.enter(solver.pulses(count, strong)))
        return race

    def _after_coarse_race(self, race: Race, starts: int | None, watch: Watch) -> bool:
        """A dense Hessian costs the cube of the steps, so starts race on fewer, and the winner goes
        on alone. Held for longer, its pulse meets the targets here too. False if that fails."""
        if (form := _coarser(self.solver.form)) is None or form.device is None:
            return False
        coarse = PulseSearch(
            form, plan_drive(form, form.device), self.solver.aim, "on a coarse grid, "
        )
        first = coarse.race([], starts, watch, persists=False)
        race.screened = first.tried - 1
        if not first.has_met_targets and not watch.has_stopped:
            return False
        pulse, steps = first.winner().point, self.solver.form.steps
        held = np.repeat(pulse, steps // len(pulse), axis=0)
        (rough,) = race.enter([self.admitted(held, NEAR)])
        self.solver.compiled.settle(rough, 2 * first.has_met_targets)
        if not watch.has_stopped:
            race.screened -= 1
            race.run(race.enter([self.admitted(resampled(pulse, steps), 1e-4)], COLD_GAP))
        return race.has_met_targets or watch.has_stopped

    def finished(self, race: Race, watch: Watch) -> Attempt:
        """The winner, on substeps so fine that a replay agrees that it meets its targets."""
        attempt, solver = race.winner(), self.solver
        form, aim = solver.form, solver.aim
        if not race.has_met_targets:
            return attempt
        is_unfinished = attempt.status in ("stalled", "iteration_limit")
        if is_unfinished and form.end.goal and not solver.description.headroom:
            # The goal may be barely within reach, which a ceiling copes with.
            solver = SparseSolver(form.with_end(least=0), solver.drive, aim, solver.substeps)
            attempt = self._again(solver, attempt, watch, COLD_GAP)
        tolerance = 2e-4 * math.sqrt(_tightest_goal(form)) if aim.name == "action" else 1e-6
        for _ in range(3):
            finer = resolved(solver, attempt.point / solver.drive.amplitude, tolerance)
            if finer is solver:
                break
            solver, attempt = finer, self._again(finer, attempt, watch, _WARM_GAP)
        return attempt

    def _again(self, solver: SparseSolver, attempt: Attempt, watch: Watch, gap: float) -> Attempt:
        pulse = attempt.point / solver.drive.amplitude
        amplitudes, stretch = pulse[:, : solver.drive.bounds.shape[1]], pulse[0, -1]
        return self.locally(solver.admitted(amplitudes, NEAR, stretch), watch, gap, solver).winner()

    def locally(
        self, pulse: Reals, watch: Watch, gap: float = COLD_GAP, solver: SparseSolver | None = None
    ) -> Race:
        """From an admitted pulse near the targets. It is put onto them even if time has run out."""
        solver = solver or self.solver
        race = Race(solver, watch, f"{self._topic}finishing, ")
        race.run(race.enter([pulse], gap))
        if not race.has_met_targets:
            solver.compiled.settle(race.starts[0], 8)
        return race


def _tightest_goal(form: Transcription) -> float:
    """What is exact may have a residual as long as a thousandth of this goal's."""
    has_sensitivity = form.device and form.device.members and form.device.members.insensitive
    is_exact = has_sensitivity or any(
        condition.weight is None for condition in form.conditions[1:-1]
    )
    return min(form.end.goal or 1e-7, 1e-7 if is_exact else 1)


def _coarser(form: Transcription) -> Transcription | None:
    """With whole steps joined, if the device has members and that still resolves them."""
    assert form.device is not None
    if not form.device.members:
        return None
    turn = spectral_width(form.device.members.drifts).max() * form.step
    for factor in range(form.steps * len(form.device.names) // _COARSE_UNKNOWNS, 1, -1):
        if factor * turn <= _COARSE_TURN and not any(
            condition.node % factor for condition in form.conditions
        ):
            coarse = form.on_grid(form.duration, form.steps // factor)
            return None if coarse.device is None or coarse.device.limits.conflict() else coarse
    return None
