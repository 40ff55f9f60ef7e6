"""A simulated closed loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qgen._arrays import Complexes, Reals
from qgen._geometry import geodesics
from qgen._problem.model import Problem
from qgen._transcription.transcription import transcribe

from .trajectory import Trajectory

_PER_SAMPLE = ("values", "stage_costs", "slacks", "iterations", "statuses")


class ClosedLoop(Trajectory):
    """What `simulate` returns. K is its number of samples.

    `states` are the plant's, after any kick. `hamiltonians` are the controller's, so replaying them
    gives the states only where nothing disturbed the plant.

    Attributes
    ----------
    values, stage_costs, slacks, iterations, statuses : (K,), as in each `Step`
    controls : a device's amplitudes (K, m); else None
    open_loop_states : (K + 1, n + 1), if the loop asked for them; else None
    """

    def __init__(
        self,
        problem: Problem,
        states: Complexes,
        hamiltonians: Complexes,
        controls: Reals | None,
        values: Reals,
        stage_costs: Reals,
        slacks: Reals,
        iterations: NDArray[Any],
        statuses: NDArray[Any],
        open_loop_states: Complexes | None,
    ) -> None:
        self.problem, self._states, self._hamiltonians = problem, states, hamiltonians
        self.controls, self.open_loop_states = controls, open_loop_states
        self.values, self.stage_costs, self.slacks = values, stage_costs, slacks
        self.iterations, self.statuses = iterations, statuses

    def __repr__(self) -> str:
        return (
            f"<qgen.ClosedLoop: {len(self.values)} samples, {self.distances[-1]:.3g} from the end>"
        )

    @property
    def states(self) -> Complexes:
        return self._states

    @property
    def hamiltonians(self) -> Complexes:
        return self._hamiltonians

    @property
    def distances(self) -> Reals:
        """From each state to the problem's end, (K + 1,)."""
        return self._distances(self.states)

    def _distances(self, kets: Complexes) -> Reals:
        form = transcribe(self.problem)
        return form.space.scale * geodesics.distance(kets, form.end.ket)

    def _motion(self) -> tuple[Complexes, Complexes]:
        detuning = self.problem.mpc and self.problem.mpc.detuning
        return self.states[None], self.hamiltonians + (0 if detuning is None else detuning)

    def _figure(self) -> Any:
        from qgen._plot.overview import loop_overview

        return loop_overview(transcribe(self.problem), self)

    def _arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*_PER_SAMPLE, "open_loop_states")}

    @classmethod
    def _restore(cls, problem: Problem, arrays: Mapping[str, Any]) -> "ClosedLoop":
        required = {
            name: np.asarray(arrays[name]) for name in ("states", "hamiltonians", *_PER_SAMPLE)
        }
        optional = {name: arrays.get(name) for name in ("controls", "open_loop_states")}
        fields: dict[str, Any] = required | optional
        return cls(problem, **fields)
