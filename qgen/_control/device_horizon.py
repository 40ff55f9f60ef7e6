"""The horizon of a device, whose unknowns are its controls' amplitudes."""

import numpy as np

from qgen._problem import geodesics, landscape
from qgen._problem.model import Problem
from qgen._problem.values import Complexes, Reals, frozen
from qgen._solve.device import DeviceSolver, bounds_of, drive_of, operators_of
from qgen._solve.driven import completed
from qgen._solve.plan import default_starts
from qgen._solve.search import best_of

from .costs import running_terms, settings_of
from .step import STATUSES, Step

# A shifted plan is near its minimum, so the barrier starts low and the bounds' margin is thin.
_WARM = 1e-4


class DeviceHorizon:
    """The amplitudes last applied stand in for the velocity, and are zero at first."""

    def __init__(self, problem: Problem) -> None:
        self._applied: Reals = np.zeros(len(problem.controls))
        self.retarget(problem)
        solver = DeviceSolver(problem, self._drive)
        self._plan = best_of(solver, None, default_starts(problem), bytearray(1), True).best.point

    def retarget(self, problem: Problem) -> None:
        drive = drive_of(problem)
        drive.terms = running_terms(problem, drive.unit)
        drive.system.end_stiffness[:] = [1, not problem.end._is_free]
        self._problem, self._drive, self._pulser = problem, drive, drive.compiled()
        self._loop, self._bound = settings_of(problem), np.nan

    def step(self, ket: Complexes) -> Step:
        problem, drive = self._problem, self._drive
        drive.system.initial[:] = completed(ket[None])
        drive.system.beyond[0] = self._applied / drive.amplitude
        attempt = drive.attempt(
            self._pulser, self._plan, 0, bytearray(1), _WARM, self._loop.iterations
        )
        plan, value = np.clip(attempt.point, *bounds_of(problem)), attempt.value * drive.unit

        first, last = problem._step * self._running_cost(attempt.path[[0, -1]])
        stage_cost = float(np.sum((plan[0] - self._applied) ** 2) / (2 * problem._step) + first)
        slack, self._bound = self._bound - value, value - stage_cost + last
        self._applied = plan[0]
        self._plan = np.concatenate([plan[1:], plan[-1:] * problem.end._is_free])
        hamiltonian = problem.drift + np.tensordot(plan[0], operators_of(problem), 1)
        arrays = hamiltonian.tobytes() + attempt.path.tobytes()
        step, figures = Step(), (value, stage_cost, float(slack), len(attempt.history))
        step._answer = (
            STATUSES.index(attempt.status),
            *figures,
            hamiltonian.shape,
            arrays,
            frozen(plan[0]),
        )
        return step

    def _running_cost(self, kets: Complexes) -> Reals:
        distances = geodesics.distance(kets, self._problem.end.state)
        return np.asarray(
            landscape.potential(self._problem, kets) + self._loop.tracking * distances**2
        )
