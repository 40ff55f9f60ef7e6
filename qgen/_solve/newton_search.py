"""Many starts of Newton's method on a small device's augmented Lagrangian, each run to its end."""

from itertools import islice

from qgen._arrays import Reals
from qgen._transcription.control_problem import ControlProblem
from qgen._transcription.transcription import Transcription

from .attempts import Attempt
from .choose import for_newton, newton_starts
from .flat_tops import tunings
from .pulse_solver import PulseSolver
from .pulses import gentle_pulses
from .search import Search
from .watch import Watch

_FIRST_PENALTY = 100


class NewtonSearch:
    def __init__(self, solver: PulseSolver) -> None:
        self._solver, self._first = solver, next(gentle_pulses(solver.problem))

    @classmethod
    def if_worthwhile(cls, form: Transcription, problem: ControlProblem) -> "NewtonSearch | None":
        numerics = for_newton(form)
        if numerics is None or tunings(form, problem):  # its gentle starts find no resonance
            return None
        return cls(PulseSolver(form, problem, numerics))

    def best(self, guess: Reals | None, starts: int | None, watch: Watch) -> tuple[Attempt, int]:
        """And how many were tried. It gives up if the first start fails, and the SQP takes over."""
        budget, first = starts or newton_starts(self._solver.form), self._first
        first = first if guess is None else guess
        search = Search(self._attempts, first, budget, watch.cancelled, watch.is_alone)
        if budget > 1 and search.best.status in ("converged", "not_finite"):
            try:
                search.extend(islice(gentle_pulses(self._solver.problem), 1, None), budget)
            except KeyboardInterrupt:
                watch.cancelled[0] = True
        return search.best, search.count

    def _attempts(self, guesses: list[Reals], cancelled: bytearray) -> list[Attempt]:
        return [self._solver.by_newton(guess, _FIRST_PENALTY, cancelled) for guess in guesses]
