"""`simulate`: the controller against a plant, under seeded disturbances."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qgen._arrays import Complexes, normalised
from qgen._errors import refusal
from qgen._geometry import geodesics
from qgen._geometry.unitaries import propagators
from qgen._problem.model import Problem
from qgen._result.closed_loop import ClosedLoop
from qgen._transcription.replay import replay_steps
from qgen._transcription.transcription import transcribe

from .controller import Controller
from .settings import settings_of

Plant = Callable[[Complexes, Complexes, float, float], Any]
Policy = Callable[[int, Complexes], Complexes]


def simulate(problem: Problem, plant: Plant | None = None) -> ClosedLoop:
    """Run the closed loop that the problem's `mpc` describes.

    Parameters
    ----------
    plant : called as plant(ket, hamiltonian, time, step), and returns the state one step later.
        The Hamiltonian includes the loop's detuning. By default it is the exact exponential.
    """
    loop, controller = settings_of(problem), Controller(problem)
    if plant is not None and not callable(plant):
        raise refusal("plant", plant, "a function of (ket, hamiltonian, time, step)")
    levels, numbers = (
        transcribe(problem).space.levels,
        ("value", "stage_cost", "slack", "iterations"),
    )
    hamiltonians = np.empty((loop.samples, levels, levels), dtype=complex)
    controls = np.empty((loop.samples, len(problem.controls)))
    figures, statuses = np.empty((len(numbers), loop.samples)), []

    def feedback(sample: int, estimate: Complexes) -> Complexes:
        step = controller.step(estimate)
        hamiltonians[sample], controls[sample] = step.hamiltonian, step.controls
        figures[:, sample] = [getattr(step, name) for name in numbers]
        statuses.append(step.status)
        return _felt(problem, sample, step.hamiltonian, controls[sample])

    states, open_loop = _run(problem, feedback, plant or _exact_plant), None
    if loop.open_loop:
        calm = replace(loop, detuning=None, noise=0, kicks=(), open_loop=False)
        plan = simulate(replace(problem, mpc=calm))

        def replay(sample: int, _: Complexes) -> Complexes:
            amplitudes = None if plan.controls is None else plan.controls[sample]
            return _felt(problem, sample, plan.hamiltonians[sample], amplitudes)

        open_loop = _run(problem, replay, plant or _exact_plant)
    return ClosedLoop(
        problem, states, hamiltonians, controls if problem.controls else None,
        figures[0], figures[1], figures[2], figures[3].astype(int), np.array(statuses), open_loop,
    )  # fmt: skip


def _felt(problem: Problem, sample: int, hamiltonian: Complexes, amplitudes: Any) -> Complexes:
    """With the loop's detuning, which is added before any dependence on t is integrated."""
    form, detuning = transcribe(problem), problem.mpc and problem.mpc.detuning
    if detuning is None:
        return hamiltonian
    if form.device is None or not form.device.hamiltonian.is_timed:
        return np.asarray(hamiltonian + detuning)
    detuned = form.device.hamiltonian._replace(drift=form.device.hamiltonian.drift + detuning)
    return np.asarray(replay_steps(detuned, amplitudes[None], form.step, sample * form.step)[1][0])


def _exact_plant(ket: Complexes, hamiltonian: Complexes, time: float, step: float) -> Any:
    return propagators(hamiltonian, step) @ ket


def _run(problem: Problem, policy: Policy, plant: Plant) -> Complexes:
    """The plant's states. Every run of one problem meets the same disturbances."""
    loop, form = settings_of(problem), transcribe(problem)
    space, step = form.space, form.step
    for_kicks, for_noise = np.random.default_rng(loop.seed).spawn(2)
    kicks: dict[int, list[Any]] = {}
    for kick in loop.kicks:
        kicks.setdefault(round(kick.time / step), []).append(kick)

    def tangent(random: np.random.Generator, ket: Complexes) -> Complexes:
        """Of mean square length 1."""
        vector = random.normal(size=(space.levels, 2)) @ [1, 1j] / np.sqrt(2 * space.levels - 2)
        return geodesics.tangent_part(ket, vector)

    states = np.empty((loop.samples + 1, space.levels), dtype=complex)
    ket = form.start.ket
    for sample in range(loop.samples):
        for kick in kicks.get(sample, ()):
            if kick.angle is None:
                ket = propagators(kick.operator, 1) @ ket
            else:
                move = kick.angle / space.scale * normalised(tangent(for_kicks, ket))
                ket = geodesics.exponential(ket, move)
        states[sample] = estimate = ket
        if loop.noise:
            estimate = geodesics.exponential(
                ket, loop.noise / space.scale * tangent(for_noise, ket)
            )
        reached = plant(ket.copy(), policy(sample, estimate), sample * step, step)
        ket = reached if plant is _exact_plant else space.any_ket(reached, "the plant's state")
    states[-1] = ket
    return states
