"""Actions recomputed from their definitions, with none of qgen's formulas or kernels.

The tests and the benchmarks both judge results by this module.
"""

from typing import Any

import numpy as np
from scipy.linalg import expm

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


def potential(problem: qgen.Problem, kets: Any) -> Any:
    return sum(
        (_one_potential(problem, each, kets) for each in problem.potentials), 0.0 * kets[:, 0].real
    )


def _one_potential(problem: qgen.Problem, each: Any, kets: Any) -> Any:
    if isinstance(each, qgen.Expression):
        return _expression(each, kets)
    if isinstance(each, qgen.Subspace):
        spanning = (
            np.eye(kets.shape[1])[list(each.levels)]
            if each.states is None
            else [ket(problem, state) for state in each.states]
        )
        spans = [np.linalg.qr(np.transpose(spanning))[0].T]
    else:
        spans = [ket(problem, c) for c in (each.centers if each.kind == "cover" else [each.center])]
    angles = np.array([angle(span, kets) for span in spans])
    lengths = 2 * np.sin(angles) ** 2 if each.kind == "axial" else scale(problem) * angles
    with np.errstate(over="ignore", divide="ignore"):
        power = (lengths / each.radius) ** (2 * each.sharpness)
        if each.kind == "bump":
            return np.exp(each.strength - 1 / np.maximum(1 - power, 0)).sum(axis=0)
    return (each.strength / (1 + power)).sum(axis=0)


def _expression(each: qgen.Expression, kets: Any) -> Any:
    """SymPy runs the text that it reads, so this is for trusted formulas only."""
    import sympy

    operators = {f"p{level}": np.diag(row) for level, row in enumerate(np.eye(kets.shape[1]))}
    operators |= dict(zip("xyz", PAULI, strict=True)) if kets.shape[1] == 2 else {}
    operators |= each.observables
    numbers = {name: np.vecdot(kets, kets @ matrix.T).real for name, matrix in operators.items()}
    numbers |= each.parameters
    symbols = {name: sympy.Symbol(name) for name in numbers}
    formula = sympy.sympify(each.formula, locals=symbols)
    with np.errstate(all="ignore"):
        return sympy.lambdify(list(symbols.values()), formula)(*numbers.values())


def stops(problem: qgen.Problem) -> list[tuple[int, Any]]:
    step = problem.duration / problem.steps
    between = [(round(waypoint.time / step), waypoint) for waypoint in problem.waypoints]
    return [(0, problem.start), *between, (problem.steps, problem.end)]


def state_costs(problem: qgen.Problem, kets: Any) -> float:
    """The sum of V, and the weighted states."""
    cost = np.trapezoid(potential(problem, kets), dx=problem.duration / problem.steps)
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
