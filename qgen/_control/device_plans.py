"""A device's plan over the horizon, from the last one. There is a way for each of its solvers."""

from dataclasses import replace

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._emit.catalog import STATUSES
from qgen._geometry.unitaries import completed
from qgen._problem.loops import Loop
from qgen._problem.pulse_limits import check_room
from qgen._solve.attempts import Attempt
from qgen._solve.driven import DriveSolver, SmallDeviceSolver
from qgen._solve.pulse_search import PulseSearch
from qgen._solve.pulses import given_pulse
from qgen._solve.search import best_of, default_starts
from qgen._solve.sparse import SparseSolver
from qgen._solve.substeps import resolved
from qgen._solve.watch import Watch
from qgen._transcription.drive import horizon_drive
from qgen._transcription.sparse_drive import Aim
from qgen._transcription.transcription import Transcription

# A shifted plan is near its minimum, so the barrier starts low and the limits' margin is thin.
_WARM = 1e-4
_PREDICTION_ERROR = 1e-7


class PlainPlans:
    """By the kernel for each n. Plans are in the problem's units."""

    def __init__(self, form: Transcription, loop: Loop) -> None:
        assert form.device is not None
        self._form, self._device, self._loop = form, form.device, loop
        self.drive = horizon_drive(form, form.device, loop)

    def first(self) -> Reals:
        solver = SmallDeviceSolver(self._form, self.drive)
        guess = given_pulse(self._device, self._form.steps, None)
        best = best_of(solver, guess, default_starts(self._form), bytearray(1), True).best
        return np.asarray(best.point)

    def next(self, plan: Reals, ket: Complexes, applied: Reals, time: float) -> Attempt:
        drive = self.drive.between(np.array([applied, 0 * applied]))
        drive = drive._replace(initial=completed(ket[None]), start_time=time)
        solver = DriveSolver(self._form, drive)
        attempt = solver.attempt(plan, 0, bytearray(1), _WARM, self._loop.iterations)
        return attempt._replace(point=np.clip(attempt.point, *self._device.bounds))


class GeneralPlans(PlainPlans):
    """For any Hamiltonian and limits. Every iterate keeps the limits, so any plan will do."""

    _substeps = None

    def first(self) -> Reals:
        form = self._horizon(self._form.start.ket, self._device.limits.before, 0)
        search, watch = PulseSearch(form, self.drive, Aim()), Watch(is_alone=False)
        guess = given_pulse(self._device, form.steps, None)
        given = [] if guess is None else [search.admitted(guess, _WARM)]
        return np.asarray(search.race(given, default_starts(form), watch, False).winner().point)

    def next(self, plan: Reals, ket: Complexes, applied: Reals, time: float) -> Attempt:
        form, unit = self._horizon(ket, applied, time), self.drive.amplitude
        assert form.device is not None
        drive = self.drive.between(np.array([applied, 0 * applied]))
        drive = drive._replace(bounds=form.device.bounds / unit, start_time=time)
        solver = SparseSolver(form, drive, Aim(), self._substeps)
        guess = solver.admitted(plan / unit, _WARM / 10)
        solver = resolved(solver, guess, _PREDICTION_ERROR)
        self._substeps, compiled = solver.substeps, solver.compiled
        start = compiled.start(guess, 1, self._loop.iterations, _WARM)
        compiled.advance(start, self._loop.iterations, bytearray(1), False)
        return Attempt(
            STATUSES[start.outcome],
            np.clip(unit * start.pulse, *form.device.limits.bounds),
            solver.path(start.pulse)[0, :, 0],
            compiled.parts(start.pulse),
            start.history[: start.iterations],
            first_term=compiled.first_term(start.pulse),
        )

    def _horizon(self, ket: Complexes, applied: Reals, time: float) -> Transcription:
        """A plan's last amplitudes are a step's slew from rest, so that it can be shifted."""
        form, device = self._form, self._device
        shares = 1 if time else 0.5, np.inf if form.end.is_free else 1
        limits = device.instrument.over(time, form.step, form.steps, shares)._replace(
            before=applied
        )
        if limits.conflict():  # the bounds of that time may rule out rest
            limits = limits._replace(edge_shares=(shares[0], np.inf))
        check_room(limits, time, form.step)
        stops = form.start._replace(kets=ket[None]), *form.stops[1:]
        return replace(form, stops=stops, device=device._replace(limits=limits))
