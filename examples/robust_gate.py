"""A robust X gate on a transmon beside a calibrated DRAG pulse, in ns and rad/ns.

Run it with a path for the picture.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

import qgen

robust = qgen.load(Path(__file__).parent / "problems" / "robust-x.toml")
short = replace(robust, duration=20, ensemble=None)


def drag(knobs):
    """A cosine pulse with its amplitude, its derivative's share and its detuning to calibrate."""
    amplitude, share, detuning = knobs
    times = (np.arange(short.steps) + 0.5) * short.duration / short.steps
    rate = 2 * np.pi / short.duration
    envelope = 1 - np.cos(rate * times) + 1j * share * rate * np.sin(rate * times)
    drive = amplitude * envelope * np.exp(1j * detuning * (times - short.duration / 2))
    return np.column_stack([drive.real, drive.imag])


def miscalibration(knobs):
    return np.log(qgen.Scan(short, drag(knobs), {"gain": [0]}).infidelities[0])


def scan(problem, pulse, name, values):
    """With loss only if its time is scanned. T2 is equal to T1."""
    if name == "T1":
        collapse = ["a/sqrt(T1)", "n/sqrt(T1)"]
        problem = replace(problem, parameters=problem.parameters | {"T1": 1e5}, collapse=collapse)
    return qgen.Scan(problem, pulse, {name: values}).infidelities


calibrated = minimize(miscalibration, [np.pi / short.duration, 0.3, 0.001], method="Nelder-Mead")
pulses = {
    "robust, 60 ns": (robust, qgen.solve(robust).controls, "#0072b2"),
    "DRAG, 20 ns": (short, drag(calibrated.x), "#e69f00"),
}

print("| pulse | no error | 3% of amplitude | 1 MHz | T1 = T2 = 100 µs |\n|---|---|---|---|---|")
for label, (problem, pulse, _) in pulses.items():
    errors = ("gain", [0]), ("gain", [-0.03, 0.03]), ("delta", [-1e-3, 1e-3]), ("T1", [1e5])
    print(f"| {label} |", *(f"{scan(problem, pulse, *each).max():.1e} |" for each in errors))

figure = Figure(figsize=(9, 5.6), layout="constrained")
shapes, *panels = figure.subplots(2, 2).ravel()
errors = [
    ("gain", np.linspace(-0.05, 0.05, 81), 100, "amplitude error (%)"),
    ("delta", np.linspace(-2e-3, 2e-3, 81), 1e3, "detuning (MHz)"),
    ("T1", np.geomspace(1e4, 1e7, 13), 1e-3, "$T_1 = T_2$ (µs)"),
]
for label, (problem, pulse, colour) in pulses.items():
    times = np.linspace(0, problem.duration, problem.steps + 1)
    for signal, style in zip(1e3 * pulse.T / (2 * np.pi), ("-", "--"), strict=True):
        shapes.stairs(signal, times, baseline=None, color=colour, linestyle=style)
    for axes, (name, values, unit, title) in zip(panels, errors, strict=True):
        axes.semilogy(unit * values, scan(problem, pulse, name, values), color=colour, label=label)
        axes.set(xlabel=title, ylabel="infidelity", ylim=(1e-7, 1e-2))
shapes.set(xlabel="time (ns)", ylabel="I, and Q dashed (MHz)")
panels[-1].set_xscale("log")
figure.legend(
    *panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "robust-gate.png", dpi=110)
