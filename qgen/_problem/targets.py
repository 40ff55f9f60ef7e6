"""Where a path starts, passes and ends. Without a `weight`, each is met exactly."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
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
from .remembered import Remembered, formula_of
from .spaces import Space


@dataclass(frozen=True, eq=False)
class Boundary:
    """A start or an end. T is the problem's unit of time.

    Parameters
    ----------
    state : array_like, str or qutip.Qobj
        A Bloch vector (3,) or a ket (n + 1,) of any length, or a density matrix (n + 1, n + 1),
        which only a device with loss may have mixed. The entries of a closed loop's end may be
        formulas in the time t.
    velocity : array_like or "free", optional
        In 1/T: a tangent vector shaped like the state, or the matrix d(rho)/dt. By default rest.
    weight : float, optional
        In 1/T^3. Makes the state a soft constraint that costs weight * distance^2.
    infidelity : float, optional
        For a device's end, in place of a weight: the most that 1 - fidelity may be.
    formula : str or SymPy expression, optional
        For a plan's end, in place of a state: the terminal cost is weight * formula. It is written
        like a potential, in the problem's parameters and operators. The velocity is then free.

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

    @property
    def _is_free(self) -> bool:
        return isinstance(self.velocity, str)

    @property
    def _is_moving(self) -> bool:
        return isinstance(self.velocity, np.ndarray) and any(self.velocity.tolist())

    def _checked(self, space: Space, where: str, times: Reals | None = None) -> "Boundary":
        """With the grid's times, a state that has a weight may move."""
        if self.formula is not None:
            return self._checked_cost(space, where, times)
        if self.state is None:
            raise InputError(f"{where}.state: missing, and it has no default")
        state: Any
        place, velocity = f"{where}.state", self.velocity
        if times is not None and self.weight is not None and is_moving(self.state, place):
            state = checked_center(self.state, space, place, times)
        else:
            state = space.any_state(self.state, place)
        if isinstance(velocity, str):
            is_free = values.keyword(velocity, f"{where}.velocity", ("free", "rest")) == "free"
            velocity = "free" if is_free else None
        elif velocity is not None and isinstance(state, tuple):
            raise refusal(f"{where}.velocity", velocity, "none, since its formulas give it one")
        elif velocity is not None and state.ndim > 1:
            raise refusal(f"{where}.velocity", velocity, 'rest or "free", for a mixed state')
        elif velocity is not None:
            space.check_phase_is_known(formula_of(self.state), velocity, f"{where}.velocity")
            velocity = space.velocity(velocity, state, f"{where}.velocity")
        weight = values.weight(self.weight, where)
        checked = Boundary(
            state, velocity, weight, values.infidelity(self.infidelity, weight, where)
        )
        if checked.weight is not None and checked._is_moving:
            raise refusal(
                f"{where}.velocity", velocity, 'rest or "free", because the state has a weight'
            )
        return checked

    def _checked_cost(self, space: Space, where: str, times: Reals | None) -> "Boundary":
        place = f"{where}.formula"
        if times is None or space.name == "device":
            raise InputError(f"{place}: only the end of a path on CP^n takes one; give a state")
        if self.state is not None or self.infidelity is not None:
            raise InputError(f"{place}: want it in place of a state and an infidelity")
        if self.weight is None:
            raise refusal(f"{where}.weight", None, "one, by which the formula is multiplied")
        if self.velocity is not None and not (self._is_free and self.velocity.lower() == "free"):
            raise refusal(f"{where}.velocity", self.velocity, "none: with a formula it is free")
        cost = Expression(formula_text(self.formula, place))
        lowered(cost, scope_of(cost, space, times[-1], place))
        return Boundary(None, "free", values.weight(self.weight, where), None, cost.formula)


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
            return Waypoint(
                time, None, weight, unitary(self.gate, len(end.levels), f"{where}.gate", space.dims)
            )
        if isinstance(end, Gate) and len(end.levels) > 1 and weight is None:
            raise InputError(
                f"{where}: a gate's basis states stay orthogonal, so they cannot all meet one "
                "state. Give it a weight, or a gate in place of the state"
            )
        read = space.state if isinstance(end, Gate) else space.any_state
        return Waypoint(time, read(self.state, f"{where}.state"), weight)


def condition_states(fields: Mapping[str, Any]) -> list[Any]:
    """A problem's states and gates, among some that are None."""
    conditions = fields.get("start"), *fields["waypoints"], fields["end"]
    return [getattr(condition, key, None) for condition in conditions for key in ("state", "gate")]


def checked_conditions(fields: Mapping[str, Any], space: Space) -> dict[str, Any]:
    """A problem's start, waypoints and end, if the definitions in force can change them."""
    start, end, waypoints = fields.get("start"), fields["end"], fields["waypoints"]
    if not any(isinstance(each, Remembered) for each in condition_states(fields)):
        return {}
    return {
        "start": start and start._checked(space, "start"),
        "end": end
        if isinstance(getattr(end, "state", None), tuple)
        else end._checked(space, "end"),
        "waypoints": [
            replace(each._checked(space, "waypoint", end), time=each.time) for each in waypoints
        ],
    }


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
