"""What a pulse does to a device with loss or errors, by QuTiP and none of qgen's formulas."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import qutip
from scipy.optimize import minimize

import qgen

import recompute

OPTIONS = {
    "atol": 1e-13,
    "rtol": 1e-12,
    "method": "dop853",
    "nsteps": 10**6,
    "normalize_output": False,
}


def process(problem: qgen.Problem, controls: Any) -> list[Any]:
    """The superoperator from the start to each node."""
    losses = [qutip.Qobj(np.array(each.operator)) for each in problem.collapse]
    step, maps = problem.duration / problem.steps, [qutip.to_super(qutip.qeye(problem.n + 1))]
    for k, amplitudes in enumerate(controls):
        at = recompute.hamiltonian_of(problem, amplitudes)
        if recompute.is_timed(problem):
            rate = qutip.liouvillian(qutip.QobjEvo(lambda t, at=at: qutip.Qobj(at(t))), losses)
            turn = qutip.propagator(rate, [k * step, (k + 1) * step], options=OPTIONS)[-1]
        else:
            turn = (step * qutip.liouvillian(qutip.Qobj(at(0)), losses)).expm()
        maps.append(turn @ maps[-1])
    return maps


def density(state: Any) -> Any:
    return np.array(state) if state.ndim == 2 else np.outer(state, state.conj())


def choi_state(problem: qgen.Problem, superoperator: Any) -> Any:
    """The images of the start, or of each |j><k| on a gate's levels, over their number."""
    if not isinstance(problem.end, qgen.Gate):
        return superoperator(qutip.Qobj(density(problem.start.state))).full()
    basis = np.eye(problem.n + 1)[list(problem.end.levels)]
    blocks = [[superoperator(qutip.Qobj(np.outer(j, k))).full() for k in basis] for j in basis]
    return np.block(blocks) / len(basis)


def infidelity(problem: qgen.Problem, superoperator: Any, stop: Any = None) -> float:
    stop, reached = stop or problem.end, choi_state(problem, superoperator)
    if getattr(stop, "gate", None) is None:
        if stop.state.ndim == 2:
            return float(np.linalg.norm(reached - stop.state) ** 2 / 2)
        return float(1 - np.vdot(stop.state, reached @ stop.state).real)
    basis = np.eye(problem.n + 1)[list(problem.end.levels)]

    def missed(angles: Any) -> float:
        gate = recompute.z_rotations(angles)[:, None] * stop.gate if len(angles) else stop.gate
        wanted = (gate.T @ basis).ravel() / np.sqrt(len(basis))
        return float(1 - np.vdot(wanted, reached @ wanted).real)

    if not getattr(stop, "up_to", None):
        return missed([])
    starts = np.random.default_rng(0).uniform(-3, 3, (6, len(basis).bit_length() - 1))
    options = {"xatol": 1e-9, "fatol": 1e-16}
    return min(minimize(missed, each, method="Nelder-Mead", options=options).fun for each in starts)


def infidelities(problem: qgen.Problem, controls: Any) -> Any:
    """Of each member."""
    members = recompute.members(problem) if problem.ensemble else [problem]
    return np.array([infidelity(each, process(each, controls)[-1]) for each in members])


def sensitivity(problem: qgen.Problem, controls: Any, name: str, change: float = 1e-4) -> float:
    """The length of the final state's derivative by a parameter, apart from any Z rotations."""

    def final(shift: float) -> Any:
        changed = replace(
            problem, parameters=problem.parameters | {name: problem.parameters[name] + shift}
        )
        return choi_state(changed, process(changed, controls)[-1])

    near, far = (final(k * change) - final(-k * change) for k in (1, 2))
    slope, here = (8 * near - far) / (12 * change), final(0)
    if getattr(problem.end, "up_to", None):
        basis, turns = np.eye(problem.n + 1)[list(problem.end.levels)], []
        qubits = len(basis).bit_length() - 1
        for qubit in range(qubits):
            signs = reduce(np.kron, ([1, -1] if k == qubit else [1, 1] for k in range(qubits)))
            z = np.diag(np.tile(signs @ basis, len(basis)))
            turns.append((1j * (z @ here - here @ z)).ravel())
        turns = np.transpose(turns)
        slope = slope.ravel() - turns @ np.linalg.lstsq(turns, slope.ravel())[0]
    return float(np.linalg.norm(slope))


def confirms(result: qgen.Result) -> bool:
    """That it meets its limits, goal and sensitivities, and reports the right infidelities."""
    problem, controls = result.problem, result.controls
    replayed = infidelities(problem, controls)
    goal = 1 if problem.objective == "infidelity" else problem.end.infidelity or 1e-12
    members = recompute.members(problem) if problem.ensemble else [problem]
    if problem.sensitivity == "coherent":
        members = [replace(member, collapse=()) for member in members]
    return bool(
        recompute.keeps_its_limits(problem, controls)
        and np.allclose(result.infidelities, replayed, 1e-6, 1e-11)
        and replayed.max() <= goal
        and all(
            sensitivity(each, controls, name) < 2e-5
            for each in members
            for name in problem.insensitive
        )
    )
