"""The limits on a pulse, step by step, and pulses that lie within them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Reals, frozen
from qgen._errors import InputError
from qgen._formula.coefficients import Coefficient
from qgen._formula.definitions import defined
from qgen._formula.lowering import real_formula
from qgen._formula.scope import Scope

from .devices import control_names, static_count
from .instrument import control_indices

_SAMPLES = 16  # in a step
_LEAST_MARGIN = 1e-9


class Band(NamedTuple):
    """A limit on the spectrum of one control, or of two as u + iv."""

    controls: list[int]
    lower: float
    upper: float
    limit: float


class PulseLimits(NamedTuple):
    """On amplitudes (K, m).

    Attributes
    ----------
    bounds : (2, K, m), lower and then upper. Where they are equal the amplitude is fixed.
    jumps : (m,), the most that each may change from one step to the next
    edge_shares : how many such jumps are allowed from zero to the first step, and from the last to
        zero
    groups, radii : the controls of each joint limit, and its amplitude (K, limits)
    """

    bounds: Reals
    jumps: Reals
    edge_shares: tuple[float, float]
    groups: tuple[list[int], ...]
    radii: Reals

    def in_units_of(self, unit: float) -> "PulseLimits":
        bounds, jumps, radii = (frozen(x / unit) for x in (self.bounds, self.jumps, self.radii))
        return self._replace(bounds=bounds, jumps=jumps, radii=radii)

    def of_first(self, count: int) -> "PulseLimits":
        """For so many controls. The others are in no joint limit."""
        return self._replace(bounds=frozen(self.bounds[..., :count]), jumps=self.jumps[:count])

    def _steps_between(self) -> tuple[Any, Reals]:
        """Which jumps (K + 1, m) have a limit and can change, and those limits."""
        steps, is_free = self.bounds.shape[1], np.pad(np.less(*self.bounds), ((1, 1), (0, 0)))
        shares = np.array([self.edge_shares[0], *[1] * (steps - 1), self.edge_shares[1]])
        jumps = np.outer(shares, self.jumps)
        return np.isfinite(jumps) & (is_free[1:] | is_free[:-1]), jumps

    def slacks(self, pulse: Reals) -> Reals:
        """How far it is within each limit that its bounds leave any say."""
        is_bound = np.isfinite(self.bounds) & np.less(*self.bounds)
        is_slew, jumps = self._steps_between()
        found = [
            ((self.bounds - pulse) * [[[-1]], [[1]]])[is_bound],
            (jumps - np.abs(np.diff(pulse, axis=0, prepend=0, append=0)))[is_slew],
        ]
        for group, radii in zip(self.groups, self.radii.T, strict=True):
            found.append((radii - np.linalg.norm(pulse[:, group], axis=1))[radii > 0])
        return np.concatenate(found)

    def as_polytope(self, pulses: Reals, sizes: Reals) -> tuple[Reals, Reals, Reals]:
        """A sum of the flat pulses (K m, any) keeps the limits if rows @ its weights <= offsets.
        The third array has an ample slack for each row. A joint limit is narrowed to a box."""
        bounds, (steps, count) = self.bounds.copy(), self.bounds.shape[1:]
        for group, radii in zip(self.groups, self.radii.T, strict=True):
            half = radii[:, None] / np.sqrt(len(group))
            bounds[:, :, group] = np.clip(bounds[:, :, group], -half, half)
        is_bound = np.isfinite(bounds) & np.less(*self.bounds)
        widths = np.minimum(np.subtract(*self.bounds[::-1]), np.minimum(sizes, self.jumps))
        each = pulses.reshape(steps, count, -1)
        (is_slew, jumps), changes = (
            self._steps_between(),
            np.diff(each, axis=0, prepend=0, append=0),
        )
        rows = [-each[is_bound[0]], each[is_bound[1]], changes[is_slew], -changes[is_slew]]
        offsets = [-bounds[0][is_bound[0]], bounds[1][is_bound[1]], *[jumps[is_slew]] * 2]
        scales = [widths[is_bound[0]], widths[is_bound[1]], *[jumps[is_slew]] * 2]
        return np.concatenate(rows), np.concatenate(offsets), np.concatenate(scales)

    def hull(self) -> Reals:
        """The bounds, with those that the joint limits imply."""
        bounds = self.bounds.copy()
        for group, radii in zip(self.groups, self.radii.T, strict=True):
            bounds[:, :, group] = np.clip(bounds[:, :, group], -radii[:, None], radii[:, None])
        return bounds

    def tube(self, margin: float = 0, sizes: Any = np.inf) -> Reals:
        """The bounds, narrowed to what the slews can reach. With a `margin` every limit is nearer
        by that share of its room, or of the `sizes` if they are less."""
        lower, upper = self.bounds
        room = np.minimum(np.minimum(upper - lower, self.jumps), sizes)
        room = margin * np.where(np.isfinite(room), room, 0)
        lower, upper, jumps = lower + room, upper - room, (1 - margin) * self.jumps
        for at, share in zip((0, -1), self.edge_shares, strict=True):
            lower[at] = np.maximum(lower[at], -share * jumps)
            upper[at] = np.minimum(upper[at], share * jumps)
        return np.array([-_below(-lower, jumps), _below(upper, jumps)])

    def conflict(
        self, margin: float = _LEAST_MARGIN, sizes: Any = np.inf
    ) -> tuple[str, int] | None:
        """What leaves no pulse, and at which step. The least pulse of the tube is least in every
        control at once, so it decides the joint limits."""
        lower, upper = self.tube(margin, sizes)
        for step, control in np.argwhere(lower - upper > 1e-13 * np.abs(upper))[:1]:
            return f"control[{control}]", int(step)
        least = np.clip(0, lower, upper)
        for index, (group, radii) in enumerate(zip(self.groups, self.radii.T, strict=True)):
            for step in np.flatnonzero(
                np.linalg.norm(least[:, group], axis=1) > (1 - margin) * radii
            ):
                return f"limit[{index}]", int(step)
        return None

    def narrowed(self, margin: float, sizes: Any) -> "PulseLimits":
        """By the margin, or by as much of it as leaves a pulse. Its bounds are a tube."""
        while margin > _LEAST_MARGIN and self.conflict(margin, sizes):
            margin /= 4
        tube, share = np.clip(self.tube(margin, sizes), *self.bounds), 1 - margin
        return self._replace(bounds=tube, jumps=share * self.jumps, radii=share * self.radii)

    def nearby(self, pulse: Reals) -> Reals:
        """Within limits that have been `narrowed`."""
        pulse, least = np.clip(pulse, *self.bounds), np.clip(0, *self.bounds)
        if np.isfinite(self.jumps).any():
            pulse = (_below(pulse, self.jumps) - _below(-pulse, self.jumps)) / 2
        for group, radii in zip(self.groups, self.radii.T, strict=True):
            near, far = (np.linalg.norm(each[:, group], axis=1) for each in (least, pulse))
            shares = np.divide(radii - near, far - near, out=np.ones(len(far)), where=far > radii)
            shares = shares[:, None] if np.isinf(self.jumps[group]).all() else shares.min()
            pulse[:, group] = least[:, group] + shares * (pulse - least)[:, group]
        return np.asarray(np.clip(pulse, *self.bounds))


class Instrument(NamedTuple):
    """A device's limits, for any grid. A bound or an amplitude is a number, or a function of t."""

    lower: tuple[Any, ...]
    upper: tuple[Any, ...]
    slews: Reals
    groups: tuple[list[int], ...] = ()
    amplitudes: tuple[Any, ...] = ()
    bands: tuple[Band, ...] = ()
    bases: tuple[Any, ...] = ()  # of each control that is played, if any has one
    settle: float = 0
    statics: int = 0  # the last controls, which stand for free parameters and are not played

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> "Instrument":
        """From a problem's fields."""
        controls, duration = fields["controls"], fields["duration"]
        names, statics = control_names(controls), static_count(controls)
        discs = {k: each for k, each in enumerate(fields["limits"]) if each.amplitude is not None}
        bases = tuple(each.basis for each in controls[: len(controls) - statics])

        def read(given: Any, where: str) -> Any:
            if not isinstance(given, str):
                return given
            scope = Scope(where, duration, 0, defined().parameters)
            return Coefficient.of(real_formula(given, scope), scope)

        bounds = (
            [read(side, f"control[{index}].bounds") for side in each.bounds or (-np.inf, np.inf)]
            for index, each in enumerate(controls)
        )
        lower, upper = zip(*bounds, strict=True)
        return cls(
            lower,
            upper,
            frozen(np.array([each.slew or np.inf for each in controls])),
            tuple(control_indices(each.controls, names, "limit") for each in discs.values()),
            tuple(read(each.amplitude, f"limit[{k}].amplitude") for k, each in discs.items()),
            tuple(
                Band(control_indices(each.controls, names, "limit"), low, high, each.spectrum)
                for each in fields["limits"]
                if each.band is not None
                for low, high in [each.band]
            ),
            bases if any(each is not None for each in bases) else (),
            fields["settle"] or 0,
            statics,
        )

    @property
    def is_timed(self) -> bool:
        given = (*self.lower, *self.upper, *self.amplitudes)
        return any(isinstance(each, Coefficient) for each in given)

    @property
    def is_box(self) -> bool:
        """Whether it has only constant bounds."""
        has_more = self.is_timed or self.groups or self.is_shaped or self.settle
        return not (has_more or np.isfinite(self.slews).any())

    @property
    def is_shaped(self) -> bool:
        return bool(self.bands or self.bases)

    def played_steps(self, step: float, steps: int) -> int:
        """Those before the line settles."""
        return max(1, steps - round(self.settle / step))

    def over(self, step: float, steps: int, edge_shares: tuple[float, float]) -> PulseLimits:
        """An amplitude is held, so it must keep its limits throughout its step."""
        starts = step * np.arange(steps)

        def table(given: Sequence[Any], sign: int, where: str) -> Reals:
            columns = [
                _least(each, sign, starts, step, where.format(k)) for k, each in enumerate(given)
            ]
            return np.asarray(sign * np.reshape(columns, (-1, steps)).T)

        lower, upper = (
            table(side, sign, "control[{}].bounds")
            for side, sign in ((self.lower, -1), (self.upper, 1))
        )
        radii = table(self.amplitudes, 1, "limit[{}].amplitude")
        for group, column in zip(self.groups, radii.T, strict=True):
            closed = np.abs(column) <= 1e-9 * np.abs(column).max()
            column[closed], shut = 0, np.ix_(closed, group)
            lower[shut], upper[shut] = np.maximum(lower[shut], 0), np.minimum(upper[shut], 0)
        # Bounds that close, as a window does at its ends, may miss each other by a rounding.
        widths = np.nan_to_num(upper - lower, posinf=np.inf)
        closed = np.abs(widths) <= 1e-9 * np.where(np.isfinite(widths), widths, 0).max(axis=0)
        lower[closed] = upper[closed] = np.clip(0, *np.sort([lower, upper], axis=0))[closed]
        bounds, jumps = np.array([lower, upper]), self.slews * step
        bounds[:, self.played_steps(step, steps) :, : len(jumps) - self.statics] = 0
        return PulseLimits(frozen(bounds), frozen(jumps), edge_shares, self.groups, frozen(radii))


def check_room(allowed: PulseLimits, step: float) -> None:
    if found := allowed.conflict():
        raise InputError(
            f"{found[0]}: no amplitude keeps all bounds, slews and limits in the step from "
            f"t = {found[1] * step:.6g}. An amplitude is held for a whole step, and with a "
            'slew it rises from zero and returns, unless edges = "free"'
        )


def _below(heights: Reals, jumps: Reals) -> Reals:
    """The highest pulse below the heights that keeps the jumps."""
    slewed, result = np.isfinite(jumps), heights.copy()
    if not slewed.any():
        return result
    ramp = np.outer(np.arange(len(heights)), jumps[slewed])
    for _ in range(2):
        rising = np.minimum.accumulate(result[:, slewed] - ramp) + ramp
        result[:, slewed] = np.minimum(result[:, slewed], rising)
        result = result[::-1]
    return result


def _least(given: Any, sign: int, starts: Reals, step: float, where: str) -> Reals:
    """Of sign * a limit, over each step. A jump at a knot belongs to neither of its steps."""
    if not isinstance(given, Coefficient):
        return np.full(len(starts), sign * given, float)
    rows, centers, width = np.arange(len(starts)), np.full(len(starts), 0.5), 0.5
    for count in (8 * _SAMPLES, *[_SAMPLES] * 7):
        places = np.clip(centers[:, None] + width * np.linspace(-1, 1, count + 1), 1e-10, 1 - 1e-10)
        values = sign * given(np.zeros(0), starts[:, None] + step * places)
        for row, column in np.argwhere(~np.isfinite(values))[:1]:
            time = starts[row] + step * places[row, column]
            raise InputError(f"{where}: not finite at t = {time:.6g}")
        centers, width = places[rows, values.argmin(axis=1)], 2 * width / count
    least = values.min(axis=1)
    # The samples can miss a narrow notch. Its centre and its edges are among the breaks.
    breaks = given.breaks(starts[0] + 1e-9 * step, starts[-1] + (1 - 1e-9) * step)
    beside = np.add.outer([-1e-10 * step, 1e-10 * step], breaks).ravel()
    np.fmin.at(least, np.searchsorted(starts, beside) - 1, sign * given(np.zeros(0), beside))
    for knots in (starts, starts + step):
        at_knots = sign * given(np.zeros(0), knots)
        is_near = np.abs(at_knots - least) <= 1e-4 * np.abs(least).max()
        least = np.where(is_near, np.minimum(least, at_knots), least)
    return np.asarray(least)
