"""A device's horizon for fatrop, by multiple shooting.

A stage's state is a Bloch vector or a ket, and the amplitudes before it. A qubit turns by
Rodrigues's formula, and a ket by a Taylor series that is just long enough.
"""

import math
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

import qgen

import recompute
from casadi_peer import angle_over_sine, fatrop

_SERIES_ERROR = 1e-8


def _coordinates(kets: Any) -> Any:
    if kets.shape[-1] == 2:
        return np.einsum("...i,aij,...j->...a", kets.conj(), recompute.PAULI, kets).real
    return np.concatenate([kets.real, kets.imag], axis=-1)


def _terms(norm: float) -> int:
    return next(k for k in range(2, 99) if norm**k / math.factorial(k) < _SERIES_ERROR)


def _propagated(generators: Any, u: Any, x: Any, norm: float) -> Any:
    """The generators are h times the drift and the controls' operators, without their traces."""
    factors = [1, *ca.vertsplit(u)]
    if len(generators[0]) == 2:
        axes = np.einsum("aij,kji->ka", recompute.PAULI, generators).real
        axis = sum(factor * ca.DM(each) for factor, each in zip(factors, axes, strict=True))
        sine = versine = 0
        for k in reversed(range(_terms(2 * norm) // 2)):
            sine = 1 / math.factorial(2 * k + 1) - ca.sumsqr(axis) * sine
            versine = 1 / math.factorial(2 * k + 2) - ca.sumsqr(axis) * versine
        return x + sine * ca.cross(axis, x) + versine * ca.cross(axis, ca.cross(axis, x))
    real = [np.block([[each.imag, each.real], [-each.real, each.imag]]) for each in generators]
    rate = sum(f * ca.sparsify(ca.DM(each)) for f, each in zip(factors, real, strict=True))
    reached = x
    for k in reversed(range(1, _terms(norm))):
        reached = x + rate @ reached / k
    return reached


def _squared_distance(x: Any, end: Any) -> Any:
    if len(end) == 2:
        sigma = ca.sumsqr(x - _coordinates(end)) / 4
    else:
        others = np.linalg.svd(end[None])[2][1:]
        sigma = ca.sumsqr(ca.DM(_coordinates(np.vstack([others, 1j * others]))) @ x)
    return sigma * angle_over_sine(sigma) ** 2


class DeviceFatrop:
    """For constant bounds, slews and joint limits, and an end at rest that `hold` keeps."""

    def __init__(self, problem: qgen.Problem, hold: Any, **settings: Any) -> None:
        self._problem, self._hold, self._h = problem, hold, problem.duration / problem.steps
        h, count, levels = self._h, len(hold), problem.n + 1
        matrices = h * np.array([problem.drift, *(each.operator for each in problem.controls)])
        middles = np.linalg.eigvalsh(matrices)[:, [0, -1]].mean(axis=1)
        self._generators = matrices - middles[:, None, None] * np.eye(levels)
        bounds = np.array([each.bounds for each in problem.controls], float)
        corner = np.tensordot([1, *np.abs(bounds).max(axis=1)], self._generators, 1)
        jumps = h * np.array([each.slew or np.inf for each in problem.controls])
        slewed = np.flatnonzero(np.isfinite(jumps)).tolist()
        size = len(_coordinates(problem.end.state))
        states = [ca.SX.sym(f"x{k}", size + count) for k in range(problem.steps + 1)]
        first, unknowns, rows, cost = ca.SX.sym("p", size + count), [], [], 0
        self._slews = slice(2 * (size + count), 2 * (size + count) + len(slewed))
        for k, state in enumerate(states):
            before = state[size:]
            u = ca.SX.sym(f"u{k}", count) if k < problem.steps else ca.DM(hold)
            cost += ca.sumsqr(u - before) / (2 * h)
            unknowns += [(state, -np.inf, np.inf)]
            if k < problem.steps:
                reached = _propagated(self._generators, u, state[:size], np.linalg.norm(corner, 2))
                unknowns += [(u, *bounds.T)]
                rows += [(states[k + 1] - ca.vertcat(reached, u), 0, 0)]
            rows += [(state - first, 0, 0)] * (k == 0)
            rows += [((u - before)[slewed], -jumps[slewed], jumps[slewed])] * bool(slewed)
            for limit in problem.limits if k < problem.steps else ():
                group = [recompute.control_names(problem).index(name) for name in limit.controls]
                rows += [(ca.sumsqr(u[group]), -np.inf, limit.amplitude**2)]
        cost += problem.end.weight * _squared_distance(states[-1][:size], problem.end.state)
        (x, *x_bounds), (g, *g_bounds) = map(_stacked, (unknowns, rows))
        nlp = {"x": x, "p": first, "f": cost, "g": g}
        self._solver = fatrop(nlp, (g_bounds[0] == g_bounds[1]).tolist(), **settings)
        for index, given in enumerate([*x_bounds, *g_bounds], start=2):
            self._solver.inputs[index][:] = given
        self._first_slews = jumps[slewed]

    def restart(self, plan: Any) -> None:
        self._plan, self._applied, self._share = plan, 0 * self._hold, 0.5

    def step(self, ket: Any) -> tuple[Any, float]:
        """From the shifted plan and its states. Returns the amplitudes and the seconds."""
        solver, plan, kets = self._solver, self._plan, [ket]
        for u in plan:
            energies, basis = np.linalg.eigh(np.tensordot([1, *u], self._generators, 1))
            kets.append(basis @ (np.exp(-1j * energies) * (basis.conj().T @ kets[-1])))
        states = np.hstack([_coordinates(np.array(kets)), [self._applied, *plan]])
        stages = np.hstack([states[:-1], plan])
        solver.inputs[0][:], solver.inputs[1][:] = [*stages.ravel(), *states[-1]], states[0]
        solver.inputs[4][self._slews] = -self._share * self._first_slews
        solver.inputs[5][self._slews] = self._share * self._first_slews
        began = perf_counter()
        solver.call()
        seconds = perf_counter() - began
        solved = solver.outputs[0][: stages.size].reshape(stages.shape)[:, states.shape[1] :]
        self._plan, self._applied = np.vstack([solved[1:], self._hold]), solved[0].copy()
        self._share = 1
        return self._applied, seconds


def _stacked(rows: list[tuple[Any, Any, Any]]) -> tuple[Any, Any, Any]:
    lower, upper = (
        np.concatenate([np.broadcast_to(row[side], row[0].numel()) for row in rows])
        for side in (1, 2)
    )
    return ca.vertcat(*(row[0] for row in rows)), lower, upper
