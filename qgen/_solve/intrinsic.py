"""Local solves of the intrinsic action: the smoothest path of the state itself."""

from itertools import islice
from typing import Any

import numpy as np

from qgen._arrays import Complexes, normalised
from qgen._compile.loader import load
from qgen._emit.catalog import PLANNER, STATUSES
from qgen._errors import InputError
from qgen._geometry import geodesics
from qgen._geometry.bloch import kets_of
from qgen._problem import values
from qgen._problem.model import Problem
from qgen._problem.spaces import Space
from qgen._result.result import Result
from qgen._transcription.chain import Chain, plan_chain
from qgen._transcription.terms import sized_kernel
from qgen._transcription.transcription import Transcription

from .attempts import Attempt, record
from .guesses import Guesses
from .search import Search

ITERATIONS = 600


class IntrinsicSolver:
    """A problem's compiled planner. Its unknown is the path (K + 1, n + 1)."""

    def __init__(self, form: Transcription, chain: Chain | None = None) -> None:
        self._form, self._chain, self._guesses = form, chain or plan_chain(form), Guesses(form)
        self._labels = ("smoothness", *(term.label for term in self._chain.terms))
        self.planner = load(PLANNER).Planner(sized_kernel("intrinsic", form).kernel, self._chain)

    def first_guess(self, guess: Any) -> Complexes:
        if guess is None:
            return self._guesses.geodesic
        return self._guesses.resampled(_guessed_path(self._form.space, guess))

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
        histories, ends = self.planner.solve(paths, iterations, cancelled)
        for index, (outcome, count, *parts) in enumerate(ends.tolist()):
            path, history = paths[index].copy(), histories[index, : int(count)].copy()
            found.append(Attempt(STATUSES[int(outcome)], path, path, parts, history))
        return found

    def result(self, problem: Problem, attempt: Attempt, starts: int) -> Result:
        outcome = record(self._form, attempt, starts, self._labels, self._chain.unit)
        return Result(problem, outcome, attempt.path)


def _guessed_path(space: Space, guess: Any) -> Complexes:
    path = guess.states if isinstance(guess, Result) else values.complex_array(guess, "guess")
    is_bloch = space.name == "bloch" and path.shape[1:] == (3,) and not path.imag.any()
    levels = space.levels
    if not (is_bloch or path.shape[1:] == (levels,)) or len(path) < 2 or not path.any(axis=1).all():
        raise InputError(
            f"guess: found shape {path.shape}, want two or more non-zero states of {levels} levels"
        )
    kets = kets_of(normalised(path.real)) if is_bloch else normalised(path)
    return geodesics.horizontal(kets, kets[0])
