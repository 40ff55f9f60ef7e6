"""A qubit's paths on the sphere, among their obstacles and conditions."""

from typing import Any

import numpy as np

from qgen._arrays import Reals
from qgen._geometry.bloch import bloch_vectors, likeliest_kets, mixed_bloch_vectors
from qgen._transcription import landscape
from qgen._transcription.transcription import Transcription

from .figures import COLOURS
from .sphere import Sphere, best_view


def draw_scene(axes: Any, form: Transcription, trajectory: Any, paths: dict[str, Reals]) -> None:
    """Of one problem. What changes with the time is shown at its most telling."""
    first = next(iter(paths.values()))
    sphere = Sphere(axes, best_view(np.concatenate(list(paths.values()))))
    node = _telling_node(form, trajectory) if form.is_timed else 0
    time = trajectory.times[node]
    if form.costs:
        label = "potential $V$" + f" at $t$ = {time:.3g}" * form.is_timed
        shading = sphere.potential(form, time)
        axes.figure.colorbar(shading, ax=axes, location="left", shrink=0.6, label=label)
    for (label, path), colour in zip(paths.items(), COLOURS, strict=False):
        sphere.curve(path, label if len(paths) > 1 else None, color=colour, linewidth=2)
    draw_conditions(sphere, form, trajectory.times, [path[0] for path in paths.values()])
    if form.is_timed:
        sphere.mark(first[node], "o", color=COLOURS[0], markersize=7, label=f"$t$ = {time:.3g}")
    if form.end.track is not None:
        mark_end(sphere, bloch_vectors(form.end.kets_at(trajectory.times[-1])))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=4,
                frameon=False, handletextpad=0.3, columnspacing=1)  # fmt: skip


def draw_conditions(sphere: Sphere, form: Transcription, times: Reals, starts: list[Reals]) -> None:
    """All that stays where it is: the conditions, and the tracks of what moves."""
    sphere.tracks(form, times)
    for index, start in enumerate(starts if form.start.is_gate else starts[:1]):
        sphere.mark(start, "o", color=COLOURS[2], markersize=8, label=None if index else "start")
        if form.start.is_gate:
            mark_end(sphere, bloch_vectors(form.end.kets[index]), None if index else "end")
    for index, condition in enumerate(s for s in form.conditions[1:] if not (s.is_gate or s.cost)):
        point = (
            bloch_vectors(condition.ket)
            if condition.density is None
            else mixed_bloch_vectors(condition.density)
        )
        if condition.track is not None:
            sphere.curve(
                bloch_vectors(condition.kets_at(times)), None, color="black", linewidth=0.8
            )
        elif condition is form.end:
            mark_end(sphere, point)
        else:
            sphere.mark(point, "D", color=COLOURS[3], label=None if index else "waypoint")


def mark_end(sphere: Sphere, point: Reals, label: str | None = "end") -> None:
    sphere.mark(point, "*", color="black", markersize=13, label=label)


def _telling_node(form: Transcription, trajectory: Any) -> int:
    """When to show a potential that changes: at the nearest encounter, or where V is highest."""
    kets, times = trajectory.states, trajectory.times
    if form.space.is_open:
        kets = likeliest_kets(kets)
    gaps = [each.distance(kets, times) - each.rim for each in form.obstacles if each.track]
    if gaps:
        return int(np.min(gaps, axis=0).argmin())
    return int(np.nan_to_num(landscape.potential(form, kets, times)).argmax())
