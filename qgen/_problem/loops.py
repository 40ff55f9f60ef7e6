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
    """A sudden change of the state, just before it is measured at a sample's `time`.

    It is either a move by `angle` in a random direction, or the unitary exp(-i operator).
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
    """The controller's settings, and what `simulate` puts it through.

    Parameters
    ----------
    tracking : adds tracking * d(state, end)^2 to the potential
    offset_free : reach the end exactly, despite the potential and a constant unknown Hamiltonian
    iterations : the most Newton iterations in one step
    samples : how many steps to simulate
    detuning : a constant Hamiltonian of the plant that the controller does not know of
    noise : the root mean square distance of the estimate from the state
    kicks : each a `Kick`
    seed : for the noise, and for the kicks' directions
    open_loop : also replay the undisturbed loop's Hamiltonians under the disturbances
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
