"""The fourth-order equation of one problem, in scaled time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals, normalised
from qgen._compile.loader import load
from qgen._emit.catalog import INTEGRATOR
from qgen._errors import SolveError, refusal
from qgen._geometry import geodesics
from qgen._problem import values
from qgen._problem.model import Problem
from qgen._transcription import landscape
from qgen._transcription.flow import flow, motion_factor
from qgen._transcription.terms import action_unit, sized_kernel
from qgen._transcription.transcription import Transcription, transcribe

from .motion import Motion
from .sphere_jets import covariant, extrinsic, lifted_jets, sphere_rates


def lagrangian_cause(form: Transcription) -> str:
    """What follows "the potential is not finite" in a message."""
    cause = (
        ", or the lagrangian is not, or its Hessian by A is singular there, as that of abs(A)**4 "
        "is at A = 0"
    )
    return cause if form.lagrangian else ""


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
    """A first-order system, whose state is flattened to reals. Time is counted in the problem's
    duration."""

    rates: Callable[[float, Reals], Reals]

    def __init__(self, form: Transcription) -> None:
        self.form, self.compiled = form, integrator(form, form.duration)

    def project(self, state: Reals) -> Reals:
        """The usual remedy for drift: back onto the constraints, by force."""
        raise NotImplementedError

    def kinetic_densities(self, times: Reals, states: Reals) -> tuple[Complexes, Reals]:
        """The kets (count, n + 1), and L and the energy (count, 2), both less V."""
        raise NotImplementedError

    def motion(self, times: Reals, states: Reals) -> Motion:
        raise NotImplementedError

    def flow(self, state: Reals, first: float, last: float) -> Any:
        """The solution as a function of time, to about twelve digits."""
        from scipy.integrate import solve_ivp

        if not np.isfinite(self.rates(first, state)).all():  # SciPy would never return
            time, cause = first * self.form.duration, lagrangian_cause(self.form)
            raise SolveError(f"the potential is not finite at t = {time:g}{cause}")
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

    def densities(self, times: Reals, states: Reals) -> tuple[Reals, Reals]:
        """L and the energy, in the problem's units."""
        form, (kets, kinetic) = self.form, self.kinetic_densities(times, states)
        kinetic = kinetic.T * (action_unit(form) / form.duration)
        heights = landscape.potential(form, normalised(kets), times * form.duration)
        heights *= motion_factor(form)
        return kinetic[0] + heights, kinetic[1] - heights


class IntrinsicEquation(Equation):
    """On CP^n a state is the kets (psi, v, A, B). On the sphere it is the Bloch vector and three
    derivatives."""

    def __init__(self, form: Transcription, on_sphere: bool) -> None:
        super().__init__(form)
        self.on_sphere = on_sphere
        self.rates = sphere_rates(form, self.compiled) if on_sphere else self.compiled.rates
        self._units = form.duration ** np.arange(4.0)[:, None]

    def pack(self, tangents: NDArray[Any]) -> Reals:
        """From a state, its velocity and its covariant derivatives A and B."""
        scaled = tangents * self._units
        return (extrinsic(*scaled) if self.on_sphere else scaled).view(float).ravel()

    def project(self, state: Reals) -> Reals:
        if self.on_sphere:
            return extrinsic(*covariant(state.reshape(4, 3))).ravel()
        kets = state.view(complex).reshape(4, -1)
        ket = normalised(kets[0])
        return (
            np.concatenate([ket[None], geodesics.tangent_part(ket, kets[1:])]).view(float).ravel()
        )

    def kinetic_densities(self, times: Reals, states: Reals) -> tuple[Complexes, Reals]:
        kets = self._kets(states)
        return kets[:, 0], self.compiled.conserved(kets, times)[0]

    def motion(self, times: Reals, states: Reals) -> Motion:
        kets = self._kets(states)
        ket, v = kets[:, 0], kets[:, 1]
        moment, momentum = self.compiled.conserved(kets, times)[1].swapaxes(0, 1)
        # g(momentum, X) - g(moment, DX), for the horizontal part X of -i G psi.
        twist = 1j * np.vecdot(moment, 1j * v).real[:, None] * ket
        covectors = action_unit(self.form) * np.stack([momentum + twist, -moment], axis=1)
        pairs, energy = (covectors, np.stack([ket, v], axis=1)), self.densities(times, states)[1]
        lengths = np.linalg.norm(states[:, :3] if self.on_sphere else ket, axis=1)
        return Motion(times * self.form.duration, ket, np.abs(lengths - 1), pairs, energy)

    def _kets(self, states: Reals) -> Complexes:
        """(count, 4, n + 1): psi, v, A and B, in scaled time and the Fubini-Study metric."""
        if self.on_sphere:
            return lifted_jets(states)
        return np.ascontiguousarray(states).view(complex).reshape(len(states), 4, -1)
