"""The controller that users put in their own loop."""

from collections.abc import Mapping, Sequence
from typing import Any

from qgen._compile import installed
from qgen._errors import InputError
from qgen._problem.instrument import Limit
from qgen._problem.model import Problem
from qgen._problem.potentials import Potential

from .horizons import CompiledHorizon
from .measurements import plain_arguments
from .step import Step
from .updates import updated


class Controller:
    """Model predictive control towards the problem's end.

    Making one builds the kernels and searches for the first plan, so that no step has to. It serves
    one thread at a time. A copy of it, or a pickle within one version of qgen, is independent and
    carries on exactly as it would.

    Parameters
    ----------
    problem : Problem
        Its end needs a weight, and its `mpc` holds the settings. Its `duration` and `steps` are
        the horizon's, so a sample lasts duration / steps.

    Examples
    --------
    >>> end = qgen.Boundary([1, 0, 0], weight=50)
    >>> horizon = qgen.Problem(space="bloch", duration=0.5, steps=10, start=[0, 0, 1], end=end)
    >>> controller = qgen.Controller(horizon)
    >>> controller.step([0, 0, 1]).hamiltonian.shape, controller.time
    ((2, 2), 0.05)
    """

    def __init__(self, problem: Problem) -> None:
        horizon = CompiledHorizon(problem)
        horizon.warn_of_a_negligible_weight()
        horizon.start()
        horizon.rehearse()
        self._adopt(problem, horizon)

    def __getstate__(self) -> dict[str, Any]:
        memory = {"_horizon": self._horizon.memory(), "_build": installed.fingerprint()}
        return {**vars(self), **memory, "_compiled_step": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.pop("_build") != installed.fingerprint():  # its memory is C structures
            raise InputError("this controller was pickled by another version of qgen; make it anew")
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
        """Plan from a measured or estimated state. T is the problem's unit of time.

        Parameters
        ----------
        state : array_like or qutip.Qobj
            A ket (n + 1,), a density matrix (n + 1, n + 1), or on the sphere a Bloch vector (3,).
            Of a mixed state the principal eigenvector is steered.
        velocity : array_like, optional
            In 1/T, in the same form. By default the one that the last Hamiltonian gives.
        time : float, optional
            In T. Sets the clock, which runs on from there.
        applied : array_like, shape (m,), optional
            A device's amplitudes in the last sample, if they were not the controller's own.

        Returns
        -------
        Step
            What to apply for one sample.

        Raises
        ------
        InputError
            For a bad argument, or limits that no amplitude keeps. Nothing changes then.
        """
        try:
            # The compiled step declines whatever is not plainly sound.
            step: Step | None = self._compiled_step(
                state, velocity, time, applied
            ) or self._compiled_step(
                *plain_arguments(self._horizon.form, state, velocity, time, applied)
            )
        except self._horizon.LimitConflict as conflict:
            raise self._horizon.refusal(conflict) from None
        if step is None:  # the two tests of its speed differ by a rounding
            raise InputError("velocity: too fast for the horizon's grid; use more steps")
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
        end : array_like or Boundary, optional
            A state, or a `Boundary` to change its weight too.
        potentials, limits : sequence, optional
            They take the place of the problem's.
        bounds : sequence or dict, optional
            As a `Control` has them: one for each control, or some by name or index.
        parameters : dict, optional
            New values for some of the problem's, or of a formula's own.

        Raises
        ------
        InputError
            Also if a slew could not reach the new limits in time. Nothing changes then.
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
