"""The amplitude and phase with which a control drives a transition, read off the Hamiltonian."""

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._transcription.device import Device

ROUNDING = 1e-5  # of a phasor
_TIMES = 2**15  # at which a carrier is sampled
_LEAST_CYCLES = 2  # in the duration. Anything slower is an envelope.


class Probe:
    """How changes of the amplitudes show in one off-diagonal entry of the Hamiltonian."""

    def __init__(self, device: Device, duration: float) -> None:
        self._hamiltonian, self._duration = device.hamiltonian, duration
        self._times = np.linspace(0, duration, _TIMES if device.hamiltonian.is_timed else 1, False)
        above = np.triu(device.hamiltonian.matrices, 1)
        self._is_used = device.hamiltonian.matrices.any(axis=(1, 2))
        self._entries = above[:, above[1:].any(axis=0)]

    def change(self, amplitudes: Reals, before: Reals) -> Reals:
        """Of the coefficients, (times, matrices)."""
        after, earlier = (
            self._hamiltonian.coefficients(u, self._times) for u in (amplitudes, before)
        )
        return np.asarray(np.nan_to_num(after - earlier) * self._is_used)

    def phasors(self, changes: list[Reals]) -> tuple[tuple[complex, ...], float]:
        """What each adds to s, on the first transition that they drive, and the carrier. There are
        none if they drive none."""
        moments = sum(each.T @ each for each in changes)
        powers = (self._entries.conj() * (moments @ self._entries)).real.sum(axis=0)
        if not powers.any():
            return (), 0
        entry = self._entries[:, np.argmax(powers > 1e-2 * powers.max())]
        signals = np.array([each @ entry for each in changes]).T
        found, carrier, is_exact = signals.mean(axis=0), 0.0, True
        if len(signals) > 1:
            found, carrier, is_exact = self._demodulated(signals)
        if not found.any():
            return (), 0
        found = found / np.abs(found).max()
        nearest = 1j ** np.round(np.angle(found) / (np.pi / 2))
        is_quarter_turn = (np.abs(found - nearest) < ROUNDING) | (not is_exact)
        return tuple(np.where(is_quarter_turn, nearest.round(), found).tolist()), carrier

    def _demodulated(self, signals: Complexes) -> tuple[Complexes, float, bool]:
        """The phasors at the strongest frequency, that frequency, and whether it is alone."""
        from scipy.optimize import minimize_scalar

        window, shares = np.hanning(len(signals))[:, None], self._times / self._duration
        spectrum = (np.abs(np.fft.fft(window * signals, axis=0)) ** 2).sum(axis=1)
        peak = abs(np.fft.fftfreq(len(signals), 1 / len(signals))[spectrum.argmax()])
        if peak < _LEAST_CYCLES:
            return (window * signals).sum(axis=0), 0, False

        def fit(offset: float) -> tuple[Complexes, float]:
            waves = np.exp(2j * np.pi * (peak + offset) * np.outer(shares, [1, -1]))
            solution = np.linalg.lstsq(window * waves, window * signals)[0]
            return solution, float(np.linalg.norm(window * (waves @ solution - signals)) ** 2)

        offset = minimize_scalar(
            lambda each: fit(each)[1], bounds=(-1, 1), method="bounded", options={"xatol": 1e-10}
        ).x
        (forward, backward), left = fit(offset)
        is_exact = left < ROUNDING**2 * np.linalg.norm(window * signals) ** 2
        carrier, strongest = 2 * np.pi * (peak + offset) / self._duration, np.abs(forward).argmax()
        ahead, behind = np.linalg.norm(forward), np.linalg.norm(backward)
        if min(ahead, behind) < max(ahead, behind) / 2:  # a rotating frame, off the drive's own
            return forward if ahead > behind else backward, 0, is_exact
        # A real carrier times an operator. That operator's own phase is the laboratory's affair.
        own = np.sqrt(forward[strongest] * backward[strongest] * np.exp(0.2j)) * np.exp(-0.1j)
        return forward / own, carrier, is_exact
