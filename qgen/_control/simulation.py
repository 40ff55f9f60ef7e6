"""`simulate`: the controller against a plant, under seeded disturbances."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qgen._arrays import Complexes, normalised
from qgen._errors import refusal
from qgen._geometry import geodesics
from qgen._geometry.bloch import likeliest_kets, projectors
from qgen._geometry.unitaries import adjoint, propagators
from qgen._problem.model import Problem
from qgen._result.closed_loop import ClosedLoop
from qgen._transcription.plant import felt, lindblad_path
from qgen._transcription.transcription import transcribe

from .controller import Controller
from .measurements import measured_state
from .settings import settings_of

Plant = Callable[[Complexes, Complexes, float, float], Any]
# From a sample and the estimate of the state to the Hamiltonian, and a device's amplitudes.
Policy = Callable[[int, Complexes], tuple[Complexes, Any]]


def simulate(problem: Problem, plant: Plant | None = None) -> ClosedLoop:
    """Run the controller against a plant, as the problem's `mpc` describes.

    Parameters
    ----------
    problem : Problem
        As for `Controller`.
    plant : callable, optional
        Called as plant(state, hamiltonian, time, step), in the problem's units. It returns the
        state one step later: a ket (n + 1,) or a density matrix. It is given a ket for as long as
        the state is pure, and the Hamiltonian includes the loop's detuning. By default it is the
        exact exponential, or with `collapse` Lindblad's equation.

    Returns
    -------
    ClosedLoop
        The plant's states, and the controller's answers.

    Examples
    --------
    >>> end = qgen.Boundary([1, 0, 0], weight=50)
    >>> horizon = qgen.Problem(space="bloch", duration=0.5, steps=10, start=[0, 0, 1], end=end)
    >>> bool(qgen.simulate(horizon).distances[-1] < 1e-3)
    True
    """
    loop, controller = settings_of(problem), Controller(problem)
    if plant is not None and not callable(plant):
        raise refusal("plant", plant, "a function of (state, hamiltonian, time, step)")
    levels, numbers = (
        transcribe(problem).space.levels,
        ("value", "stage_cost", "slack", "iterations"),
    )
    hamiltonians = np.empty((loop.samples, levels, levels), dtype=complex)
    controls = np.empty((loop.samples, len(problem.controls)))
    figures, statuses = np.empty((len(numbers), loop.samples)), []

    def feedback(sample: int, estimate: Complexes) -> tuple[Complexes, Any]:
        step = controller.step(estimate)
        hamiltonians[sample], controls[sample] = step.hamiltonian, step.controls
        figures[:, sample] = [getattr(step, name) for name in numbers]
        statuses.append(step.status)
        return hamiltonians[sample], controls[sample]

    states, open_loop = _run(problem, feedback, plant), None
    if loop.open_loop:
        calm = replace(loop, detuning=None, noise=0, kicks=(), open_loop=False)
        plan = simulate(replace(problem, mpc=calm))

        def replay(sample: int, _: Complexes) -> tuple[Complexes, Any]:
            amplitudes = None if plan.controls is None else plan.controls[sample]
            return plan.hamiltonians[sample], amplitudes

        open_loop = _run(problem, replay, plant)
        if open_loop.ndim != states.ndim:
            states, open_loop = (projectors(p) if p.ndim == 2 else p for p in (states, open_loop))
    return ClosedLoop(
        problem, states, hamiltonians, controls if problem.controls else None,
        figures[0], figures[1], figures[2], figures[3].astype(int), np.array(statuses), open_loop,
    )  # fmt: skip


def _run(problem: Problem, policy: Policy, plant: Plant | None) -> Complexes:
    """The plant's states, which are all density matrices if any is. Every run of one problem meets
    the same disturbances."""
    loop, form = settings_of(problem), transcribe(problem)
    space, step = form.space, form.step
    for_kicks, for_noise = np.random.default_rng(loop.seed).spawn(2)
    kicks: dict[int, list[Any]] = {}
    for kick in loop.kicks:
        kicks.setdefault(round(kick.time / step), []).append(kick)

    def moved(state: Complexes, random: np.random.Generator, size: float, is_exact: bool) -> Any:
        """In a random direction, by that distance or by that root mean square."""
        ket = state if state.ndim == 1 else likeliest_kets(state)
        vector = random.normal(size=(space.levels, 2)) @ [1, 1j] / np.sqrt(2 * space.levels - 2)
        tangent = geodesics.tangent_part(ket, vector)
        move = size / space.scale * (normalised(tangent) if is_exact else tangent)
        if state.ndim == 1:
            return geodesics.exponential(ket, move)
        return _turned(state, geodesics.driving_hamiltonian(ket, move), 1)

    states = np.zeros((loop.samples + 1, space.levels), dtype=complex)
    state = form.start.ket if form.start.density is None else form.start.density
    for sample in range(loop.samples + 1):
        for kick in kicks.get(sample, ()):
            if kick.angle is None:
                state = _turned(state, kick.operator, 1)
            else:
                state = moved(state, for_kicks, kick.angle, True)
        if state.ndim == states.ndim:
            states = projectors(states)
        states[sample] = state if state.ndim + 1 == states.ndim else projectors(state)
        if sample < loop.samples:
            estimate = moved(state, for_noise, loop.noise, False) if loop.noise else state
            state = _next_state(problem, plant, state, sample * step, *policy(sample, estimate))
    return states


def _next_state(
    problem: Problem,
    plant: Plant | None,
    state: Complexes,
    time: float,
    hamiltonian: Complexes,
    amplitudes: Any,
) -> Complexes:
    form = transcribe(problem)
    if plant is None and (problem.collapse or form.space.is_open):
        density = projectors(state) if state.ndim == 1 else state
        return np.array(lindblad_path(problem, time, hamiltonian, amplitudes, density)[-1])
    actual = felt(problem, time, hamiltonian, amplitudes)
    if plant is None:
        return _turned(state, actual, form.step)
    reached = plant(state.copy(), actual, time, form.step)
    return measured_state(form.space, reached, "the plant's state")


def _turned(state: Complexes, hamiltonian: Complexes, duration: float) -> Complexes:
    unitary = propagators(hamiltonian, duration)
    return np.asarray(unitary @ state if state.ndim == 1 else unitary @ state @ adjoint(unitary))
