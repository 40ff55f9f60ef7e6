"""A path beside its controls."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qgen._arrays import Complexes, Reals
from qgen._geometry.bloch import bloch_vectors, mixed_bloch_vectors
from qgen._transcription.transcription import Transcription

from .controls import draw_controls, extra_panels
from .figures import COLOURS, new_figure, tidy
from .populations import draw_gate, draw_populations, start_label
from .scans import draw_robustness, varied_parameters
from .scene import draw_scene
from .signals import signal_panels

_SIGNAL_HEIGHT = 2.3


def overview(form: Transcription, result: Any, tracked: Any) -> Figure:
    """Of a Result, from its public attributes and the paths of the states that it tracks. Those
    may be a dictionary of paths by their labels."""
    if form.start.is_gate and form.space.levels > 2:
        return _gate_overview(form, result, tracked)
    figure, (states,) = _panels(form, result, [3.9])
    labels = [f"from {start_label(form, ket)}" for ket in form.start.kets]
    if not isinstance(tracked, dict):
        tracked = dict(zip(labels if form.start.is_gate else ["path"], tracked, strict=True))
    _draw_states(states, form, result, tracked)
    return figure


def _gate_overview(form: Transcription, result: Any, tracked: Complexes) -> Figure:
    """The controls, above the populations that each basis state leads to."""
    count = len(form.start.kets)
    across = min(count, 4)
    down = -(-count // across)
    heights = (
        2.5 + 1.1 * extra_panels(form),
        0.4 + 1.7 * down,
        *[_SIGNAL_HEIGHT] * len(signal_panels(form)),
        *[2.4] * bool(varied_parameters(form)),
    )
    figure = new_figure(9, sum(heights))
    grid = figure.add_gridspec(len(heights), height_ratios=heights)
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    draw_controls(above, above.add_gridspec(1)[0], form, result)
    panels = below.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    draw_gate(below, panels, form, result.times, tracked)
    for row, draw in enumerate(signal_panels(form), 2):
        draw(figure.add_subfigure(grid[row]).subplots(), form, result)
    if varied_parameters(form):
        last = figure.add_subfigure(grid[-1])
        draw_robustness(last, last.add_gridspec(1)[0], form, result)
    return figure


def loop_overview(
    form: Transcription, loop: Any, paths: dict[str, Complexes], to_the_end: list[Reals]
) -> Figure:
    figure, (states, distances, costs) = _panels(form, loop, [3.96, 2.64])
    _draw_states(states, form, loop, paths)
    for label, gaps, colour in zip(paths, to_the_end, COLOURS, strict=False):
        distances.semilogy(loop.times, np.maximum(gaps, 1e-16), label=label, color=colour)
    tidy(distances, "time", "distance to the end", legend=len(paths) > 1)
    series = {"value $J$": loop.values, "stage cost": loop.stage_costs, "slack": loop.slacks}
    for (label, numbers), colour in zip(series.items(), (COLOURS[0], *COLOURS[2:]), strict=False):
        costs.plot(loop.times[:-1], numbers, label=label, color=colour)
    greatest = np.abs(loop.values[np.isfinite(loop.values)]).max(initial=1e-300)
    costs.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(greatest) - 3))
    caveat = "\n(a free end allows a negative slack)" * form.end.is_free
    tidy(costs, f"time{caveat}", "cost")
    return figure


def _panels(form: Transcription, trajectory: Any, heights: list[float]) -> tuple[Figure, list[Any]]:
    """Rows of two, whose second panel is the controls. The others are returned. Below them, the
    laboratory's signals, the infidelity against any errors, and the distance to any obstacles that
    move."""
    has_moving = any(each.track is not None for each in form.obstacles)
    has_moving = has_moving and not form.space.is_open
    ratios = heights + [_SIGNAL_HEIGHT] * len(signals := signal_panels(form))
    ratios += [2.4] * bool(varied_parameters(form)) + [2.0] * has_moving
    figure = new_figure(9, sum(ratios))
    grid = figure.add_gridspec(len(ratios), 2, height_ratios=ratios)
    panels = [figure.add_subplot(grid[0, 0])]
    draw_controls(figure, grid[0, 1], form, trajectory)
    panels += (figure.add_subplot(grid[index]) for index in range(2, 2 * len(heights)))
    for row, draw in enumerate(signals, len(heights)):
        draw(figure.add_subplot(grid[row, :]), form, trajectory)
    if varied_parameters(form):
        draw_robustness(figure, grid[len(heights) + len(signals), :], form, trajectory)
    if has_moving:
        _draw_gaps(figure.add_subplot(grid[-1, :]), form, trajectory)
    return figure, panels


def _draw_gaps(axes: Any, form: Transcription, trajectory: Any) -> None:
    pairs = zip(form.obstacles, trajectory.approaches, strict=True)
    moving = [pair for pair in pairs if pair[0].track is not None]
    moving.sort(key=lambda pair: pair[1].distance - pair[1].rim)
    for (obstacle, approach), colour in zip(moving, COLOURS[5:] + COLOURS[1:2], strict=False):
        gaps = form.space.scale * obstacle.distance(trajectory.states, trajectory.times)
        name = f"potential[{approach.potential}]" + f" part {approach.part}" * (approach.part > 0)
        axes.plot(trajectory.times, gaps, color=colour, label=name)
        axes.plot(approach.time, approach.distance, "o", color=colour)
        axes.axhline(approach.rim, color=colour, linewidth=0.8, linestyle=":")
    axes.set_ylim(bottom=0)
    tidy(axes, "time; dotted at the rim, with a dot at the closest approach", "distance")


def _draw_states(
    axes: Any, form: Transcription, trajectory: Any, paths: dict[str, Complexes]
) -> None:
    if form.space.levels == 2:
        vectors = mixed_bloch_vectors if form.space.is_open else bloch_vectors
        draw_scene(axes, form, trajectory, {name: vectors(p) for name, p in paths.items()})
    else:
        states = form.dressed(trajectory.states, trajectory.states.ndim == 2)
        draw_populations(axes, form, trajectory.times, states)
