"""Fit a transmon's parameters to measured populations, and design its gate again. In ns and rad/ns.

The measurements are simulated here, with shot noise, on a device that differs from the model.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

import qgen

model = qgen.Problem(
    space="device",
    n=2,
    duration=20,
    steps=40,
    parameters={"detuning": 0, "anharmonicity": -0.22, "gain": 1},
    drift="2*pi*(detuning*n + anharmonicity*n*(n - 1)/2)",
    controls=["gain*(a + adag)/2", "gain*i*(adag - a)/2"],
    end=qgen.Gate("X", levels=[0, 1], infidelity=1e-6),
)
TRUTH = {"detuning": 0.003, "anharmonicity": -0.2, "gain": 0.94}
SHOTS = 20_000

# The infidelity of staying in the ground state is the population that has left it.
staying = replace(model, start="|0>", end="|0>")
random = np.random.default_rng(0)
probes = np.repeat(random.uniform(-0.9, 0.9, (24, 10, 2)), 4, axis=1)


def infidelity(problem, pulse, parameters):
    at = {name: [value] for name, value in parameters.items()}
    return qgen.Scan(problem, pulse, at).infidelities.item()


def excited(parameters):
    return np.array([infidelity(staying, pulse, parameters) for pulse in probes])


measured = random.binomial(SHOTS, excited(TRUTH)) / SHOTS
errors = np.sqrt((measured * (1 - measured) + 1 / SHOTS) / SHOTS)
fit = least_squares(
    lambda values: (excited(dict(zip(TRUTH, values, strict=True))) - measured) / errors,
    [model.parameters[name] for name in TRUTH],
    x_scale=[0.001, 0.01, 0.01],
)
fitted = dict(zip(TRUTH, fit.x, strict=True))

first = qgen.solve(model)
second = qgen.solve(replace(model, parameters=fitted), guess=first)
before, after = (infidelity(model, result.controls, TRUTH) for result in (first, second))

if __name__ == "__main__":
    print(", ".join(f"{name} = {value:.5g}" for name, value in fitted.items()))
    print(f"infidelity on the true device: {before:.1e} before the fit, {after:.1e} after it")
