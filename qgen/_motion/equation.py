"""The fourth-order equation of one problem, in scaled time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qgen._compile.loader import load
from qgen._emit.catalog import SOLVER, Kernel
from qgen._errors import SolveError
from qgen._problem import geodesics, landscape, limits, values
from qgen._problem.model import Problem
from qgen._problem.spaces import SPIN, kets_of, normalised
from qgen._problem.values import Complexes, Reals
from qgen._solve.plan import checked_problem
from qgen._solve.terms import Term

from .motion import Motion


def mover(problem: Problem, time_unit: float) -> Any:
    """The problem's compiled potential, for time counted in `time_unit`."""
    space = problem._space
    weight = np.array([time_unit**4 / space.scale**2])
    solver = load(SOLVER)
    terms = solver.TermList(
        [Term.of("potential", summand, weight) for _, summand in problem._summands]
    )
    return solver.Mover(load(Kernel("motion", space.levels - 1)).kernel, terms, space.levels)


def checked_span(problem: Any, steps: Any) -> int:
    """The number of steps of an initial-value problem."""
    if checked_problem(problem).space == "device":
        raise values.refusal("space", "device", '"bloch" or "projective", for a free motion')
    most = limits.MARCHING_SIZE // problem._space.levels**2
    return problem.steps if steps is None else values.whole_number(steps, "steps", 3, most)


def initial_tangents(problem: Problem, acceleration: Any, jerk: Any) -> NDArray[Any]:
    """The start's state and velocity and the two covariant derivatives, in the space's own form."""
    space, state = problem._space, problem.start.state
    if problem.start._is_free:
        raise values.refusal("start.velocity", "free", "a given one, for an initial-value problem")
    given = {"start.velocity": problem.start.velocity, "acceleration": acceleration, "jerk": jerk}
    tangents = (
        0 * state if v is None else space.velocity(v, state, name) for name, v in given.items()
    )
    return np.array([state, *tangents])


class Equation:
    """On CP^n a state is the kets (psi, v, A, B). On the sphere it is the Bloch vector and three
    derivatives. Either is flattened to reals, with time counted in the problem's duration."""

    def __init__(self, problem: Problem, on_sphere: bool) -> None:
        self.problem, self.on_sphere = problem, on_sphere
        self.rates: Callable[[Reals], Reals] = mover(problem, problem.duration).rates
        self._units = problem.duration ** np.arange(4.0)[:, None]

    def pack(self, tangents: NDArray[Any]) -> Reals:
        """From a state, its velocity and its covariant derivatives A and B."""
        scaled = tangents * self._units
        return (_extrinsic(*scaled) if self.on_sphere else scaled).view(float).ravel()

    def project(self, state: Reals) -> Reals:
        """The usual remedy for drift: back onto the constraints, by force."""
        if self.on_sphere:
            return _extrinsic(*_covariant(state.reshape(4, 3))).ravel()
        kets = state.view(complex).reshape(4, -1)
        ket = normalised(kets[0])
        return (
            np.concatenate([ket[None], geodesics.tangent_part(ket, kets[1:])]).view(float).ravel()
        )

    def flow(self, state: Reals, first: float, last: float) -> Any:
        """The solution as a function of time, to about twelve digits."""
        from scipy.integrate import solve_ivp

        solution = solve_ivp(
            lambda _, state: self.rates(np.ascontiguousarray(state)), (first, last), state,
            method="DOP853", dense_output=True, rtol=1e-13, atol=1e-14,
            max_step=0.02,  # or a barrier that is zero outside could be stepped over
        )  # fmt: skip
        if not solution.success:
            time = solution.t[-1] * self.problem.duration
            raise SolveError(
                f"the equation cannot be integrated past t = {time:g}: {solution.message}"
            )
        return solution.sol

    def kets(self, states: Reals) -> Complexes:
        """(count, 4, n + 1): psi, v, A and B, in the problem's time and the Fubini-Study metric."""
        if not self.on_sphere:
            kets = np.ascontiguousarray(states).view(complex).reshape(len(states), 4, -1)
        else:
            point, *tangents = _covariant(states.reshape(-1, 4, 3).swapaxes(0, 1))
            ket = kets_of(point)
            lifts = (np.einsum("ka,aij,kj->ki", tangent, SPIN, ket) / 2 for tangent in tangents)
            kets = np.stack([ket, *lifts], axis=1)
        scaled: Complexes = kets / self._units
        return scaled

    def motion(self, times: Reals, states: Reals, action: float | None = None) -> Motion:
        ket, v, a, b = self.kets(states).swapaxes(0, 1)
        metric = self.problem._space.scale**2
        energy = metric * (np.vecdot(a, a) / 2 - np.vecdot(b, v)).real
        energy -= landscape.potential(self.problem, normalised(ket))
        # <B, X> - <A, DX>, for the horizontal part X of -i G psi.
        twist = 1j * np.vecdot(a, 1j * v).real[:, None] * ket
        pairs = metric * np.stack([b + twist, -a], axis=1), np.stack([ket, v], axis=1)
        lengths = np.linalg.norm(states[:, :3] if self.on_sphere else ket, axis=1)
        return Motion(
            times * self.problem.duration, ket, np.abs(lengths - 1), pairs, energy, action
        )


def _extrinsic(n: Reals, v: Reals, a: Reals, b: Reals) -> Reals:
    return np.array([n, v, a - (v @ v) * n, b - (v @ v) * v - 3 * (v @ a) * n])


def _covariant(derivatives: Reals) -> list[Reals]:
    n = normalised(derivatives[0])
    v, a, j = (vector - np.vecdot(n, vector)[..., None] * n for vector in derivatives[1:])
    return [n, v, a, j + np.vecdot(v, v)[..., None] * v]
