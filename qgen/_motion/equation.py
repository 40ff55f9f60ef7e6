"""The fourth-order equation of one problem, in scaled time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals, normalised
from qgen._compile.loader import load
from qgen._emit.catalog import INTEGRATOR
from qgen._errors import SolveError, refusal
from qgen._geometry import geodesics
from qgen._geometry.bloch import SPIN, kets_of
from qgen._problem import values
from qgen._problem.model import Problem
from qgen._transcription import landscape
from qgen._transcription.flow import flow, motion_factor
from qgen._transcription.terms import action_unit, sized_kernel
from qgen._transcription.transcription import Transcription, transcribe

from .motion import Motion


def integrator(form: Transcription, time_unit: float, factor: float | None = None) -> Any:
    """For time counted in `time_unit`. V has the `factor`, by default that of the Lagrangian."""
    description = flow(form, time_unit, motion_factor(form) if factor is None else factor)
    return load(INTEGRATOR).Integrator(sized_kernel("motion", form).kernel, description)


def checked_span(form: Transcription, steps: Any) -> int:
    """The number of steps of an initial-value problem."""
    if form.method == "device":
        raise refusal("space", "device", '"bloch" or "projective", for a free motion')
    most = limits.MARCHING_SIZE // form.space.levels**2
    return form.steps if steps is None else values.whole_number(steps, "steps", 3, most)


def initial_tangents(problem: Problem, acceleration: Any, jerk: Any) -> NDArray[Any]:
    """The start's state and velocity and the two covariant derivatives, in the space's own form."""
    space, state = transcribe(problem).space, problem.start.state
    if isinstance(problem.start.velocity, str):
        raise refusal("start.velocity", "free", "a given one, for an initial-value problem")
    given = {"start.velocity": problem.start.velocity, "acceleration": acceleration, "jerk": jerk}
    tangents = (
        0 * state if v is None else space.velocity(v, state, name) for name, v in given.items()
    )
    return np.array([state, *tangents])


class Equation:
    """On CP^n a state is the kets (psi, v, A, B). On the sphere it is the Bloch vector and three
    derivatives. Either is flattened to reals, with time counted in the problem's duration."""

    def __init__(self, form: Transcription, on_sphere: bool) -> None:
        self.form, self.on_sphere = replace(form, method="intrinsic"), on_sphere
        self.compiled = integrator(self.form, form.duration)
        self.rates: Callable[[float, Reals], Reals] = self.compiled.rates
        self._units = form.duration ** np.arange(4.0)[:, None]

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

        if not np.isfinite(self.rates(first, state)).all():  # SciPy would never return
            raise SolveError(f"the potential is not finite at t = {first * self.form.duration:g}")
        solution = solve_ivp(
            lambda time, state: self.rates(time, np.ascontiguousarray(state)), (first, last), state,
            method="DOP853", dense_output=True, rtol=1e-13, atol=1e-14,
            max_step=0.02,  # or a barrier that is zero outside could be stepped over
        )  # fmt: skip
        if not solution.success:
            time = solution.t[-1] * self.form.duration
            raise SolveError(
                f"the equation cannot be integrated past t = {time:g}: {solution.message}"
            )
        return solution.sol

    def kets(self, states: Reals) -> Complexes:
        """(count, 4, n + 1): psi, v, A and B, in scaled time and the Fubini-Study metric."""
        if not self.on_sphere:
            kets = np.ascontiguousarray(states).view(complex).reshape(len(states), 4, -1)
        else:
            point, *tangents = _covariant(states.reshape(-1, 4, 3).swapaxes(0, 1))
            ket = kets_of(point)
            lifts = (np.einsum("ka,aij,kj->ki", tangent, SPIN, ket) / 2 for tangent in tangents)
            kets = np.stack([ket, *lifts], axis=1)
        return kets

    def densities(self, times: Reals, kets: Complexes) -> tuple[Reals, Reals]:
        """L and the energy, in the problem's units."""
        form = self.form
        kinetic = self.compiled.conserved(kets)[0].T * (action_unit(form) / form.duration)
        heights = landscape.potential(form, normalised(kets[:, 0]), times * form.duration)
        heights *= motion_factor(form)
        return kinetic[0] + heights, kinetic[1] - heights

    def motion(self, times: Reals, states: Reals, action: float | None = None) -> Motion:
        kets = self.kets(states)
        ket, v = kets[:, 0], kets[:, 1]
        moment, momentum = self.compiled.conserved(kets)[1].swapaxes(0, 1)
        # g(momentum, X) - g(moment, DX), for the horizontal part X of -i G psi.
        twist = 1j * np.vecdot(moment, 1j * v).real[:, None] * ket
        covectors = action_unit(self.form) * np.stack([momentum + twist, -moment], axis=1)
        pairs, energy = (covectors, np.stack([ket, v], axis=1)), self.densities(times, kets)[1]
        lengths = np.linalg.norm(states[:, :3] if self.on_sphere else ket, axis=1)
        return Motion(times * self.form.duration, ket, np.abs(lengths - 1), pairs, energy, action)


def _extrinsic(n: Reals, v: Reals, a: Reals, b: Reals) -> Reals:
    return np.array([n, v, a - (v @ v) * n, b - (v @ v) * v - 3 * (v @ a) * n])


def _covariant(derivatives: Reals) -> list[Reals]:
    n = normalised(derivatives[0])
    v, a, j = (vector - np.vecdot(n, vector)[..., None] * n for vector in derivatives[1:])
    return [n, v, a, j + np.vecdot(v, v)[..., None] * v]
