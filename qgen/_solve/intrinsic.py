"""Local solves of the intrinsic action: the smoothest path of the state itself."""

from itertools import islice
from typing import Any

import numpy as np

from qgen._compile.loader import load
from qgen._emit.catalog import SOLVER, Kernel
from qgen._errors import InputError
from qgen._problem import geodesics, limits, values
from qgen._problem.model import Problem
from qgen._problem.spaces import kets_of, normalised
from qgen._problem.targets import Boundary
from qgen._problem.values import Complexes
from qgen._report.result import Result

from . import terms
from .attempts import OUTCOMES, Attempt, record
from .guesses import Guesses
from .search import Search

ITERATIONS = 600
LONGEST_SIGMA = np.sin(limits.STEP_ANGLE) ** 2


class IntrinsicSolver:
    """A problem's compiled planner. Its unknown is the path (K + 1, n + 1)."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        space, ends = problem._space, (problem.start, problem.end)
        self._unit, self._guesses = terms.action_unit(problem), Guesses(problem)
        all_terms = terms.potential_terms(problem, terms.trapezoid(problem), self._unit)
        fixed = np.zeros(problem.steps + 1, dtype=np.uint8)
        for node, stop in problem._stops:
            if stop.weight is None:
                fixed[node] = True
            else:
                weights = terms.at_node(problem, node, stop.weight)
                all_terms.append(
                    terms.distance_term(
                        "targets", problem, space.ket(stop.state), weights, self._unit
                    )
                )
        self._labels = ("smoothness", *(term.label for term in all_terms))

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

    def first_guess(self, guess: Any) -> Complexes:
        if guess is None:
            return self._guesses.geodesic
        return self._guesses.resampled(_guessed_path(self.problem, guess))

    def explore(self, search: Search, has_guess: bool) -> None:
        guesses, budget = self._guesses, search.budget
        search.extend(islice(guesses.routes(), not has_guess, None), budget // 3 + 1)
        search.extend(guesses.detours(guesses.geodesic), budget // 4 + 1)
        search.extend(guesses.detours(search.best.path), budget // 4)
        search.extend(guesses.shaken(search.best.path), budget)

    def attempt(self, guess: Any, cancelled: bytearray, iterations: int = ITERATIONS) -> Attempt:
        path = np.array(guess, dtype=complex, order="C")
        outcome, parts, history, sigma = self.planner.solve(path, iterations, cancelled)
        status = "too_coarse" if sigma > LONGEST_SIGMA else OUTCOMES[outcome]
        return Attempt(status, path, path, parts, history)

    def result(self, attempt: Attempt, starts: int) -> Result:
        outcome = record(self.problem, attempt, starts, self._labels, self._unit)
        return Result(self.problem, outcome, attempt.path)


def ghost(problem: Problem, end: Boundary, side: int) -> Complexes:
    """The state one step beyond an end, at that end's velocity."""
    ket = problem._space.ket(end.state)
    if not end._is_moving:
        return ket
    velocity = problem._space.ket_velocity(end.state, end.velocity)
    return geodesics.exponential(ket, side * problem._step * velocity)


def _guessed_path(problem: Problem, guess: Any) -> Complexes:
    path = guess.states if isinstance(guess, Result) else values.complex_array(guess, "guess")
    is_bloch = problem.space == "bloch" and path.shape[1:] == (3,) and not path.imag.any()
    levels = problem._space.levels
    if not (is_bloch or path.shape[1:] == (levels,)) or len(path) < 2 or not path.any(axis=1).all():
        raise InputError(
            f"guess: found shape {path.shape}, want two or more non-zero states of {levels} levels"
        )
    kets = kets_of(normalised(path.real)) if is_bloch else normalised(path)
    return geodesics.horizontal(kets, kets[0])
