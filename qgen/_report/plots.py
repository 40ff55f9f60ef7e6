"""A path beside its controls. Figures are made without pyplot, so no backend is chosen."""

import os
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from qgen._problem import values
from qgen._problem.model import Problem
from qgen._problem.spaces import bloch_vectors
from qgen._problem.values import Complexes, Reals

from .export import signals
from .sphere import Sphere, best_view
from .storage import replacing

if TYPE_CHECKING:
    from .closed_loop import ClosedLoop
    from .trajectory import Trajectory

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#333333", "#999933")
_ABOVE = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "columnspacing": 1.2, "frameon": False}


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
    _draw_states(left, trajectory, {"path": trajectory.states})
    _draw_controls(right, trajectory)
    return figure


def loop_overview(loop: "ClosedLoop") -> Figure:
    figure = new_figure(9, 6.6)
    (states, controls), (distances, costs) = figure.subplots(2, 2, height_ratios=(3, 2))
    paths = {"closed loop": loop.states}
    if loop.open_loop_states is not None:
        paths["open loop"] = loop.open_loop_states
    _draw_states(states, loop, paths)
    _draw_controls(controls, loop)
    for (label, path), colour in zip(paths.items(), COLOURS, strict=False):
        distances.semilogy(
            loop.times, np.maximum(loop._distances(path), 1e-16), label=label, color=colour
        )
    tidy(distances, "time", "distance to the end", legend=len(paths) > 1)
    series = {"value $J$": loop.values, "stage cost": loop.stage_costs, "slack": loop.slacks}
    for (label, numbers), colour in zip(series.items(), (COLOURS[0], *COLOURS[2:]), strict=False):
        costs.plot(loop.times[:-1], numbers, label=label, color=colour)
    costs.set_yscale(
        "symlog", linthresh=10 ** np.ceil(np.log10(np.nanmax([1e-300, *abs(loop.values)])) - 3)
    )
    tidy(costs, "time", "cost")
    return figure


def tidy(axes: Any, xlabel: str, ylabel: str, legend: bool = True, columns: int = 4) -> None:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92", linewidth=0.6)
    axes.set_axisbelow(True)
    if legend:
        axes.legend(ncols=columns, **_ABOVE)


def _draw_states(axes: Any, trajectory: "Trajectory", paths: dict[str, Complexes]) -> None:
    problem = trajectory.problem
    if problem.n == 1:
        _draw_sphere(axes, problem, {label: bloch_vectors(path) for label, path in paths.items()})
    else:
        _draw_populations(axes, trajectory)
    if problem.start is None:
        axes.set_xlabel(
            axes.get_xlabel() + rf", from the basis state $|{problem.end.levels[0]}\rangle$"
        )


def _draw_sphere(axes: Any, problem: Problem, paths: dict[str, Reals]) -> None:
    """Paths of one problem, with its obstacles and stops."""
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


def _draw_controls(axes: Any, trajectory: "Trajectory") -> None:
    problem = trajectory.problem
    named = signals(problem, trajectory.hamiltonians, trajectory.controls)
    shown = range(len(named)) if problem.controls else _largest([signal for _, signal in named])
    steps = []
    for index, colour in zip(shown, cycle(COLOURS)):
        style = {"baseline": None, "color": colour, "linewidth": 1.5}
        steps.append(axes.stairs(named[index][1], trajectory.times, **style))
        for bound in (problem.controls and problem.controls[index].bounds) or ():
            if abs(bound) <= 1.5 * np.abs(np.asarray(trajectory.controls)).max():
                axes.axhline(bound, color=colour, linewidth=0.7, linestyle=":")
    quantity = {
        "device": "amplitude",
        "bloch": r"control, for $H = \omega \cdot \sigma / 2$",
        "projective": "largest entries of the Hamiltonian",
    }
    tidy(axes, "time", quantity[problem.space], legend=False)
    legend = axes.legend(steps, ["-"] * len(steps), ncols=4, **_ABOVE)
    # A user's names are set afterwards, as plain text: matplotlib gives $ and _ meanings.
    for text, index in zip(legend.get_texts(), shown, strict=True):
        name = named[index][0]
        text.set(
            text=name[:24] if problem.controls else _as_math(name), parse_math=not problem.controls
        )


def _as_math(name: str) -> str:
    if name.startswith("omega"):
        return f"$\\{name}$"
    part, _, row, column = name.split("_")
    return f"{part.title()} $H_{{{row},{column}}}$"


def _draw_populations(axes: Any, trajectory: "Trajectory") -> None:
    populations = list(trajectory.populations.T)
    colours = dict(zip(_largest(populations), COLOURS, strict=False))
    for level, population in enumerate(populations):
        style: dict[str, Any] = {"color": "0.8", "linewidth": 0.7, "zorder": 1.5}
        if level in colours:
            style = {"color": colours[level], "linewidth": 1.8, "label": rf"$|{level}\rangle$"}
        axes.plot(trajectory.times, population, **style)
    tidy(axes, "time", "population")


def _largest(curves: list[Reals]) -> list[int]:
    """The indices of as many as there are colours."""
    peaks = np.abs(curves).max(axis=1)
    return sorted(np.argsort(-peaks, kind="stable")[: len(COLOURS)].tolist())
