"""`integrate`: the initial-value problem of the continuous equation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qgen._arrays import Reals
from qgen._errors import InputError
from qgen._geometry.geodesics import driving_hamiltonian
from qgen._problem import values
from qgen._problem.model import Problem
from qgen._transcription.transcription import transcribe

from .equation import Equation, IntrinsicEquation, checked_span, initial_tangents
from .lifted_equation import LiftedEquation, initial_hamiltonians
from .motion import Motion

Rates = Callable[[float, Reals], Reals]


def _midpoint(rates: Rates, time: float, state: Reals, step: float) -> Reals:
    return state + step * rates(time + step / 2, state + step / 2 * rates(time, state))


def _runge_kutta(rates: Rates, time: float, state: Reals, step: float) -> Reals:
    first = rates(time, state)
    second = rates(time + step / 2, state + step / 2 * first)
    third = rates(time + step / 2, state + step / 2 * second)
    mean: Reals = (first + 2 * (second + third) + rates(time + step, state + step * third)) / 6
    return np.asarray(state + step * mean)


_FIXED_STEP = {"rk2": _midpoint, "rk4": _runge_kutta}


def integrate(
    problem: Problem,
    *,
    acceleration: Any = None,
    jerk: Any = None,
    steps: int | None = None,
    scheme: str = "dop853",
    project: bool = False,
    hamiltonian: Any = None,
    rate: Any = None,
    momentum: Any = None,
) -> Motion:
    """Follow the continuous equation of the problem's `method` and `lagrangian` from the start.

    By default that is D^3 v + R(Dv, v)v - tension Dv + grad V = 0.

    Parameters
    ----------
    problem : Problem
        Gives the start, the grid and the potential. Its end plays no part.
    acceleration, jerk : array_like, optional
        The covariant derivatives Dv and D^2 v, in 1/T^2 and 1/T^3. Each is given like a velocity
        at `problem.start.state`, and is zero by default. The lifted method starts from their
        horizontal lift.
    steps : int, optional
        How many of the problem's steps to go. By default its duration.
    scheme : {"dop853", "rk2", "rk4"}, default "dop853"
        The first gives about twelve digits. The others step on the problem's grid, are here for
        comparison, and give NaN from where they blow up.
    project : bool, default False
        Put "rk2" or "rk4" back on the sphere, or among the unitaries, after each step.
    hamiltonian, rate, momentum : array_like or str, optional
        Lifted initial data, as for `march`, in place of `acceleration` and `jerk`.

    Returns
    -------
    Motion
        At the grid's times, with its energy.

    Examples
    --------
    >>> rest = qgen.Problem(space="bloch", duration=1, start=[0, 0, 1], end=[1, 0, 0])
    >>> motion = qgen.integrate(rest, acceleration=[np.pi, 0, 0])  # turns by pi t^2 / 2
    >>> print(motion.bloch_vectors[-1, 0].round(9))
    1.0
    """
    form = transcribe(problem)
    count = checked_span(form, steps)
    scheme = values.keyword(scheme, "scheme", ("dop853", *_FIXED_STEP))
    lifted = {"hamiltonian": hamiltonian, "rate": rate, "momentum": momentum}
    equation, state = _started(problem, acceleration, jerk, lifted)
    times = np.arange(count + 1) / problem.steps
    if scheme == "dop853":
        if project:
            raise InputError('project: it is for the schemes "rk2" and "rk4"')
        return equation.motion(times, equation.flow(state, 0, times[-1])(times).T)
    states = np.full((count + 1, len(state)), np.nan)
    with np.errstate(all="ignore"):
        for index in range(count + 1):
            if not np.abs(state).max() < 1e50:
                break
            states[index] = state
            state = _FIXED_STEP[scheme](equation.rates, times[index], state, 1 / problem.steps)
            state = equation.project(state) if project else state
        return equation.motion(times, states)


def _started(
    problem: Problem, acceleration: Any, jerk: Any, lifted: dict[str, Any]
) -> tuple[Equation, Reals]:
    form, has_tangents = transcribe(problem), acceleration is not None or jerk is not None
    for name in (name for name, value in lifted.items() if value is not None):
        if form.method != "lifted":
            raise InputError(f"{name}: not used, since the method is {form.method}")
        if has_tangents:
            raise InputError(f"{name}: want it in place of acceleration and jerk, not beside them")
    if form.method != "lifted":
        intrinsic = IntrinsicEquation(form, on_sphere=problem.space == "bloch")
        return intrinsic, intrinsic.pack(initial_tangents(problem, acceleration, jerk))
    if has_tangents:
        _, *tangents = initial_tangents(problem, acceleration, jerk)
        kets = np.array([form.space.ket_velocity(form.start.ket, each) for each in tangents])
        hamiltonians = driving_hamiltonian(form.start.ket, kets)
        hamiltonians[2] -= form.tension * hamiltonians[0]
    else:
        hamiltonians = initial_hamiltonians(form, lifted)
    equation = LiftedEquation(form)
    return equation, equation.pack(hamiltonians)
