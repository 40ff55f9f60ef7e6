"""A user's program, written against the second release. It uses what that added to the first."""

import copy
import json
from pathlib import Path

import numpy as np

import qgen

answers = {}

comet = qgen.Point(["cos(2*t - 0.9)", 0, "sin(2*t - 0.9)"], strength=300, radius=0.3)
ends = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0.6, 0.8, 0]}
decay = qgen.Collapse("a/10", strength=100)
plan = qgen.Problem(steps=40, tension=2, potentials=[comet], collapse=[decay], **ends)
path = qgen.solve(plan, seconds=100)
compiled = qgen.kernels(plan)
answers["plan"] = {
    "action": compiled.action(path.states),
    "parts": path.action_parts,
    "potential": float(compiled.potential(path.states[20], t=0.5)),
    "gradient": float(np.linalg.norm(compiled.potential_gradient(path.states[20], t=0.5))),
    "is stationary": bool(np.abs(compiled.residual(path.states)).max() < 1e-6),
    "shapes": [compiled.jacobian(path.states).shape, compiled.frames(path.states).shape],
    "rate": compiled.ode(0, np.ravel([[0, 0, 1], [0.0] * 3, [0] * 3, [0] * 3])).tolist(),
    "film": path.animate("path.gif", seconds=0.2)[:3].decode(),
    "lagrangian": len(qgen.derive(plan).lagrangian) > 0,
}

device = qgen.Problem(
    space="device",
    dims=[2],
    duration=4,
    sample_time=0.2,
    edges="rest",
    parameters={"gain": 1},
    operators={"drive": "X/2"},
    hamiltonian="gain*u*drive",
    controls=[qgen.Control(name="u", slew=5)],
    limits=[qgen.Limit(["u"], 2)],
    ensemble={"gain": [0.99, 1.01]},
    objective="action",
    start="|0>",
    end=qgen.Boundary("|1>", infidelity=1e-2),
)
pulse = qgen.solve(device, 2)
pulse.to_openpulse("pulse.qasm", full_scale=2)
square = qgen.Scan(device, np.full((20, 1), np.pi / 4), {"gain": [0.5, 1]})
answers["device"] = {
    "action": round(pulse.action, 2),
    "members": pulse.members["gain"].tolist(),
    "is met": bool(pulse.infidelities.max() <= 1e-2 >= pulse.scan(gain=[1]).infidelities[0]),
    "duration": pulse.duration,
    "densities": pulse.density_matrices.shape,
    "z angles": pulse.z_angles,
    "square": square.infidelities.tolist(),
    "openpulse": Path("pulse.qasm").read_text().split("\n")[0],
}

horizon = qgen.Problem(
    space="device",
    duration=1,
    steps=10,
    controls=["X/2", "Y/2"],
    start=[1, 0],
    end=qgen.Boundary([0.6, 0.8], weight=20),
)
controller = qgen.Controller(horizon)
controller.update(bounds=[1, 1], limits=[qgen.Limit([0, 1], 1.2)])
step = copy.copy(controller).step(np.diag([0.9, 0.1]), time=2.0, applied=[0, 0])
answers["loop"] = {"time": controller.time, "status": step.status, "value": round(step.value, 3)}

print(json.dumps(answers, indent=1))
