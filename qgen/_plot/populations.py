"""The populations of the levels against time, labelled by subsystem."""

from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._geometry.bloch import level_populations
from qgen._transcription.transcription import Transcription

from .figures import COLOURS, largest, tidy


def draw_populations(axes: Any, form: Transcription, times: Reals, states: Complexes) -> None:
    """Of kets, or of density matrices, which also show their purity."""
    populations = level_populations(states, form.space.is_open).T
    _draw_levels(
        axes, form, times, populations, dict(zip(largest(populations), COLOURS, strict=False))
    )
    if form.space.is_open:
        purity = np.linalg.norm(states, axis=(1, 2)) ** 2
        axes.plot(times, purity, color="0.4", linewidth=1, linestyle="--", label="purity")
    tidy(axes, "time", "population", columns=4 - form.space.is_open)


def draw_gate(
    figure: Any, panels: Any, form: Transcription, times: Reals, paths: Complexes
) -> None:
    """A panel for each basis state's path. A level has one colour in them all."""
    populations = level_populations(paths, form.space.is_open).swapaxes(1, 2)
    peaks = populations.max(axis=0)
    shown = [level for level in largest(peaks) if peaks[level].max() > 0.02]
    colours = dict(zip(shown, COLOURS, strict=False))
    for axes, first, last, levels in zip(
        panels, form.start.kets, form.end.kets, populations, strict=False
    ):
        _draw_levels(axes, form, times, levels, colours)
        is_level = np.abs(last).max() > 1 - 1e-9 and form.end.trace is None
        arrival = rf" $\to$ {level_label(form, last)}" * bool(is_level)
        axes.set_title(("" if arrival else "from ") + start_label(form, first) + arrival, size=10)
        tidy(axes, "time", "population", legend=False)
        axes.label_outer()
    for axes in panels[len(paths) :]:
        axes.set_axis_off()
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="outside lower center",
        ncols=8,
        columnspacing=1,
        handlelength=1.2,
        frameon=False,
    )


def start_label(form: Transcription, ket: Complexes) -> str:
    """One that is no level is named by its largest part."""
    return level_label(form, ket) + r" $+ \cdots$" * bool(np.abs(ket).max() ** 2 < 0.99)


def level_label(form: Transcription, ket: Complexes) -> str:
    """Of the ket's largest entry."""
    dims = form.space.dims or (form.space.levels,)
    levels = np.unravel_index(np.abs(ket).argmax(), dims)
    separator = "" if len(dims) > 3 and max(dims) <= 10 else ","
    return rf"$|{separator.join(map(str, levels))}\rangle$"


def _draw_levels(
    axes: Any, form: Transcription, times: Reals, populations: Reals, colours: dict[int, str]
) -> None:
    for level, population in enumerate(populations):
        style: dict[str, Any] = {"color": "0.8", "linewidth": 0.7, "zorder": 1.5}
        if level in colours:
            label = level_label(form, np.arange(len(populations)) == level)
            style = {"color": colours[level], "linewidth": 1.6, "label": label}
        axes.plot(times, population, **style)
