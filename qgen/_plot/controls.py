"""A pulse against time, with its limits dotted."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Reals
from qgen._problem.pulse_limits import PulseLimits
from qgen._transcription.channels import quadratures, signals
from qgen._transcription.transcription import Transcription

from .figures import COLOURS, LEGEND_ABOVE, largest, tidy

_LIMIT = {"baseline": None, "linewidth": 0.9, "linestyle": ":"}
_QUANTITIES = {
    "device": "amplitude",
    "bloch": r"control, for $H = \omega \cdot \sigma / 2$",
    "projective": "largest entries of the Hamiltonian",
}


class _Curve(NamedTuple):
    label: str
    values: Reals
    limits: Sequence[Reals] = ()
    phases: Reals | None = None
    slews: Sequence[Reals] = ()  # the share of its slew that each of its controls uses


def extra_panels(form: Transcription) -> int:
    """How many lie below the amplitudes."""
    device = form.device
    return bool(_polar_pairs(form)) + bool(device and np.isfinite(device.instrument.slews).any())


def draw_controls(figure: Any, place: Any, form: Transcription, trajectory: Any) -> None:
    """Into a place of the figure's grid."""
    times, curves, extra = trajectory.times, _curves(form, trajectory), extra_panels(form)
    grid = place.subgridspec(1 + extra, 1, height_ratios=[2, *[1.2] * extra]) if extra else [place]
    main = figure.add_subplot(grid[0])
    below = [figure.add_subplot(grid[row], sharex=main) for row in range(1, 1 + extra)]
    peak, steps = max(np.abs(curve.values).max() for curve in curves), []
    for curve, colour in zip(curves, cycle(COLOURS)):
        style = {"baseline": None, "color": colour, "linewidth": 1.5}
        steps.append(main.stairs(curve.values, times, **style))
        for limit in curve.limits:
            if np.abs(limit).min() <= 2.5 * peak:
                near = np.where(np.abs(limit) <= 3 * peak, limit, np.nan)
                main.stairs(near, times, color=colour, **_LIMIT)
        if curve.phases is not None:
            main.update_datalim([(0, 0)])
            below[0].stairs(curve.phases / np.pi, times, **style)
        for shares in curve.slews:
            below[-1].plot(times[1:-1], shares, color=colour, linewidth=1.2)
    labels = [_QUANTITIES[form.space.name], *[r"phase / $\pi$"] * bool(_polar_pairs(form))]
    if len(labels) <= extra:
        labels.append("rate / slew")
        for side in (-1, 1):
            below[-1].axhline(side, color="0.3", linewidth=0.9, linestyle=":")
    for axes, label in zip([main, *below], labels, strict=True):
        is_last = axes is [main, *below][-1]
        tidy(axes, "time" * is_last, label, legend=False)
        axes.tick_params(labelbottom=is_last)
    legend = main.legend(steps, ["-"] * len(steps), ncols=4, **LEGEND_ABOVE)
    # A user's names are set afterwards, as plain text: matplotlib gives $ and _ meanings.
    for text, curve in zip(legend.get_texts(), curves, strict=True):
        text.set(text=curve.label, parse_math=not form.device)


def _polar_pairs(form: Transcription) -> list[tuple[int, int]]:
    """Quadratures whose only limit is on their amplitude, which their parts would not show."""
    if form.device is None or not form.device.limits.groups:
        return []
    groups, instrument = [*map(sorted, form.device.limits.groups)], form.device.instrument
    return [
        pair
        for pair in quadratures(form.device, form.duration)
        if [*pair] in groups
        and all((instrument.lower[j], instrument.upper[j]) == (-np.inf, np.inf) for j in pair)
    ]


def _curves(form: Transcription, trajectory: Any) -> list[_Curve]:
    named = signals(form, trajectory.hamiltonians, trajectory.controls)
    if form.device is None:
        shown = largest([signal for _, signal in named])
        return [_Curve(_as_math(named[index][0]), named[index][1]) for index in shown]
    pulse, names, polar = trajectory.controls, [name[:24] for name, _ in named], _polar_pairs(form)
    limits: PulseLimits = form.device.instrument.over(form.step, len(pulse), (np.inf, np.inf))

    def slews(*controls: int) -> list[Reals]:
        slewed = (j for j in controls if np.isfinite(limits.jumps[j]))
        return [np.diff(pulse[:, j]) / limits.jumps[j] for j in slewed]

    curves = [
        _Curve(name, pulse[:, j], list(limits.bounds[:, :, j]), None, slews(j))
        for j, name in enumerate(names)
        if not any(j in pair for pair in polar)
    ]
    for group, radii in zip(limits.groups, limits.radii.T, strict=True):
        lengths, members = np.linalg.norm(pulse[:, group], axis=1), [names[j] for j in group]
        if tuple(sorted(group)) in polar:
            phases = _phases(pulse[:, group] @ [1, 1j])
            curves.append(_Curve(" + i ".join(members), lengths, [radii], phases, slews(*group)))
        else:
            curves.append(_Curve(f"|{', '.join(members)[:40]}|", lengths, [radii]))
    return curves


def _phases(samples: Any) -> Reals:
    """Unwrapped, and left out where there is hardly any amplitude."""
    is_on, phases = np.abs(samples) > 1e-3 * np.abs(samples).max(), np.full(len(samples), np.nan)
    phases[is_on] = np.unwrap(np.angle(samples[is_on]))
    return phases


def _as_math(name: str) -> str:
    if name.startswith("omega"):
        return f"$\\{name}$"
    part, _, row, column = name.split("_")
    return f"{part.title()} $H_{{{row},{column}}}$"
