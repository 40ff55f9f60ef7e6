"""A device's action and infidelity as functions of its amplitudes, in the problem's units."""

from typing import Any

import numpy as np

from qgen._arrays import Reals
from qgen._errors import InputError
from qgen._problem import values
from qgen._solve.pulse_solver import PulseSolver
from qgen._solve.substeps import resolved, with_resolved_noise
from qgen._transcription.control_problem import plan_problem
from qgen._transcription.transcription import Transcription

_STATE_ERROR = 1e-9  # if the Hamiltonian depends on the time
_NOISE_ERROR = 1e-7  # of the infidelity
_GROWTH = 1.5  # of an amplitude's peak, after which the substeps are checked again


class PulseFunctions:
    def __init__(self, form: Transcription) -> None:
        problem = plan_problem(form)
        # Another optimiser may step outside the bounds and the bases, so the solver allows that.
        self._solver = PulseSolver(form, problem.without_bounds().unshaped())
        self._resolved_peaks = np.full(problem.bounds.shape[1], -1.0)
        ends = (k for k, each in enumerate(problem.targets) if not each.block)
        self._ends = list({problem.targets[k].member: k for k in ends}.values())

    def action(self, controls: Any) -> float:
        problem, (parts, _) = self._solver.problem, self._values(self._unknowns(controls))
        return float(parts.sum() + problem.offsets.sum()) * problem.unit

    def action_gradient(self, controls: Any) -> Reals:
        unknowns = self._unknowns(controls)
        value, gradient = self._solver.compiled.expansion(unknowns)
        if not np.isfinite(value):
            self._values(unknowns)
        return self._by_amplitudes(gradient * self._solver.problem.unit)

    def infidelity(self, controls: Any, member: Any) -> float:
        infidelities = self._values(self._unknowns(controls))[1]
        return float(infidelities[self._end_of(member, infidelities)])

    def infidelity_gradient(self, controls: Any, member: Any) -> Reals:
        unknowns = self._unknowns(controls)
        end = self._end_of(member, self._values(unknowns)[1])
        return self._by_amplitudes(self._solver.compiled.infidelity_gradient(unknowns, end))

    def _end_of(self, member: Any, infidelities: Reals) -> int:
        """The index of its target. Without a member it is the worst one's."""
        if self._solver.form.end.cost:
            raise InputError(
                "infidelity: an end's formula has none. With a weight it is in `action`"
            )
        if member is None:
            return self._ends[int(infidelities[self._ends].argmax())]
        return self._ends[values.whole_number(member, "member", 0, len(self._ends) - 1)]

    def _values(self, unknowns: Reals) -> tuple[Reals, Reals]:
        parts, infidelities = self._solver.compiled.values(unknowns)
        if not np.isfinite(infidelities).all():
            raise InputError(
                "controls: the Hamiltonian is not finite for them, or turns the state by too many "
                "radians in one step. Are their units those of the problem?"
            )
        return parts, infidelities

    def _by_amplitudes(self, gradient: Reals) -> Reals:
        problem = self._solver.problem
        return gradient.reshape(problem.steps, -1) / problem.amplitude

    def _unknowns(self, controls: Any) -> Reals:
        shape = self._solver.problem.steps, len(self._resolved_peaks)
        if isinstance(controls, np.ndarray) and controls.dtype.kind == "c":
            raise InputError(
                f"controls: the action of a device is no function of states. Want its real "
                f"amplitudes, of shape {shape}"
            )
        amplitudes = values.real_array(controls, "controls")
        if amplitudes.shape not in (shape, (shape[0] * shape[1],)):
            raise InputError(f"controls: found shape {amplitudes.shape}, want amplitudes {shape}")
        amplitudes = amplitudes.reshape(shape)
        peaks = np.abs(amplitudes).max(axis=0)
        if (peaks > _GROWTH * self._resolved_peaks).any():
            self._solver = resolved(self._solver, amplitudes, _STATE_ERROR)
            self._solver = with_resolved_noise(self._solver, amplitudes, _NOISE_ERROR)
            self._resolved_peaks = np.maximum(self._resolved_peaks, peaks)
        return self._solver.unknowns(amplitudes)
