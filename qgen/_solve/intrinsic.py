"""Local solves of the intrinsic action: the smoothest path of the state itself."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from qgen._compile.loader import load
from qgen._emit.catalog import SOLVER, Kernel
from qgen._errors import InputError
from qgen._problem import geodesics, limits, values
from qgen._problem.model import Problem
from qgen._problem.spaces import kets_of, normalised
from qgen._problem.values import Complexes, Reals
from qgen._report.result import Result

from . import terms
from .attempts import OUTCOMES, Attempt, record
from .guesses import Guesses
from .search import Search

ITERATIONS = 600
LONGEST_SIGMA = np.sin(limits.STEP_ANGLE) ** 2


class Chain(NamedTuple):
    """An action on a chain of nodes. See Chain in templates/interface.pxi.j2."""

    terms: list[terms.Term]
    stiffness: Reals
    fixed: Any
    ghosts: Complexes
    ghost_counts: list[bool]

    def compiled(self) -> Any:
        solver, kernel = load(SOLVER), load(Kernel("intrinsic", self.ghosts.shape[1] - 1)).kernel
        return solver.Planner(kernel, solver.TermList(self.terms), *self[1:])


def plan_chain(problem: Problem) -> Chain:
    unit, ends = terms.action_unit(problem), (problem.start, problem.end)
    all_terms = terms.potential_terms(problem, terms.trapezoid(problem), unit)
    fixed = np.zeros(problem.steps + 1, dtype=np.uint8)
    for node, stop in problem._stops:
        if stop.weight is None:
            fixed[node] = True
        else:
            ket, weights = problem._space.ket(stop.state), terms.at_node(problem, node, stop.weight)
            all_terms.append(terms.distance_term("targets", problem, ket, weights, unit))
    stiffness = np.full(problem.steps + 1, float(problem.steps) ** 3)
    stiffness[[0, -1]] *= [0 if end._is_free else 2 for end in ends]
    return Chain(all_terms, stiffness, fixed, ghosts(problem), [end._is_moving for end in ends])


class IntrinsicSolver:
    """A problem's compiled planner. Its unknown is the path (K + 1, n + 1)."""

    def __init__(self, problem: Problem, chain: Chain | None = None) -> None:
        chain = chain or plan_chain(problem)
        self.problem, self.planner = problem, chain.compiled()
        self._labels = ("smoothness", *(term.label for term in chain.terms))
        self._unit, self._guesses = terms.action_unit(problem), Guesses(problem)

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

    def attempts(
        self, guesses: list[Any], cancelled: bytearray, iterations: int = ITERATIONS
    ) -> list[Attempt]:
        paths, found = np.array(guesses, dtype=complex, order="C"), []
        parts, histories, ends = self.planner.solve(paths, iterations, cancelled)
        for index, (outcome, count, sigma) in enumerate(ends.tolist()):
            status = "too_coarse" if sigma > LONGEST_SIGMA else OUTCOMES[int(outcome)]
            path, history = paths[index].copy(), histories[index, : int(count)].copy()
            found.append(Attempt(status, path, path, parts[index].tolist(), history))
        return found

    def result(self, attempt: Attempt, starts: int) -> Result:
        outcome = record(self.problem, attempt, starts, self._labels, self._unit)
        return Result(self.problem, outcome, attempt.path)


def ghosts(problem: Problem) -> Complexes:
    """The states one step before the start and after the end, at their velocities."""
    space, kets = problem._space, []
    for end, time in ((problem.start, -problem._step), (problem.end, problem._step)):
        ket = space.ket(end.state)
        if end._is_moving:
            ket = geodesics.exponential(ket, time * space.ket_velocity(end.state, end.velocity))
        kets.append(ket)
    return np.array(kets)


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
