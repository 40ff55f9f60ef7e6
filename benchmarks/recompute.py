"""Actions recomputed from their definitions, with none of qgen's formulas or kernels.

The tests and the benchmarks both judge results by this module.
"""

import re
from dataclasses import replace
from functools import reduce
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import least_squares

import qgen

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def scale(problem: qgen.Problem) -> int:
    return 2 if problem.space == "bloch" else 1


def ket(problem: qgen.Problem, state: Any) -> Any:
    if problem.space != "bloch":
        return state
    return np.linalg.eigh(np.tensordot(state, PAULI, 1))[1][:, 1]


def velocity(problem: qgen.Problem, end: qgen.Boundary) -> Any:
    """At `ket(problem, end.state)`, in the Fubini-Study metric."""
    here = ket(problem, end.state)
    if end.velocity is None:
        return 0 * here
    if problem.space != "bloch":
        return end.velocity
    return -0.5j * np.tensordot(np.cross(end.state, end.velocity), PAULI, 1) @ here


def angle(span: Any, kets: Any) -> Any:
    """The Fubini-Study distance from kets to a ket, or to the span of orthonormal rows."""
    span = np.atleast_2d(span)
    inside = kets @ span.conj().T @ span
    return np.arctan2(np.linalg.norm(kets - inside, axis=-1), np.linalg.norm(inside, axis=-1))


def log(here: Any, there: Any) -> Any:
    product = np.vdot(here, there)
    chord = (there - product * here) * abs(product) / product
    return chord / np.sinc(angle(here, there) / np.pi)


def potential(problem: qgen.Problem, kets: Any, times: Any = 0.0) -> Any:
    times = np.broadcast_to(times, len(kets))
    heights = (_one_potential(problem, each, kets, times) for each in problem.potentials)
    return sum(heights, 0.0 * kets[:, 0].real)


def grid(problem: qgen.Problem) -> Any:
    return np.linspace(0, problem.duration, problem.steps + 1)


def center_angles(problem: qgen.Problem, center: Any, kets: Any, times: Any) -> Any:
    if not isinstance(center, tuple):
        return angle(ket(problem, center), kets)
    entries = [
        _evaluated(str(entry), {"t": times, **problem.parameters}) + 0 * times for entry in center
    ]
    states = np.transpose(entries) / np.linalg.norm(entries, axis=0)[:, None]
    return np.array([angle(ket(problem, c), k) for c, k in zip(states, kets, strict=True)])


def _arc_angles(corners: Any, kets: Any) -> Any:
    """To the nearest point of each edge, which is found on the Bloch sphere."""

    def bloch(states: Any) -> Any:
        return np.einsum("ki,aij,kj->ka", states.conj(), PAULI, states).real

    points, least = bloch(kets), np.inf
    for first, last in pairwise(bloch(corners)):
        onward = last - (last @ first) * first
        onward /= np.linalg.norm(onward)
        turns = np.clip(np.arctan2(points @ onward, points @ first), 0, np.arccos(first @ last))
        for nearest in (last, np.outer(np.cos(turns), first) + np.outer(np.sin(turns), onward)):
            least = np.minimum(least, np.arcsin(np.linalg.norm(points - nearest, axis=1) / 2))
    return least


def _obstacle_angles(problem: qgen.Problem, each: Any, kets: Any, times: Any) -> Any:
    """A row for each centre. A region may have caps and arcs."""
    if isinstance(each, qgen.Subspace):
        spanning = (
            np.eye(kets.shape[1])[list(each.levels)]
            if each.states is None
            else [ket(problem, state) for state in each.states]
        )
        return angle(np.linalg.qr(np.transpose(spanning))[0].T, kets)[None]
    if isinstance(each, qgen.Region):
        arcs = (np.array([ket(problem, corner) for corner in arc]) for arc in each.arcs)
        angles = [_arc_angles(corners, kets) for corners in arcs]
        for cap in each.caps:
            angles.append(angle(ket(problem, cap["center"]), kets) - cap["angle"] / scale(problem))
        return np.min(angles, axis=0).clip(0)[None]
    centers = each.centers if each.kind == "cover" else [each.center]
    return np.array([center_angles(problem, center, kets, times) for center in centers])


def obstacle_distances(problem: qgen.Problem, each: Any, kets: Any, times: Any) -> Any:
    return scale(problem) * _obstacle_angles(problem, each, kets, times).min(axis=0)


def _one_potential(problem: qgen.Problem, each: Any, kets: Any, times: Any) -> Any:
    if isinstance(each, qgen.Expression):
        return _expression(each, kets, times)
    angles = _obstacle_angles(problem, each, kets, times)
    lengths = 2 * np.sin(angles) ** 2 if each.kind == "axial" else scale(problem) * angles
    with np.errstate(over="ignore", divide="ignore"):
        power = (lengths / each.radius) ** (2 * each.sharpness)
        if each.kind == "bump":
            return np.exp(each.strength - 1 / np.maximum(1 - power, 0)).sum(axis=0)
    return (each.strength / (1 + power)).sum(axis=0)


def _expression(each: qgen.Expression, kets: Any, times: Any) -> Any:
    operators = {f"p{level}": np.diag(row) for level, row in enumerate(np.eye(kets.shape[1]))}
    operators |= dict(zip("xyz", PAULI, strict=True)) if kets.shape[1] == 2 else {}
    operators |= each.observables
    numbers = {name: np.vecdot(kets, kets @ matrix.T).real for name, matrix in operators.items()}
    state = {"psi": kets.T, "rho": kets.T[:, None] * kets.T.conj()}
    return np.real(_evaluated(each.formula, {"t": times, **state, **numbers, **each.parameters}))


def _evaluated(formula: Any, numbers: dict[str, Any]) -> Any:
    """SymPy runs the text that it reads, so this is for trusted formulas only."""
    import sympy

    symbols = {
        name: (sympy.IndexedBase if np.ndim(value) > 1 else sympy.Symbol)(name)
        for name, value in numbers.items()
    }
    words = {"i": sympy.I, "conj": sympy.conjugate, **symbols}
    function = sympy.lambdify(list(symbols.values()), sympy.sympify(formula, locals=words))
    with np.errstate(all="ignore"):
        return function(*numbers.values())


def stops(problem: qgen.Problem) -> list[tuple[int, Any]]:
    step = problem.duration / problem.steps
    between = [(round(waypoint.time / step), waypoint) for waypoint in problem.waypoints]
    return [(0, problem.start), *between, (problem.steps, problem.end)]


def state_costs(problem: qgen.Problem, kets: Any) -> float:
    """The sum of V, and the weighted states."""
    cost = np.trapezoid(potential(problem, kets, grid(problem)), grid(problem))
    for node, stop in stops(problem):
        if stop.weight is not None:
            cost += (
                stop.weight * (scale(problem) * angle(ket(problem, stop.state), kets[node])) ** 2
            )
    return float(cost)


def intrinsic_action(problem: qgen.Problem, kets: Any) -> float:
    step = problem.duration / problem.steps
    bends = [log(kets[k], kets[k + 1]) + log(kets[k], kets[k - 1]) for k in range(1, problem.steps)]
    squares = float(np.sum(np.abs(bends) ** 2)) / 2
    for end, node, inward in ((problem.start, 0, 1), (problem.end, -1, -1)):
        if not isinstance(end.velocity, str):
            wanted = velocity(problem, end) * np.vdot(ket(problem, end.state), kets[node])
            bend = log(kets[node], kets[node + inward]) - inward * step * wanted
            squares += float(np.sum(np.abs(bend) ** 2))
    edges = np.array([angle(*pair) for pair in pairwise(kets)])
    squares += problem.tension * step**2 * float(edges @ edges) / 2
    return scale(problem) ** 2 * squares / step**3 + state_costs(problem, kets)


def replay(result: Any) -> Any:
    """The states that SciPy's exponential of the Hamiltonians leads to."""
    kets, step = [result.states[0]], result.times[1] - result.times[0]
    for unitary in expm(-1j * step * result.hamiltonians):
        kets.append(unitary @ kets[-1])
    return np.array(kets)


def miss(problem: qgen.Problem, kets: Any) -> float:
    """The greatest distance from a state that must be met exactly."""
    exact = [(node, stop) for node, stop in stops(problem) if stop.weight is None]
    return max((float(angle(ket(problem, s.state), kets[node])) for node, s in exact), default=0)


def lifted_action(problem: qgen.Problem, unitaries: Any) -> float:
    """In the body frame."""
    step, identity = problem.duration / problem.steps, np.eye(unitaries.shape[1])
    turns = np.linalg.solve(unitaries[:-1], unitaries[1:])
    generators = 2 / step * np.linalg.solve(turns + identity, turns - identity)
    squares = np.sum(np.abs(np.diff(generators, axis=0)) ** 2) / 2
    for end, index in ((problem.start, 0), (problem.end, -1)):
        if not isinstance(end.velocity, str):
            half = np.outer(velocity(problem, end), ket(problem, end.state).conj())
            wanted = np.linalg.solve(unitaries[index], (half - half.conj().T) @ unitaries[index])
            squares += np.sum(np.abs(generators[index] - wanted) ** 2)
    squares += problem.tension * step**2 * np.sum(np.abs(generators) ** 2) / 2
    kets = unitaries @ ket(problem, problem.start.state)
    return float(scale(problem) ** 2 / 2 * squares / step) + state_costs(problem, kets)


def device_replay(problem: qgen.Problem, controls: Any) -> Any:
    """The unitaries that the controls lead to, by SciPy's exponential or its ODE solver."""
    step, unitaries = problem.duration / problem.steps, [np.eye(problem.n + 1, dtype=complex)]
    if is_timed(problem):
        for k, amplitudes in enumerate(controls):
            hamiltonian = hamiltonian_of(problem, amplitudes)
            unitaries.append(evolve(hamiltonian, unitaries[-1], k * step, step))
    else:
        for turn in expm(-1j * step * hamiltonian_of(problem, controls)(0)):
            unitaries.append(turn @ unitaries[-1])
    return np.array(unitaries)


def is_timed(problem: qgen.Problem) -> bool:
    return bool(re.search(r"\bt\b", problem.hamiltonian or ""))


def hamiltonian_of(problem: qgen.Problem, amplitudes: Any) -> Any:
    """As a function of the time, for one step's amplitudes or for a row of them each."""
    zero = 0 * problem.drift
    operators = np.array([zero if c.operator is None else c.operator for c in problem.controls])
    held = problem.drift + np.tensordot(amplitudes, operators, 1)
    if problem.hamiltonian is None:
        return lambda t: held
    more, rows = function_of(problem, problem.hamiltonian), np.atleast_2d(amplitudes)
    return lambda t: held + np.array([more(t, *row) for row in rows]).reshape(held.shape)


def function_of(problem: qgen.Problem, formula: str) -> Any:
    """Of the time and each control's amplitude."""
    text = f"lambda t, {', '.join(control_names(problem))}: ({formula})"
    return eval(text, _python_names(problem))


def evolve(hamiltonian: Any, unitary: Any, first: float, step: float) -> Any:
    def rate(t: float, entries: Any) -> Any:
        return -1j * (np.asarray(hamiltonian(t)) @ entries.reshape(unitary.shape)).ravel()

    solution = solve_ivp(
        rate, (first, first + step), unitary.ravel(), "DOP853", rtol=1e-12, atol=1e-13
    )
    return solution.y[:, -1].reshape(unitary.shape)


def control_names(problem: qgen.Problem) -> list[str]:
    return [control.name or f"u{j}" for j, control in enumerate(problem.controls)]


def _python_names(problem: qgen.Problem) -> dict[str, Any]:
    """With which Python itself reads a formula, if that adds no number to an operator."""
    dims = problem.dims or [problem.n + 1]
    levels = np.array(list(np.ndindex(*dims))).T
    matrices = {**dict(zip("XYZ", PAULI, strict=True)), **problem.operators}
    return {
        **{name: getattr(np, name) for name in ("sin", "cos", "exp", "sqrt", "tanh", "pi")},
        **{
            name: each.view(np.matrix)
            for name, each in matrices.items()
            if not isinstance(each, str)
        },
        "n": [np.diag(each).view(np.matrix) for each in levels],
        "i": 1j,
        "dag": lambda operator: operator.H,
        **problem.parameters,
    }


def keeps_its_limits(problem: qgen.Problem, controls: Any, ends_at_rest: bool = True) -> bool:
    """Without any tolerance. A formula in t is tried at 21 times in each step."""
    step, names = problem.duration / problem.steps, control_names(problem)
    times = step * (np.arange(len(controls)) + np.linspace(1e-9, 1 - 1e-9, 21)[:, None])

    def value(given: Any) -> Any:
        is_formula = isinstance(given, str)
        return eval(given, _python_names(problem) | {"t": times}) if is_formula else given

    holds = []
    for control, signal in zip(problem.controls, controls.T, strict=True):
        lower, upper = map(value, control.bounds or (-np.inf, np.inf))
        if problem.settle:
            is_played = times < problem.duration - problem.settle
            lower, upper = np.where(is_played, lower, 0), np.where(is_played, upper, 0)
        rests = [
            2 * signal[index]
            for end, index in ((problem.start, 0), (problem.end, -1))[: 1 + ends_at_rest]
            if problem.edges != "free" and getattr(end, "velocity", None) is None
        ]
        jumps = np.abs([*np.diff(signal), *rests])
        holds += [lower <= signal, signal <= upper, jumps <= (control.slew or np.inf) * step]
    for limit in (each for each in problem.limits if each.amplitude is not None):
        members = [names.index(name) for name in limit.controls]
        holds.append(np.linalg.norm(controls[:, members], axis=1) <= value(limit.amplitude))
    return all(np.all(each) for each in holds)


def z_rotations(angles: Any) -> Any:
    """The diagonal of exp(-i angle Z / 2) on each qubit."""
    return reduce(np.kron, (np.exp([-0.5j * angle, 0.5j * angle]) for angle in angles))


def _best_z_rotations(error: Any) -> Any:
    def misses(angles: Any) -> Any:
        return (np.diag(error) - np.exp(1j * angles[0]) * z_rotations(angles[1:])).view(float)

    starts = np.random.default_rng(0).uniform(-3, 3, (8, len(error).bit_length()))
    fits = (least_squares(misses, start, xtol=1e-15, ftol=1e-15, gtol=1e-15) for start in starts)
    return z_rotations(min(fits, key=lambda fit: fit.cost).x[1:])


def device_angle(problem: qgen.Problem, stop: Any, unitary: Any) -> float:
    """How far a unitary is from meeting a waypoint or the end."""
    if getattr(stop, "gate", None) is None:
        return float(angle(stop.state, unitary @ problem.start.state))
    levels = list(problem.end.levels)
    gate = stop.gate
    if getattr(stop, "up_to", None):
        gate = _best_z_rotations(unitary[np.ix_(levels, levels)] @ gate.conj().T)[:, None] * gate
    wanted = np.eye(len(unitary))[:, levels] @ gate
    return float(
        angle(*(matrix.ravel() / np.sqrt(len(levels)) for matrix in (wanted, unitary[:, levels])))
    )


def members(problem: qgen.Problem) -> list[qgen.Problem]:
    """Each as a problem of its own."""
    axes = [
        np.linspace(each["from"], each["to"], each["count"]) if isinstance(each, dict) else each
        for each in problem.ensemble.values()
    ]
    changes = (dict(zip(problem.ensemble, row, strict=True)) for row in product(*axes))
    return [
        replace(problem, parameters=problem.parameters | each, ensemble=None) for each in changes
    ]


def member_infidelities(problem: qgen.Problem, controls: Any) -> Any:
    angles = [
        device_angle(each, each.end, device_replay(each, controls)[-1]) for each in members(problem)
    ]
    return np.sin(angles) ** 2


def meets_its_targets(problem: qgen.Problem, controls: Any) -> bool:
    """On a replay, within the limits. An exact target allows an infidelity of 1e-12."""
    if problem.ensemble:
        return all(meets_its_targets(member, controls) for member in members(problem))
    unitaries = device_replay(problem, controls)
    return keeps_its_limits(problem, controls) and all(
        np.sin(device_angle(problem, stop, unitaries[node])) ** 2
        <= (getattr(stop, "infidelity", None) or 1e-12)
        for node, stop in stops(problem)[1:]
        if stop.weight is None and (problem.objective != "infidelity" or stop is not problem.end)
    )


def device_action(problem: qgen.Problem, controls: Any) -> float:
    step, unitaries = problem.duration / problem.steps, device_replay(problem, controls)
    action = np.sum(np.diff(controls, axis=0) ** 2) / (2 * step)
    action += problem.tension * step * np.sum(controls**2) / 2
    for end, index in ((problem.start, 0), (problem.end, -1)):
        if getattr(end, "velocity", None) is None and problem.edges != "free":
            action += np.sum(controls[index] ** 2) / step
    is_gate = isinstance(problem.end, qgen.Gate)
    firsts = (
        np.eye(len(problem.drift))[list(problem.end.levels)] if is_gate else [problem.start.state]
    )
    for first in firsts:
        action += np.trapezoid(potential(problem, unitaries @ first, grid(problem)), dx=step)
    for node, stop in stops(problem)[1:]:
        if is_gate and stop.gate is None:
            action += stop.weight * np.sum(angle(stop.state, firsts @ unitaries[node].T) ** 2)
        elif stop.weight is not None:
            action += stop.weight * device_angle(problem, stop, unitaries[node]) ** 2
    return float(action)
