"""The controller that users put in their own loop."""

from collections.abc import Mapping, Sequence
from typing import Any

from qgen._problem.instrument import Limit
from qgen._problem.model import Problem
from qgen._problem.potentials import Potential

from .horizons import CompiledHorizon
from .measurements import plain_arguments
from .step import Step
from .updates import updated


class Controller:
    """Receding-horizon control towards the problem's end, which needs a weight.

    The problem's `duration` and `steps` are the horizon's, so a sample lasts duration / steps.
    Its `mpc` holds the settings. Making a controller builds the kernels and searches for the
    first plan, so that no step has to. It serves one thread at a time. A copy or a pickle of it
    is independent, and carries on exactly as it would.
    """

    def __init__(self, problem: Problem) -> None:
        horizon = CompiledHorizon(problem)
        horizon.warn_of_a_negligible_weight()
        horizon.start()
        horizon.rehearse()
        self._adopt(problem, horizon)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_horizon": self._horizon.memory(), "_compiled_step": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        horizon = CompiledHorizon(self._problem)
        horizon.recall(state["_horizon"])
        horizon.rehearse()
        self._adopt(self._problem, horizon)

    @property
    def problem(self) -> Problem:
        """With all updates so far."""
        return self._problem

    @property
    def time(self) -> float:
        """The t of the next step. It is 0 at first, and advances by a sample with each."""
        return float(self._horizon.core.time)

    def step(
        self, state: Any, velocity: Any = None, *, time: Any = None, applied: Any = None
    ) -> Step:
        """Plan from a measured or estimated state.

        Parameters
        ----------
        state : a ket, on the sphere also a Bloch vector, or a density matrix. Of a mixed state the
            likeliest ket is steered.
        velocity : in the same form; by default the one that the last Hamiltonian gives
        time : sets the clock, which runs on from there
        applied : for a device: the amplitudes (m,) of the last sample, if not the controller's own

        Raises
        ------
        InputError : for a bad argument, or limits that no amplitude keeps. The controller is left
            as it was.
        """
        try:
            # The compiled step declines whatever is not plainly sound.
            step: Step = self._compiled_step(state, velocity, time, applied) or self._compiled_step(
                *plain_arguments(self._horizon.form, state, velocity, time, applied)
            )
        except self._horizon.LimitConflict as conflict:
            raise self._horizon.refusal(conflict) from None
        return step

    def update(
        self,
        *,
        end: Any = None,
        potentials: Sequence[Potential] | None = None,
        bounds: Any = None,
        limits: Sequence[Limit] | None = None,
        parameters: Mapping[Any, float] | None = None,
    ) -> None:
        """Change the problem, and carry on from the current plan. Only a new formula compiles.

        Parameters
        ----------
        end : a state, or a `Boundary` to change its weight too
        potentials, limits : take the place of the problem's
        bounds : as a `Control` has them: one for each control, or a table by name or index
        parameters : new values for some of the problem's, or of a formula's own

        Raises
        ------
        InputError : also if a slew could not reach the new limits in time. Nothing changes then.
        """
        changes = {"end": end, "potentials": potentials, "bounds": bounds, "limits": limits}
        changes["parameters"] = parameters
        problem = updated(self._problem, {k: v for k, v in changes.items() if v is not None})
        horizon = CompiledHorizon(problem)
        horizon.carry_on_from(self._horizon)
        try:
            horizon.core.check_limits()
        except horizon.LimitConflict as conflict:
            raise horizon.refusal(conflict) from None
        self._adopt(problem, horizon)

    def _adopt(self, problem: Problem, horizon: CompiledHorizon) -> None:
        self._problem, self._horizon, self._compiled_step = problem, horizon, horizon.core.step
