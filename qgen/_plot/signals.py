"""A pulse as it is felt, its spectrum, and the noise that it lets in."""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np

from qgen._problem.pulse_limits import Band
from qgen._problem.shaping import signal_of, spectrum_rows
from qgen._transcription.filter_functions import FilterFunction
from qgen._transcription.transcription import Transcription

from .figures import COLOURS, LEGEND_ABOVE, tidy

_POINTS = 800
_MOST_PANELS = 3  # of each kind
_DECADES = 6  # that a logarithmic axis shows
_FREQUENCY = "angular frequency"

Panel = Callable[[Any, Transcription, Any], None]


def signal_panels(form: Transcription) -> list[Panel]:
    """Each draws into its axes, and takes a row of the figure."""
    if form.device is None:
        return []
    bands: dict[tuple[int, ...], list[Band]] = {}
    for band in form.device.instrument.bands:
        bands.setdefault(tuple(band.controls), []).append(band)
    sources = range(min(len(form.device.system.noise), _MOST_PANELS))
    return [
        *[_draw_felt] * bool(form.device.hamiltonian.lines),
        *(partial(_draw_spectrum, each) for each in [*bands.values()][:_MOST_PANELS]),
        *(partial(_draw_filter_function, index) for index in sources),
    ]


def _draw_felt(axes: Any, form: Transcription, result: Any) -> None:
    assert form.device is not None
    times = np.linspace(0, form.duration, max(8 * form.steps, _POINTS) + 1)
    felt = result.felt(times)
    labels: list[str] = []
    for j, (line, colour) in enumerate(zip(form.device.hamiltonian.lines, cycle(COLOURS))):
        if line is not None:
            style = {"baseline": None, "color": colour, "linewidth": 0.9, "alpha": 0.6}
            axes.stairs(result.controls[:, j], result.times, label="-", **style)
            axes.plot(times, felt[:, j], color=colour, linewidth=1.8, label="-")
            labels += (f"{form.device.names[j][:24]} {how}" for how in ("played", "felt"))
    if settle := form.device.instrument.settle:
        axes.axvspan(form.duration - settle, form.duration, color="0.93", zorder=0, label="-")
        labels.append("settling")
    tidy(axes, "time", "amplitude", columns=6)
    # A user's names are set afterwards, as plain text: matplotlib gives $ and _ meanings.
    for text, label in zip(axes.get_legend().get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def _draw_spectrum(bands: list[Band], axes: Any, form: Transcription, result: Any) -> None:
    """Of one signal, with all the bands that limit it."""
    assert form.device is not None
    is_real, edges = len(bands[0].controls) == 1, np.array([each[1:3] for each in bands])
    nearest = np.abs(np.clip(0, *edges.T)).max()
    reach = np.clip(np.abs(edges).max(), 0, max(3 * nearest, np.pi / form.step))
    reach = max(1.2 * reach, 8 * np.pi / form.duration)
    frequencies = np.linspace(-reach * (not is_real), reach, _POINTS)
    signal = signal_of(bands[0], result.controls)
    heights = np.abs(spectrum_rows(frequencies, form.step, form.steps) @ signal)
    name = " + i ".join(form.device.names[j][:24] for j in bands[0].controls)
    axes.semilogy(frequencies, heights, color=COLOURS[0], label="-")
    limits = [each.limit for each in bands]
    top = 3 * max(heights.max(), *limits)
    for index, band in enumerate(bands):
        ends = np.clip([band.lower, band.upper], -reach, reach)
        style = {"color": COLOURS[5], "alpha": 0.25, "label": None if index else "forbidden"}
        for side in (1, -1)[: 1 + is_real]:
            axes.fill_between(side * ends, band.limit, top, **style)
            style["label"] = None
    axes.set(xlim=frequencies[[0, -1]], ylim=(min(*limits, top / 100) / 100, top))
    tidy(axes, _FREQUENCY, "spectrum")
    axes.get_legend().get_texts()[0].set(text=name, parse_math=False)


def _draw_filter_function(index: int, axes: Any, form: Transcription, result: Any) -> None:
    assert form.device is not None
    assert form.device.members is not None
    member = form.device.members.nominal
    operator, spectrum = member.system.noise[index]
    lower, upper = spectrum.band
    frequencies = np.geomspace(lower or min(upper, 1 / form.duration) / 100, upper, _POINTS)
    heights = FilterFunction.of(member, operator, result.controls, form.step)(frequencies)
    behind, density = axes.twinx(), spectrum.density(frequencies) + 0 * frequencies
    shown = [
        *axes.plot(frequencies, heights, color=COLOURS[0], label="filter function"),
        behind.fill_between(frequencies, density, color=COLOURS[1], alpha=0.25, linewidth=0),
    ]
    for each, values in ((axes, heights), (behind, density)):
        if top := values.max():
            least = max(values.min(), top / 10**_DECADES)
            each.set(yscale="log", ylim=(least / 3, 3 * top))
    axes.set(xscale="log", xlim=frequencies[[0, -1]], zorder=1, frame_on=False)
    tidy(axes, _FREQUENCY, "filter function", legend=False)
    behind.set_ylabel("spectrum $S$")
    behind.spines["top"].set_visible(False)
    noise = f"noise[{index}], which adds {result.noise_shares[index]:.2g}"
    axes.legend(shown, ["filter function", noise], ncols=2, **LEGEND_ABOVE)
