"""Local solves of a drive, by Newton's method on Riccati's recursion."""

import numpy as np

from qgen._arrays import Reals
from qgen._compile.loader import load
from qgen._emit.catalog import PULSE_SOLVER, STATUSES
from qgen._transcription.costs import DISTANCE
from qgen._transcription.drive import Drive
from qgen._transcription.terms import sized_kernel
from qgen._transcription.transcription import Transcription

from .attempts import Attempt

ITERATIONS = 1500


class DriveSolver:
    """Amplitudes come and go in the problem's units."""

    def __init__(self, form: Transcription, drive: Drive) -> None:
        self.drive = drive
        kernels = sized_kernel("driven", form).kernel, load(DISTANCE).kernel
        self.compiled = load(PULSE_SOLVER).PulseSolver(*kernels, drive)

    def attempt(
        self,
        amplitudes: Reals,
        penalty: float,
        cancelled: bytearray,
        barrier: float = 1e-2,
        iterations: int = ITERATIONS,
    ) -> Attempt:
        """The barrier is finite only strictly within the bounds, so the guess is moved there."""
        drive = self.drive
        lower, upper = drive.bounds
        margin = 2 * barrier * np.minimum(upper - lower, 1)
        scaled = np.clip(amplitudes / drive.amplitude, lower + margin, upper - margin, order="C")
        barrier *= np.isfinite(drive.bounds).any()
        outcome, parts, history, infidelity, path, first_term = self.compiled.solve(
            scaled, penalty, barrier, iterations, cancelled
        )
        for index, constant in enumerate(drive.constants, start=1):
            parts[index] += float(constant)
        history[:, 0] += drive.constants.sum()
        status = STATUSES[outcome] if np.isfinite(drive.constants).all() else "not_finite"
        return Attempt(
            status, scaled * drive.amplitude, path, parts, history, infidelity, first_term
        )


def resampled(amplitudes: Reals, steps: int) -> Reals:
    """Amplitudes (any number, m) over equal steps, at the middles of another number of steps."""
    old, new = ((np.arange(count) + 0.5) / count for count in (len(amplitudes), steps))
    return np.stack([np.interp(new, old, signal) for signal in amplitudes.T], axis=1)
