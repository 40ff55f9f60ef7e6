"""What a simulated plant feels in one sample: the pulse, the loop's detuning, and any loss."""

from typing import Any

import numpy as np

from qgen._arrays import Complexes
from qgen._problem.dynamics import Hamiltonian
from qgen._problem.model import Problem
from qgen._problem.systems import System

from .member import Member
from .replay import carried, replay_steps
from .transcription import transcribe


def detuning_of(problem: Problem) -> Any:
    return 0 if problem.mpc is None or problem.mpc.detuning is None else problem.mpc.detuning


def timed_hamiltonian(problem: Problem) -> Hamiltonian | None:
    """A device's with the detuning, if it changes within a sample."""
    device = transcribe(problem).device
    if device is None or not device.hamiltonian.is_timed:
        return None
    return device.hamiltonian._replace(drift=device.hamiltonian.drift + detuning_of(problem))


def felt(problem: Problem, time: float, hamiltonian: Complexes, amplitudes: Any) -> Complexes:
    """The constant Hamiltonian. The detuning is added before any dependence on t is integrated."""
    if np.ndim(detuning_of(problem)) and (timed := timed_hamiltonian(problem)):
        return np.asarray(
            replay_steps(timed, amplitudes[None], transcribe(problem).step, time)[1][0]
        )
    return np.asarray(hamiltonian + detuning_of(problem))


def lindblad_path(
    problem: Problem,
    time: float,
    hamiltonian: Complexes,
    amplitudes: Any,
    density: Complexes,
    parts: int = 1,
) -> Complexes:
    """The density matrices (parts + 1, n + 1, n + 1) over a sample."""
    levels = len(density)
    if (system := timed_hamiltonian(problem)) is None:
        system = Hamiltonian(hamiltonian + detuning_of(problem), np.zeros((0, levels, levels)))
        amplitudes = np.zeros(0)
    collapse = np.array([each.operator for each in problem.collapse] or [0 * density])
    generator = Member(System(system, collapse), (), ()).extended([])
    held, step = np.tile(amplitudes, (parts, 1)), transcribe(problem).step / parts
    return carried(generator, held, step, density.reshape(1, -1), time).reshape(-1, levels, levels)
