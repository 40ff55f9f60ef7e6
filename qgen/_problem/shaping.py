"""The limits that tie all of a pulse's steps together: its bases, and its spectrum's bands."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._errors import InputError

from .bases import functions
from .pulse_limits import Band, PulseLimits

# A band is held at so many frequencies for each 2 pi / duration, and that much within its limit.
# Between those a spectrum that is as high throughout can rise by 0.86%.
_OVERSAMPLING, _WITHIN = 12, 0.995
_AT_AN_EDGE = 8  # more frequencies, since the spectrum may be far higher just outside the band
_INDEPENDENT = 1e-10  # the least singular value of a basis, beside the greatest
_SIDES = 8  # of the polygon that stands for a disc, when a pulse is sought within all limits
_NO_ROOM = 1e-7  # of a limit's size
_DAMPINGS = np.geomspace(1e-8, 1e8, 54)


def spectrum_rows(frequencies: Reals, step: float, steps: int) -> Complexes:
    """Their products with held samples are the integrals of those times exp(i w t)."""
    phases = np.outer(frequencies, step * (np.arange(steps) + 0.5))
    return np.asarray(
        step * np.sinc(frequencies * step / (2 * np.pi))[:, None] * np.exp(1j * phases)
    )


def signal_of(band: Band, pulse: Reals) -> Complexes:
    return np.asarray(pulse[:, band.controls] @ [1, 1j][: len(band.controls)])


def held_frequencies(
    band: Band, step: float, steps: int, oversampling: int = _OVERSAMPLING
) -> Reals:
    """The spectrum of held samples repeats at the sampling frequency, each time lower. So only the
    period of a band that is nearest to zero counts, and of a real signal only one sign."""
    lower, upper, period = band.lower, band.upper, 2 * np.pi / step
    if len(band.controls) == 1:
        lower, upper = abs(np.clip(0, lower, upper)), max(abs(lower), abs(upper))
    nearest = np.clip(0, lower, upper)
    lower, upper = max(lower, nearest - period), min(upper, nearest + period)
    if lower == upper:
        return np.array([lower])
    count = max(math.ceil((upper - lower) / period * steps * oversampling), 2 * oversampling)
    edge = (np.arange(1, _AT_AN_EDGE + 1) / (_AT_AN_EDGE + 1)) ** 2 * 4 / count
    shares = np.unique(np.concatenate([np.linspace(0, 1, count + 1), edge, 1 - edge]))
    return np.asarray(lower + (upper - lower) * shares)


class Shaping:
    """On flat pulses (K m), in the unit of their `limits`.

    Attributes
    ----------
    span : (K m, coordinates) with orthonormal columns, or None without a basis
    probes : (2 frequencies, K m): the real and the imaginary part of the spectrum at each
    radii : (frequencies,)
    """

    def __init__(
        self,
        limits: PulseLimits,
        bases: Sequence[Any],
        bands: Sequence[Band],
        step: float,
        played: int,
    ) -> None:
        self._limits, (steps, count) = limits, limits.bounds.shape[1:]
        self._centres: dict[bytes, Reals] = {}
        self._is_fixed = (limits.bounds[0] == limits.bounds[1]).ravel()
        self.span = self._span(bases, played) if any(each is not None for each in bases) else None
        probes, radii = [np.zeros((0, steps * count))], [np.zeros(0)]
        for band in bands:
            rows = spectrum_rows(held_frequencies(band, step, steps), step, steps)
            both = np.zeros((len(rows), steps, count), complex)
            both[..., band.controls] = rows[..., None] * [1, 1j][: len(band.controls)]
            probes.append(np.stack([both.real, both.imag], axis=1).reshape(2 * len(rows), -1))
            radii.append(np.full(len(rows), _WITHIN * band.limit))
        self.probes, self.radii = np.concatenate(probes), np.concatenate(radii)

    def _span(self, bases: Sequence[Any], played: int) -> Reals:
        """Where the bounds close on zero, only the functions that vanish there are left."""
        from scipy.linalg import null_space, orth

        steps, count = self._limits.bounds.shape[1:]
        blocks = []
        for j, basis in enumerate(bases):
            is_fixed = self._is_fixed[j::count]
            if basis is None:
                columns = np.eye(steps)
            else:
                if self._limits.bounds[0, is_fixed, j].any():
                    raise InputError(f"control[{j}].basis: its bounds may close only on zero")
                columns = functions(basis, steps, played)
                columns = orth(
                    columns / np.maximum(np.abs(columns).max(axis=0), 1e-300), _INDEPENDENT
                )
                if is_fixed[:played].any():
                    columns = columns @ null_space(
                        columns[:played][is_fixed[:played]], _INDEPENDENT
                    )
                columns[is_fixed] = 0
                if not columns.size:
                    raise InputError(
                        f"control[{j}].basis: no sum of its functions is zero where bounds close"
                    )
            blocks.append(np.kron(columns, np.eye(count)[:, [j]]))
        return np.hstack(blocks)

    @cached_property
    def _directions(self) -> Reals:
        """In which a pulse can move."""
        span = np.eye(len(self._is_fixed)) if self.span is None else self.span
        return np.asarray(span[:, ~span[self._is_fixed].any(axis=0)])

    def _slacks(self, pulse: Reals, limits: PulseLimits) -> Reals:
        """Each is concave in the pulse, and is positive within its limit."""
        spectrum = np.hypot(*(self.probes @ pulse).reshape(-1, 2).T)
        return np.append(
            limits.slacks(pulse.reshape(limits.bounds.shape[1:])), self.radii - spectrum
        )

    def inside(self, pulse: Reals, limits: PulseLimits, margin: float, sizes: Reals) -> Reals:
        """A nearby pulse in the span, that keeps the margin's share of the centre's slacks. The
        `limits` may have other slews than its own."""
        centre = self.centre(limits, sizes)
        change = self._directions.T @ (pulse.ravel() - centre)
        change = self._directions @ self._quietened(change, centre, max(margin, 1e-4))
        ample, left = (self._slacks(each, limits) for each in (centre, centre + change))
        least = margin * np.minimum(ample, sizes.max())
        is_short = left < least
        shares = (ample - least)[is_short] / (ample - left)[is_short]
        return np.asarray(centre + shares.min(initial=1) * change).reshape(pulse.shape)

    @cached_property
    def _loudest(self) -> tuple[Reals, Reals]:
        """The directions' combinations, and how much power each has in the bands."""
        weighted = self.probes @ self._directions / np.repeat(self.radii, 2)[:, None]
        powers, vectors = np.linalg.eigh(weighted.T @ weighted)
        return powers.clip(0), vectors

    def _quietened(self, change: Reals, centre: Reals, margin: float) -> Reals:
        """With as little filtered out as keeps the spectrum. Scaling down would leave no pulse."""

        def is_quiet(each: Reals) -> bool:
            spectrum = self.probes @ (centre + self._directions @ each)
            return bool((np.hypot(*spectrum.reshape(-1, 2).T) <= (1 - margin) * self.radii).all())

        if not len(self.radii) or is_quiet(change):
            return change
        powers, vectors = self._loudest
        parts = vectors.T @ change
        for damping in _DAMPINGS / max(powers.max(), 1e-300):
            if is_quiet(change := vectors @ (parts / (1 + damping * powers))):
                break
        return change

    def centre(self, limits: PulseLimits, sizes: Reals) -> Reals:
        """A pulse well within all limits. It is the least one, unless that lies on a limit."""
        least = np.where(self._is_fixed, limits.bounds[0].ravel(), 0)
        if (self._slacks(least, limits) > 0).all():
            return least
        if (key := limits.jumps.tobytes()) not in self._centres:
            self._centres[key] = least + self._directions @ self._deepest(least, limits, sizes)
        return self._centres[key]

    def _deepest(self, least: Reals, limits: PulseLimits, sizes: Reals) -> Reals:
        """By a linear programme. Each limit keeps a share of its size, and that is greatest."""
        from scipy.optimize import linprog

        pulses, unit = np.column_stack([self._directions, least]), sizes.max()
        rows, offsets, scales = limits.as_polytope(pulses, sizes)
        turns = np.exp(2j * np.pi * np.arange(_SIDES) / _SIDES).view(float).reshape(-1, 2)
        around = turns @ (self.probes @ pulses).reshape(-1, 2, pulses.shape[1])
        radii = np.repeat(self.radii, _SIDES) * math.cos(math.pi / _SIDES)
        rows, scales = np.vstack([rows, *around]), np.append(scales, radii)
        offsets = (np.append(offsets, radii) - rows[:, -1]) / scales
        matrix = np.column_stack([unit * rows[:, :-1] / scales[:, None], np.ones(len(rows))])
        bounds = [(None, None)] * self._directions.shape[1] + [(None, 0.5)]
        found = linprog(-np.eye(1, len(bounds), len(bounds) - 1)[0], matrix, offsets, bounds=bounds)
        if found.x is None or found.x[-1] < _NO_ROOM:
            key = "limit" if len(self.radii) else "control"
            raise InputError(
                f"{key}: no pulse was found that keeps all bounds, slews, bases and limits on the "
                "spectrum with any room. Widen one of them"
            )
        return np.asarray(unit * found.x[:-1])
