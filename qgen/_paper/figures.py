"""The paper's figures, from real runs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qgen._control.simulation import simulate
from qgen._geometry.bloch import kets_of
from qgen._motion.motion import Motion
from qgen._plot.figures import COLOURS, new_figure, tidy
from qgen._plot.overview import overview
from qgen._plot.sphere import Sphere
from qgen._problem.potentials import Point
from qgen._solve.plan import solve
from qgen._transcription import landscape
from qgen._transcription.transcription import transcribe

from . import scenes


def figures() -> Iterator[tuple[str, Figure]]:
    yield "potential", _potential()
    yield "cubic", _cubic()
    runs = scenes.long_runs()
    errors = {name: run.norm_error for name, run in runs.items()}
    yield "constraint-drift", _drift(runs, errors, r"error of $|n|$, $|\psi|$ or $U^\dagger U$")
    momenta = {name: run.momentum("Z / 2") for name, run in runs.items()}
    changes = {name: np.abs(momentum - momentum[0]) for name, momentum in momenta.items()}
    yield "momentum", _drift(runs, changes, "change of the momentum $J_z$")
    yield "closed-loop", simulate(scenes.horizon()).plot()
    yield "closed-against-open", simulate(scenes.kicked_horizon()).plot()


def _cubic() -> Figure:
    problem = scenes.blocked_cap()
    result, unhindered = solve(problem), solve(replace(problem, potentials=()))
    paths = {"with the cap": result.states, "without it": unhindered.states}
    return overview(transcribe(problem), result, paths)


def _potential() -> Figure:
    radius = 0.393
    figure = new_figure(8, 6.4)
    grid = figure.subplots(2, 2, height_ratios=(3, 2))
    theta = np.linspace(-2 * radius, 2 * radius, 401)
    meridian = kets_of(np.stack([np.sin(theta), 0 * theta, np.cos(theta)], axis=1))
    for (top, bottom), sharpness in zip(grid.T, (2, 6), strict=True):
        problem = scenes.cap(
            potentials=[Point([0, 0, 1], strength=1, radius=radius, sharpness=sharpness)]
        )
        form = transcribe(problem)
        shading = Sphere(top, np.array([0, 0, 1.0])).potential(form)
        top.set_title(f"$N = {sharpness}$")
        bottom.plot(theta, landscape.potential(form, meridian), color=COLOURS[0])
        bottom.vlines([-radius, radius], 0, 1, color="0.5", linestyle=":")
        tidy(bottom, r"angle $\theta$ along a meridian; dotted at $\pm D$", "$V$", legend=False)
    figure.colorbar(shading, ax=grid[0], shrink=0.7, label="potential $V$")
    return figure


def _drift(runs: dict[str, Motion], errors: dict[str, Any], quantity: str) -> Figure:
    figure = new_figure(7, 4.6)
    axes = figure.subplots()
    for (name, error), colour in zip(errors.items(), COLOURS, strict=False):
        worst = np.maximum(np.maximum.accumulate(error), 1e-17)
        is_variational = runs[name].energy is None
        style = (
            {"linewidth": 2.2} if is_variational else {"linestyle": "--" if "," in name else "-"}
        )
        label = f"{name} integrator" if is_variational else name
        axes.loglog(np.arange(1, len(worst)), worst[1:], label=label, color=colour, **style)
    axes.set_ylim(5e-18, 10)
    tidy(axes, "steps of $h = 0.05$", f"greatest {quantity} so far", columns=3)
    return figure
