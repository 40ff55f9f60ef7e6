"""The infidelity of a pulse against the errors of its device."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qgen._arrays import Reals
from qgen._errors import InputError
from qgen._transcription.transcription import Transcription

from .figures import COLOURS, LEGEND_ABOVE, new_figure, tidy

_FLOOR = 1e-13
_POINTS = 61
_MOST_PANELS = 3


def _shown(replayed: Any) -> tuple[Reals, str]:
    """What is drawn of a result or a scan, and its name."""
    if replayed.formula_values is not None:
        return replayed.formula_values, "formula"
    return np.maximum(replayed.infidelities, _FLOOR), "infidelity"


def scan_figure(scan: Any, goal: float | None) -> Figure:
    figure, values, (heights, label) = new_figure(5.5, 3.6), scan.values, _shown(scan)
    axes, (first, *second) = figure.subplots(), values
    if not second:
        _draw_curve(axes, first, values[first], heights, label, goal)
        return figure
    rows, columns = (np.argsort(values[name]) for name in (first, *second))
    grid = values[first][rows], values[second[0]][columns]
    shown, norm = heights[rows][:, columns].T, LogNorm() if label == "infidelity" else None
    bar = figure.colorbar(axes.pcolormesh(*grid, shown, norm=norm, shading="nearest"), label=label)
    if norm and goal and min(shown.shape) > 1 and shown.min() < goal < shown.max():
        bar.add_lines(axes.contour(*grid, shown, [goal], colors="white"))
    axes.set_xlabel(first[:24], parse_math=False)
    axes.set_ylabel(second[0][:24], parse_math=False)
    return figure


def varied_parameters(form: Transcription) -> list[str]:
    members = form.device and form.device.members
    return (
        list(dict.fromkeys([*members.values, *members.insensitive]))[:_MOST_PANELS]
        if members
        else []
    )


def draw_robustness(figure: Any, place: Any, form: Transcription, result: Any) -> None:
    """A panel for each parameter, with the others nominal, and the members as dots."""
    assert form.device is not None
    names, members, (dots, label) = varied_parameters(form), result.members, _shown(result)
    sizes = dict(
        zip(result.problem.insensitive, form.device.parameter_sizes(form.duration), strict=True)
    )
    for name, part in zip(names, place.subgridspec(1, len(names)), strict=True):
        nominal = result.problem.parameters[name]
        given = np.append(members.get(name, []), nominal)
        margin = np.ptp(given) / 4 or sizes.get(name, abs(nominal) / 10) / 2
        for reach in (margin, 0):  # beyond the members a rate may be negative
            values = np.linspace(given.min() - reach, given.max() + reach, _POINTS)
            try:
                curve = _shown(result.scan({name: values}))[0]
                break
            except InputError:
                curve = np.full(_POINTS, np.nan)
        axes = figure.add_subplot(part)
        _draw_curve(axes, name, values, curve, label, form.end.goal)
        if name in members:
            axes.plot(members[name], dots, ".", color=COLOURS[1], markersize=5, label="members")
            axes.legend(ncols=2, **LEGEND_ABOVE)


def _draw_curve(axes: Any, name: str, values: Reals, heights: Reals, label: str, goal: Any) -> None:
    order, goal = np.argsort(values), goal if label == "infidelity" else None
    style = {"color": COLOURS[0], "marker": "o" * (len(values) < 12)}
    axes.plot(values[order], heights[order], **style)
    axes.set_yscale("log" if label == "infidelity" else "linear")
    if goal:
        axes.axhline(goal, color="0.3", linewidth=0.9, linestyle=":", label="goal")
    tidy(axes, "", label, legend=bool(goal))
    axes.set_xlabel(name[:24], parse_math=False)
    axes.locator_params(axis="x", nbins=5)
