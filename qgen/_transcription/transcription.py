"""A problem as kets, nodes and cost terms."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._formula.definitions import defining
from qgen._geometry import geodesics
from qgen._geometry.unitaries import best_z_angles
from qgen._problem.devices import Gate
from qgen._problem.model import Problem, checked_problem
from qgen._problem.sizes import most_series_steps, most_steps
from qgen._problem.spaces import Space
from qgen._problem.targets import waypoint_nodes

from .costs import CostTerm, cost_terms
from .device import Device
from .obstacles import Obstacle, obstacles_of


class Stop(NamedTuple):
    """The start, a waypoint or the end.

    Attributes
    ----------
    kets : (rows, n + 1): one state, or where a gate takes each of its basis states
    weight : None if it must be met exactly
    is_free, velocity : at an end. The velocity is tangent at the ket, and None unless it moves.
    goal : the infidelity that is allowed, if any
    least : one that cannot be bettered, if the goal may be only just above the least
    z_charges : (qubits, n + 1), if Z rotations may follow a gate: the phase that each gives a level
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

    @property
    def is_exact(self) -> bool:
        """Whether the kets themselves must be met."""
        return self.weight is None and self.goal is None

    @property
    def ket(self) -> Complexes:
        ket: Complexes = self.kets[0]
        return ket

    @property
    def hamiltonian(self) -> Complexes:
        """The least that gives an end its velocity."""
        velocity = 0 * self.ket if self.velocity is None else self.velocity
        return geodesics.driving_hamiltonian(self.ket, velocity)


@dataclass(frozen=True, eq=False)
class Transcription:
    """Times are in the problem's unit, and states are kets with the Fubini-Study metric.

    Attributes
    ----------
    method : "intrinsic", "lifted" or "device"
    stops : in order of time. The rows of the start are the states whose paths count.
    costs : what V is the sum of, each with the index of its potential
    """

    space: Space
    method: str
    duration: float
    steps: int
    tension: float
    stops: tuple[Stop, ...]
    costs: tuple[tuple[int, CostTerm], ...]
    obstacles: tuple[Obstacle, ...]
    device: Device | None

    @property
    def step(self) -> float:
        return self.duration / self.steps

    @property
    def times(self) -> Reals:
        return self.step * np.arange(self.steps + 1)

    @property
    def start(self) -> Stop:
        return self.stops[0]

    @property
    def end(self) -> Stop:
        return self.stops[-1]

    @property
    def is_timed(self) -> bool:
        return any(cost.is_timed for _, cost in self.costs)

    @property
    def most_steps(self) -> int:
        levels, columns = self.space.levels, len(self.start.kets)
        controls = len(self.device.names) if self.device else 0
        if self.device and not self.device.is_plain:
            return most_series_steps(levels, columns, controls + 1)
        return most_steps(levels, self.method, columns, controls)

    def with_end(self, **changes: Any) -> "Transcription":
        return replace(self, stops=(*self.stops[:-1], self.end._replace(**changes)))

    def for_targets_alone(self) -> "Transcription":
        """Without the potentials, the tension and the weighted waypoints."""
        hard = (stop for stop in self.stops[:-1] if stop.weight is None)
        return replace(self, tension=0, stops=(*hard, self.end), costs=(), obstacles=())

    def infidelity(self, stop: Stop, unitary: Complexes) -> float:
        rows = self.start.kets @ unitary.T, stop.kets
        if stop.z_charges is not None:
            rows = rows[0], stop.kets * np.exp(1j * self.z_angles(stop, unitary) @ stop.z_charges)
        pair = (kets.ravel() / np.linalg.norm(kets) for kets in rows)
        return float(np.sin(geodesics.distance(*pair)) ** 2)

    def z_angles(self, stop: Stop, unitary: Complexes) -> Reals:
        """The Z rotations that bring the gate nearest to the unitary."""
        assert stop.z_charges is not None
        overlaps = (stop.kets.conj() * (self.start.kets @ unitary.T)).sum(axis=0)
        return best_z_angles(overlaps, stop.z_charges)


_known: WeakKeyDictionary[Problem, Transcription] = WeakKeyDictionary()


def transcribe(problem: Problem) -> Transcription:
    """A problem never changes, so this is done once for each."""
    if (found := _known.get(checked_problem(problem))) is None:
        with defining(problem.parameters or {}, problem.operators or {}):
            found = _known[problem] = _transcription(problem)
    return found


def _transcription(problem: Problem) -> Transcription:
    assert problem.n is not None
    space = Space(problem.space, problem.n + 1, tuple(problem.dims) if problem.dims else None)
    costs, obstacles = [], []
    for index, potential in enumerate(problem.potentials):
        terms = cost_terms(potential, space, problem.duration)
        costs += [(index, term) for term in terms]
        obstacles += obstacles_of(index, potential, terms, space)
    return Transcription(
        space,
        problem.method or "device",
        problem.duration,
        problem.steps,
        problem.tension,
        _stops(problem, space),
        tuple(costs),
        tuple(obstacles),
        Device.of(problem, space) if problem.controls else None,
    )


def _stops(problem: Problem, space: Space) -> tuple[Stop, ...]:
    if isinstance(problem.end, Gate):
        start = Stop(
            0, frozen(np.eye(space.levels, dtype=complex)[list(problem.end.levels)]), None, True
        )
    else:
        start = _state_stop(0, problem.start, space)
    nodes = waypoint_nodes(tuple(problem.waypoints), problem.duration, problem.steps)
    between = sorted(zip(nodes, problem.waypoints, strict=True), key=lambda pair: pair[0])
    *between_stops, end = (
        _state_stop(node, given, space)
        if getattr(given, "gate", None) is None
        else Stop(node, frozen(given.gate.T @ start.kets), given.weight, True)
        for node, given in (*between, (problem.steps, problem.end))
    )
    end = end._replace(goal=problem.end.infidelity)
    if getattr(problem.end, "up_to", None):
        end = end._replace(z_charges=z_charges(start.kets))
    if problem.edges == "free":
        start, end = start._replace(is_free=True), end._replace(is_free=True)
    return start, *between_stops, end


def z_charges(basis: Complexes) -> Reals:
    """For a computational basis (2^qubits, n + 1). exp(-i angle Z/2) turns 1 by half the angle."""
    bits = np.array(list(np.ndindex((2,) * (len(basis).bit_length() - 1))))
    return frozen((bits.T - 0.5) @ basis.real)


def _state_stop(node: int, given: Any, space: Space) -> Stop:
    velocity = getattr(given, "velocity", None)
    stop = Stop(
        node, frozen(space.ket(given.state)[None]), given.weight, False, isinstance(velocity, str)
    )
    if isinstance(velocity, np.ndarray) and velocity.any():
        return stop._replace(velocity=frozen(space.ket_velocity(given.state, velocity)))
    return stop
