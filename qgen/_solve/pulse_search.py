"""From starts to the best pulse for one aim: the races, and the finish on fine substeps."""

import math
from collections.abc import Sequence

from qgen._arrays import Reals
from qgen._transcription.drive import Drive
from qgen._transcription.sparse_drive import Aim
from qgen._transcription.transcription import Transcription

from .attempts import Attempt
from .race import Race
from .sparse import SparseSolver
from .substeps import ROUGH, resolved
from .watch import Watch

_STRONG_STARTS = 10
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
        others = max(0, (starts or solver.default_starts) - len(given))
        race.run(race.enter([*given, *solver.pulses(others)], warm_gap), only_reach)
        for strong in (False, True) if starts and starts < _STRONG_STARTS else (True,):
            if persists and not watch.has_stopped and not race.has_met_targets:
                count = max(solver.default_starts, _STRONG_STARTS)
                race.run(race.enter(solver.pulses(count, strong)))
        return race

    def finished(self, race: Race, watch: Watch) -> Attempt:
        """The winner, on substeps so fine that a replay agrees that it meets its targets."""
        attempt, solver = race.winner(), self.solver
        form, aim = solver.form, solver.aim
        if not race.has_met_targets:
            return attempt
        if (
            attempt.status in ("stalled", "iteration_limit")
            and form.end.goal
            and form.end.least is None
        ):
            # The goal may be barely within reach, which a ceiling copes with.
            solver = SparseSolver(form.with_end(least=0), solver.drive, aim, solver.substeps)
            attempt = self._again(solver, attempt, watch, COLD_GAP)
        tolerance = 1e-6 if aim.name != "action" else 2e-4 * math.sqrt(form.end.goal or 1e-7)
        for _ in range(3):
            coarse, solver = (
                solver,
                resolved(solver, attempt.point / solver.drive.amplitude, tolerance),
            )
            if solver is coarse:
                break
            attempt = self._again(solver, attempt, watch, _WARM_GAP)
        return attempt

    def _again(self, solver: SparseSolver, attempt: Attempt, watch: Watch, gap: float) -> Attempt:
        race, pulse = (
            Race(solver, watch, f"{self._topic}finishing, "),
            attempt.point / solver.drive.amplitude,
        )
        amplitudes, stretch = pulse[:, : solver.drive.bounds.shape[1]], pulse[0, -1]
        race.run(race.enter([solver.admitted(amplitudes, NEAR, stretch)], gap))
        if not race.has_met_targets:
            solver.compiled.settle(race.starts[0], 8)
        return race.winner()
