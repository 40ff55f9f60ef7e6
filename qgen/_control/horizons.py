"""From a problem to its compiled horizon, and to the plan that the first step starts from."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qgen._arrays import Reals
from qgen._compile.loader import load
from qgen._emit.catalog import HORIZON
from qgen._errors import InputError, note
from qgen._problem.loops import Loop
from qgen._problem.model import Problem
from qgen._solve.driven import SmallDeviceSolver
from qgen._solve.intrinsic import IntrinsicSolver
from qgen._solve.lifted import LiftedSolver
from qgen._solve.pulse_search import PulseSearch
from qgen._solve.pulses import given_pulse
from qgen._solve.search import best_of, default_starts
from qgen._solve.sparse import SparseSolver
from qgen._solve.substeps import resolved
from qgen._solve.watch import Watch
from qgen._transcription.chain import horizon_chain
from qgen._transcription.device_horizon import device_horizon
from qgen._transcription.drive import Drive, horizon_drive
from qgen._transcription.horizon import free_horizon, lifted_horizon
from qgen._transcription.sparse_drive import Aim
from qgen._transcription.transcription import Transcription, transcribe

from .settings import closed_model, settings_of
from .step import Layout, Step

_MARGIN = 1e-4  # from the limits, for a guess
_PREDICTION_ERROR = 1e-7
_NEGLIGIBLE = 1e-6  # of the natural weight
# What an update carries over, beside the plan.
_CARRIED = "clock", "answer", "disturbance", "intended", "applied", "last time", "last state"


class CompiledHorizon:
    """`core.step` is all that a step calls."""

    def __init__(self, problem: Problem) -> None:
        self.loop, model = settings_of(problem), closed_model(problem)
        self.form = form = transcribe(model)
        levels, self._amplitude = form.space.levels, 1.0
        if form.method == "lifted":
            self._lifted = LiftedSolver(form, self.loop)
            self._source = lifted_horizon(model, self.loop, self._lifted.drive)
            self._amplitude = self._lifted.drive.amplitude
            layout = Layout((levels, levels), 16 * levels**2)
        elif form.device is None:
            self._chain = horizon_chain(form, self.loop)
            self._source = free_horizon(model, self.loop, self._chain)
            layout = Layout((levels, levels), 16 * levels**2)
        else:
            self._drive = horizon_drive(form, form.device, self.loop)
            substeps = _substeps(form, self._drive, self.loop)
            self._source = device_horizon(model, self.loop, self._drive, substeps)
            self._amplitude, size = self._drive.amplitude, 8 + 8 * len(form.device.names)
            layout = Layout((levels, levels), size, form.device.hamiltonian, form.step)
        self.core = load(HORIZON).Horizon(self._source, Step, layout)
        self.LimitConflict: type[Exception] = load(HORIZON).LimitConflict

    def start(self) -> None:
        """With the best plan of a search from the problem's start."""
        form = self.form
        if form.method == "lifted":
            found = best_of(self._lifted, None, default_starts(form), bytearray(1), True).best
            plan = found.point / self._amplitude
            self._write("applied", self._lifted.drive.smoothness.beyond[0])
        elif form.device is None:
            solver = IntrinsicSolver(form, self._chain)
            plan = best_of(solver, None, default_starts(form), bytearray(1), True).best.path
            self._write("intended", form.step * form.start.hamiltonian)
        else:
            plan = _first_pulse(form, self._drive) / self._amplitude
        self._write("plan", np.nan_to_num(plan))
        self._write("shifted", np.nan_to_num(plan))

    def carry_on_from(self, earlier: "CompiledHorizon") -> None:
        earlier.core.refuse_if_busy()
        for name in earlier.core.arrays.keys() & _CARRIED:
            self._write(name, earlier.core.arrays[name])
        for name in ("plan", "shifted"):
            self._write(name, earlier.core.arrays[name] * (earlier._amplitude / self._amplitude))

    def memory(self) -> dict[str, Reals]:
        self.core.refuse_if_busy()
        return {name: each.copy() for name, each in self.core.arrays.items() if name[0] != "_"}

    def recall(self, memory: dict[str, Reals]) -> None:
        for name, array in memory.items():
            self._write(name, array)
        self.core.reweigh()

    def rehearse(self) -> None:
        """A step that is then forgotten, so that the first real one finds its memory mapped."""
        memory = self.memory()
        with suppress(self.LimitConflict):
            self.core.step(self.form.start.ket, None, None, None)
        self.recall(memory)

    def warn_of_a_negligible_weight(self) -> None:
        form, natural = self.form, self._source.natural_weight * self._source.unit
        natural /= form.space.scale**2
        if (form.end.weight or 0) + form.duration * self.loop.tracking < _NEGLIGIBLE * natural:
            note(
                "end.weight",
                f"{form.end.weight:g} is negligible in these units, so the loop will hardly move. "
                f"A weight of about {natural:.0e} reaches the end in a few horizons",
            )

    def refusal(self, conflict: Exception) -> InputError:
        time, index = conflict.args
        count = self._source.controls
        where = f"control[{index}]" if index < count else f"limit[{index - count}]"
        return InputError(
            f"{where}: no amplitude keeps all bounds, slews and limits in the step from "
            f"t = {time:.6g}, after the amplitudes last applied"
        )

    def _write(self, name: str, array: Any) -> None:
        entries = np.ascontiguousarray(array).view(float).ravel()
        self.core.arrays[name][: len(entries)] = entries


def _first_pulse(form: Transcription, drive: Drive) -> Reals:
    assert form.device is not None
    guess, starts = given_pulse(form, None), default_starts(form)
    if form.device.is_plain:
        found = best_of(SmallDeviceSolver(form, drive), guess, starts, bytearray(1), True).best
        return np.asarray(found.point)
    search = PulseSearch(_first_horizon(form), drive, Aim())
    given = [] if guess is None else [search.admitted(guess, _MARGIN)]
    return np.asarray(search.race(given, starts, Watch(is_alone=False), False).winner().point)


def _first_horizon(form: Transcription) -> Transcription:
    """Its pulse rises from rest, and may end anywhere."""
    assert form.device is not None
    limits = form.device.limits._replace(edge_shares=(form.device.limits.edge_shares[0], np.inf))
    return replace(form, device=form.device._replace(limits=limits))


def _substeps(form: Transcription, drive: Drive, loop: Loop) -> int:
    """The most that a strong pulse needs, in the first horizon and in some over the loop's run."""
    assert form.device is not None
    most, horizon = 1, _first_horizon(form)
    for share in (0, 0.37, 0.71, 1) if form.device.hamiltonian.is_timed else ():
        later = drive._replace(start_time=form.step * round(share * loop.samples))
        solver = SparseSolver(horizon, later, Aim(), np.full(form.steps, most))
        finer = resolved(solver, solver.pulses(1)[0], _PREDICTION_ERROR).substeps
        most = int(np.max(most if finer is None else finer))
    return most
