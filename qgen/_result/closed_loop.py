"""A simulated closed loop."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qgen._arrays import Complexes, Reals
from qgen._geometry import geodesics
from qgen._problem.model import Problem
from qgen._transcription.plant import detuning_of, lindblad_path, timed_hamiltonian
from qgen._transcription.transcription import Transcription, transcribe

from .approach import SAMPLES, Approach, approaches, sampled_approaches
from .trajectory import Trajectory

_PER_SAMPLE = ("values", "stage_costs", "slacks", "iterations", "statuses")


class ClosedLoop(Trajectory):
    """What `simulate` returns. K is its number of samples, and T the problem's unit of time.

    Attributes
    ----------
    times : ndarray, shape (K + 1,)
        In T.
    states : ndarray, shape (K + 1, n + 1)
        The plant's kets, after any kick. If any state is mixed, they are all density matrices.
    hamiltonians : ndarray, shape (K, n + 1, n + 1)
        The controller's, in rad/T. Replaying them gives the states only if nothing disturbed them.
    controls : ndarray, shape (K, m), or None
        A device's amplitudes.
    values, stage_costs, slacks, iterations, statuses : ndarray, shape (K,)
        As in each `Step`.
    open_loop_states : ndarray or None
        Like `states`, if the loop asked for them.

    Examples
    --------
    >>> end = qgen.Boundary([1, 0, 0], weight=50)
    >>> horizon = qgen.Problem(space="bloch", duration=0.5, steps=10, start=[0, 0, 1], end=end)
    >>> loop = qgen.simulate(horizon)
    >>> loop.states.shape, str(loop.statuses[-1])
    ((101, 2), 'converged')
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

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        from .summary import loop_text, show

        show(printer, self, loop_text)

    @property
    def states(self) -> Complexes:
        return self._states

    @property
    def hamiltonians(self) -> Complexes:
        return self._hamiltonians

    @property
    def distances(self) -> Reals:
        """From each state to the problem's end at that time, (K + 1,). A mixed state's is that of
        its fidelity."""
        return self._distances(self.states)

    def _distances(self, states: Complexes) -> Reals:
        form = transcribe(self.problem)
        measure = geodesics.distance if states.ndim == 2 else geodesics.mixed_distance
        return form.space.scale * measure(states, form.end.kets_at(self.times))

    def _approaches(self, form: Transcription) -> tuple[Approach, ...]:
        if self.states.ndim == 2:
            return approaches(form, *self._motion(), timed_hamiltonian(self.problem), self.controls)
        controls = self.hamiltonians if self.controls is None else self.controls
        samples = zip(self.times, self.hamiltonians, controls, self.states, strict=False)
        within = np.concatenate([lindblad_path(self.problem, *each, SAMPLES) for each in samples])
        times = self.times[:-1, None] + np.linspace(0, form.step, SAMPLES + 1)
        return sampled_approaches(form, within[None], times.ravel())

    def _motion(self) -> tuple[Complexes, Complexes]:
        return self.states[None], self.hamiltonians + detuning_of(self.problem)

    def _figure(self) -> Any:
        from qgen._plot.overview import loop_overview

        form = transcribe(self.problem)
        form = replace(form, space=form.space._replace(is_open=self.states.ndim > 2))
        paths = {"closed loop": self.states, "open loop": self.open_loop_states}
        drawn = {name: path for name, path in paths.items() if path is not None}
        return loop_overview(form, self, drawn, [*map(self._distances, drawn.values())])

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
