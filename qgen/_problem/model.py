"""A problem, as its user states it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qgen._arrays import refreeze
from qgen._errors import refusal
from qgen._formula.definitions import defining

from .checks import checked_fields
from .devices import Control, listed_controls
from .instrument import DEFAULT_STEPS, Limit
from .keywords import explaining_keywords
from .loops import Loop
from .noise import Noise
from .potentials import Potential, listed_potentials
from .targets import Waypoint


@explaining_keywords
@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """What to plan. It is checked when made, and `dataclasses.replace` gives a changed copy.

    T stands for the unit of `duration`, and N for the n + 1 levels. With hbar = 1, Hamiltonians are
    in rad/T and the action is in 1/T^3. Any number may be a formula in the `parameters`. An
    operator is an (N, N) array, a `qutip.Qobj`, or text such as "XI / 2" or "a[0] + adag[0]".

    Parameters
    ----------
    space : {"bloch", "projective", "device"}
        Bloch vectors or kets under any Hamiltonian, or kets under the given controls.
    duration : float
        The time from start to end, in any unit T.
    steps : int, default 100
        The number K of constant Hamiltonians.
    start, end : Boundary or array_like
        A bare state is met exactly and at rest. A device's end may be a `Gate`, with no start.
    n : int, optional
        The space is CP^n. By default the states or the operators tell.
    waypoints : sequence of Waypoint
        States to pass on the way.
    potentials : sequence
        What to avoid: `Point` and its like, an `Expression`, or a bare formula. V is in 1/T^4.
    method : {"intrinsic", "lifted"}, optional
        Smooth the state's path (the default), or the whole Hamiltonian. Not for a device.
    tension : float, default 0
        In 1/T^2. Adds tension |velocity|^2 / 2 to the Lagrangian, which lowers the drive's power.
    tolerance : float, optional
        `steps` is multiplied until the grid's estimated error is below this.
    drift : operator, optional
        The constant part of a device's Hamiltonian, in rad/T.
    controls : sequence of Control or of operators
        Each adds its amplitude times its operator to a device's Hamiltonian.
    mpc : Loop, optional
        The settings for `Controller` and `simulate`.
    dims : sequence of int, optional
        The sizes of the subsystems, first leftmost; by default those of any QuTiP input. With them
        an operator may be written "n[0] * n[1]", and a state "|0,2> + i*|1,0>".
    edges : {"rest", "free"}, optional
        Whether a device's pulse rises from zero and returns (the default), or may jump.
    parameters, operators : dict, optional
        Real numbers and operators, by name or by symbol, for use in any formula.
    hamiltonian : str, SymPy expression or matrix, list or qutip.QobjEvo, optional
        More of a device's Hamiltonian, in rad/T. It may depend on t, and be nonlinear in the
        controls. A list has terms as QuTiP writes them.
    limits : sequence of Limit
        Bounds on the norm of several controls, or on their spectrum.
    objective : {"action", "duration", "infidelity", "greatest", "least"}, optional
        What a device's pulse optimises. The last two are about the end's `formula`. Of the pulses
        near the optimum, the smoothest is given.
    sample_time : float, optional
        In T, in place of `steps`: the length of one. The duration is a whole number of them.
    collapse : sequence of Collapse or of operators
        Lindblad operators, in 1/sqrt(T).
    ensemble : dict, optional
        By parameter, a list of values or a dict of "from", "to" and "count". Each combination is
        a member. One pulse serves them all, and a goal holds for the worst.
    insensitive : sequence of str
        Parameters by which the first derivative of a device's final state must vanish.
    sensitivity : {"full", "coherent"}, optional
        With `insensitive` and `collapse`: the whole derivative, or that without the loss. By
        default the first, unless no pulse achieves it.
    lagrangian : str or SymPy expression, optional
        In 1/T^4, in place of |A|^2 / 2: a formula in the state psi, its velocity v, its covariant
        acceleration A and the time t, such as "abs(A)**2/2 + 5*abs(braket(psi, Z, A))**2". It must
        be real, free of the global phase and strictly convex in A. Not for the lifted method.
        A device's takes the place of its smoothness, and is a formula in its controls, their
        rate(...), t and expectation values.
    speed_limit : float, optional
        In rad/T. No step of the path is faster. Only for the intrinsic method.
    free : dict, optional
        {"duration": [lower, upper]} has the duration optimised too, with the steps fixed. The
        problem's own `duration` is then the first that is tried. Any other name is one of a
        device's `parameters`, which is optimised with the pulse, from its given value.
    basis : {"bare", "dressed"}, optional
        With "dressed", a device's kets, levels, gates and populations mean the eigenvectors of its
        idle Hamiltonian. Operators stay as they are written.
    settle : float, optional
        In T: the last part of the duration, in which a device's generator plays zeros.
    noise : sequence of Noise
        Classical noise in a device's Hamiltonian, whose share adds to the infidelity.

    Raises
    ------
    InputError
        It names the field, and what is wanted.

    Examples
    --------
    >>> x_gate = qgen.Problem(space="device", duration=20, controls="X / 2", end=qgen.Gate("X"))
    >>> x_gate.n, x_gate.steps
    (1, 100)
    """

    # What is `prepared` from it has a slot, so that `vars` gives the fields alone.
    __slots__ = ("__dict__", "__weakref__", "_prepared")

    space: str
    duration: float
    steps: int = DEFAULT_STEPS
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
    lagrangian: Any = None
    speed_limit: float | None = None
    free: Mapping[str, Any] | None = None
    basis: str | None = None
    settle: float | None = None
    noise: Sequence[Noise] = ()

    def __post_init__(self) -> None:
        vars(self).update(
            controls=listed_controls(self.controls), potentials=listed_potentials(self.potentials)
        )
        vars(self).update(checked_fields(self))
        object.__setattr__(self, "_prepared", {})

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        object.__setattr__(self, "_prepared", {})
        refreeze(self)


def checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise refusal("problem", problem, "a qgen.Problem, such as qgen.load returns")
    return problem


def prepared(problem: Problem) -> dict[str, Any]:
    """A problem never changes, so what is worked out from it is kept with it."""
    kept: dict[str, Any] = object.__getattribute__(problem, "_prepared")
    return kept


def definitions_of(problem: Problem) -> defining:
    """The context in which its formulas are read."""
    return defining(problem.parameters or {}, problem.operators or {})


def lasting(problem: Problem, duration: float, **changes: Any) -> Problem:
    """With another duration, of which each waypoint keeps its share."""
    ratio = duration / problem.duration
    waypoints = [replace(each, time=ratio * each.time) for each in problem.waypoints]
    return replace(problem, duration=duration, waypoints=waypoints, **changes)
