"""A path as it is travelled, beside its controls."""

import base64
import io
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from qgen._arrays import Complexes
from qgen._files.replacing import replacing
from qgen._geometry.bloch import bloch_vectors, mixed_bloch_vectors
from qgen._problem import values
from qgen._transcription.transcription import Transcription

from .controls import draw_controls
from .figures import COLOURS, new_figure
from .populations import draw_populations
from .scene import draw_conditions, mark_end
from .sphere import Sphere, best_view

_FRAMES_A_SECOND = 12.5
_PAUSE_SECONDS = 1  # on the last frame
_RINGS = 56  # of a shading that is drawn anew in each frame


class Animation(bytes):
    """A GIF, which plays in a notebook."""

    def __repr__(self) -> str:
        return f"<qgen animation: a GIF of {len(self) / 1000:.0f} kB>"

    def _repr_html_(self) -> str:
        content = base64.b64encode(self).decode()
        return f'<img alt="the path in motion" src="data:image/gif;base64,{content}">'


def check_ending(path: str | os.PathLike[str]) -> None:
    values.keyword(Path(path).suffix[1:] or "gif", f"{path}: its ending", ["gif"])


def animation(
    form: Transcription,
    trajectory: Any,
    paths: Complexes,
    seconds: float,
    path: str | os.PathLike[str] | None,
) -> Animation:
    """Of the paths that are tracked: kets, or density matrices."""
    if path is not None:
        check_ending(path)
    form = replace(form, space=form.space._replace(is_open=paths.ndim > 3))
    count = min(round(seconds * _FRAMES_A_SECOND), paths.shape[1])
    nodes = np.linspace(0, paths.shape[1] - 1, count).round().astype(int)
    first, *rest = _frames(form, trajectory, paths, nodes.tolist())
    milliseconds = [1000 * seconds / count] * (count - 1) + [1000 * _PAUSE_SECONDS]
    content = io.BytesIO()
    first.save(content, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0)
    if path is not None:
        with replacing(path) as file:
            file.write(content.getvalue())
    return Animation(content.getvalue())


def _frames(
    form: Transcription, trajectory: Any, paths: Complexes, nodes: list[int]
) -> Iterator[Image.Image]:
    figure, times = new_figure(8, 3.6), trajectory.times
    canvas, grid = FigureCanvasAgg(figure), figure.add_gridspec(1, 2)
    states, draw_node = figure.add_subplot(grid[0]), None
    if form.space.levels == 2:
        draw_node = _on_the_sphere(states, form, times, paths)
    else:
        draw_populations(states, form, times, paths[0])
    draw_controls(figure, grid[1], form, trajectory)
    timed = figure.axes[draw_node is not None :]
    cursors = [axes.axvline(0, color="0.3", linewidth=1) for axes in timed]
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the panels would shake
    fixed = {*states.get_children()}
    for node in nodes:
        for cursor in cursors:
            cursor.set_xdata([times[node]] * 2)
        if draw_node:
            draw_node(node)
        canvas.draw()
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        yield picture.quantize(128, dither=Image.Dither.NONE)
        _clear(states, fixed)


def _clear(axes: Any, kept: set[Any]) -> None:
    for artist in {*axes.get_children()} - kept:
        artist.remove()


def _on_the_sphere(
    axes: Any, form: Transcription, times: Any, paths: Complexes
) -> Callable[[int], None]:
    """Draws what stays, and returns how to add the rest at a node."""
    points = (mixed_bloch_vectors if form.space.is_open else bloch_vectors)(paths)
    sphere = Sphere(axes, best_view(np.concatenate(points)))
    draw_conditions(sphere, form, times, list(points[:, 0]))
    if form.costs and not form.is_timed:
        sphere.potential(form, 0, 2 * _RINGS)
    shades: list[float] = []  # one scale for all frames
    for time in np.linspace(0, times[-1], 9) if form.is_timed else ():
        before = {*axes.get_children()}
        shades += sphere.potential(form, time, _RINGS).get_clim()
        _clear(axes, before)

    def draw_node(node: int) -> None:
        if form.is_timed:
            sphere.potential(form, times[node], _RINGS).set_clim(min(shades), max(shades))
        if form.end.track is not None:
            mark_end(sphere, bloch_vectors(form.end.kets_at(times[node])))
        for path, colour in zip(points, COLOURS, strict=False):
            sphere.curve(path[: node + 1], color=colour, linewidth=2)
            sphere.mark(path[node], "o", color=colour, markersize=9)
        axes.text(-1.2, 1.1, f"$t$ = {times[node]:.3g}")

    return draw_node
