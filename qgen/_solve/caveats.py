"""Warnings about a device's solve whose answer is right, but is probably not what was meant."""

import math
from collections.abc import Iterator

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals
from qgen._errors import note
from qgen._geometry.unitaries import adjoint, evolution
from qgen._problem.device_checks import limited_controls
from qgen._problem.dressing import ambiguous_levels, dressed_basis
from qgen._problem.dynamics import Hamiltonian
from qgen._problem.model import definitions_of
from qgen._problem.transfers import used_levels
from qgen._result.result import Result
from qgen._transcription.replay import replay_steps
from qgen._transcription.transcription import Transcription, transcribe

_NEGLIGIBLE = 1e-5  # of the action that a pulse needs to turn a state over
_IMPERCEPTIBLE = 1e-9  # an infidelity
_NOTICEABLE = 0.25  # of a basis state's population
_SIDEBAND = 0.1  # of a carrier's amplitude
_MOST_SAMPLES = 2**18


def warn_of_negligible_weights(form: Transcription, unit: float) -> None:
    if form.end.weight and form.end.weight < _NEGLIGIBLE * unit:
        note(
            "end.weight",
            f"{form.end.weight:g} is negligible in these units, where a pulse has an action of "
            f"about {unit:.0e}, so the best pulse is almost none. Ask for an `infidelity`, "
            "which has no unit",
        )


def warn_of_unlimited_controls(form: Transcription) -> None:
    assert form.device is not None
    limited = limited_controls(form.device.hamiltonian, form.device.limits, form.duration)
    for index in np.flatnonzero(np.logical_not(limited))[:1]:
        note(
            f"control[{index}]",
            "nothing limits it, so the shortest pulse may use it in kicks of one step. More steps "
            "would then give a shorter and a stronger one",
        )


def warn_of_dressing(result: Result) -> None:
    """A laboratory prepares and measures the eigenvectors of the idle device."""
    form, controls = transcribe(result.problem), np.asarray(result.controls)
    hamiltonian, end = form.as_device.hamiltonian, form.end
    idle = hamiltonian.at(np.zeros(controls.shape[1]), 0)
    is_diagonal = np.count_nonzero(idle) == np.count_nonzero(idle.diagonal())
    if is_diagonal or end.cost or end.weight is not None or not np.isfinite(idle).all():
        return
    basis = dressed_basis(idle)
    with definitions_of(result.problem):
        used = used_levels(vars(result.problem), form.space)
    if ambiguous_levels(basis, used) or any(each.density is not None for each in (form.start, end)):
        return
    if result.unitaries is None:
        unitary = evolution(replay_steps(hamiltonian, controls, form.step)[0])[-1]
    else:
        unitary = result.unitaries[-1]
    bare, dressed = (
        form.infidelity(end, each) for each in (unitary, adjoint(basis) @ unitary @ basis)
    )
    if abs(dressed - bare) > max(end.goal or result.infidelity, _IMPERCEPTIBLE):
        note(
            "basis",
            f"in the eigenbasis of the idle device, which a laboratory measures, this pulse has an "
            f'infidelity of {result.infidelity + dressed - bare:.2g}. Ask for basis = "dressed", '
            'or say basis = "bare" if the bare levels are meant',
        )


def transitions(hamiltonian: Hamiltonian) -> tuple[Reals, Complexes, Complexes]:
    """Between the drift's eigenstates: the frequencies, each control's matrix, and the states."""
    energies, basis = np.linalg.eigh(hamiltonian.drift)
    couplings = adjoint(basis) @ hamiltonian.matrices[1:] @ basis
    return np.subtract.outer(energies, energies), couplings, basis


def warn_of_aliasing(form: Transcription, controls: Reals, unitaries: Complexes) -> None:
    """A held pulse drives a transition above the grid's Nyquist frequency only by the edges of
    its steps. It then has to be far stronger than a resolved one, and a filter would spoil it."""
    assert form.device is not None
    hamiltonian = form.device.hamiltonian
    coefficients = [term.coefficient for term in hamiltonian.terms]
    if any(each.is_timed and not each.controls for each in coefficients):
        return  # the drift's eigenstates are not the device's
    if (
        not hamiltonian.is_timed
        and np.linalg.norm(hamiltonian.drift, np.inf) * form.step < np.pi / 2
    ):
        return
    frequencies, couplings, basis = transitions(hamiltonian)
    strengths, angles = np.abs(couplings), np.full(frequencies.shape, np.inf)
    drives = strengths > 1e-3 * strengths.max(axis=(1, 2), keepdims=True)
    # A control may also tune a transition, and then its least frequency is the one that counts.
    is_steady = [True] * len(hamiltonian.operators) + [not each.is_timed for each in coefficients]
    factors = np.nan_to_num(hamiltonian.coefficients(controls, 0)[:, 1:]) * is_steady
    shifts = factors @ np.diagonal(couplings, 0, 1, 2).real
    lowest = highest = frequencies
    for row in shifts[np.unique([shifts.argmin(axis=0), shifts.argmax(axis=0)])]:
        tuned = frequencies + np.subtract.outer(row, row)
        lowest, highest = np.minimum(lowest, tuned), np.maximum(highest, tuned)
    slowest = np.abs(np.clip(0, lowest, highest))
    for is_driven, carriers in zip(drives, _carriers(form, frequencies.max()), strict=True):
        detunings = np.abs(slowest[is_driven][:, None] - carriers).min(axis=1)
        angles[is_driven] = np.minimum(angles[is_driven], detunings * form.step)
    is_driven = drives.any(axis=0)
    # Which eigenstates are joined by transitions that the grid resolves.
    joined = (is_driven & (angles <= np.pi) | np.eye(len(basis), dtype=bool)).astype(float)
    for _ in range(len(basis).bit_length()):
        joined = np.sign(joined @ joined)
    populations = joined @ np.abs(adjoint(basis) @ (unitaries @ form.start.kets.T)) ** 2
    has_changed = np.ptp(populations, axis=0).max(axis=1) > _NOTICEABLE
    crossings = angles[is_driven & (joined == 0) & np.outer(has_changed, has_changed)]
    if len(crossings):
        steps = form.steps * math.ceil(crossings.min() / (np.pi / 2) - 1e-9)
        remedy = f"steps = {steps}" if steps <= limits.STEPS else "Only a rotating frame"
        note(
            "steps",
            f"the pulse drives a transition that turns by {crossings.min():.3g} radians in a step, "
            f"through an alias, so it is stronger than it need be. {remedy} resolves it",
        )


def _carriers(form: Transcription, fastest: float) -> Iterator[Reals]:
    """For each matrix after the drift, the frequencies that are strong in its coefficient."""
    device = form.as_device
    yield from [np.zeros(1)] * len(device.hamiltonian.operators)
    count = int(np.clip(4 * fastest * form.duration, 64 * form.steps, _MOST_SAMPLES))
    times = np.linspace(0, form.duration, count, endpoint=False)
    for term in device.hamiltonian.terms:
        if not term.coefficient.is_timed:
            yield np.zeros(1)
            continue
        amplitudes = device.natural_amplitudes(form.duration)
        signal = np.nan_to_num(term.coefficient(amplitudes, times)) * np.hanning(count)
        spectrum = np.abs(np.fft.rfft(signal))
        yield 2 * np.pi / form.duration * np.flatnonzero(spectrum >= _SIDEBAND * spectrum.max())
