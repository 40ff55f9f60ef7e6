"""The horizon of a device, whose unknowns are its controls' amplitudes."""

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._emit.catalog import STATUSES
from qgen._geometry import geodesics
from qgen._problem.loops import Loop
from qgen._transcription import landscape
from qgen._transcription.drive import potential_factor
from qgen._transcription.replay import replay_steps
from qgen._transcription.transcription import Transcription

from .device_plans import GeneralPlans, PlainPlans
from .step import Step


class DeviceHorizon:
    """The amplitudes last applied stand in for the velocity, and are zero at first."""

    def __init__(self, form: Transcription, loop: Loop) -> None:
        self._loop, self._sample = loop, 0
        self.retarget(form)
        self._applied: Reals = np.zeros(len(self._device.names))
        self._plan = self._plans.first()

    @property
    def time(self) -> float:
        """Of the next sample."""
        return self._sample * self._form.step

    def retarget(self, form: Transcription) -> None:
        assert form.device is not None
        self._plans = (PlainPlans if form.device.is_plain else GeneralPlans)(form, self._loop)
        self._form, self._device, self._bound = form, form.device, np.nan

    def step(self, ket: Complexes) -> Step:
        form, drive = self._form, self._plans.drive
        attempt = self._plans.next(self._plan, ket, self._applied, self.time)
        plan, value = attempt.point, attempt.value * drive.unit
        hamiltonian = self._held(plan[0])

        first, last = form.step * self._running_cost(attempt.path[[0, -1]])
        stage_cost = float(attempt.first_term * drive.unit + first)
        slack, self._bound = self._bound - value, value - stage_cost + last
        self._applied, self._sample = plan[0], self._sample + 1
        self._plan = np.concatenate([plan[1:], plan[-1:] * form.end.is_free])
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

    def _held(self, amplitudes: Reals) -> Complexes:
        """The constant Hamiltonian that does what the amplitudes do in the next sample."""
        hamiltonian = self._device.hamiltonian
        if not hamiltonian.is_timed:
            return hamiltonian.at(amplitudes)
        _, (effective,) = replay_steps(hamiltonian, amplitudes[None], self._form.step, self.time)
        return np.asarray(effective)

    def _running_cost(self, kets: Complexes) -> Reals:
        """W at the first and the last node."""
        form = self._form
        heights = landscape.potential(form, kets, [self.time, self.time + form.duration])
        distances = geodesics.distance(kets, form.end.ket)
        return np.asarray(potential_factor(form) * heights + self._loop.tracking * distances**2)
