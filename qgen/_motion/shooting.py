"""`shoot`: the boundary-value problem of the continuous equation."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals, normalised
from qgen._errors import SolveError, refusal
from qgen._geometry import geodesics
from qgen._geometry.unitaries import completed
from qgen._problem.model import Problem
from qgen._result.result import Result
from qgen._solve.plan import solve
from qgen._transcription.transcription import Transcription, transcribe

from .equation import Equation, checked_span
from .motion import Motion

_GUIDE_STEPS = 800
_MOST_SHOTS = 12  # for each unknown
# Tension makes errors grow as exp(sqrt(tension) t), so a leg ends after this many such times.
_GROWTH_IN_A_LEG = 6
_MOST_LEGS = 50


def shoot(problem: Problem, *, guess: Result | None = None) -> Motion:
    """The continuous path that the problem's grid approximates, by multiple shooting.

    Parameters
    ----------
    problem : Problem
        An intrinsic one, whose potential is smooth along the path.
    guess : Result, optional
        The discrete solution to start from. By default that of `solve`.

    Returns
    -------
    Motion
        At the grid's times, with the continuous action in 1/T^3.

    Raises
    ------
    SolveError
        The boundary conditions cannot be met.

    Examples
    --------
    >>> rest = qgen.Problem(space="bloch", duration=1, start=[0, 0, 1], end=[1, 0, 0])
    >>> round(qgen.shoot(rest).action / (np.pi / 2) ** 2, 8)
    6.0
    """
    from scipy.optimize import least_squares

    checked_span(transcribe(problem), None)
    if problem.method != "intrinsic":
        raise refusal("method", problem.method, '"intrinsic", for shooting')
    found = solve(replace(problem, tolerance=None), guess=guess)
    problem = found.problem
    form = transcribe(problem)
    multiple = max(1, min(_GUIDE_STEPS, form.most_steps) // form.steps)
    shot = _Shot(form, solve(replace(problem, steps=multiple * form.steps), guess=found).states)
    fit = least_squares(
        shot.misses, shot.unknowns, method="lm", x_scale=1.0,
        xtol=1e-14, ftol=1e-14, gtol=1e-14, max_nfev=_MOST_SHOTS * (len(shot.unknowns) + 1),
    )  # fmt: skip
    if not np.abs(fit.fun).max() < 1e-8 * (1 + np.abs(fit.x).max()):
        raise SolveError(
            f"shooting misses its conditions by {np.abs(fit.fun).max():.2g}. The path may lie on a "
            "kink of the potential, or be too unstable to shoot; `tolerance` refines it instead"
        )
    return shot.motion(fit.x)


class _Shot:
    """Multiple shooting. The unknowns are psi, v, A and B at the start of each leg.

    Varying the action gives the conditions. The moment vanishes at a free velocity. The momentum
    is zero beyond the ends, and jumps by minus the gradient of weight * d^2 at a weighted state.
    """

    def __init__(self, form: Transcription, guide: Complexes) -> None:
        self._form, self._equation = form, Equation(form, on_sphere=False)
        steps, multiple = len(guide) - 1, (len(guide) - 1) // form.steps
        legs = min(math.sqrt(form.tension) * form.duration / _GROWTH_IN_A_LEG, _MOST_LEGS)
        nodes = {stop.node * multiple for stop in form.stops}
        cuts = np.linspace(0, steps, math.ceil(legs) + 1).astype(int).tolist()
        nodes |= {cut for cut in cuts if min(abs(cut - node) for node in nodes) > 5}
        knots = sorted(nodes)
        self._times = [knot / steps for knot in knots]
        self._stops = [[s for s in form.stops if s.node * multiple == knot] for knot in knots]
        self._kets = guide[knots]
        self._frames = [completed(ket[None])[:, 1:] for ket in self._kets]
        self._solved: dict[tuple[int, bytes], Any] = {}
        starts = (
            np.array([0 * guide[0], *_derivatives(guide[first : min(last, first + 5) + 1], steps)])
            for first, last in pairwise(knots)
        )
        in_frames = [kets @ frame.conj() for kets, frame in zip(starts, self._frames, strict=False)]
        self.unknowns = np.ravel(in_frames).view(float)

    def misses(self, unknowns: Reals) -> Reals:
        legs, misses = self._legs(unknowns), []
        for index, time in enumerate(self._times):
            sides = [legs[k] if 0 <= k < len(legs) else None for k in (index - 1, index)]
            states = [leg and leg(time).view(complex).reshape(4, -1) for leg in sides]
            misses += [miss @ self._frames[index].conj() for miss in self._misses(index, *states)]
        return np.concatenate(misses).view(float)

    def motion(self, unknowns: Reals) -> Motion:
        form, equation = self._form, self._equation
        points, weights = np.polynomial.legendre.leggauss(8)
        legs, action = self._legs(unknowns), 0.0
        for leg in legs:
            halves = np.diff(leg.ts)[:, None] / 2
            times = (leg.ts[:-1, None] + halves * (1 + points)).ravel()
            lagrangian = equation.densities(times, equation.kets(leg(times).T))[0]
            action += form.duration * float((halves * weights).ravel() @ lagrangian)
        times = np.arange(form.steps + 1) / form.steps
        rows = [next(leg for leg in legs if time <= leg.t_max)(time) for time in times]
        motion = equation.motion(times, np.array(rows))
        for stop in form.stops:
            angle = geodesics.distance(motion.states[stop.node], stop.ket)
            action += (stop.weight or 0) * (form.space.scale * float(angle)) ** 2
        return replace(motion, action=action)

    def _legs(self, unknowns: Reals) -> list[Any]:
        """Each leg's solution. A difference quotient changes one leg, so the others are kept."""
        starts = np.array(unknowns).view(complex).reshape(len(self._times) - 1, 4, -1)
        keys = [(index, start.tobytes()) for index, start in enumerate(starts)]
        for key, start, ket, frame in zip(keys, starts, self._kets, self._frames, strict=False):
            if key not in self._solved:
                moved = normalised(ket + frame @ start[0])
                state = np.array([moved, *geodesics.tangent_part(moved, start[1:] @ frame.T)])
                span = self._times[key[0] : key[0] + 2]
                self._solved[key] = self._equation.flow(state.view(float).ravel(), *span)
        self._solved = {key: self._solved[key] for key in keys}
        return list(self._solved.values())

    def _misses(self, index: int, before: Any, after: Any) -> list[Complexes]:
        """At a knot, from the states that arrive and that leave. An end has only one of them."""
        stops, duration = self._stops[index], self._form.duration
        state = before if after is None else after
        ket, (moment, momentum) = state[0], self._momenta(state)
        if before is None or after is None:
            (end,), jump = stops, -momentum if after is None else momentum
            given = 0 if end.velocity is None else end.velocity * duration
            misses = [moment if end.is_free else state[1] - given * geodesics.overlap(end.ket, ket)]
        else:
            before = before * geodesics.phase(geodesics.overlap(before[0], ket))
            misses = [geodesics.logarithm(ket, before[0]), *(after[1:3] - before[1:3])]
            jump = momentum - self._momenta(before)[1]
        if exact := [stop for stop in stops if stop.weight is None]:
            return [*misses, geodesics.logarithm(ket, exact[0].ket)]
        pulls = [(2 * (stop.weight or 0) * duration**3, stop.ket) for stop in stops]
        jump = jump - sum(pull * geodesics.logarithm(ket, wanted) for pull, wanted in pulls)
        return [*misses, jump / (1 + sum(pull for pull, _ in pulls))]

    def _momenta(self, state: Complexes) -> Complexes:
        momenta: Complexes = self._equation.compiled.conserved(np.array([state]))[1][0]
        return momenta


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
