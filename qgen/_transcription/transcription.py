"""A problem as kets, nodes and cost terms."""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._formula.definitions import defining
from qgen._geometry import geodesics
from qgen._geometry.unitaries import best_z_angles
from qgen._problem.loss import as_potential
from qgen._problem.model import Problem, checked_problem
from qgen._problem.potentials import Potential
from qgen._problem.sizes import most_series_steps, most_steps
from qgen._problem.spaces import Space

from .costs import CostTerm, cost_terms
from .device import Device
from .obstacles import Obstacle, obstacles_of
from .stops import Stop, stops_of


@dataclass(frozen=True, eq=False)
class Transcription:
    """Times are in the problem's unit, and states are kets with the Fubini-Study metric.

    Attributes
    ----------
    method : "intrinsic", "lifted" or "device"
    stops : in order of time. The rows of the start are the states whose paths count.
    costs : what V is the sum of, each with the index of its potential
    potential_labels : of each of those indices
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
    potential_labels: tuple[str, ...]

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
        if self.device and self.device.members:
            return self.device.members.most_steps
        if self.device and not self.device.is_plain:
            return most_series_steps(levels, columns, controls + 1)
        return most_steps(levels, self.method, columns, controls)

    def on_grid(self, duration: float, steps: int) -> "Transcription":
        """A device's, whose stops keep their shares of the duration."""
        assert self.device is not None
        shares = self.device.limits.edge_shares
        limits = self.device.instrument.over(0, duration / steps, steps, shares)
        stops = tuple(stop._replace(node=stop.node * steps // self.steps) for stop in self.stops)
        device = self.device._replace(limits=limits)
        return replace(self, duration=duration, steps=steps, stops=stops, device=device)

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


def potentials_of(problem: Problem) -> list[Potential]:
    """Its own, and then on CP^n one for each collapse operator."""
    losses = () if problem.space == "device" else problem.collapse
    return [*problem.potentials, *map(as_potential, losses)]


def _transcription(problem: Problem) -> Transcription:
    assert problem.n is not None
    space = Space(
        problem.space,
        problem.n + 1,
        tuple(problem.dims) if problem.dims else None,
        problem.space == "device" and bool(problem.collapse),
    )
    costs, obstacles = [], []
    for index, potential in enumerate(potentials_of(problem)):
        terms = cost_terms(potential, space, problem.duration)
        costs += [(index, term) for term in terms]
        obstacles += obstacles_of(index, potential, terms, space)
    return Transcription(
        space,
        problem.method or "device",
        problem.duration,
        problem.steps,
        problem.tension,
        stops_of(problem, space),
        tuple(costs),
        tuple(obstacles),
        Device.of(problem, space) if problem.controls else None,
        (
            *(f"potential[{k}]" for k in range(len(problem.potentials))),
            *["collapse"] * len(problem.collapse),
        ),
    )
