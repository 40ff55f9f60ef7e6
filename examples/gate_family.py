"""A transmon's rotation by any angle, from nine pulses and a spline. In ns and rad/ns.

Each pulse starts from the one before, so all lie in one valley, and their five sines' weights
change smoothly with the angle.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

import qgen

sines = {"kind": "sine", "count": 5}
rotation = qgen.Problem(
    space="device",
    n=2,
    duration=16,
    steps=64,
    parameters={"angle": np.pi / 8},
    drift="-2*pi*0.22*n*(n - 1)/2",
    controls=[
        qgen.Control("(a + adag)/2", name="u", basis=sines),
        qgen.Control("i*(adag - a)/2", name="v", basis=sines),
    ],
    end=qgen.Gate("exp(-i*angle*X/2)", levels=[0, 1], infidelity=1e-8),
)

angles, results = np.linspace(np.pi / 8, np.pi, 9), []
for angle in angles:
    problem = replace(rotation, parameters={"angle": angle})
    results.append(qgen.solve(problem, guess=results[-1] if results else None))
weights = CubicSpline(angles, [[each.coefficients[name] for name in "uv"] for each in results])


def pulse(angle):
    middles = (np.arange(rotation.steps) + 0.5) / rotation.steps
    return np.sin(np.pi * np.outer(middles, np.arange(1, 6))) @ weights(angle).T


def infidelity(angle):
    return qgen.Scan(rotation, pulse(angle), {"angle": [angle]}).infidelities.item()


if __name__ == "__main__":
    between = (angles[1:] + angles[:-1]) / 2
    print(f"worst infidelity half way between the nine angles: {max(map(infidelity, between)):.1e}")
