"""GRAPE as an expert would write it: an exact gradient by hand, and SciPy's L-BFGS-B.

Each step is diagonalised, all in one call, and divided differences of the exponential give the
gradient. It stops at the first pulse that meets the goal.
"""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

import qgen


def scan_in_numpy(step: Callable[[Any, Any], Any], first: Any, operands: Any) -> Any:
    found = [first]
    for operand in operands:
        found.append(step(found[-1], operand))
    return np.array(found)


def scan_in_jax(step: Callable[[Any, Any], Any], first: Any, operands: Any) -> Any:
    from jax import lax, numpy

    later = lax.scan(lambda state, operand: (step(state, operand),) * 2, first, operands)[1]
    return numpy.concatenate([first[None], later])


class ExactGrape:
    """`library` is "numpy" or "jax". JAX compiles here, outside the time that is measured."""

    def __init__(self, problem: qgen.Problem, library: str = "numpy") -> None:
        self._goal, self._step = problem.end.infidelity or 1e-8, problem.duration / problem.steps
        self._drift = problem.drift
        self._operators = np.array([control.operator for control in problem.controls])
        if isinstance(problem.end, qgen.Gate):
            self._first = np.eye(len(problem.drift), dtype=complex)[:, list(problem.end.levels)]
            self._wanted = self._first @ problem.end.gate / len(problem.end.levels)
        else:
            self._first, self._wanted = problem.start.state[:, None], problem.end.state[:, None]
        # In units that turn a state by about a radian, so that L-BFGS-B's first step is sound.
        self._unit = 1 / (
            np.sqrt(self._step * problem.duration) * np.linalg.norm(self._operators, 2, (1, 2))
        )
        bounds = np.array([control.bounds or (-np.inf, np.inf) for control in problem.controls]).T
        self._bounds = Bounds(*np.tile(bounds / self._unit, problem.steps))
        self._function = lambda pulse: self._infidelity(np, scan_in_numpy, pulse)
        if library == "jax":
            import jax

            jax.config.update("jax_enable_x64", True)
            self._function = jax.jit(lambda pulse: self._infidelity(jax.numpy, scan_in_jax, pulse))
        self.evaluate(np.zeros(problem.steps * len(self._operators)))

    def evaluate(self, scaled: Any) -> tuple[float, Any]:
        value, gradient = self._function(scaled.reshape(-1, len(self._operators)) * self._unit)
        return float(value), (np.asarray(gradient) * self._unit).ravel()

    def solve(self, start: Any) -> tuple[Any, float]:
        """The pulse, and the seconds that finding it took."""

        def stop_at_goal(intermediate_result: Any) -> None:
            if intermediate_result.fun <= self._goal:
                raise StopIteration

        options = {"maxiter": 5000, "maxfun": 10**5, "maxcor": 30, "ftol": 0, "gtol": 0}
        began = perf_counter()
        found = minimize(
            self.evaluate, (start / self._unit).ravel(), jac=True, method="L-BFGS-B",
            bounds=self._bounds, callback=stop_at_goal, options=options,
        )  # fmt: skip
        return found.x.reshape(start.shape) * self._unit, perf_counter() - began

    def _infidelity(self, xp: Any, scan: Any, pulse: Any) -> tuple[Any, Any]:
        flat = self._operators.reshape(len(self._operators), -1)
        hamiltonians = self._drift + (pulse @ flat).reshape(len(pulse), *self._drift.shape)
        energies, bases = xp.linalg.eigh(self._step * hamiltonians)
        adjoints, halves = bases.conj().swapaxes(1, 2), xp.exp(-0.5j * energies)
        steps = (bases * halves[:, None] ** 2) @ adjoints
        states = scan(lambda state, step: step @ state, self._first, steps)
        costates = scan(lambda bra, step: bra @ step, self._wanted.conj().T, steps[::-1])[::-1]
        overlap = xp.sum(self._wanted.conj() * states[-1])

        gaps = energies[:, :, None] - energies[:, None]
        kets = halves[:, :, None] * (adjoints @ states[:-1])
        bras = costates[1:] @ bases * halves[:, None]
        weights = bases @ (kets @ bras * xp.sinc(gaps / (2 * np.pi))) @ adjoints
        slopes = -1j * self._step * weights.reshape(len(pulse), -1) @ flat.conj().T
        return 1 - abs(overlap) ** 2, -2 * (overlap.conj() * slopes).real
