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
_WARM_GAP = 1e-5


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
        goal = solver.form.end.goal
        tolerance = 1e-6 if solver.aim.name != "action" else 2e-4 * math.sqrt(goal or 1e-7)
        for _ in range(3 if race.has_met_targets else 0):
            pulse = attempt.point / solver.drive.amplitude
            coarse, solver = solver, resolved(solver, pulse, tolerance)
            if solver is coarse:
                break
            race = Race(solver, watch, f"{self._topic}on finer substeps, ")
            amplitudes, stretch = pulse[:, : solver.drive.bounds.shape[1]], pulse[0, -1]
            race.run(race.enter([solver.admitted(amplitudes, NEAR, stretch)], _WARM_GAP))
            if not race.has_met_targets:
                solver.compiled.settle(race.starts[0], 8)
            attempt = race.winner()
        return attempt
