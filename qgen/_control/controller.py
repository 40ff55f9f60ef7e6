"""The controller that users put in their own loop."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes
from qgen._emit.catalog import STATUSES
from qgen._errors import InputError
from qgen._geometry import geodesics
from qgen._problem import values
from qgen._problem.model import Problem
from qgen._problem.potentials import Potential
from qgen._problem.targets import Boundary
from qgen._transcription import landscape
from qgen._transcription.chain import horizon_chain
from qgen._transcription.transcription import transcribe

from .device_horizon import DeviceHorizon
from .free_horizon import free_horizon
from .settings import settings_of
from .step import Step

# The loop's progress is looked at once in this many horizons, or in 32 samples if that is longer.
_WATCH_HORIZONS = 3


class Controller:
    """Receding-horizon control towards the problem's end, which needs a weight.

    The problem's `duration` and `steps` are the horizon's, so a sample lasts duration / steps.
    Its `mpc` holds the settings. Making a controller builds the kernels and searches for the
    first plan, so that no step has to. It serves one thread at a time. In potentials, t is 0 at
    the first step, and advances by a sample with each.
    """

    def __init__(self, problem: Problem) -> None:
        loop = settings_of(problem)
        self._problem, self._form = problem, transcribe(problem)
        self._is_device = problem.space == "device"
        self._horizon: Any = (DeviceHorizon if self._is_device else free_horizon)(self._form, loop)
        self._window = self._countdown = max(32, _WATCH_HORIZONS * problem.steps)
        self._watched_distance, self._is_stuck, self._has_surveyed = np.inf, False, False

    @property
    def problem(self) -> Problem:
        """With all updates so far."""
        return self._problem

    def step(self, state: Any, velocity: Any = None) -> Step:
        """Plan from a measured or estimated state: a ket, or on the sphere also a Bloch vector.

        The velocity, in the same form, is by default the one that the last Hamiltonian gives.
        A bad measurement raises `InputError`, and leaves the controller as it was.
        """
        # The compiled step declines whatever is not plainly a sound state.
        step: Step | None = None
        if velocity is None and not self._is_device:
            step = self._horizon.step(state, None)
        if step is None:
            step = self._checked_step(state, velocity)
        self._countdown -= 1
        if self._is_stuck or not self._countdown:
            self._watch(step)
        return step

    def update(self, *, end: Any = None, potentials: Sequence[Potential] | None = None) -> None:
        """Change the target or the potentials, and carry on from the current plan.

        `end` is a state, or a `Boundary` to change its weight too. Only a new formula compiles.
        """
        if end is not None and not isinstance(end, Boundary):
            end = replace(self._problem.end, state=end)
        changes: dict[str, Any] = {"end": end, "potentials": potentials}
        problem = replace(self._problem, **{k: v for k, v in changes.items() if v is not None})
        loop, form = settings_of(problem), transcribe(problem)
        self._horizon.retarget(form if self._is_device else horizon_chain(form, loop))
        self._problem, self._form = problem, form
        self._is_stuck = self._has_surveyed = False

    def _checked_step(self, state: Any, velocity: Any) -> Step:
        space = self._form.space
        given = values.complex_array(state, "state")
        if space.name == "bloch" and given.size == 2:
            space = space._replace(name="projective")
        state = space.state(given, "state")
        ket = np.array(space.ket(state))
        if self._is_device:
            if velocity is not None:
                raise InputError("velocity: a device has none to give; its controls decide it")
            step: Step = self._horizon.step(ket)
            return step
        if velocity is not None:
            velocity = space.ket_velocity(state, space.velocity(velocity, state, "velocity"))
            if np.linalg.norm(velocity) * self._form.step > limits.STEP_ANGLE:
                raise InputError("velocity: too fast for the horizon's grid; use more steps")
            velocity = np.array(velocity)
        checked: Step = self._horizon.step(ket, velocity)
        return checked

    def _watch(self, step: Step) -> None:
        """Stuck means no nearer than a while ago, with higher ground on the way to the end."""
        ket, target = step.prediction[0], self._form.end.ket
        distance = math.acos(min(1, abs(complex(np.vdot(ket, target)))))
        has_settled = abs(distance - self._watched_distance) < 0.05 * distance
        if self._is_stuck and not has_settled:
            self._is_stuck = self._has_surveyed = False
        if not self._countdown:
            # The way is surveyed once for each place of rest, since that takes many steps' time.
            if not has_settled:
                self._has_surveyed = False
            elif not self._has_surveyed or self._form.is_timed:
                self._has_surveyed = True
                self._is_stuck = distance > 1e-3 and self._is_blocked(ket, target)
            self._countdown, self._watched_distance = self._window, distance
        if self._is_stuck and step.converged:
            step._answer = STATUSES.index("stuck"), *step._answer[1:]

    def _is_blocked(self, ket: Complexes, target: Complexes) -> bool:
        way = np.linspace(0, 1, 200)[:, None] * geodesics.logarithm(ket, target)
        heights = landscape.potential(
            self._form, geodesics.exponential(ket, way), self._horizon.time
        )
        return bool(heights.max() > max(heights[0], heights[-1]) + 0.1 * np.ptp(heights))
