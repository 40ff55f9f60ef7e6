"""`kernels`: a plan's compiled functions, for the user's own code."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qgen._arrays import Complexes, Reals
from qgen._errors import InputError
from qgen._geometry.unitaries import adjoint, completed, nearest_unitaries
from qgen._problem import values
from qgen._problem.model import Problem
from qgen._transcription import landscape
from qgen._transcription.transcription import Transcription, transcribe

from .equation import integrator
from .path_action import PathAction
from .pulse_functions import PulseFunctions
from .sphere_jets import sphere_rates

# Within this, as after a step along the frames, a matrix stands for the nearest unitary.
_UNITARY = 0.1


class Kernels:
    """What `qgen.kernels` returns. Everything is in the problem's units.

    States are kets, also on the Bloch sphere. Their phases are free, and they are normalised first.
    A device's amplitudes may also be given flat, as SciPy's optimisers have them.
    The path of a lifted problem is its unitaries (K + 1, n + 1, n + 1), which start at the
    identity. There <X|Y> stands for tr(X^H Y), and a node has (n + 1)^2 coordinates.
    """

    def __init__(self, form: Transcription) -> None:
        self._form = form

    def __repr__(self) -> str:
        return f"<qgen kernels: CP^{self._form.space.levels - 1}, {self._form.steps} steps>"

    def potential(self, states: Any, t: Any = 0) -> Reals:
        """V (M,) at kets (M, n + 1), at one time or at one for each. One ket gives one number."""
        kets, times, shape = self._points(states, t)
        return landscape.potential(self._form, kets, times).reshape(shape)[()]

    def potential_gradient(self, states: Any, t: Any = 0) -> Complexes:
        """The Riemannian gradient of V, as a tangent ket g at each state.

        dV = s^2 Re <g|d psi>, where s is 2 on the Bloch sphere and 1 elsewhere.
        """
        kets, times, shape = self._points(states, t)
        gradients: Complexes = self._gradients.gradients(kets, times)
        return gradients.reshape(*shape, self._form.space.levels)

    def action(self, states: Any) -> float:
        """The discrete action of a path (K + 1, n + 1), or of a device's amplitudes (K, m). Its
        exact states are taken as given."""
        if self._form.device is not None:
            return self._pulse.action(states)
        return float(self._action.value(self._path(states)))

    def action_gradient(self, controls: Any) -> Reals:
        """Of a device's action by its amplitudes, as (K, m)."""
        return self._pulse.action_gradient(controls)

    def infidelity(self, controls: Any, member: int | None = None) -> float:
        """With which a device's amplitudes (K, m) meet its end, as `Result.infidelity` has it. Of
        an ensemble it is that of the given member, or else of the worst."""
        return self._pulse.infidelity(controls, member)

    def infidelity_gradient(self, controls: Any, member: int | None = None) -> Reals:
        """Of `infidelity` by the amplitudes, as (K, m)."""
        return self._pulse.infidelity_gradient(controls, member)

    def residual(self, states: Any) -> Complexes:
        """The discrete Euler-Lagrange residual r (K + 1, n + 1), with dS = Re sum <r_k|d psi_k>.

        It is tangent at each node, and zero along what the problem fixes. A speed limit is a
        constraint, and so no part of it.
        """
        gradient, _, frames = self._linearised(states)
        residual: Complexes = np.einsum("ka,ka...->k...", gradient, frames)
        return residual

    def frames(self, states: Any) -> Complexes:
        """An orthonormal real basis (K + 1, 2n, n + 1) of the tangent kets at each node.

        The coordinates x (K + 1, 2n) stand for d psi_k = sum over a of x[k, a] frames[k, a].
        """
        return self._linearised(states)[2]

    def jacobian(self, states: Any) -> Any:
        """The residual's covariant derivative, which is the action's Hessian, in `frames`.

        It is a symmetric `scipy.sparse.csc_array`, with 2n rows for each node. A fixed node has an
        identity block and no coupling, so Newton's step can be solved for as it stands.
        """
        from scipy import sparse

        band = self._linearised(states)[1]
        nodes, size, _ = band.shape
        node, row, column = np.nonzero(np.triu(band))
        places = node * size + row, node * size + column
        upper = sparse.coo_array((band[node, row, column], places), (nodes * size,) * 2)
        return sparse.csc_array(upper + sparse.triu(upper, 1).T)

    def ode(self, t: float, y: Any) -> NDArray[Any]:
        """The right-hand side of the fourth-order equation, as `solve_ivp` takes it.

        `y` is the complex kets psi, v, A = Dv and B = DA, end to end, with the last three tangent
        at psi; or the real `y.view(float)` of those. On the Bloch sphere it may also be the real
        Bloch vector and its first three time derivatives. The answer has the same form.

        If lifted, `y` is the matrices U, H, H' and M (see `march`), end to end.
        """
        y, space = np.asarray(y), self._form.space
        if self._form.method == "lifted":
            return self._lifted_ode(t, y)
        is_complex = y.dtype.kind == "c"
        sizes = [4 * space.levels] if is_complex else [8 * space.levels, 12][: space.scale]
        if y.dtype.kind not in "iufc" or y.ndim != 1 or len(y) not in sizes:
            raise InputError(
                f"y: found {y.dtype} of shape {y.shape}, want psi, v, A and B as "
                f"{4 * space.levels} complex numbers"
                + ", or a Bloch vector and three derivatives as 12 real ones"
                * (space.scale == 2)
            )
        state = np.ascontiguousarray(y, complex if is_complex else float)
        if len(y) == 12 and space.scale == 2:
            return sphere_rates(self._form, self._equation)(t, state)
        rates: NDArray[Any] = self._equation.rates(t, state.view(float)).view(state.dtype)
        return rates

    def _lifted_ode(self, t: float, y: NDArray[Any]) -> NDArray[Any]:
        levels, is_complex = self._form.space.levels, y.dtype.kind == "c"
        if y.dtype.kind not in "iufc" or y.shape != (4 * levels**2 * (2 - is_complex),):
            raise InputError(
                f"y: found {y.dtype} of shape {y.shape}, want U, H, H' and M as "
                f"{4 * levels**2} complex numbers"
            )
        state = np.array(y, complex if is_complex else float)
        # The kernel's unitary has the ket for its first column.
        matrices, frame = (
            state.view(complex).reshape(4, levels, -1),
            completed(self._form.start.kets),
        )
        matrices[0] @= frame
        rates: Complexes = self._equation.lifted_rates(t, state.view(float)).view(complex)
        rates.reshape(matrices.shape)[0] @= adjoint(frame)
        return rates.view(state.dtype)

    @cached_property
    def _action(self) -> Any:
        if self._plan_form().method == "intrinsic":
            return PathAction.of(self._form)
        from .unitary_action import UnitaryAction

        return UnitaryAction(self._form)

    @cached_property
    def _pulse(self) -> PulseFunctions:
        if self._form.device is None:
            raise InputError(
                'problem: has no amplitudes, since its space is not "device". `residual` is the '
                "gradient of its action"
            )
        return PulseFunctions(self._form)

    @cached_property
    def _equation(self) -> Any:
        return integrator(self._plan_form(), 1)

    @cached_property
    def _gradients(self) -> Any:
        return integrator(replace(self._form, lagrangian=None), 1, factor=1)

    def _plan_form(self) -> Transcription:
        if self._form.method == "device":
            raise InputError(
                "problem: the action of a device is no function of states. `action_gradient` and "
                "`infidelity_gradient` take its amplitudes"
            )
        return self._form

    def _linearised(self, states: Any) -> tuple[Reals, Reals, Complexes]:
        found: tuple[Reals, Reals, Complexes] = self._action.linearised(self._path(states))
        return found

    def _path(self, states: Any) -> Complexes:
        form = self._plan_form()
        if form.method == "lifted":
            return self._unitaries(states)
        path = self._kets(states)
        if path.shape[:-1] != (form.steps + 1,):
            wanted = form.steps + 1, form.space.levels
            raise InputError(f"states: found shape {path.shape}, want a path of shape {wanted}")
        return path

    def _unitaries(self, states: Any) -> Complexes:
        if isinstance(states, list | tuple) and states and all(map(values.is_qutip, states)):
            states = np.array([values.complex_array(each, "states") for each in states])
        path, levels = values.complex_array(states, "states"), self._form.space.levels
        if path.shape != (wanted := (self._form.steps + 1, levels, levels)):
            raise InputError(
                f"states: found shape {path.shape}, but the action of a lifted problem is no "
                f"function of states. Want its unitaries, of shape {wanted}"
            )
        nearest, error = nearest_unitaries(path)
        if error > _UNITARY:
            raise InputError("states: found a matrix that is far from unitary, want unitaries")
        return nearest

    def _points(self, states: Any, t: Any) -> tuple[Complexes, Reals, tuple[int, ...]]:
        kets = self._kets(states)
        times = values.real_array(t, "t") if np.ndim(t) else np.array(values.real_number(t, "t"))
        if times.shape not in ((), kets.shape[:-1]):
            raise InputError(f"t: found shape {times.shape}, want one time, or one for each state")
        flat = np.broadcast_to(times, kets.shape[:-1]).flatten()
        return kets.reshape(-1, kets.shape[-1]), flat, kets.shape[:-1]

    def _kets(self, states: Any) -> Complexes:
        levels = self._form.space.levels
        if isinstance(states, list | tuple) and states and all(map(values.is_qutip, states)):
            states = np.array([values.complex_array(each, "states").ravel() for each in states])
        kets = values.complex_array(states, "states")
        kets = kets.ravel() if kets.shape == (levels, 1) else kets
        if kets.shape[-1:] != (levels,):
            raise InputError(f"states: found shape {kets.shape}, want kets of {levels} entries")
        lengths = np.linalg.norm(kets, axis=-1, keepdims=True)
        if not lengths.all():
            raise InputError("states: found a ket of length zero, want unit kets")
        unit: Complexes = kets / lengths
        return unit


def kernels(problem: Problem) -> Kernels:
    """The compiled kernels of a plan, to call from your own code.

    Parameters
    ----------
    problem : Problem
        Gives the space, the grid, the Lagrangian, the potentials and the states to meet.

    Returns
    -------
    object
        With the methods `potential`, `potential_gradient`, `action`, `residual`, `jacobian`,
        `frames` and `ode`. A device has the first two, and for its amplitudes `action`,
        `action_gradient`, `infidelity` and `infidelity_gradient`.

    Examples
    --------
    >>> problem = qgen.Problem(space="bloch", duration=1, start=[0, 0, 1], end=[1, 0, 0])
    >>> path = qgen.solve(problem).states
    >>> bool(abs(qgen.kernels(problem).residual(path)).max() < 1e-6)
    True
    """
    return Kernels(transcribe(problem))
