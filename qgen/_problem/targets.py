"""Where a path starts, passes and ends. Without a `weight`, each is met exactly."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import lcm
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Reals
from qgen._errors import InputError, refusal
from qgen._formula.expression_text import formula_text

from . import values
from .centers import checked_center, is_moving
from .devices import Gate, unitary
from .potentials import Expression, lowered, scope_of
from .remembered import formula_of
from .spaces import Space
from .subsystems import Parts, orthonormal_kets

_BOUNDS = "at_least", "at_most"


@dataclass(frozen=True, eq=False)
class Boundary:
    """A start or an end. T is the problem's unit of time.

    Parameters
    ----------
    state : array_like, str or qutip.Qobj
        A Bloch vector (3,) or a ket (n + 1,) of any length, or a density matrix (n + 1, n + 1),
        which only a device may have mixed. The entries of a closed loop's end may be
        formulas in the time t.
    velocity : array_like or "free", optional
        In 1/T: a tangent vector shaped like the state, or the matrix d(rho)/dt. By default rest.
    weight : float, optional
        In 1/T^3. Makes the state a soft constraint that costs weight * distance^2.
    infidelity : float, optional
        For a device's end, in place of a weight: the most that 1 - fidelity may be.
    formula : str or SymPy expression, optional
        For an end, in place of a state. It is written like a potential, in the problem's parameters
        and operators. With a `weight` it costs weight * formula. A path's velocity is then free.
    at_least, at_most : float, optional
        For a device's `formula`: a bound that its final value must keep, in every member.
    states : sequence of kets, optional
        For a device's start and end, in place of a state: orthonormal kets, as many on each.
    phases : {"common", "free"}, optional
        Whether the end's `states` share one global phase (the default), or each has its own.
    subsystems : sequence of int, optional
        Those that the end's `state` or `states` are about, in that order. The others must return to
        where they started.
    traced : sequence, optional
        On the end, the subsystems whose final state does not matter. On the start, a state for each
        of those: a ket, a density matrix or "thermal(mean)". By default it is level 0.

    Examples
    --------
    >>> start = qgen.Boundary([0, 0, 1], velocity=[np.pi / 2, 0, 0])
    >>> end = qgen.Boundary([1, 0, 0], velocity="free")
    >>> coasting = qgen.solve(qgen.Problem(space="bloch", duration=1, start=start, end=end))
    >>> round(coasting.action, 9)
    0.0
    """

    state: Any = None
    velocity: Any = None
    weight: float | None = None
    infidelity: float | None = None
    formula: Any = None
    at_least: float | None = None
    at_most: float | None = None
    states: Any = None
    phases: str | None = None
    subsystems: Any = None
    traced: Any = None

    @property
    def _is_free(self) -> bool:
        return isinstance(self.velocity, str)

    @property
    def _is_moving(self) -> bool:
        return isinstance(self.velocity, np.ndarray) and any(self.velocity.tolist())

    def _checked(self, space: Space, where: str, times: Reals | None = None) -> "Boundary":
        """With the grid's times, a state that has a weight may move. The space is that of its own
        state, and transfers.py checks the keys that choose that."""
        if self.formula is not None:
            return self._checked_formula(space, where, times)
        if self.at_least is not None or self.at_most is not None:
            key = "at_most" if self.at_least is None else "at_least"
            raise InputError(f"{where}.{key}: it bounds a `formula`, and there is none")
        if self.state is None and self.states is None:
            raise InputError(f"{where}.state: missing, and it has no default")
        state: Any = None
        place, velocity, states = f"{where}.state", self.velocity, self.states
        if states is not None:
            if space.name != "device" or self.state is not None:
                raise InputError(f"{where}.states: only for a device, in place of a state")
            states = orthonormal_kets(states, space, f"{where}.states")
        elif times is not None and self.weight is not None and is_moving(self.state, place):
            state = checked_center(self.state, space, place, times)
        else:
            state = space.any_state(self.state, place)
        if isinstance(velocity, str):
            is_free = values.keyword(velocity, f"{where}.velocity", ("free", "rest")) == "free"
            velocity = "free" if is_free else None
        elif velocity is not None and isinstance(state, tuple):
            raise refusal(f"{where}.velocity", velocity, "none, since its formulas give it one")
        elif velocity is not None and (state is None or state.ndim > 1):
            raise refusal(f"{where}.velocity", velocity, 'rest or "free", unless there is one ket')
        elif velocity is not None:
            space.check_phase_is_known(formula_of(self.state), velocity, f"{where}.velocity")
            velocity = space.velocity(velocity, state, f"{where}.velocity")
        weight = values.weight(self.weight, where)
        goal = values.infidelity(self.infidelity, weight, where)
        checked = Boundary(state, velocity, weight, goal, states=states)
        if checked.weight is not None and checked._is_moving:
            raise refusal(
                f"{where}.velocity", velocity, 'rest or "free", because the state has a weight'
            )
        return checked

    def _checked_formula(self, space: Space, where: str, times: Reals | None) -> "Boundary":
        place, is_device = f"{where}.formula", space.name == "device"
        if times is None:
            raise InputError(f"{place}: only an end takes one; give a state")
        if not (self.state is self.states is self.infidelity is None):
            raise InputError(f"{place}: want it in place of a state and an infidelity")
        bounds = {
            key: values.real_number(bound, f"{where}.{key}")
            for key in _BOUNDS
            if (bound := getattr(self, key)) is not None
        }
        if bounds and not is_device:
            raise InputError(f"{where}.{min(bounds)}: only a device's end takes it; use a weight")
        if len(bounds) + (self.weight is not None) > 1:
            raise InputError(f"{place}: want only one of at_least, at_most and weight")
        if self.weight is None and not is_device:
            raise refusal(f"{where}.weight", None, "one, by which the formula is multiplied")
        if self.velocity is not None and not (self._is_free and self.velocity.lower() == "free"):
            wanted = 'none, or "free"' if is_device else "none: with a formula it is free"
            raise refusal(f"{where}.velocity", self.velocity, wanted)
        cost = Expression(formula_text(self.formula, place))
        if not lowered(cost, scope_of(cost, space, times[-1], place)).variables and is_device:
            raise InputError(f"{place}: it does not depend on the state, so no pulse can change it")
        velocity = None if is_device and self.velocity is None else "free"
        weight = values.weight(self.weight, where)
        at_least, at_most = map(bounds.get, _BOUNDS)
        return Boundary(None, velocity, weight, None, cost.formula, at_least, at_most)


@dataclass(frozen=True, eq=False)
class Waypoint:
    """A state to pass on the way.

    Parameters
    ----------
    time : float
        In the problem's unit T. It must be one of the grid's times.
    state : array_like, str or qutip.Qobj
        As for a `Boundary`.
    weight : float, optional
        In 1/T^3. Makes it a soft constraint that costs weight * distance^2.
    gate : array_like or str, optional
        In place of a state, on the way to a `Gate`: a unitary of the same size.

    Examples
    --------
    >>> ends = {"space": "bloch", "duration": 1, "start": [0.6, -0.8, 0], "end": [0.6, 0.8, 0]}
    >>> pole = qgen.Waypoint(0.5, [0, 0, 1])
    >>> print(qgen.solve(qgen.Problem(waypoints=[pole], **ends)).bloch_vectors[50, 2].round(9))
    1.0
    """

    time: float
    state: Any = None
    weight: float | None = None
    gate: Any = None

    def _checked(self, space: Space, where: str, end: Boundary | Gate) -> "Waypoint":
        time, weight = (
            values.real_number(self.time, f"{where}.time"),
            values.weight(self.weight, where),
        )
        if self.gate is not None:
            if not isinstance(end, Gate) or self.state is not None:
                raise InputError(
                    f"{where}.gate: want it in place of a state, and a gate at the end"
                )
            dims = Parts.of(end, space).kept_space.dims
            return Waypoint(
                time, None, weight, unitary(self.gate, len(end.levels), f"{where}.gate", dims)
            )
        if ket_count(end) > 1 and weight is None:
            raise InputError(
                f"{where}: a gate's basis states stay orthogonal, so they cannot all meet one "
                "state. Give it a weight, or a gate in place of the state"
            )
        read = space.state if has_several_kets(end) else space.any_state
        return Waypoint(time, read(self.state, f"{where}.state"), weight)


def has_several_kets(end: Boundary | Gate) -> bool:
    """Whether it says where each of a basis goes, be that a basis of one."""
    return isinstance(end, Gate) or end.states is not None


def has_free_phases(end: Boundary | Gate) -> bool:
    """Beyond the global one."""
    return bool(end.up_to) if isinstance(end, Gate) else end.phases == "free"


def ket_count(end: Boundary | Gate) -> int:
    return len(end.levels if isinstance(end, Gate) else [0] if end.states is None else end.states)


def condition_states(fields: Mapping[str, Any]) -> list[Any]:
    """A problem's states and gates, among some that are None."""
    conditions = fields.get("start"), *fields["waypoints"], fields["end"]
    keys = "state", "gate", "states", "levels"
    traced = getattr(conditions[0], "traced", None) or ()
    return [*(getattr(condition, key, None) for condition in conditions for key in keys), *traced]


def waypoint_nodes(waypoints: tuple[Waypoint, ...], duration: float, steps: int) -> list[int]:
    """The node of each waypoint. One between two nodes is refused, never moved."""
    fractions = [waypoint.time / duration for waypoint in waypoints]
    nodes = [round(fraction * steps) for fraction in fractions]
    taken = set()
    for index, (waypoint, fraction, node) in enumerate(
        zip(waypoints, fractions, nodes, strict=True)
    ):
        where = f"waypoint[{index}].time"
        if not 1e-9 < fraction < 1 - 1e-9:
            raise refusal(where, waypoint.time, f"a time strictly between 0 and {duration:g}")
        if abs(fraction - node / steps) > 1e-9:
            remedy = _steps_that_fit(fractions, steps) or f"time = {duration * node / steps:.12g}"
            raise InputError(
                f"{where}: {waypoint.time:g} is between the grid times of {steps} steps; "
                f"{remedy} would fit"
            )
        if waypoint.weight is None:
            if node in taken:
                raise refusal(where, waypoint.time, "one exact waypoint at a time")
            taken.add(node)
    return nodes


def _steps_that_fit(fractions: list[float], steps: int) -> str | None:
    from fractions import Fraction

    period = lcm(
        *(Fraction(part).limit_denominator(limits.STEPS).denominator for part in fractions)
    )
    fitting = -(-steps // period) * period
    if fitting > limits.STEPS or any(
        abs(p - round(p * fitting) / fitting) > 1e-9 for p in fractions
    ):
        return None
    return f"steps = {fitting}"
