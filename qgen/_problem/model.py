"""A problem, as its user states it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from qgen._arrays import refreeze
from qgen._errors import refusal

from .checks import checked_fields
from .devices import Control
from .instrument import ImpliedSteps, Limit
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
    parameters, operators : named numbers and named operators, for use in any formula. A changed
        copy works those formulas out again.
    hamiltonian : more of a device's Hamiltonian, which may depend on t and be nonlinear in the
        controls: a formula, a SymPy matrix, a `QobjEvo`, or a list of terms as QuTiP writes them
    limits : each a `Limit` on some controls together
    objective : for a device: "action" (the default); "duration", for the shortest pulse within
        `duration`; or "infidelity", for the least. Of the pulses near that, the smoothest is given.
    sample_time : in place of `steps`: the length of one. The duration is a whole number of them.
    collapse : Lindblad operators, each bare or a `Collapse`
    ensemble : for a device: by parameter, a list of values or a table of "from", "to" and "count".
        Each combination is a member. One pulse serves them all, and a goal holds for the worst.
    insensitive : for a device: parameters by which the final state's first derivative must vanish
    sensitivity : with both `insensitive` and `collapse`: "full" for the whole derivative, or
        "coherent" for that without the loss. By default the first, unless no pulse achieves it.
    """

    space: str
    duration: float
    steps: int = ImpliedSteps(100)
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
    parameters: Mapping[Any, Any] | None = None
    operators: Mapping[Any, Any] | None = None
    hamiltonian: Any = None
    limits: Sequence[Limit] = ()
    objective: str | None = None
    sample_time: float | None = None
    collapse: Any = ()
    ensemble: Mapping[Any, Any] | None = None
    insensitive: Sequence[Any] = ()
    sensitivity: str | None = None

    def __post_init__(self) -> None:
        vars(self).update(checked_fields(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        refreeze(self)


def checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise refusal("problem", problem, "a qgen.Problem, such as qgen.load returns")
    return problem
