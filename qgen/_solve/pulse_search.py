"""From starts to the SQP's best pulse: the halving, and the finish on fine substeps."""

import math
from collections.abc import Sequence

import numpy as np

from qgen._arrays import Reals
from qgen._errors import BuildError
from qgen._geometry.unitaries import spectral_width
from qgen._transcription.control_problem import ControlProblem, plan_problem
from qgen._transcription.transcription import Transcription

from .attempts import Attempt
from .choose import is_loss_dear, sqp_starts
from .halving import Halving
from .loss_as_a_cost import heeding_loss
from .pulse_solver import PulseSolver
from .pulses import resampled
from .starts import Starts
from .substeps import ROUGH, resolved, with_resolved_noise
from .watch import Watch

_STRONG_STARTS = 10
_COARSE_UNKNOWNS = 160  # at least
_COARSE_TURN = 1.5  # radians of any member's drift in a step, at most
# The margin from the limits, for a guess and for a pulse that is nearly a solution.
GUESS_MARGIN, NEAR = 1e-4, 1e-7
_WARM_GAP, _NEAR_GAP, COLD_GAP = (
    1e-5,
    1e-3,
    1e-2,
)  # the first share of the objective that the barrier may cost
# The error that substeps may leave in the state: beside the root of the goal, and where the least
# duration or infidelity is sought. An exact target counts as a goal of _EXACT_GOAL.
_STATE_ERROR, _OPTIMUM_ERROR, _EXACT_GOAL = 2e-4, 1e-6, 1e-7
_NOISE_ERROR = 3e-4  # of the infidelity, in the share of noise
_REFINEMENTS = 3  # of the substeps
_SETTLING_STEPS = 8
_SLIGHT = 100  # times the goal. Members that disturb a pulse less hardly change the best one.
_MOST_SLIGHT = 0.05  # whatever the goal
# The share above the nominal device's optimum within which a search may end.
_NEARLY_NOMINAL = {"action": 0.2, "duration": 0.02}
_SHAKES = [0.3, 0.03, 0.1, 0.3, 0.01, 1]  # of a random start, added to a pulse that is stuck


class PulseSearch:
    """Given pulses are the solver's unknowns, as `admitted` makes them."""

    def __init__(
        self, form: Transcription, problem: ControlProblem | None = None, topic: str = ""
    ) -> None:
        self.solver, self._topic = PulseSolver(form, problem or plan_problem(form)), topic
        if form.device and form.device.is_timed:
            self.solver = resolved(
                self.solver, self.solver.amplitudes(self.solver.starts(1)[0]), ROUGH
            )
        self.starts = Starts(self.solver)

    @property
    def default_starts(self) -> int:
        return sqp_starts(self.solver.discretised)

    def admitted(self, amplitudes: Reals | None, margin: float = GUESS_MARGIN) -> list[Reals]:
        return [] if amplitudes is None else [self.solver.admitted(amplitudes, margin)]

    def widely(
        self,
        given: Sequence[Reals],
        starts: int | None,
        watch: Watch,
        persists: bool,
        until_feasible: bool = False,
        warm_gap: float = 0,
    ) -> Halving:
        """From those given, and as many others as make up the starts. If it `persists`, a failure
        is only called one after usual starts, strong ones, and the nominal device's best pulse."""
        solver, halving = self.solver, Halving(self.solver, watch, self._topic)
        is_fresh = not given and not until_feasible and solver.problem.aim.objective == "action"
        if is_fresh and self._after_loss_as_a_cost(halving, starts, watch):
            return halving
        is_slight = self._has_slight_members()
        if is_slight and not given and self._after_nominal(halving, starts, watch, until_feasible):
            return halving
        if is_fresh and self._after_coarse_halving(halving, starts, watch):
            return halving
        others = max(0, (starts or self.default_starts) - len(given))
        usual = self.starts.usual(others, watch)
        if others > 1 and not is_slight and (nominal := self._nominal(1, watch, True)):
            # Far from the nominal device it seldom arrives first, so it does not hold the rest up.
            usual[-1] = self._resumed(nominal.winner())
        halving.run(halving.enter([*given, *usual], warm_gap), until_feasible)

        def has_failed() -> bool:
            return persists and not watch.has_stopped and not halving.has_met_targets

        count = max(self.default_starts, _STRONG_STARTS)
        if has_failed() and (given or starts or not is_slight):
            self._after_nominal(halving, None, watch, until_feasible)
        if has_failed() and starts and starts < _STRONG_STARTS:
            halving.run(halving.enter(self.starts.usual(count, watch)))
        if has_failed():
            halving.run(halving.enter(self.starts.strong(count)))
        return halving

    def _has_slight_members(self) -> bool:
        """Not against walls, which the nominal search lacks, and which decide the way round."""
        form, problem = self.solver.form, self.solver.problem
        members, has_walls = form.as_device.members, problem.aim.time_scales and problem.terms
        if not members or members.insensitive or not form.end.goal or has_walls:
            return False
        amplitudes = self.solver.amplitudes(self.solver.starts(2)[1]).max(axis=0)
        disturbance = members.disturbance(amplitudes, form.duration)
        return disturbance < min(_SLIGHT * form.end.goal, _MOST_SLIGHT)

    def _nominal(self, starts: int | None, watch: Watch, until_feasible: bool) -> Halving | None:
        """The search without the loss and the errors, if there are some and it succeeds."""
        form = self.solver.form
        if not form.as_device.members or any(each.density is not None for each in form.conditions):
            return None
        problem = plan_problem(form.nominal(), self.solver.problem.aim)
        search = PulseSearch(form.nominal(), problem, f"{self._topic}nominal, ")
        halving = search.widely([], starts, watch, False, until_feasible)
        return halving if halving.has_met_targets else None

    def _resumed(self, attempt: Attempt) -> Reals:
        return self.solver.admitted(attempt.point, GUESS_MARGIN, attempt.time_scale)

    def _after_nominal(
        self, halving: Halving, starts: int | None, watch: Watch, until_feasible: bool
    ) -> bool:
        """Go on from the nominal device's best pulse. Loss and errors seldom allow a better one
        than that, so the search is over if this one is nearly as good."""
        if (nominal := self._nominal(starts, watch, until_feasible)) is None:
            return False
        best, aim = nominal.winner(), self.solver.problem.aim.objective
        halving.run(field := halving.enter([self._resumed(best)], COLD_GAP), until_feasible)
        if watch.has_stopped:
            self.solver.compiled.settle(field[0], _SETTLING_STEPS)
        least = best.time_scale if aim == "duration" else best.value
        is_near = field[0].best_objective - least <= _NEARLY_NOMINAL.get(aim, 0) * abs(least)
        is_over = halving.has_met_targets and (is_near or starts == 1 or until_feasible)
        halving.screened += is_over * (nominal.tried - 1)
        return is_over or watch.has_stopped

    def _after_loss_as_a_cost(self, halving: Halving, starts: int | None, watch: Watch) -> bool:
        """Where the loss is dear, only one start goes on with it. False if that fails."""
        form = self.solver.form
        if not (is_loss_dear(form) and form.end.goal and not form.end.scale):
            return False
        if (nominal := self._nominal(starts, watch, False)) is None:
            return False

        def locally(closed: Transcription, problem: ControlProblem, pulse: Reals) -> Attempt | None:
            found = PulseSearch(closed, problem, "weighing the loss, ").locally(pulse, watch)
            return found.winner() if found.has_met_targets else None

        try:
            pulse = heeding_loss(self.solver, nominal.winner(), locally)
        except BuildError:  # with no compiler for the loss's potential
            return False
        halving.run(field := halving.enter(self.admitted(pulse, NEAR), _NEAR_GAP))
        if watch.has_stopped and not halving.has_met_targets:
            self.solver.compiled.settle(field[0], 1)
        halving.screened += halving.has_met_targets * (nominal.tried - 1)
        return halving.has_met_targets or watch.has_stopped

    def _after_coarse_halving(self, halving: Halving, starts: int | None, watch: Watch) -> bool:
        """Members make each step dear, so starts compete on fewer, and the winner goes on alone.
        Held for longer, its pulse meets the targets here too. False if that fails."""
        if (form := _coarser(self.solver.form)) is None:
            return False
        coarse = PulseSearch(form, topic="on a coarse grid, ")
        first = coarse.widely([], starts, watch, persists=False)
        halving.screened = first.tried - 1
        if not first.has_met_targets and not watch.has_stopped:
            return False
        pulse, steps = first.winner().point, self.solver.form.steps
        held = np.repeat(pulse, steps // len(pulse), axis=0)
        (rough,) = halving.enter(self.admitted(held, NEAR))
        self.solver.compiled.settle(rough, 2 * first.has_met_targets)
        if not watch.has_stopped:
            halving.screened -= 1
            halving.run(halving.enter(self.admitted(resampled(pulse, steps)), COLD_GAP))
        return halving.has_met_targets or watch.has_stopped

    def finished(self, halving: Halving, watch: Watch) -> Attempt:
        """The winner, on substeps so fine that a replay agrees that it meets its targets."""
        attempt, solver = halving.winner(), self.solver
        form, problem = solver.form, solver.problem
        if not halving.has_met_targets:
            return attempt
        is_unfinished = attempt.status in ("stalled", "iteration_limit")
        numerics = solver.discretised.numerics
        if is_unfinished and form.end.goal and not numerics.has_multipliers:
            # The goal may be barely within reach, which an inequality's own multiplier copes with.
            solver = PulseSolver(
                form,
                problem,
                numerics._replace(has_multipliers=True),
                solver.substeps,
                solver.moments,
            )
            attempt = self._again(solver, attempt, watch, COLD_GAP)
        is_action = problem.aim.objective == "action"
        tolerance = _STATE_ERROR * math.sqrt(_tightest_goal(form)) if is_action else _OPTIMUM_ERROR
        for _ in range(_REFINEMENTS):
            finer = resolved(solver, attempt.point, tolerance)
            finer = with_resolved_noise(finer, attempt.point, _NOISE_ERROR)
            if finer is solver:
                break
            solver, attempt = finer, self._again(finer, attempt, watch, _WARM_GAP)
        return attempt

    def _again(self, solver: PulseSolver, attempt: Attempt, watch: Watch, gap: float) -> Attempt:
        unknowns = solver.admitted(attempt.point, NEAR, attempt.time_scale)
        return self._locally(solver, unknowns, watch, gap).winner()

    def locally(self, amplitudes: Reals, watch: Watch, time_scale: float = 1) -> Halving:
        """From a pulse near the targets. It is put onto them even if time has run out.

        A symmetric pulse, such as none at all, can have no gradient. So one that fails is shaken.
        """
        unknowns = self.solver.admitted(amplitudes, NEAR, time_scale)
        halving = self._locally(self.solver, unknowns, watch, COLD_GAP)
        if not halving.has_met_targets and not watch.has_stopped:
            halving.run(halving.enter(self.starts.near(amplitudes, _SHAKES, time_scale)))
        return halving

    def _locally(self, solver: PulseSolver, unknowns: Reals, watch: Watch, gap: float) -> Halving:
        halving = Halving(solver, watch, f"{self._topic}finishing, ")
        halving.run(halving.enter([unknowns], gap))
        if not halving.has_met_targets:
            solver.compiled.settle(halving.starts[0], _SETTLING_STEPS)
        return halving


def _tightest_goal(form: Transcription) -> float:
    has_sensitivity = form.device and form.device.members and form.device.members.insensitive
    is_exact = has_sensitivity or any(
        condition.weight is None for condition in form.conditions[1:-1]
    )
    return min(form.end.goal or _EXACT_GOAL, _EXACT_GOAL if is_exact else 1)


def _coarser(form: Transcription) -> Transcription | None:
    """With whole steps joined, if the device has members and that still resolves them."""
    assert form.device is not None
    if not form.device.members or form.shape.is_dense or form.device.instrument.settle:
        return None
    turn = spectral_width(form.device.members.drifts).max() * form.step
    for factor in range(form.steps * len(form.device.names) // _COARSE_UNKNOWNS, 1, -1):
        if factor * turn <= _COARSE_TURN and not any(
            condition.node % factor for condition in form.conditions
        ):
            coarse = form.on_grid(form.duration, form.steps // factor)
            return None if coarse.device is None or coarse.device.limits.conflict() else coarse
    return None
