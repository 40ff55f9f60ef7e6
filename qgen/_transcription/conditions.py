"""The start, the waypoints and the end, as kets at nodes."""

from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen, locked, normalised
from qgen._formula.arithmetic import sampled
from qgen._formula.tracks import Track
from qgen._geometry import geodesics
from qgen._geometry.bloch import likeliest_kets
from qgen._problem.centers import center_track
from qgen._problem.devices import Gate
from qgen._problem.potentials import Expression
from qgen._problem.spaces import Space
from qgen._problem.targets import waypoint_nodes
from qgen.symbolic.calculus.tree import Node

from .costs import CostTerm, cost_terms

_TRIED = 200


class Condition(NamedTuple):
    """The start, a waypoint or the end.

    Attributes
    ----------
    kets : (rows, n + 1): one state, or where a gate takes each of its basis states
    place : its index among the problem's conditions
    density : the state, if it is mixed. Its `kets` are then the likeliest.
    weight : None if it must be met exactly
    is_free, velocity : at an end. The velocity is tangent at the ket, and None unless it moves.
    goal : the infidelity that is allowed, if any
    least : one that cannot be bettered, if the goal may be only just above the least
    z_charges : (qubits, n + 1), if Z rotations may follow a gate: the phase that each gives a level
    track : the path of a closed loop's end, if that moves. Its `kets` are those at the duration.
    cost : an end's formula, which its weight multiplies. Its `kets` only guide the first paths.
    """

    node: int
    kets: Complexes
    weight: float | None
    is_gate: bool = False
    is_free: bool = False
    velocity: Complexes | None = None
    goal: float | None = None
    least: float | None = None
    z_charges: Reals | None = None
    density: Complexes | None = None
    place: int = 0
    track: Track | None = None
    cost: CostTerm | None = None

    def kets_at(self, times: Any) -> Complexes:
        """What broadcasts with (..., n + 1), at times (...)."""
        return self.ket if self.track is None else self.track.kets(times)

    @property
    def is_exact(self) -> bool:
        """Whether the kets themselves must be met."""
        return self.weight is None and self.goal is None and self.density is None

    @property
    def ket(self) -> Complexes:
        ket: Complexes = self.kets[0]
        return ket

    @property
    def hamiltonian(self) -> Complexes:
        """The least that gives an end its velocity."""
        velocity = 0 * self.ket if self.velocity is None else self.velocity
        return geodesics.driving_hamiltonian(self.ket, velocity)


def conditions_of(problem: Any, space: Space) -> tuple[Condition, ...]:
    """In order of time, from an object with a checked Problem's attributes."""
    end, duration, waypoints = problem.end, problem.duration, problem.waypoints
    if isinstance(end, Gate):
        conditions = [
            Condition(0, frozen(np.eye(space.levels, dtype=complex)[list(end.levels)]), None, True)
        ]
    else:
        conditions = [_state_condition(0, 0, problem.start, space, duration)]
    later = [(problem.steps, end)]
    if waypoints:
        nodes = waypoint_nodes(tuple(waypoints), duration, problem.steps)
        later[:0] = sorted(zip(nodes, waypoints, strict=True), key=lambda pair: pair[0])
    for node, given in later:
        if getattr(given, "formula", None) is not None:
            (cost,) = cost_terms(Expression(given.formula), space, duration)
            kets, place = _low_point(cost, conditions[0].ket, duration), len(conditions)
            conditions.append(
                Condition(node, kets, given.weight, is_free=True, place=place, cost=cost)
            )
        elif getattr(given, "gate", None) is None:
            conditions.append(_state_condition(node, len(conditions), given, space, duration))
        else:
            kets = frozen(given.gate.T @ conditions[0].kets)
            conditions.append(Condition(node, kets, given.weight, True, place=len(conditions)))
    # Rest is relative to a moving end. Of the intrinsic method that asks nothing at the last node.
    if conditions[-1].track is not None and problem.method == "intrinsic":
        conditions[-1] = conditions[-1]._replace(is_free=True)
    if end.infidelity is not None:
        conditions[-1] = conditions[-1]._replace(goal=end.infidelity)
    if getattr(end, "up_to", None):
        conditions[-1] = conditions[-1]._replace(z_charges=z_charges(conditions[0].kets))
    for index in (0, -1) if problem.edges == "free" else ():
        conditions[index] = conditions[index]._replace(is_free=True)
    return tuple(conditions)


def z_charges(basis: Complexes) -> Reals:
    """For a computational basis (2^qubits, n + 1). exp(-i angle Z/2) turns 1 by half the angle."""
    bits = np.array(list(np.ndindex((2,) * (len(basis).bit_length() - 1))))
    return frozen((bits.T - 0.5) @ basis.real)


def _low_point(cost: CostTerm, start: Complexes, time: float) -> Complexes:
    """The lowest of some likely states and some random ones. A tie goes to the start."""
    levels = len(start)
    random = normalised(np.random.default_rng(0).normal(size=(_TRIED, levels, 2)) @ [1, 1j])
    likely = [each.eigenkets for each in cost.observables]
    kets = np.concatenate([start[None], *likely, np.eye(levels), random])
    variables = [each.expectation(kets) for each in cost.observables]
    assert isinstance(cost.kernel.variant, Node)
    heights = sampled(cost.kernel.variant, variables, cost.parameters, time) + np.zeros(len(kets))
    return frozen(kets[[np.where(np.isfinite(heights), heights, np.inf).argmin()]])


def _state_condition(node: int, place: int, given: Any, space: Space, duration: float) -> Condition:
    state, velocity = given.state, getattr(given, "velocity", None)
    is_free, density, track, tangent = isinstance(velocity, str), None, None, None
    if isinstance(state, tuple):
        track = center_track(state, space, duration, "end.state")
        ket = track.kets(duration)
    elif state.ndim > 1:
        density, ket = frozen(state), likeliest_kets(state)
    else:
        ket = space.ket(state)
    if isinstance(velocity, np.ndarray) and any(velocity.tolist()):
        tangent = frozen(space.ket_velocity(ket, velocity))
    kets = locked(np.array(ket, ndmin=2))
    return Condition(
        node, kets, given.weight, False, is_free, tangent, None, None, None, density, place, track
    )
