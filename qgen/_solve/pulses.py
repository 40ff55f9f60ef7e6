"""Pulses to start from, in a solver's units. They depend on the problem alone."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Reals
from qgen._errors import InputError, note
from qgen._geometry.unitaries import spectral_width
from qgen._problem import values
from qgen._result.result import Result
from qgen._transcription.control_problem import ControlProblem
from qgen._transcription.transcription import Transcription

# How many times its natural size a pulse is, its number of sine modes, and whether it is offset to
# anywhere within the bounds. A natural size turns a state by 4 radians in the duration.
_USUAL = (
    (3, 12, False),
    (1, 4, False),
    (10, 12, True),
    (10, 12, False),
    (0.5, 4, False),
    (30, 4, True),
)
_STRONG = ((10, 12, False), (30, 12, True), (25, 25, False), (100, 4, True), (3, 40, False))


def gentle_pulses(problem: ControlProblem) -> Iterator[Reals]:
    """Endless smooth pulses that vanish at both ends, in the problem's units."""
    random = np.random.default_rng(0)
    steps, room = problem.steps, np.abs(problem.bounds).max(axis=0)
    for size in cycle((0.4, 0.8, 1.6, 0.2)):
        yield problem.amplitude * np.minimum(size, room) * _wiggle(random, steps, 4, len(room))


def varied_pulses(problem: ControlProblem, scales: Reals, strong: bool) -> Iterator[Reals]:
    """Endless pulses within the bounds: of every size, or only `strong` ones."""
    random, steps = np.random.default_rng(strong), problem.steps
    window = np.sin(np.pi * (np.arange(steps)[:, None] + 0.5) / steps) ** 0.3
    # Stronger pulses would turn the state by radians in one step.
    limit = np.minimum(np.abs(problem.bounds).max(axis=0), scales * max(1, steps / 4))
    for size, modes, is_offset in cycle(_STRONG if strong else _USUAL):
        room = np.minimum(size * scales, limit)
        pulse = room * _wiggle(random, steps, modes, len(room))
        if is_offset:
            offset = random.uniform(*np.clip([-room, room], *problem.bounds))
            pulse = window * offset + pulse * np.minimum(0.3 * scales / room, 0.3)
        yield np.clip(pulse, *problem.bounds)


def broadband_pulses(problem: ControlProblem, scales: Reals, modes: int) -> Iterator[Reals]:
    """Endless pulses with a flat spectrum, so that they move every member of a wide ensemble."""
    random, steps = np.random.default_rng(2), problem.steps
    room = np.minimum(3 * scales, np.abs(problem.bounds).max(axis=0))
    while True:
        yield np.clip(
            room * _wiggle(random, steps, min(modes, steps), len(room), 0), *problem.bounds
        )


def resampled(amplitudes: Reals, steps: int) -> Reals:
    """Amplitudes (any number, m) over equal steps, at the middles of another number of steps."""
    old, new = ((np.arange(count) + 0.5) / count for count in (len(amplitudes), steps))
    return np.stack([np.interp(new, old, signal) for signal in amplitudes.T], axis=1)


def pulse_and_starts(
    form: Transcription, guess: Any, starts: int | None
) -> tuple[Reals | None, int | None]:
    """With a pulse to start from, there is by default no other start."""
    pulse, device = given_pulse(form, guess), form.as_device
    if pulse is not None:
        strongest = np.clip([pulse.min(axis=0), pulse.max(axis=0)], *device.bounds)
        at = partial(device.hamiltonian.at, times=form.duration / 2)
        held = at(strongest) - at(np.clip(0, *device.bounds))
        if (turn := spectral_width(np.nan_to_num(held)).max() * form.step) > limits.SERIES_ANGLE:
            note(
                "guess",
                f"it turns a state by {turn:.2g} radians in a step, so it is not used. Are its "
                "units those of the controls?",
            )
            pulse = None
    return pulse, starts or (None if pulse is None else 1)


def given_pulse(form: Transcription, guess: Any) -> Reals | None:
    """From `solve`'s guess or else from the controls' own, in the problem's units."""
    device, steps = form.device, form.steps
    assert device is not None
    if guess is None:
        if all(each is None for each in device.guesses):
            return None
        given = (np.zeros(1) if each is None else each for each in device.guesses)
        return np.hstack([resampled(pulse[:, None], steps) for pulse in given])
    pulse = guess.controls if isinstance(guess, Result) else values.real_array(guess, "guess")
    if pulse is None or pulse.shape[1:] != (len(device.names),) or not len(pulse):
        raise InputError(
            f"guess: found shape {getattr(pulse, 'shape', None)}, want amplitudes "
            f"(steps, {len(device.names)})"
        )
    return resampled(pulse, steps)


def _wiggle(
    random: np.random.Generator, steps: int, modes: int, controls: int, fall: int = 1
) -> Reals:
    """With a peak of 1, and a spectrum that falls with that power of the frequency."""
    orders = np.arange(1, modes + 1)
    sines = np.sin(np.pi * np.outer((np.arange(steps) + 0.5) / steps, orders)) / orders**fall
    shape: Reals = sines @ random.normal(size=(modes, controls))
    shape /= np.abs(shape).max(axis=0)
    return shape
