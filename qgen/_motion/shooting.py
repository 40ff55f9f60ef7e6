"""`shoot`: the boundary-value problem of the continuous equation."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from qgen._errors import SolveError
from qgen._problem import geodesics, landscape, values
from qgen._problem.model import Problem
from qgen._problem.spaces import normalised
from qgen._problem.values import Complexes, Reals
from qgen._report.result import Result
from qgen._solve.driven import completed
from qgen._solve.plan import solve

from .equation import Equation, checked_span
from .motion import Motion

_GUIDE_STEPS = 800
_MOST_SHOTS = 12  # for each unknown


def shoot(problem: Problem, *, guess: Result | None = None) -> Motion:
    """The continuous path, and its action, that the problem's grid approximates.

    Shooting starts from a discrete solution: `guess`, or else that of `solve`. It needs a path on
    which the potential is smooth, and raises `SolveError` if it cannot meet the conditions.
    """
    from scipy.optimize import least_squares

    checked_span(problem, None)
    if problem.method != "intrinsic":
        raise values.refusal("method", problem.method, '"intrinsic", for shooting')
    found = solve(replace(problem, tolerance=None), guess=guess)
    problem = found.problem
    multiple = max(1, min(_GUIDE_STEPS, problem._most_steps) // problem.steps)
    shot = _Shot(problem, solve(replace(problem, steps=multiple * problem.steps), guess=found))
    fit = least_squares(
        lambda unknowns: shot.fire(unknowns)[1], shot.unknowns, method="lm", x_scale=1.0,
        xtol=1e-14, ftol=1e-14, gtol=1e-14, max_nfev=_MOST_SHOTS * (len(shot.unknowns) + 1),
    )  # fmt: skip
    if not np.abs(fit.fun).max() < 1e-8 * (1 + np.abs(fit.x).max()):
        raise SolveError(
            f"shooting misses its conditions by {np.abs(fit.fun).max():.2g}. The path may lie on a "
            "kink of the potential, or be too unstable to shoot; `tolerance` refines it instead"
        )
    return shot.motion(fit.x)


class _Shot:
    """The unknowns are all four initial kets, and the jump of B at each waypoint.

    Varying the action gives the conditions: A = 0 at a free velocity, and B jumps by minus the
    gradient of weight * d^2 at a weighted state, from and to zero beyond the ends.
    """

    def __init__(self, problem: Problem, guide: Result) -> None:
        self._problem, self._equation = problem, Equation(problem, on_sphere=False)
        self._stops = [(node / problem.steps, stop) for node, stop in problem._stops]
        path, steps = guide.states, guide.problem.steps
        nodes = [round(time * steps) for time, _ in self._stops]
        self._kets = path[nodes]
        self._frames = [completed(ket[None])[:, 1:] for ket in self._kets]
        initial = _derivatives(path[: min(nodes[1], 5) + 1], steps)
        jumps = [
            _derivatives(path[node : node + 6], steps)[2]
            + _derivatives(path[node::-1][:6], steps)[2]
            for node in nodes[1:-1]
        ]
        frames = [self._frames[0]] * 4 + self._frames[1:-1]
        vectors = zip([0 * path[0], *initial, *jumps], frames, strict=True)
        self.unknowns = np.concatenate([vector @ frame.conj() for vector, frame in vectors]).view(
            float
        )

    def fire(self, unknowns: Reals) -> tuple[list[Any], Reals]:
        """Each leg's solution, and by how much the conditions are missed."""
        parts = np.ascontiguousarray(unknowns).view(complex).reshape(-1, self._frames[0].shape[1])
        ket = normalised(self._kets[0] + self._frames[0] @ parts[0])
        state = np.array([ket, *geodesics.tangent_part(ket, parts[1:4] @ self._frames[0].T)])
        legs, misses = [], self._misses(0, state, state[3])
        for index, ((first, _), (last, _)) in enumerate(pairwise(self._stops), start=1):
            legs.append(self._equation.flow(state.view(float).ravel(), first, last))
            state = legs[-1](last).view(complex).reshape(4, -1)
            jump = -state[3]
            if index < len(self._stops) - 1:
                jump = geodesics.tangent_part(state[0], self._frames[index] @ parts[3 + index])
            misses += self._misses(index, state, jump)
            state[3] += jump
        return legs, np.concatenate(misses).view(float)

    def motion(self, unknowns: Reals) -> Motion:
        problem, equation = self._problem, self._equation
        points, weights = np.polynomial.legendre.leggauss(8)
        legs, action, rows = self.fire(unknowns)[0], 0.0, []
        for leg in legs:
            halves = np.diff(leg.ts)[:, None] / 2
            kets = equation.kets(leg((leg.ts[:-1, None] + halves * (1 + points)).ravel()).T)
            cost = problem._space.scale**2 * np.vecdot(kets[:, 2], kets[:, 2]).real / 2
            cost += landscape.potential(problem, kets[:, 0])
            action += problem.duration * float((halves * weights).ravel() @ cost)
        times = np.arange(problem.steps + 1) / problem.steps
        for time in times:
            rows.append(next(leg for leg in legs if time <= leg.t_max)(time))
        motion = equation.motion(times, np.array(rows))
        for node, stop in problem._stops:
            angle = geodesics.distance(motion.states[node], problem._space.ket(stop.state))
            action += (stop.weight or 0) * (problem._space.scale * float(angle)) ** 2
        return replace(motion, action=action)

    def _misses(self, index: int, state: Complexes, jump: Complexes) -> list[Complexes]:
        problem, stop = self._problem, self._stops[index][1]
        ket, velocity, acceleration, _ = state
        wanted = problem._space.ket(stop.state)
        misses = [geodesics.logarithm(ket, wanted)]
        if stop.weight is not None:
            pull = 2 * stop.weight * problem.duration**3
            misses = [(jump - pull * misses[0]) / (1 + pull)]
        if index in (0, len(self._stops) - 1):
            if stop._is_moving:
                given = problem._space.ket_velocity(stop.state, stop.velocity) * problem.duration
                velocity = velocity - given * geodesics.overlap(wanted, ket)
            misses.append(acceleration if stop._is_free else velocity)
        return [miss @ self._frames[index].conj() for miss in misses]


def _derivatives(path: Complexes, steps: int) -> Complexes:
    """v, A and B at the first node, from a polynomial through the nodes' logarithms."""
    powers = np.arange(1, max(2, min(5, len(path))))
    design = np.arange(len(path))[:, None] ** powers
    fit = np.zeros((4, path.shape[1]), dtype=complex)
    fit[: len(powers)] = np.linalg.lstsq(design, geodesics.logarithm(path[0], path))[0]
    derivatives: Complexes = (
        fit[:3] * (np.array([1, 2, 6]) * float(steps) ** np.arange(1, 4))[:, None]
    )
    return derivatives
