"""`shoot`: the boundary-value problem of the continuous equation."""

from dataclasses import replace

import numpy as np

from qgen._errors import InputError, SolveError
from qgen._geometry import geodesics
from qgen._problem.model import Problem, lasting
from qgen._result.result import Result
from qgen._solve.plan import solve
from qgen._transcription.transcription import transcribe

from .equation import checked_span
from .motion import Motion
from .shots import IntrinsicShot, LiftedShot

_GUIDE_STEPS = 800
_MOST_SHOTS = 12  # for each unknown
_DURATION_STEP = 1e-3  # of a free duration, for the action's parabola in it


def shoot(problem: Problem, *, guess: Result | None = None) -> Motion:
    """The continuous path that the problem's grid approximates, by multiple shooting.

    Parameters
    ----------
    problem : Problem
        An intrinsic or a lifted one, whose potential is smooth along the path, and which stays
        below any speed limit.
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
    checked_span(transcribe(problem), None)
    found = solve(replace(problem, tolerance=None), guess=guess)
    if found.problem.free is None:
        return _shot(found.problem, found)
    lower, upper = found.problem.free["duration"]

    def lasting_for(duration: float) -> Motion:
        return _shot(lasting(found.problem, duration, free=None), found)

    if not lower < found.duration < upper:
        return lasting_for(found.duration)
    durations = found.duration * (1 + _DURATION_STEP * np.array([-1, 0, 1]))
    shorter, same, longer = (lasting_for(float(each)).action or 0 for each in durations)
    bend = shorter - 2 * same + longer
    move = _DURATION_STEP * (shorter - longer) / (2 * bend) if bend > 0 else 0
    return lasting_for(min(max(found.duration * (1 + move), lower), upper))


def _shot(problem: Problem, guess: Result) -> Motion:
    from scipy.optimize import least_squares

    form = transcribe(problem)
    multiple = max(1, min(_GUIDE_STEPS, form.most_steps) // form.steps)
    guide = solve(replace(problem, steps=multiple * form.steps), guess=guess)
    longest = geodesics.distance(guide.states[:-1], guide.states[1:]).max()
    if form.space.scale * longest * multiple / form.step > (1 - 1e-6) * (
        form.speed_limit or np.inf
    ):
        raise InputError(
            "speed_limit: the path runs along it, where the equation does not hold, so it cannot "
            "be shot. `tolerance` refines it instead"
        )
    shot = (LiftedShot if form.method == "lifted" else IntrinsicShot)(form, guide)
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
