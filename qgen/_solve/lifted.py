"""Local solves of the lifted action: the least change of the whole Hamiltonian."""

from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals
from qgen._geometry import geodesics
from qgen._geometry.unitaries import adjoint, cayley_generators, evolution, propagators
from qgen._problem.loops import Loop
from qgen._problem.model import Problem
from qgen._result.result import Result
from qgen._transcription.chain import horizon_chain
from qgen._transcription.control_problem import horizon_problem, plan_problem
from qgen._transcription.lifted import algebra_basis, coordinates_of
from qgen._transcription.transcription import Transcription

from .attempts import Attempt, record
from .choose import for_newton
from .intrinsic import IntrinsicSolver
from .pulse_solver import PulseSolver
from .pulses import resampled
from .search import Search

_FIRST_PENALTY = 300


def cayley_hamiltonians(generators: Complexes, step: float) -> Complexes:
    """H such that exp(-i step H) = cay(-i step generator)."""
    energies, bases = np.linalg.eigh(generators)
    bent = bases * (2 / step * np.arctan(step * energies / 2))[..., None, :]
    hamiltonians: Complexes = bent @ adjoint(bases)
    return hamiltonians


class LiftedSolver:
    """A guess is a complex path of states, or real amplitudes (K, m) in `algebra_basis`.

    Given a loop, it solves for that one's first plan.
    """

    def __init__(self, form: Transcription, loop: Loop | None = None) -> None:
        self._form, self._basis = form, algebra_basis(form.space.levels, form.space.scale)
        self.problem = horizon_problem(form, loop) if loop else plan_problem(form)
        self._solver = PulseSolver(form, self.problem, for_newton(form))
        self._intrinsic = IntrinsicSolver(form, horizon_chain(form, loop) if loop else None)

    def first_guess(self, guess: Any) -> Any:
        if not (
            isinstance(guess, Result)
            and guess.unitaries is not None
            and guess.unitaries.shape[1] == self._form.space.levels
        ):
            return self._intrinsic.first_guess(guess)
        turns = guess.unitaries[1:] @ adjoint(guess.unitaries[:-1])
        generators = 1j * cayley_generators(turns) * len(turns)
        return resampled(self._amplitudes(generators / self._form.duration), self._form.steps)

    def explore(self, search: Search, has_guess: bool) -> None:
        self._intrinsic.extend(search, has_guess)

    def attempts(self, guesses: list[Any], cancelled: bytearray) -> list[Attempt]:
        return [self._attempt(guess, cancelled) for guess in guesses]

    def _attempt(self, guess: Any, cancelled: bytearray) -> Attempt:
        if np.iscomplexobj(guess):  # a few intrinsic iterations smooth a path's corners cheaply
            guess = self._lift(self._intrinsic.attempts([guess], cancelled, iterations=4)[0].path)
        attempt = self._solver.by_newton(guess, _FIRST_PENALTY, cancelled)
        longest = geodesics.distance(attempt.path[:-1], attempt.path[1:]).max()
        return attempt._replace(status="too_coarse") if longest > limits.STEP_ANGLE else attempt

    def result(self, problem: Problem, attempt: Attempt, starts: int) -> Result:
        form = self._form
        generators = np.tensordot(np.nan_to_num(attempt.point), self._basis, 1)
        hamiltonians = cayley_hamiltonians(generators, form.step)
        unitaries = evolution(propagators(hamiltonians, form.step))
        path = unitaries @ form.start.ket
        outcome = record(form, attempt, starts, self.problem.labels, self.problem.unit)
        return Result(problem, outcome, path, hamiltonians, unitaries=unitaries)

    def _amplitudes(self, generators: Complexes) -> Reals:
        return coordinates_of(generators, self._basis, self._form.space.scale)

    def _lift(self, path: Complexes) -> Reals:
        steps = geodesics.logarithm(path[:-1], path[1:])
        angles = np.minimum(np.linalg.norm(steps, axis=1, keepdims=True), limits.STEP_ANGLE)
        factors = np.sinc(angles / (2 * np.pi)) / np.cos(angles / 2)  # cay turns by 2 atan(x / 2)
        velocities = steps * factors / self._form.step
        return self._amplitudes(geodesics.driving_hamiltonian(path[:-1], velocities))
