"""A pulse's problem, compiled with its numerics."""

import math
from collections.abc import Iterable
from itertools import chain, cycle, islice

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._compile.loader import load
from qgen._emit.catalog import PULSE_SOLVER, STATUSES
from qgen._geometry.unitaries import spectral_width
from qgen._problem.pulse_limits import PulseLimits
from qgen._system import core_count
from qgen._transcription.control_problem import ControlProblem
from qgen._transcription.discretised import Numerics, discretised
from qgen._transcription.member import complex_columns
from qgen._transcription.noise_modes import first_moments
from qgen._transcription.stages import Indices
from qgen._transcription.transcription import Transcription

from .attempts import Attempt
from .choose import for_sqp
from .pulses import broadband_pulses, varied_pulses

_MEMORY = 2**30  # for all threads
_TIME_SCALES = (0.95, 0.6, 0.8, 0.4, 0.7)  # of the greatest, at which starts begin
_FEW_MODES = 4  # that the usual starts all have
_START_MARGIN = 0.05  # from the limits, for the SQP
_NEWTON_MARGIN = 0.02
_NEWTON_ITERATIONS = 1500


class PulseSolver:
    """Amplitudes (K, m) are in the units of the user's problem. Unknowns are a flat array in the
    solver's: the controls, the changes of any free parameters, and then any time scale. Among the
    amplitudes such a change has a column of its own, which is constant.

    If the Hamiltonian depends on the time, `substeps` has a number for each step. Noise has so many
    `moments` in each.
    """

    def __init__(
        self,
        form: Transcription,
        problem: ControlProblem,
        numerics: Numerics | None = None,
        substeps: Indices | None = None,
        moments: int | None = None,
    ) -> None:
        self.form, self.problem, self.substeps = form, problem, substeps
        self._narrowed: dict[tuple[float, bytes], PulseLimits] = {}
        self.moments = moments or first_moments(form)
        numerics = numerics or for_sqp(form, problem.aim)
        self.discretised = discretised(form, problem, numerics, substeps, self.moments)
        self.compiled = load(PULSE_SOLVER).PulseSolver(self.discretised)

    @property
    def threads(self) -> int:
        return int(max(1, min(core_count(), _MEMORY // self.compiled.memory)))

    def unknowns(self, amplitudes: Reals, time_scale: float = 1) -> Reals:
        played, changes = self._split(amplitudes / self.problem.amplitude)
        return np.concatenate(
            [played.ravel(), changes, [time_scale] * bool(self.problem.aim.time_scales)]
        )

    def _split(self, pulse: Reals) -> tuple[Reals, Reals]:
        count = self.problem.controls
        return pulse[:, :count], pulse[:, count:].mean(axis=0) if pulse.shape[1] > count else pulse[
            0, :0
        ]

    def amplitudes(self, unknowns: Reals) -> Reals:
        steps, controls, columns = (
            self.problem.steps,
            self.problem.controls,
            self.problem.bounds.shape[1],
        )
        pulse = np.empty((steps, columns))
        pulse[:, :controls] = unknowns[: steps * controls].reshape(steps, controls)
        pulse[:, controls:] = unknowns[steps * controls :][: columns - controls]
        return self.problem.amplitude * pulse

    def attempt(
        self, status: str, unknowns: Reals, parts: Iterable[float], history: Reals
    ) -> Attempt:
        """With what the potentials add at the exact targets."""
        offsets, parts = self.problem.offsets, [float(part) for part in parts]
        for index, offset in enumerate(offsets, start=1):
            parts[index] += float(offset)
        history[:, 0] += offsets.sum()
        status = status if np.isfinite(offsets).all() else "not_finite"
        time_scale = float(unknowns[-1]) if self.problem.aim.time_scales else 1.0
        found = self.amplitudes(unknowns), np.zeros(0), parts, history
        return Attempt(status, *found, time_scale=time_scale)

    def starts(self, count: int, strong: bool = False) -> list[Reals]:
        """Unknowns for the SQP to start from."""
        problem = self.problem
        scales, longest = problem.scales[: problem.bounds.shape[1]], 1.0
        if problem.aim.time_scales:
            longest = problem.aim.time_scales[1]
        pulses: Iterable[Reals] = varied_pulses(problem, scales, strong)
        if (modes := math.ceil(_detuning(self.form) * self.form.duration / math.pi)) > _FEW_MODES:
            wide = broadband_pulses(problem, scales * (1 + 2 * strong), modes)
            pulses = chain.from_iterable(zip(wide, wide, pulses, strict=False))
        pairs = islice(zip(pulses, cycle(_TIME_SCALES)), count)
        return [self._inside(pulse, _START_MARGIN, longest * share) for pulse, share in pairs]

    def admitted(self, amplitudes: Reals, margin: float, time_scale: float = 1) -> Reals:
        """Nearby unknowns within the limits. For a barrier they keep the margin from those."""
        return self._inside(amplitudes / self.problem.amplitude, margin, time_scale)

    def _inside(self, pulse: Reals, margin: float, time_scale: float) -> Reals:
        problem, allowed = self.problem, self.problem.limits
        if not self.discretised.numerics.has_rows:
            return np.clip(pulse, *problem.bounds).ravel()
        (played, changes), count = self._split(pulse), problem.controls
        lower, upper = problem.bounds[:, count:]
        room = margin * problem.scales[count : pulse.shape[1]]
        statics = [*np.clip(changes, lower + room, upper - room)]
        if problem.aim.time_scales:
            least, most = problem.aim.time_scales
            time_scale = min(max(time_scale, (1 + margin) * least), (1 - margin) * most)
            if allowed._replace(jumps=time_scale * allowed.jumps).conflict():
                time_scale = max(
                    time_scale, 1 - 1e-10
                )  # the slews need it, to get within the bounds
            allowed = allowed._replace(jumps=time_scale * allowed.jumps)
            statics.append(time_scale)
        if (key := (margin, allowed.jumps.tobytes())) not in self._narrowed:
            self._narrowed[key] = allowed.narrowed(margin, problem.scales[:count])
        played = self._narrowed[key].nearby(played)
        if problem.shaping:
            played = problem.shaping.inside(played, allowed, margin, problem.scales[:count])
        return np.append(played, statics)

    def by_newton(self, amplitudes: Reals, penalty: float, cancelled: bytearray) -> Attempt:
        """One local solve on the augmented Lagrangian, whose first penalty is that multiple of the
        action. The barrier is finite only strictly within the bounds, so it starts there."""
        lower, upper = self.problem.bounds
        margin = _NEWTON_MARGIN * np.minimum(upper - lower, 1)
        pulse = np.clip(amplitudes / self.problem.amplitude, lower + margin, upper - margin)
        unknowns = pulse.flatten()
        outcome, parts, history, violation, states = self.compiled.minimise(
            unknowns, penalty, _NEWTON_ITERATIONS, cancelled
        )
        attempt = self.attempt(STATUSES[outcome], unknowns, parts, history)
        return attempt._replace(infidelity=violation, path=self._columns(states)[0, :, 0])

    def path(self, amplitudes: Reals, time_scale: float = 1) -> Complexes:
        """(members, K + 1, columns, size), of length 1 in all if pure."""
        return self._columns(self.compiled.path(self.unknowns(amplitudes, time_scale)))

    def _columns(self, states: Reals) -> Complexes:
        members, size = self.problem.initial.shape
        return complex_columns(
            states.reshape(members, -1, self.form.steps + 1, size)[:, 0], self.form.space
        )


def _detuning(form: Transcription) -> float:
    """The most by which a member's transition frequencies differ from the nominal ones."""
    if not (form.device and form.device.members):
        return 0
    offsets = form.device.members.drifts - form.device.hamiltonian.drift
    return float(spectral_width(offsets).max())
