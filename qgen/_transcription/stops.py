"""The start, the waypoints and the end, as kets at nodes."""

from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._formula.tracks import Track
from qgen._geometry import geodesics
from qgen._geometry.bloch import likeliest_kets
from qgen._problem.centers import center_track
from qgen._problem.devices import Gate
from qgen._problem.spaces import Space
from qgen._problem.targets import waypoint_nodes


class Stop(NamedTuple):
    """The start, a waypoint or the end.

    Attributes
    ----------
    kets : (rows, n + 1): one state, or where a gate takes each of its basis states
    place : its index among the problem's stops
    density : the state, if it is mixed. Its `kets` are then the likeliest.
    weight : None if it must be met exactly
    is_free, velocity : at an end. The velocity is tangent at the ket, and None unless it moves.
    goal : the infidelity that is allowed, if any
    least : one that cannot be bettered, if the goal may be only just above the least
    z_charges : (qubits, n + 1), if Z rotations may follow a gate: the phase that each gives a level
    track : the path of a closed loop's end, if that moves. Its `kets` are those at the duration.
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


def stops_of(problem: Any, space: Space) -> tuple[Stop, ...]:
    """In order of time, from an object with a checked Problem's attributes."""
    if isinstance(problem.end, Gate):
        start = Stop(
            0, frozen(np.eye(space.levels, dtype=complex)[list(problem.end.levels)]), None, True
        )
    else:
        start = _state_stop(0, problem.start, space, problem.duration)
    nodes = waypoint_nodes(tuple(problem.waypoints), problem.duration, problem.steps)
    between = sorted(zip(nodes, problem.waypoints, strict=True), key=lambda pair: pair[0])
    *between_stops, end = (
        _state_stop(node, given, space, problem.duration)
        if getattr(given, "gate", None) is None
        else Stop(node, frozen(given.gate.T @ start.kets), given.weight, True)
        for node, given in (*between, (problem.steps, problem.end))
    )
    end = end._replace(goal=problem.end.infidelity)
    if getattr(problem.end, "up_to", None):
        end = end._replace(z_charges=z_charges(start.kets))
    if problem.edges == "free":
        start, end = start._replace(is_free=True), end._replace(is_free=True)
    return tuple(stop._replace(place=k) for k, stop in enumerate((start, *between_stops, end)))


def z_charges(basis: Complexes) -> Reals:
    """For a computational basis (2^qubits, n + 1). exp(-i angle Z/2) turns 1 by half the angle."""
    bits = np.array(list(np.ndindex((2,) * (len(basis).bit_length() - 1))))
    return frozen((bits.T - 0.5) @ basis.real)


def _state_stop(node: int, given: Any, space: Space, duration: float) -> Stop:
    velocity = getattr(given, "velocity", None)
    if isinstance(given.state, tuple):
        track = center_track(given.state, space, duration, "end.state")
        # Rest is relative to it. For a free state that asks nothing of the last node.
        is_free = isinstance(velocity, str) or space.name != "device"
        return Stop(
            node, frozen(track.kets(duration)[None]), given.weight, False, is_free, track=track
        )
    density = frozen(given.state) if given.state.ndim > 1 else None
    ket = space.ket(given.state) if density is None else likeliest_kets(density)
    stop = Stop(
        node, frozen(ket[None]), given.weight, False, isinstance(velocity, str), density=density
    )
    if isinstance(velocity, np.ndarray) and velocity.any():
        return stop._replace(velocity=frozen(space.ket_velocity(given.state, velocity)))
    return stop
