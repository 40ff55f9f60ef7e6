"""How a problem is run as a closed loop."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError, refusal

from . import values
from .matrices import hermitian
from .spaces import Space


@dataclass(frozen=True, eq=False)
class Kick:
    """A sudden change of the plant's state, just before it is measured.

    Parameters
    ----------
    time : float
        A sample's time, in the problem's unit.
    angle : float, optional
        In radians: a move by this distance, in a random direction.
    operator : array_like, str or qutip.Qobj, optional
        In place of an angle: a Hermitian (n + 1, n + 1) in radians, for exp(-i operator).

    Examples
    --------
    >>> rest = {"start": [0, 0, 1], "end": qgen.Boundary([0, 0, 1], weight=50)}
    >>> kicked = qgen.Loop(kicks=[qgen.Kick(time=1, angle=0.3)])
    >>> problem = qgen.Problem(space="bloch", duration=0.5, steps=10, mpc=kicked, **rest)
    >>> print(qgen.simulate(problem).distances[20].round(9))
    0.3
    """

    time: float
    angle: float | None = None
    operator: Any = None

    def _checked(self, space: Space, where: str, step: float, samples: int) -> "Kick":
        time = values.real_number(self.time, f"{where}.time", least=0)
        nearest = min(round(time / step), samples - 1) * step
        if abs(time - nearest) > 1e-6 * step:
            raise refusal(f"{where}.time", time, f"a sample's time, such as {nearest:.12g}")
        if (self.angle is None) == (self.operator is None):
            raise InputError(f"{where}: want either an angle or an operator, and not both")
        if self.angle is None:
            return Kick(time, None, hermitian(self.operator, space, f"{where}.operator"))
        return Kick(
            time, values.real_number(self.angle, f"{where}.angle", 0, np.pi / 2 * space.scale)
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Loop:
    """The controller's settings, and the disturbances that `simulate` applies.

    Parameters
    ----------
    tracking : float, default 0
        In 1/T^4, with T the problem's unit. Adds tracking * d(state, end)^2 to the potential.
    offset_free : bool, default False
        Reach the end exactly, despite the potential and a constant unknown Hamiltonian.
    iterations : int, default 50
        The most Newton iterations in one step.
    samples : int, default 100
        How many steps to simulate.
    detuning : array_like, str or qutip.Qobj, optional
        In rad/T: a constant Hamiltonian (n + 1, n + 1) of the plant, unknown to the controller.
    noise : float, default 0
        In radians: the root mean square distance of the estimate from the state.
    kicks : sequence of Kick
        Sudden changes of the state.
    seed : int, default 0
        For the noise, and for the kicks' directions.
    open_loop : bool, default False
        Also replay the undisturbed loop's Hamiltonians under the disturbances.

    Examples
    --------
    >>> ends = {"start": [0, 0, 1], "end": qgen.Boundary([1, 0, 0], weight=50)}
    >>> settings = qgen.Loop(samples=300, offset_free=True, detuning="0.3 * Z / 2")
    >>> problem = qgen.Problem(space="bloch", duration=0.5, steps=10, mpc=settings, **ends)
    >>> bool(qgen.simulate(problem).distances[-1] < 1e-6)
    True
    """

    tracking: float = 0
    offset_free: bool = False
    iterations: int = 50
    samples: int = 100
    detuning: Any = None
    noise: float = 0
    kicks: Sequence[Kick] = ()
    seed: int = 0
    open_loop: bool = False

    def _checked(self, space: Space, step: float) -> "Loop":
        most = min(limits.SAMPLES, limits.MARCHING_SIZE // space.levels**2)
        samples = values.whole_number(self.samples, "mpc.samples", 1, most)
        kicks = values.members(self.kicks, Kick, "mpc.kick", limits.WAYPOINTS)
        detuning = self.detuning
        return Loop(
            tracking=values.real_number(self.tracking, "mpc.tracking", least=0),
            offset_free=values.flag(self.offset_free, "mpc.offset_free"),
            iterations=values.whole_number(self.iterations, "mpc.iterations", 1, limits.ITERATIONS),
            samples=samples,
            detuning=None if detuning is None else hermitian(detuning, space, "mpc.detuning"),
            noise=values.real_number(self.noise, "mpc.noise", 0, 1),
            kicks=tuple(kick._checked(space, where, step, samples) for where, kick in kicks),
            seed=values.whole_number(self.seed, "mpc.seed", 0, 2**53),
            open_loop=values.flag(self.open_loop, "mpc.open_loop"),
        )
