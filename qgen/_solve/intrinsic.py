"""Local solves of the intrinsic action: the smoothest path of the state itself."""

from typing import Any

import numpy as np

from qgen._compile.loader import load
from qgen._emit.catalog import SOLVER, Kernel
from qgen._problem import geodesics, limits
from qgen._problem.model import Problem
from qgen._problem.targets import Boundary
from qgen._problem.values import Complexes
from qgen._report.result import Record, Result

from . import terms
from .attempts import OUTCOMES, Attempt, message

ITERATIONS = 600
LONGEST_SIGMA = np.sin(limits.STEP_ANGLE) ** 2


class IntrinsicSolver:
    """A problem's compiled planner. Its unknown is the path (K + 1, n + 1)."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        space, ends = problem._space, (problem.start, problem.end)
        all_terms = terms.potential_terms(problem, terms.trapezoid(problem))
        fixed = np.zeros(problem.steps + 1, dtype=np.uint8)
        for node, stop in problem._stops:
            if stop.weight is None:
                fixed[node] = True
            else:
                weights = terms.at_node(problem, node, stop.weight)
                all_terms.append(
                    terms.distance_term("targets", problem, space.ket(stop.state), weights)
                )
        self._labels = ("smoothness", *(term.label for term in all_terms))
        self._unit = terms.action_unit(problem)

        stiffness = np.full(problem.steps + 1, float(problem.steps) ** 3)
        stiffness[[0, -1]] *= [0 if end._is_free else 2 for end in ends]
        solver = load(SOLVER)
        self.planner = solver.Planner(
            load(Kernel("intrinsic", space.levels - 1)).kernel,
            solver.TermList(all_terms),
            stiffness,
            fixed,
            np.array([ghost(problem, problem.start, -1), ghost(problem, problem.end, 1)]),
            [end._is_moving for end in ends],
        )

    def attempt(self, guess: Any, cancelled: bytearray) -> Attempt:
        path = np.array(guess, dtype=complex, order="C")
        outcome, parts, history, sigma = self.planner.solve(path, ITERATIONS, cancelled)
        status = "too_coarse" if sigma > LONGEST_SIGMA else OUTCOMES[outcome]
        return Attempt(status, path, path, parts, history)

    def result(self, attempt: Attempt, starts: int) -> Result:
        text = message(self.problem, attempt)
        record = Record(
            attempt.status, text, starts, self._labels, attempt.parts, attempt.history, self._unit
        )
        return Result(self.problem, record, attempt.path)


def ghost(problem: Problem, end: Boundary, side: int) -> Complexes:
    """The state one step beyond an end, at that end's velocity."""
    ket = problem._space.ket(end.state)
    if not end._is_moving:
        return ket
    velocity = problem._space.ket_velocity(end.state, end.velocity)
    return geodesics.exponential(ket, side * problem._step * velocity)
