"""Local solves whose unknowns are the amplitudes of some operators. See templates/driven.pyx.j2."""

from typing import Any, NamedTuple

import numpy as np

from qgen._compile.loader import load
from qgen._emit.catalog import SOLVER, Kernel
from qgen._problem import landscape
from qgen._problem.model import Problem
from qgen._problem.summands import DISTANCE
from qgen._problem.values import Complexes, Reals

from . import terms
from .attempts import OUTCOMES, Attempt

ITERATIONS = 1500


class System(NamedTuple):
    """See Drive in templates/interface.pxi.j2."""

    steps: int
    columns: int
    cayley: bool
    generators: Complexes
    initial: Complexes
    bounds: Reals
    beyond: Reals
    end_stiffness: list[float]


class Target(NamedTuple):
    node: int
    vector: Complexes
    weight: float


def completed(kets: Complexes) -> Complexes:
    """A unitary whose first columns are the orthonormal rows of `kets`."""
    others = np.linalg.svd(kets)[2][len(kets) :]
    return np.ascontiguousarray(np.concatenate([kets, others]).T)


class Drive:
    """H = drift + sum of amplitude * operator, in the kernels' units.

    Those make time run from 0 to 1, and an amplitude of 1 turn a state by at most 4 radians in it.
    """

    def __init__(
        self, problem: Problem, drift: Complexes, operators: Complexes, bounds: Reals, cayley: bool
    ) -> None:
        self.problem = problem
        hamiltonians = np.array([drift, *operators])
        if not cayley:  # the trace is a global phase, and would only lengthen the series
            identity = np.eye(len(drift))
            hamiltonians -= (
                np.trace(hamiltonians, axis1=1, axis2=2)[:, None, None] * identity / len(drift)
            )
        strength = np.abs(np.linalg.eigvalsh(hamiltonians[1:])).max()
        self.amplitude = float(4 / (strength * problem.duration))
        self.unit = self.amplitude**2 / problem.duration
        hamiltonians[1:] *= self.amplitude
        kets = problem._first_kets
        self.system = System(
            problem.steps,
            len(kets),
            cayley,
            -1j * problem._step * hamiltonians,
            completed(kets),
            np.ascontiguousarray(bounds / self.amplitude),
            np.zeros((2, len(operators))),
            [0 if end is not None and end._is_free else 2 for end in (problem.start, problem.end)],
        )
        # At an exact target V is a constant. A kink of it there would fight the multipliers.
        quadrature, self._constants = terms.trapezoid(problem), np.zeros(len(problem._summands))
        for node, stop in problem._stops[1:]:
            if stop.weight is None:
                heights = landscape.heights(problem, problem._wanted_kets(stop)).sum(axis=1)
                self._constants += quadrature[node] * problem._step / self.unit * heights
                quadrature[node] = 0
        self.terms = terms.potential_terms(problem, quadrature, self.unit)
        self.targets: list[Target] = []
        for node, stop in problem._stops[1:]:
            self._add_stop(node, stop)

    @property
    def labels(self) -> tuple[str, ...]:
        return ("smoothness", *(term.label for term in self.terms), "targets")

    def compiled(self) -> Any:
        solver = load(SOLVER)
        kernel = load(Kernel("driven", self.problem._space.levels - 1)).kernel
        distance = load(DISTANCE).kernel
        return solver.Pulser(
            kernel, solver.TermList(self.terms), distance, self.system, self.targets
        )

    def attempt(
        self,
        pulser: Any,
        amplitudes: Reals,
        penalty: float,
        cancelled: bytearray,
        barrier: float = 1e-2,
        iterations: int = ITERATIONS,
    ) -> Attempt:
        """The barrier is finite only strictly within the bounds, so the guess is moved there."""
        lower, upper = self.system.bounds
        margin = 2 * barrier * np.minimum(upper - lower, 1)
        scaled = np.clip(amplitudes / self.amplitude, lower + margin, upper - margin, order="C")
        barrier *= np.isfinite(self.system.bounds).any()
        outcome, parts, history, miss, path = pulser.solve(
            scaled, penalty, barrier, iterations, cancelled
        )
        for index, constant in enumerate(self._constants, start=1):
            parts[index] += float(constant)
        history[:, 0] += self._constants.sum()
        status = OUTCOMES[outcome] if np.isfinite(self._constants).all() else "not_finite"
        return Attempt(status, scaled * self.amplitude, path, parts, history, miss)

    def _add_stop(self, node: int, stop: Any) -> None:
        problem, wanted = self.problem, self.problem._wanted_kets(stop)
        if len(wanted) < self.system.columns:
            weights = terms.at_node(problem, node, stop.weight)
            self.terms.append(
                terms.distance_term("targets", problem, wanted[0], weights, self.unit)
            )
            return
        weight = -1 if stop.weight is None else stop.weight * problem._space.scale**2 / self.unit
        self.targets.append(Target(node, wanted.ravel() / np.sqrt(len(wanted)), weight))


def resampled(amplitudes: Reals, steps: int) -> Reals:
    """Amplitudes (any number, m) over equal steps, at the middles of another number of steps."""
    old, new = ((np.arange(count) + 0.5) / count for count in (len(amplitudes), steps))
    return np.stack([np.interp(new, old, signal) for signal in amplitudes.T], axis=1)
