"""The intrinsic action in CasADi, in the quickest form that was found for it.

A state is a point of an affine chart, so there are 2n unknowns at a node and no constraints.
Hessians are exact, and every solve starts where qgen's does.
"""

import os
import subprocess
from pathlib import Path
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np
import sympy as sp

import qgen

import recompute

Vector = tuple[Any, Any]  # real and imaginary parts


def inner(bra: Vector, ket: Vector) -> Vector:
    return (
        ca.dot(bra[0], ket[0]) + ca.dot(bra[1], ket[1]),
        ca.dot(bra[0], ket[1]) - ca.dot(bra[1], ket[0]),
    )


def times(number: Vector, ket: Vector) -> Vector:
    return number[0] * ket[0] - number[1] * ket[1], number[0] * ket[1] + number[1] * ket[0]


def _fidelity(first: Vector, second: Vector) -> Any:
    return ca.sumsqr(ca.vertcat(*inner(first, second)))


def angle_over_sine(sigma: Any) -> Any:
    series = 1 + sigma * (1 / 6 + sigma * (3 / 40 + sigma * 5 / 112))
    return ca.if_else(sigma < 1e-4, series, ca.asin(ca.sqrt(sigma)) / ca.sqrt(sigma), False)


def _squared_distance(first: Vector, second: Vector) -> Any:
    sigma = 1 - _fidelity(first, second)
    return sigma * angle_over_sine(sigma) ** 2


def logarithm(here: Vector, there: Vector) -> Any:
    fidelity, turned = _fidelity(here, there), times(inner(there, here), there)
    chord = ca.vertcat(*turned) - fidelity * ca.vertcat(*here)
    return chord * (angle_over_sine(1 - fidelity) / ca.sqrt(fidelity))


def _constant(ket: Any) -> Vector:
    return ca.DM(ket.real), ca.DM(ket.imag)


class Chart:
    """The kets whose entry `pivot` is 1, with the problem's costs on them."""

    def __init__(self, problem: qgen.Problem, path: Any) -> None:
        self.problem, self.size = problem, 2 * (path.shape[1] - 1)
        self.pivot = int(np.abs(path).min(axis=0).argmax())
        self.step, self.scale = problem.duration / problem.steps, recompute.scale(problem)

    def coordinates(self, kets: Any) -> Any:
        rest = np.delete(kets / kets[..., self.pivot, None], self.pivot, axis=-1)
        return np.concatenate([rest.real, rest.imag], axis=-1)

    def ket(self, point: Any) -> Vector:
        re, im = point[: self.size // 2], point[self.size // 2 :]
        scale = 1 / ca.sqrt(1 + ca.sumsqr(point))
        parts = ([*ca.vertsplit(re)], [*ca.vertsplit(im)])
        parts[0].insert(self.pivot, 1)
        parts[1].insert(self.pivot, 0)
        return ca.vertcat(*parts[0]) * scale, ca.vertcat(*parts[1]) * scale

    def smoothness(self, before: Vector, here: Vector, after: Vector) -> Any:
        bend = logarithm(here, before) + logarithm(here, after)
        return self.scale**2 * ca.sumsqr(bend) / (2 * self.step**3)

    def potential(self, ket: Vector) -> Any:
        """h V, for one point or axial potential, or one SymPy expression in x, y and z."""
        barrier: Any = self.problem.potentials[0]
        if barrier.kind == "expression":
            up, down = ((ket[0][level], ket[1][level]) for level in (0, 1))
            vector = *(2 * part for part in inner(up, down)), 2 * inner(up, up)[0] - 1
            formula = barrier.formula.subs(dict(barrier.parameters))
            return self.step * sp.lambdify(sp.symbols("x y z"), formula, [vars(ca)])(*vector)
        center = _constant(recompute.ket(self.problem, barrier.center))
        square = self.scale**2 * _squared_distance(ket, center)
        if barrier.kind == "axial":
            square = (2 - 2 * _fidelity(ket, center)) ** 2
        power = (square / barrier.radius**2) ** int(barrier.sharpness)
        return self.step * barrier.strength / (1 + power)

    def ghost(self, end: qgen.Boundary, side: int) -> Any:
        velocity = side * self.step * recompute.velocity(self.problem, end)
        angle = np.linalg.norm(velocity)
        ket = (
            np.cos(angle) * recompute.ket(self.problem, end.state)
            + np.sinc(angle / np.pi) * velocity
        )
        return self.coordinates(ket)


class Ipopt:
    """For a plan with exact ends and no waypoints. Its nodes are unrolled into one expression,
    which evaluates fastest, or `mapped` over one function, which is quicker to set up."""

    def __init__(self, problem: qgen.Problem, path: Any, mapped: bool = False) -> None:
        chart = Chart(problem, path)
        points, triple = chart.coordinates(path), ca.SX.sym("z", 3 * chart.size)
        unknowns = (ca.MX if mapped else ca.SX).sym("z", chart.size, problem.steps - 1)
        nodes = ca.horzcat(points[0], unknowns, points[-1])
        kets = [
            chart.ket(nodes[:, k]) if not mapped or not 1 < k < problem.steps - 1 else None
            for k in range(problem.steps + 1)
        ]
        if mapped:
            before, here, after = map(chart.ket, ca.vertsplit(triple, chart.size))
            term = chart.smoothness(before, here, after) + chart.potential(here)
            node = ca.Function("node", [triple], [term], {"cse": True}).map(problem.steps - 1)
            action = ca.sum2(node(ca.vertcat(nodes[:, :-2], nodes[:, 1:-1], nodes[:, 2:])))
        else:
            action = sum(chart.smoothness(*kets[k - 1 : k + 2]) for k in range(1, problem.steps))
            action += sum(map(chart.potential, kets[1:-1]))
        for end, side, (here, inside) in (
            (problem.start, -1, kets[:2]),
            (problem.end, 1, kets[:-3:-1]),
        ):
            action += chart.potential(here) / 2
            if not isinstance(end.velocity, str):
                action += 2 * chart.smoothness(
                    chart.ket(ca.DM(chart.ghost(end, side))), here, inside
                )
        self._set_up(unknowns, action, points)

    def _set_up(self, unknowns: Any, action: Any, points: Any) -> None:
        options = {"print_time": False, "record_time": True}
        ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-8}
        self._solver = ca.nlpsol(
            "plan", "ipopt", {"x": ca.vec(unknowns), "f": action}, {**options, "ipopt": ipopt}
        )
        self._start = points[1:-1].ravel()

    def solve(self) -> tuple[float, float, float]:
        """The action, the solver's seconds, and those of them outside function evaluations."""
        action = float(self._solver(x0=self._start)["f"])
        stats = self._solver.stats()
        assert stats["success"], stats["return_status"]
        evaluating = sum(
            seconds for name, seconds in stats.items() if name.startswith("t_wall_nlp")
        )
        return action, stats["t_wall_total"], stats["t_wall_total"] - evaluating


def node_derivatives(problem: qgen.Problem, path: Any) -> tuple[Any, Any]:
    """A function for one node's gradient and upper Hessian, and its arguments along the path."""
    chart = Chart(problem, path)
    triple = ca.SX.sym("z", 3 * chart.size)
    before, here, after = map(chart.ket, ca.vertsplit(triple, chart.size))
    hessian, gradient = ca.hessian(
        chart.smoothness(before, here, after) + chart.potential(here), triple
    )
    points = chart.coordinates(path)
    function = ca.Function("node", [triple], [gradient, ca.triu(hessian)], {"cse": True})
    return function, np.hstack([points[:-2], points[1:-1], points[2:]])


def compiled(function: Any, folder: Path) -> Any:
    generator = ca.CodeGenerator("peer.c")
    generator.add(function)
    source, library = generator.generate(f"{folder}/"), folder / f"peer{os.urandom(4).hex()}.so"
    subprocess.run(
        ["cc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", library, "-lm"], check=True
    )
    return ca.external(function.name(), str(library))


class Buffered:
    """A call with no conversions, which is CasADi's quickest from Python."""

    def __init__(self, function: Any) -> None:
        self._buffer, self.call = function.buffer()
        self.inputs = [
            np.full(function.nnz_in(i), function.default_in(i)) for i in range(function.n_in())
        ]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for index, array in enumerate(self.inputs):
            self._buffer.set_arg(index, memoryview(array))
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, memoryview(array))


def fatrop(nlp: dict[str, Any], equality: list[bool], **settings: Any) -> Buffered:
    options = {
        "structure_detection": "auto",
        "equality": equality,
        "print_time": False,
        "calc_lam_p": False,
        "oracle_options": {"cse": True},
        "jit": True,
        "compiler": "shell",
        "jit_options": {"flags": ["-O3", "-march=native"], "compiler": "cc"},
        "fatrop": {"print_level": 0, "tol": 1e-8, **settings},
    }
    return Buffered(ca.nlpsol("horizon", "fatrop", nlp, options))


class Fatrop:
    """A horizon with a free end. A stage's state is two nodes, and its control the next one."""

    def __init__(self, problem: qgen.Problem, plan: Any) -> None:
        self.chart = chart = Chart(problem, plan)
        size, steps = chart.size, problem.steps
        states = [ca.SX.sym(f"x{j}", 2 * size) for j in range(steps + 1)]
        first, unknowns, gaps, cost = ca.SX.sym("p", 2 * size), [], [], 0
        for j in range(steps):
            control = ca.SX.sym(f"u{j}", size)
            before, here, after = map(chart.ket, (states[j][:size], states[j][size:], control))
            cost += chart.smoothness(before, here, after) + chart.potential(here)
            unknowns += [states[j], control]
            gaps += [states[j + 1] - ca.vertcat(states[j][size:], control)]
            gaps += [states[0] - first] if j == 0 else []
        target = _constant(recompute.ket(problem, problem.end.state))
        cost += (
            problem.end.weight
            * chart.scale**2
            * _squared_distance(chart.ket(states[-1][size:]), target)
        )
        nlp = {
            "x": ca.vertcat(*unknowns, states[-1]),
            "p": first,
            "f": cost,
            "g": ca.vertcat(*gaps),
        }
        self._solver = fatrop(nlp, [True] * nlp["g"].numel(), mu_init=1e-8)
        self._solver.inputs[4][:] = self._solver.inputs[5][:] = 0
        self._first = self._nodes = np.vstack(
            [chart.ghost(problem.start, -1), chart.coordinates(plan)]
        )

    def restart(self) -> None:
        self._nodes = self._first

    def step(self) -> tuple[float, float]:
        """Solve and shift, as in an undisturbed loop. Returns the value and the seconds."""
        nodes, solver = self._nodes, self._solver
        stages = np.hstack([nodes[:-2], nodes[1:-1], nodes[2:]])
        solver.inputs[0][:] = np.concatenate([stages.ravel(), nodes[-2:].ravel()])
        solver.inputs[1][:] = nodes[:2].ravel()
        began = perf_counter()
        solver.call()
        seconds = perf_counter() - began
        solved = solver.outputs[0][: stages.size].reshape(len(stages), 3, -1)
        self._nodes = np.vstack([solved[0, 1], solved[:, 2], 2 * solved[-1, 2] - solved[-1, 1]])
        return float(solver.outputs[1][0]), seconds
