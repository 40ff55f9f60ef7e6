"""A problem, as its user states it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qgen._arrays import refreeze
from qgen._errors import refusal

from .checks import checked_fields
from .devices import Control
from .loops import Loop
from .potentials import Potential
from .targets import Waypoint


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """What to plan. It is checked when made; `dataclasses.replace` gives a changed copy.

    Parameters
    ----------
    space : "bloch" for Bloch vectors, "projective" for kets, or "device" for kets under controls
    duration : the time from start to end, in any unit
    steps : the number K of constant Hamiltonians
    start, end : a `Boundary`, or a bare state, which is met exactly and at rest. A device's
        end may be a `Gate`, and then there is no start.
    n : the space is CP^n; by default the states or the operators tell
    waypoints, potentials : any number of each
    method : "intrinsic" (the default) for the smoothest path of the state, or "lifted" for the
        least change of the whole Hamiltonian
    tension : adds tension * |velocity|^2 / 2 to the Lagrangian, which lowers the drive's power
    tolerance : if given, `steps` is multiplied until the estimated error is below it
    drift, controls : a device's Hamiltonian is drift + the sum of amplitude * control.operator
    mpc : the settings for `Controller` and `simulate`
    dims : the sizes of the subsystems, first leftmost; by default those of any QuTiP input. With
        them an operator may be written "n[0] * n[1]", and a state "|0,2> + i*|1,0>".
    edges : "free" lets a device's pulse jump at both ends, where it would rise from zero and return
    """

    space: str
    duration: float
    steps: int = 100
    start: Any = None
    end: Any = None
    n: int | None = None
    waypoints: Sequence[Waypoint] = ()
    potentials: Sequence[Potential] = ()
    method: str | None = None
    tension: float = 0
    tolerance: float | None = None
    drift: Any = None
    controls: Sequence[Control] = ()
    mpc: Loop | None = None
    dims: Sequence[int] | None = None
    edges: str | None = None

    def __post_init__(self) -> None:
        vars(self).update(checked_fields(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        refreeze(self)


def checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise refusal("problem", problem, "a qgen.Problem, such as qgen.load returns")
    return problem
