"""What a step may be given, as the plain arrays that the compiled step takes."""

from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes
from qgen._errors import InputError, refusal
from qgen._geometry.unitaries import adjoint
from qgen._problem import values
from qgen._problem.spaces import Space
from qgen._transcription.transcription import Transcription

# How far an integrator or a tomography may leave a density matrix from being one.
_ROUGHNESS = 1e-2


def measured_state(space: Space, given: Any, where: str) -> Complexes:
    """A ket, or a density matrix if the state is mixed."""
    array = values.complex_array(given, where)
    if array.shape != (space.levels, space.levels):
        return np.array(_own_form(space, array).any_ket(array, where))
    weights, kets = np.linalg.eigh((array + adjoint(array)) / 2)
    is_hermitian = np.abs(array - adjoint(array)).max() <= 1e-6 * np.abs(array).max()
    if is_hermitian and np.abs(weights[:-1]).max() <= 1e-6 * weights[-1] > 0:
        return np.array(space.ket(space.state((array + adjoint(array)) / 2, where)))
    if not is_hermitian or max(-weights[0], abs(weights.sum() - 1)) > _ROUGHNESS:
        wanted = "a density matrix: Hermitian, of trace 1, and with no negative eigenvalue"
        raise refusal(where, array, wanted)
    weights = weights.clip(0) / weights.clip(0).sum()
    return np.ascontiguousarray(kets * weights @ adjoint(kets))


def plain_arguments(
    form: Transcription, state: Any, velocity: Any, time: Any, applied: Any
) -> tuple[Any, ...]:
    measured = measured_state(form.space, state, "state")
    if time is not None:
        time = float(values.real_number(time, "time", -1e12 * form.step, 1e12 * form.step))
    if velocity is not None:
        if form.device:
            raise InputError("velocity: a device has none to give; give its `applied` amplitudes")
        measured, velocity = _moving_ket(form, values.complex_array(state, "state"), velocity)
    if applied is not None:
        if form.device is None:
            raise InputError("applied: only a device has amplitudes; give the `velocity`")
        applied = np.array(values.real_array(applied, "applied"), float, ndmin=1)
        if applied.shape != (count := len(form.device.names),):
            raise refusal("applied", applied, f"{count} amplitudes, one for each control")
    return measured, velocity, time, applied


def _moving_ket(
    form: Transcription, given: Complexes, velocity: Any
) -> tuple[Complexes, Complexes]:
    space = _own_form(form.space, given)
    if (measured := measured_state(space, given, "state")).ndim > 1:
        if space.name != "bloch":
            raise InputError("velocity: a mixed state has no ket for it to belong to; leave it out")
        given = np.linalg.eigh(measured)[1][:, -1]
    space.check_phase_is_known(given, velocity, "velocity")
    state = space.state(given, "state")
    ket = np.array(space.ket(state))
    tangent = space.ket_velocity(ket, space.velocity(velocity, state, "velocity"))
    if np.linalg.norm(tangent) * form.step > limits.STEP_ANGLE:
        raise InputError("velocity: too fast for the horizon's grid; use more steps")
    for _ in range(2):
        tangent = tangent - np.vdot(ket, tangent) * ket
    return ket, tangent


def _own_form(space: Space, state: Complexes) -> Space:
    """On the sphere, two entries are a ket."""
    return space._replace(name="projective") if space.name == "bloch" and state.size == 2 else space
