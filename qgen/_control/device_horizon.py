"""The horizon of a device, whose unknowns are its controls' amplitudes."""

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._emit.catalog import STATUSES
from qgen._geometry import geodesics
from qgen._geometry.unitaries import completed
from qgen._problem.loops import Loop
from qgen._solve.driven import DriveSolver, SmallDeviceSolver
from qgen._solve.pulses import given_pulse
from qgen._solve.search import best_of, default_starts
from qgen._transcription import landscape
from qgen._transcription.drive import horizon_drive, potential_factor
from qgen._transcription.transcription import Transcription

from .step import Step

# A shifted plan is near its minimum, so the barrier starts low and the bounds' margin is thin.
_WARM = 1e-4


class DeviceHorizon:
    """The amplitudes last applied stand in for the velocity, and are zero at first."""

    def __init__(self, form: Transcription, loop: Loop) -> None:
        self._loop, self._sample = loop, 0
        self.retarget(form)
        self._applied: Reals = np.zeros(len(self._device.operators))
        solver = SmallDeviceSolver(form, self._drive)
        guess = given_pulse(self._device, form.steps, None)
        self._plan = best_of(solver, guess, default_starts(form), bytearray(1), True).best.point

    @property
    def time(self) -> float:
        """Of the next sample."""
        return self._sample * self._form.step

    def retarget(self, form: Transcription) -> None:
        assert form.device is not None
        self._drive = horizon_drive(form, form.device, self._loop)
        self._form, self._device, self._bound = form, form.device, np.nan

    def step(self, ket: Complexes) -> Step:
        form, drive = self._form, self._drive.between(np.array([self._applied, 0 * self._applied]))
        solver = DriveSolver(
            form, drive._replace(initial=completed(ket[None]), start_time=self.time)
        )
        attempt = solver.attempt(self._plan, 0, bytearray(1), _WARM, self._loop.iterations)
        plan, value = np.clip(attempt.point, *self._device.bounds), attempt.value * drive.unit

        first, last = form.step * self._running_cost(attempt.path[[0, -1]])
        stage_cost = float(attempt.first_term * drive.unit + first)
        slack, self._bound = self._bound - value, value - stage_cost + last
        self._applied, self._sample = plan[0], self._sample + 1
        self._plan = np.concatenate([plan[1:], plan[-1:] * form.end.is_free])
        hamiltonian = self._device.hamiltonians(plan[0])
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
        """W at the first and the last node."""
        form = self._form
        heights = landscape.potential(form, kets, [self.time, self.time + form.duration])
        distances = geodesics.distance(kets, form.end.ket)
        return np.asarray(potential_factor(form) * heights + self._loop.tracking * distances**2)
