"""Where insensitivity cannot be had in full: at a jump that moves, and under loss.

An error that changes the path also changes how much is lost along it. That part of the derivative
is as small as the loss, and most often no pulse can cancel it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qgen._arrays import Reals
from qgen._errors import InputError, note
from qgen._geometry.unitaries import spectral_width
from qgen._problem.dynamics import Hamiltonian
from qgen._problem.model import Problem
from qgen._result.result import Result
from qgen._transcription.members import members_at
from qgen._transcription.transcription import transcribe

from .attempts import is_solution
from .diagnosis import is_reached
from .replay import Replay
from .watch import Watch

_SHIFT = 1e-4  # of a parameter, or of the duration if the parameter is zero
_INSTANT = 1e-11  # of the duration


def check_jumps_stay(problem: Problem) -> None:
    """The derivative by the time of a jump is a kick, which the derivative of a formula lacks."""
    form = transcribe(problem)
    device, parameters = form.as_device, problem.parameters or {}
    breaks = device.hamiltonian.breaks(0, form.duration)
    if not len(breaks):
        return
    amplitudes = device.natural_amplitudes(form.duration)
    sides = breaks + _INSTANT * form.duration * np.array([[-1], [1]])

    def jumps(hamiltonian: Hamiltonian) -> Reals:
        before, after = np.nan_to_num(hamiltonian.at(amplitudes, sides))
        return spectral_width(after - before)

    nominal = jumps(device.hamiltonian)
    size = spectral_width(np.nan_to_num(device.hamiltonian.at(amplitudes, form.times))).max()
    for name in problem.insensitive:
        shifted = parameters[name] + _SHIFT * (abs(parameters[name]) or form.duration)
        (member,) = members_at(problem, form.space, {name: np.array([shifted])})
        has_moved = (jumps(member.system.hamiltonian) < 1e-2 * nominal) & (nominal > 1e-4 * size)
        for time in breaks[has_moved]:
            raise InputError(
                f"insensitive: {name} moves the Hamiltonian's jump at t = {time:.6g}, which has no "
                f"derivative. Round the jump off with tanh, or put {name} in an `ensemble`"
            )


def full_or_coherent(problem: Problem, solve: Callable[[Problem], Result], watch: Watch) -> Result:
    """The result's problem says which it was."""
    full, device = replace(problem, sensitivity="full"), transcribe(problem).device
    assert device is not None
    assert device.members is not None
    if not all(each.hamiltonian.matrices.any() for each in device.members.nominal.derivatives):
        return solve(full)  # a parameter of the loss alone has no coherent part
    result = solve(replace(problem, sensitivity="coherent"))
    if not is_solution(result) or watch.has_stopped:
        return _with_caveat(result)
    end = problem.end
    if problem.objective == "infidelity":  # the whole derivative is not worth much fidelity
        end = replace(end, infidelity=float(np.clip(1.5 * result.infidelity, 1e-12, 0.8)))
    if is_reached(full, {"end": end}, "the full derivative", watch, np.asarray(result.controls)):
        whole = solve(full)
        if is_solution(whole):
            return whole
    return _with_caveat(result)


def _with_caveat(result: Result) -> Result:
    if is_solution(result):
        form = transcribe(replace(result.problem, sensitivity="full"))
        assert form.device is not None
        left = Replay.of(form, np.asarray(result.controls)).sensitivities.max(axis=0)
        slopes = zip(
            result.problem.insensitive,
            left / form.device.parameter_sizes(form.duration),
            strict=True,
        )
        note(
            "insensitive",
            "no pulse was found that also cancels what the loss adds to the derivative. The "
            "coherent part vanishes, and the state still moves by "
            + ", ".join(f"{slope:.2g} for a unit of {name}" for name, slope in slopes)
            + '. sensitivity = "coherent" asks for just that',
        )
    return result
