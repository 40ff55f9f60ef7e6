"""From a problem to its compiled horizon, and to the plan that the first step starts from."""

from contextlib import suppress
from typing import Any

import numpy as np

from qgen._arrays import Reals
from qgen._compile.loader import load
from qgen._emit.catalog import HORIZON
from qgen._errors import InputError, note
from qgen._problem.loops import Loop
from qgen._problem.model import Problem
from qgen._solve.choose import for_feedback
from qgen._solve.intrinsic import IntrinsicSolver
from qgen._solve.lifted import LiftedSolver
from qgen._solve.newton_search import NewtonSearch
from qgen._solve.pulse_search import PulseSearch
from qgen._solve.pulse_solver import PulseSolver
from qgen._solve.pulses import given_pulse
from qgen._solve.search import best_of, default_starts
from qgen._solve.substeps import resolved
from qgen._solve.watch import Watch
from qgen._transcription.chain import horizon_chain
from qgen._transcription.control_problem import ControlProblem, horizon_problem
from qgen._transcription.device_horizon import device_horizon
from qgen._transcription.horizon import free_horizon, lifted_horizon
from qgen._transcription.transcription import Transcription, transcribe

from .settings import closed_model, settings_of
from .step import Layout, Step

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
            self._source = lifted_horizon(
                model, self.loop, self._lifted.problem, for_feedback(form)
            )
            self._amplitude = self._lifted.problem.amplitude
            layout = Layout((levels, levels), 16 * levels**2)
        elif form.device is None:
            self._chain = horizon_chain(form, self.loop)
            self._source = free_horizon(model, self.loop, self._chain)
            layout = Layout((levels, levels), 16 * levels**2)
        else:
            self._planned = horizon_problem(form, self.loop)
            substeps = _substeps(form, self._planned, self.loop)
            self._source = device_horizon(
                model, self.loop, self._planned, for_feedback(form), substeps
            )
            self._amplitude, size = self._planned.amplitude, 8 + 8 * len(form.device.names)
            layout = Layout((levels, levels), size, form.device.hamiltonian, form.step)
        self.core = load(HORIZON).Horizon(self._source, Step, layout)
        self.LimitConflict: type[Exception] = load(HORIZON).LimitConflict

    def start(self) -> None:
        """With the best plan of a search from the problem's start."""
        form = self.form
        if form.method == "lifted":
            found = best_of(self._lifted, None, default_starts(form), bytearray(1), True).best
            plan = found.point / self._amplitude
            self._write("applied", self._lifted.problem.edges[0])
        elif form.device is None:
            solver = IntrinsicSolver(form, self._chain)
            plan = best_of(solver, None, default_starts(form), bytearray(1), True).best.path
            self._write("intended", form.step * form.start.hamiltonian)
        else:
            plan = _first_pulse(form, self._planned) / self._amplitude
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


def _first_pulse(form: Transcription, planned: ControlProblem) -> Reals:
    guess, starts, watch = given_pulse(form, None), default_starts(form), Watch()
    if newton := NewtonSearch.if_worthwhile(form, planned):
        attempt, _ = newton.best(guess, starts, watch)
        if watch.has_stopped:
            raise KeyboardInterrupt
        if attempt.status == "converged":
            return np.asarray(attempt.point)
    search = PulseSearch(form, _rising_from_rest(planned))
    halving = search.widely(search.admitted(guess), starts, Watch(is_alone=False), False)
    return np.asarray(halving.winner().point)


def _rising_from_rest(planned: ControlProblem) -> ControlProblem:
    """The first horizon's pulse may end anywhere."""
    shares = planned.limits.edge_shares[0], np.inf
    return planned._replace(
        limits=planned.limits._replace(edge_shares=shares),
        instrument=planned.instrument._replace(edge_shares=shares),
    )


def _substeps(form: Transcription, planned: ControlProblem, loop: Loop) -> int:
    """The most that a strong pulse needs, in the first horizon and in some over the loop's run."""
    assert form.device is not None
    most, first = 1, _rising_from_rest(planned)
    for share in (0, 0.37, 0.71, 1) if form.device.hamiltonian.is_timed else ():
        later = first._replace(start_time=form.step * round(share * loop.samples))
        solver = PulseSolver(form, later, None, np.full(form.steps, most))
        finer = resolved(solver, solver.amplitudes(solver.starts(1)[0]), _PREDICTION_ERROR).substeps
        most = int(np.max(most if finer is None else finer))
    return most
