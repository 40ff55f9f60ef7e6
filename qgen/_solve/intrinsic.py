"""Local solves of the intrinsic action: the smoothest path of the state itself."""

from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from qgen._arrays import Complexes, normalised
from qgen._compile.loader import load
from qgen._emit.catalog import PATHS, PLANNER, STATUSES
from qgen._errors import InputError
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
from .outer_nodes import extended, inner_nodes
from .screening import Screening, coarse_forms, is_worth_screening
from .search import Search

ITERATIONS = 600
_ROUGH_ITERATIONS = 60


class IntrinsicSolver:
    """A problem's compiled planner. Its unknown is the path (K + 1, n + 1).

    Given no chain it has the plan's, and screens a search's starts on a coarse grid.
    """

    def __init__(self, form: Transcription, chain: Chain | None = None) -> None:
        self._form, self.chain, self.guesses = form, chain or plan_chain(form), Guesses(form)
        self._screens, self._compiled = chain is None, load(PLANNER)
        self.planner = self._compiled.Planner(sized_kernel("intrinsic", form).kernel, self.chain)
        self._has_outer_nodes = any(self.chain.has_outer_nodes)

    def first_guess(self, guess: Any) -> Any:
        if guess is not None:
            return self.guesses.resampled(_guessed_path(self._form.space, guess))
        for helper in self._helpers if self.chain.lagrangian else ():
            (found,) = helper.attempts([helper.guesses.geodesic()], bytearray(1), cutoff=np.inf)
            if found.status == "converged":
                return self.guesses.regridded(found.path)
        return self.guesses.geodesic()

    @cached_property
    def _helpers(self) -> list["IntrinsicSolver"]:
        """Whose rough solutions are better starts for a user's Lagrangian than the geodesic.

        Unless it is isotropic its iterations are dear, so the first are done on a coarse grid. And
        the geodesic's velocity jumps at the ends, which can overflow what grows fast with A.
        """
        form, own, geodesic = self._form, self.chain.lagrangian, self.guesses.geodesic()
        helpers = [replace(form, lagrangian=None, speed_limit=None)]
        if own and not own.is_isotropic:
            helpers[:0] = islice(coarse_forms(form, geodesic, must_rank=False), 1)
        return [*map(IntrinsicSolver, helpers)] if self._screens else []

    def explore(self, search: Search, has_guess: bool) -> None:
        screens = self._screens and is_worth_screening(search)
        for form in coarse_forms(self._form, search.best.path) if screens else ():
            coarse = IntrinsicSolver(form)
            first = coarse.guesses.regridded(search.best.path)
            screening = Screening(coarse.attempts, first, search, self.guesses.regridded)
            if screening.is_faithful:
                coarse.extend(screening, has_guess)
                screening.finish()
                return
        self.extend(search, has_guess)

    def extend(self, search: Search, has_guess: bool) -> None:
        """By all the other guesses, on this grid."""
        guesses, budget = self.guesses, search.budget
        search.extend(islice(guesses.routes(), not has_guess, None), budget // 3 + 1)
        search.extend(guesses.wandering(), budget // 8 * 2)
        search.extend(guesses.detours(guesses.geodesic()), budget // 4 + 1)
        search.extend(guesses.detours(search.best.path), budget // 4)
        search.extend(guesses.shaken(search.best.path), budget)

    def job(self, paths: Complexes, iterations: int = ITERATIONS, cutoff: Any = None) -> Any:
        """See Job in qgen/_core/planner.pyx."""
        if self._has_outer_nodes:
            paths = extended(paths, self.chain)
        return self._compiled.Job(self.planner, paths, iterations, cutoff)

    def attempts_of(self, job: Any) -> list[Attempt]:
        paths = job.paths[:, inner_nodes(self.chain)] if self._has_outer_nodes else job.paths
        return [
            Attempt(STATUSES[outcome], path, path, parts, history)
            for path, (outcome, parts, history) in zip(paths, job.ends(), strict=True)
        ]

    def attempts(
        self,
        guesses: list[Any],
        cancelled: bytearray,
        iterations: int = ITERATIONS,
        cutoff: float | None = None,
    ) -> list[Attempt]:
        limit = iterations if cutoff is None else _ROUGH_ITERATIONS
        job = self.job(np.array(guesses, dtype=complex, order="C"), limit, cutoff)
        self._compiled.run_jobs([job], cancelled)
        return self.attempts_of(job)

    def result(self, problem: Problem, attempt: Attempt, starts: int) -> Result:
        labels = "smoothness", *[term.label for term in self.chain.terms]
        outcome = record(self._form, attempt, starts, labels, self.chain.unit)
        return Result(problem, outcome, load(PATHS).horizontal(attempt.path, self._form.start.ket))


def _guessed_path(space: Space, guess: Any) -> Complexes:
    path = guess.states if isinstance(guess, Result) else values.complex_array(guess, "guess")
    is_bloch = space.name == "bloch" and path.shape[1:] == (3,) and not path.imag.any()
    levels = space.levels
    if not (is_bloch or path.shape[1:] == (levels,)) or len(path) < 2 or not path.any(axis=1).all():
        raise InputError(
            f"guess: found shape {path.shape}, want two or more non-zero states of {levels} levels"
        )
    kets = kets_of(normalised(path.real)) if is_bloch else normalised(path)
    return np.asarray(load(PATHS).horizontal(kets, np.array(kets[0])))
