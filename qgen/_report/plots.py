"""A path beside its controls. Figures are made without pyplot, so no backend is chosen."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from qgen._problem import values
from qgen._problem.spaces import SPIN, bloch_vectors
from qgen._problem.values import Reals

from .sphere import Sphere, best_view
from .storage import replacing

if TYPE_CHECKING:
    from .trajectory import Trajectory

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#333333", "#999933")


def new_figure(width: float = 9.0, height: float = 3.9) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def image_format(path: str | os.PathLike[str]) -> str:
    known = FigureCanvasBase.get_supported_filetypes().keys() - {"pgf", "raw", "rgba"}
    return values.keyword(Path(path).suffix[1:] or "png", f"{path}: its ending", sorted(known))


def write_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    kind = image_format(path)
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=200)


def overview(trajectory: "Trajectory") -> Figure:
    figure = new_figure()
    left, right = figure.subplots(1, 2)
    if trajectory.states.shape[1] == 2:
        draw_paths(left, {"path": trajectory})
    else:
        _draw_populations(left, trajectory)
    draw_controls(right, trajectory)
    return figure


def tidy(axes: Any, xlabel: str, ylabel: str, legend: bool = True, columns: int = 4) -> None:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92", linewidth=0.6)
    axes.set_axisbelow(True)
    if legend:
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "columnspacing": 1.2}
        axes.legend(frameon=False, ncols=columns, **above)


def draw_paths(axes: Any, trajectories: dict[str, "Trajectory"]) -> None:
    """Paths of one problem on the Bloch sphere, with its obstacles and stops."""
    problem = next(iter(trajectories.values())).problem
    paths = {label: each.bloch_vectors for label, each in trajectories.items()}
    sphere = Sphere(axes, best_view(np.concatenate(list(paths.values()))))
    if problem.potentials:
        shading = sphere.potential(problem)
        axes.figure.colorbar(shading, ax=axes, location="left", shrink=0.6, label="potential $V$")
    for (label, path), colour in zip(paths.items(), COLOURS, strict=False):
        sphere.curve(path, label if len(paths) > 1 else None, color=colour, linewidth=2)
    sphere.mark(next(iter(paths.values()))[0], "o", color=COLOURS[2], markersize=8, label="start")
    stops = [stop for _, stop in problem._stops[1:] if getattr(stop, "state", None) is not None]
    for index, stop in enumerate(stops):
        point = bloch_vectors(problem._space.ket(stop.state))
        if stop is problem.end:
            sphere.mark(point, "*", color="black", markersize=13, label="end")
        else:
            sphere.mark(point, "D", color=COLOURS[3], label=None if index else "waypoint")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=4, frameon=False,
                handletextpad=0.3, columnspacing=1)  # fmt: skip


def draw_controls(axes: Any, trajectory: "Trajectory") -> None:
    signals, quantity = _signals(trajectory)
    for index, (label, signal) in enumerate(signals.items()):
        colour = COLOURS[index % len(COLOURS)]
        axes.stairs(
            signal, trajectory.times, baseline=None, label=label, color=colour, linewidth=1.5
        )
    tidy(axes, "time", quantity)


def _signals(trajectory: "Trajectory") -> tuple[dict[str, Reals], str]:
    hamiltonians = trajectory.hamiltonians
    levels = hamiltonians.shape[1]
    if levels == 2:
        rates = np.einsum("aij,kji->ak", SPIN, hamiltonians).real
        signals = {rf"$\omega_{axis}$": rate for axis, rate in zip("xyz", rates, strict=True)}
        return signals, r"control, for $H = \omega \cdot \sigma / 2$"
    entries = {
        f"{name} $H_{{{row},{column}}}$": part(hamiltonians[:, row, column])
        for row in range(levels)
        for column in range(row, levels)
        for name, part in (("Re", np.real), ("Im", np.imag))
    }
    return _largest(entries), "largest entries of the Hamiltonian"


def _draw_populations(axes: Any, trajectory: "Trajectory") -> None:
    levels = {rf"$|{level}\rangle$": row for level, row in enumerate(trajectory.populations.T)}
    largest = _largest(levels)
    for label in levels.keys() - largest.keys():
        axes.plot(trajectory.times, levels[label], color="0.8", linewidth=0.7)
    for (label, population), colour in zip(largest.items(), COLOURS, strict=False):
        axes.plot(trajectory.times, population, label=label, color=colour, linewidth=1.8)
    tidy(axes, "time", "population")


def _largest(signals: dict[str, Reals]) -> dict[str, Reals]:
    """As many as there are colours, in their given order, without those that vanish."""
    peaks = {label: np.abs(signal).max() for label, signal in signals.items()}
    kept = sorted(peaks, key=lambda label: -peaks[label])[: len(COLOURS)]
    floor = 1e-9 * peaks[kept[0]]
    return {label: signals[label] for label in signals if label in kept and peaks[label] >= floor}
