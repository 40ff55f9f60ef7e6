"""A program written against the first release. It uses every name, and is never rewritten.

It prints what it finds as JSON; answers.json holds what that release printed.
"""

import contextlib
import copy
import io
import json
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import sympy as sp

import qgen

found = {}
shape = {"strength": 60, "radius": 0.3, "sharpness": 3}
ends = {"start": qgen.Boundary([0.6, -0.8, 0], [0, 0, 1], None), "end": [0.2, 0.8, 0.5]}
plan = qgen.Problem(space="bloch", duration=1.5, steps=30, n=1, method="intrinsic", **ends)

x, t, psi = sp.symbols("x t psi")
potentials = {
    "point": qgen.Point([1, 0, 0.2], clearance=0.2, **shape),
    "cover": qgen.Cover([[1, 0, 0.2], [1, 0.3, 0]], **shape),
    "bump": qgen.Bump([1, 0, 0.2], strength=4, radius=0.5),
    "axial": qgen.Axial(center=[1, 0, 0.2], **shape),
    "levels": qgen.Subspace(levels=[0], **shape),
    "states": qgen.Subspace(states=[[1, 0, 0.2]], **shape),
    "region": qgen.Region(
        caps=[{"center": [1, 0, 0], "angle": 0.1}],
        arcs=[[[1, 0, 0], [1, 0, 0.5]]],
        polygons=[[[0, 0, -1], [0.2, 0, -1], [0, 0.2, -1]]],
        **shape,
    ),
    "spaced": qgen.Region(arcs=[[[1, 0, 0], [1, 0, 0.5]]], spacing=0.3, **shape),
    "own names": qgen.Expression(t * x**2 + psi**2, {t: 20}, {psi: "X + Z"}),
    "text": qgen.Expression("rho * x**2 + i**2", parameters={"rho": 9}, observables={"i": "Z"}),
}
for name, potential in potentials.items():
    result = qgen.solve(replace(plan, potentials=[potential]), 12, guess=None, check=True)
    found[name] = [result.action, potential.kind, [list(each) for each in result.approaches]]
kept = result.problem.potentials[0]
found["mappings"] = [json.dumps(kept.parameters), kept.parameters | {"a": 1}, [*kept.observables]]
changed = kept.parameters.copy()
changed["rho"] = 1
found["changed"] = qgen.solve(replace(plan, potentials=replace(kept, parameters=changed))).action

waypoint = qgen.Waypoint(0.5, [1, 0, -0.3], 40)
result = qgen.solve(replace(plan, waypoints=[waypoint], tolerance=1e-2), starts=1)
found["result"] = [
    result.action, result.action_parts, result.status, result.converged, result.message,
    result.starts, result.iterations > 0, result.error_estimate, result.infidelity,
    sorted(result.history), result.controls, result.unitaries, result.problem.steps,
    result.times[-1], result.bloch_vectors[7].tolist(), result.populations[7].tolist(),
    result.states.shape, np.abs(result.hamiltonians[7]).tolist(), isinstance(result, qgen.Result),
]  # fmt: skip
result.save("plan.npz")
result.to_csv("plan.csv")
found["files"] = [
    qgen.load_result("plan.npz").action,
    Path("plan.csv").read_text().splitlines()[0],
    len(result.plot("plan.png").axes),
    result.to_qutip()(0.3).shape,
    pickle.loads(pickle.dumps(result)).action,
    qgen.solve(copy.deepcopy(result.problem), guess=result).action,
]
with ThreadPoolExecutor(2) as pool:
    swept = qgen.solve_many([plan, None], 1, executor=pool, progress=False)
found["sweep"] = [swept[0].action, isinstance(swept[1], qgen.InputError)]

device = qgen.Problem(
    space="device",
    duration=5,
    steps=20,
    drift="Z / 2",
    dims=[2],
    controls=[qgen.Control("X / 2", (-2, 2), "u", [0.3, 0.6]), qgen.Control(operator="Y / 2")],
    end=qgen.Gate("h", [0, 1], None),
)
pulse = qgen.solve(device)
halfway = qgen.Waypoint(2.5, gate="x", weight=1)
soft = qgen.solve(replace(device, waypoints=halfway, end=qgen.Gate("h", weight=10)))
found["device"] = [pulse.infidelity < 1e-12, pulse.controls.shape, pulse.unitaries.shape]
found["soft device"] = [soft.converged, sorted(soft.action_parts)]

motions: dict[str, qgen.Motion] = {
    "shoot": qgen.shoot(plan, guess=qgen.solve(plan)),
    "integrate": qgen.integrate(plan, acceleration=[0, 0, 1], jerk=[0.8, 0.6, 0], steps=20),
    "rk4": qgen.integrate(plan, acceleration=[0, 0, 1], scheme="rk4", project=True),
    "march": qgen.march(plan, acceleration=[0, 0, 1], jerk=[0.8, 0.6, 0], steps=20),
    "nodes": qgen.march(plan, nodes=qgen.solve(plan).states[:4]),
    "lifted": qgen.march(replace(plan, method="lifted"), hamiltonian="X", rate="Y", momentum="Z"),
}
for name, motion in motions.items():
    found[name] = [
        motion.action, motion.times[-1], motion.states.shape, motion.bloch_vectors[-1].tolist(),
        motion.momentum("Z / 2")[-1], motion.norm_error.max(), np.shape(motion.unitaries),
        None if motion.energy is None else motion.energy[-1],
    ]  # fmt: skip
found["lifted plan"] = qgen.solve(replace(plan, method="lifted")).action

settings = qgen.Loop(
    tracking=2, offset_free=True, iterations=30, samples=40, detuning="0.1 * Z", noise=1e-3,
    kicks=[qgen.Kick(0.5, 0.2), qgen.Kick(1, operator="0.1 * X")], seed=3, open_loop=True,
)  # fmt: skip
horizon = replace(
    plan, duration=0.5, steps=10, end=qgen.Boundary([0, 1, 0], weight=25), mpc=settings
)
loop: qgen.ClosedLoop = qgen.simulate(horizon, plant=None)
found["loop"] = [
    loop.values[-1], loop.stage_costs[-1], loop.slacks[-1], loop.iterations.shape, loop.controls,
    str(loop.statuses[-1]), loop.distances[-1], loop.open_loop_states.shape, loop.problem.steps,
]  # fmt: skip
controller = qgen.Controller(horizon)
controller.update(end=[1, 0, 0], potentials=[potentials["axial"].__class__([0, 0, 1], **shape)])
step: qgen.Step = controller.step([0, 1, 0], velocity=[0, 0, 1])
found["step"] = [
    step.status, step.converged, step.value, step.stage_cost, np.isnan(step.slack).item(),
    step.iterations > 0, step.controls, step.prediction.shape, np.abs(step.hamiltonian).tolist(),
    controller.problem.end.weight,
]  # fmt: skip

derived: qgen.Derivation = qgen.derive(replace(plan, potentials=potentials["own names"]))
equations = (*derived.ode, *qgen.derive("point", space="projective").ode, *derived.lifted)
found["derive"] = [
    str(derived.potential), str(derived.gradient), {str(k): v for k, v in derived.values.items()},
    [str(sp.expand(each.lhs - each.rhs)) for each in (*equations, *derived.intrinsic)],
]  # fmt: skip

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    replace(plan, start=qgen.Boundary([0, 0, 1], [1, 0, 1]))
found["warning"] = [each.category is qgen.InputWarning for each in caught]
with contextlib.redirect_stderr(io.StringIO()):
    try:
        qgen.solve(replace(plan, potentials=qgen.Point([0.6, -0.8, 0], clearance=0.2, **shape)))
    except qgen.SolveError as error:
        found["failure"] = [error.result.status, isinstance(error, qgen.QgenError)]
found["build error"] = issubclass(qgen.BuildError, qgen.QgenError)

Path("loop.toml").write_text(
    'space = "bloch"\nduration = 0.5\nsteps = 10\nstart = { state = [0, 0, -1] }\n'
    "end = { state = [0, 0.8, 0.6], weight = 25 }\n"
)
found["load"] = qgen.load("loop.toml").steps
for command in (["solve", "--starts", "2"], ["mpc"]):
    outputs = ["-o", "out.npz", "--csv", "out.csv", "--plot", "out.svg", "--json"]
    run = [sys.executable, "-m", "qgen", *command, "loop.toml", *outputs]
    facts = json.loads(subprocess.run(run, check=True, capture_output=True).stdout)
    found[command[0]] = {key: facts[key] for key in facts.keys() - {"iterations"}}

print(json.dumps(found, sort_keys=True))
