"""The Bloch sphere in orthographic projection. What lies on the far side is dashed."""

from itertools import groupby
from typing import Any

import numpy as np

from qgen._arrays import Reals, normalised
from qgen._geometry.bloch import bloch_vectors, kets_of
from qgen._transcription import landscape
from qgen._transcription.transcription import Transcription

OBSTACLE_COLOUR = "#c0392b"
_ELEVATIONS = (-50, -35, -20, 15, 25, 35, 50, 65)  # never edge-on to the equator
_POLES = {r"$|0\rangle$": (0, 0, 1), r"$|1\rangle$": (0, 0, -1), "$x$": (1, 0, 0), "$y$": (0, 1, 0)}


def best_view(points: Reals) -> Reals:
    """The direction from which the least of the points is hidden or at the limb."""
    azimuth, elevation = np.meshgrid(np.radians(range(5, 360, 10)), np.radians(_ELEVATIONS))
    views = np.stack(
        [
            np.cos(elevation) * np.cos(azimuth),
            np.cos(elevation) * np.sin(azimuth),
            np.sin(elevation),
        ],
        axis=-1,
    ).reshape(-1, 3)
    scores = np.tanh(3 * views @ points.T).mean(axis=1) - 0.6 * (views[:, 2] - 0.35) ** 2
    best: Reals = views[scores.argmax()]
    return best


class Sphere:
    """Draws on one pair of matplotlib axes."""

    def __init__(self, axes: Any, view: Reals) -> None:
        self.axes = axes
        right = normalised(np.cross([0, 0, 1], view)) if view[:2].any() else np.array([1.0, 0, 0])
        self._basis = np.array([right, np.cross(view, right), view])
        axes.set(xlim=(-1.22, 1.22), ylim=(-1.22, 1.22), aspect="equal")
        axes.set_axis_off()
        turn = np.linspace(0, 2 * np.pi, 241)
        circle = np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=1)
        axes.plot(*circle.T[:2], color="0.3", linewidth=0.9, zorder=3)
        for shift in range(3):
            self.curve(np.roll(circle, shift, axis=1), color="0.65", linewidth=0.5)
        for label, pole in _POLES.items():
            x, y, depth = self._basis @ pole
            if depth < (-0.9 if pole[2] else -0.05):
                continue
            colour, reach = "0.15" if depth > -0.05 else "0.6", np.hypot(x, y)
            axes.plot(x, y, ".", color=colour, markersize=3, zorder=4)
            gap = 1.12 - reach if reach > 0.75 else 0.12  # clear of the outline
            dx, dy = gap * np.array([x, y]) / reach if reach > 0.05 else (0.1, 0.1)
            axes.text(x + dx, y + dy, label, color=colour, ha="center", va="center", zorder=7)

    def curve(self, points: Reals, label: str | None = None, **style: Any) -> None:
        x, y, depth = self._basis @ points.T
        in_front = depth >= -1e-9
        touches_back = np.convolve(~in_front, [1, 1, 1])[1:-1] > 0
        self.axes.plot(np.where(in_front, x, np.nan), y, label=label, zorder=5, **style)
        behind = {**style, "linestyle": (0, (2, 2)), "alpha": 0.55}
        self.axes.plot(np.where(touches_back, x, np.nan), y, zorder=2, **behind)

    def mark(self, point: Reals, marker: str, **style: Any) -> None:
        x, y, depth = self._basis @ point
        alpha = 1 if depth > -0.05 else 0.5
        self.axes.plot(x, y, marker, alpha=alpha, zorder=6, markeredgecolor="white", **style)

    def tracks(self, form: Transcription, times: Reals) -> None:
        """The paths of the centres that move, each with an arrow near its end."""
        fine = np.linspace(0, times[-1], 1001)
        for index, track in enumerate(each.track for each in form.obstacles if each.track):
            points = bloch_vectors(track.kets(fine))
            self.curve(points, None if index else "obstacle", color=OBSTACLE_COLOUR, linewidth=1)
            tail, head = (self._basis @ points[place] for place in (845, 850))
            style = {"arrowstyle": "-|>", "color": OBSTACLE_COLOUR, "shrinkA": 0, "shrinkB": 0}
            self.axes.annotate("", head[:2], tail[:2], arrowprops=style, zorder=5)

    def potential(self, form: Transcription, time: float = 0, rings: int = 140) -> Any:
        """Shade the near side by V, and outline each obstacle. Returns the shading."""
        from matplotlib.colors import LinearSegmentedColormap

        radius, turn = np.meshgrid(
            np.sin(np.linspace(0, np.pi / 2, rings)), np.linspace(0, 2 * np.pi, 18 * rings // 7 + 1)
        )
        x, y, depth = radius * np.cos(turn), radius * np.sin(turn), np.sqrt(1 - radius**2)
        near, far = (kets_of(np.stack([x, y, side * depth], -1) @ self._basis) for side in (1, -1))
        heights = np.ma.masked_invalid(landscape.potential(form, near.reshape(-1, 2), time))
        colours = LinearSegmentedColormap.from_list("potential", ["white", "#f2b5a0", "#d9604c"])
        peak = np.ma.masked_invalid(landscape.potential(form, far.reshape(-1, 2), time)).max()
        shading = self.axes.pcolormesh(
            x, y, heights.reshape(x.shape), cmap=colours, shading="gouraud", rasterized=True,
            vmax=max(heights.max(), peak),
        )  # fmt: skip
        for _, parts in groupby(form.obstacles, lambda each: each.potential):
            obstacles = list(parts)
            for kets, style in ((near, "solid"), (far, "dotted")):
                gap = np.min([each.distance(kets, time) - each.rim for each in obstacles], axis=0)
                if gap.min() < 0 < gap.max():
                    self.axes.contour(
                        x, y, gap, [0], colors=OBSTACLE_COLOUR, linewidths=0.8, linestyles=style
                    )
        return shading
