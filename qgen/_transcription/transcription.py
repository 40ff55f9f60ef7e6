"""A problem as kets, nodes and cost terms."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._geometry import geodesics
from qgen._geometry.unitaries import best_z_angles
from qgen._problem.capacity import Shape, most_path_steps, most_pulse_steps
from qgen._problem.loss import as_potential
from qgen._problem.model import Problem, checked_problem, definitions_of, prepared
from qgen._problem.plan_keys import Lagrangian
from qgen._problem.potentials import Potential
from qgen._problem.spaces import Space

from .conditions import Condition, conditions_of
from .costs import CostTerm, cost_terms
from .device import Device
from .obstacles import Obstacle, obstacles_of


@dataclass(frozen=True, eq=False)
class Transcription:
    """Times are in the problem's unit, and states are kets with the Fubini-Study metric.

    Attributes
    ----------
    method : "intrinsic", "lifted" or "device"
    conditions : in order of time. The rows of the start are the states whose paths count.
    costs : what V is the sum of, each with the index of its potential
    potentials, potential_labels : of each of those indices
    """

    space: Space
    method: str
    duration: float
    steps: int
    tension: float
    conditions: tuple[Condition, ...]
    costs: tuple[tuple[int, CostTerm], ...]
    potentials: tuple[Potential, ...]
    device: Device | None
    potential_labels: tuple[str, ...]
    lagrangian: Lagrangian | None = None
    speed_limit: float | None = None

    @cached_property
    def obstacles(self) -> tuple[Obstacle, ...]:
        found: list[Obstacle] = []
        for index, owned in groupby(self.costs, lambda pair: pair[0]):
            terms = [term for _, term in owned]
            found += obstacles_of(index, self.potentials[index], terms, self.space)
        return tuple(found)

    @property
    def step(self) -> float:
        return self.duration / self.steps

    @property
    def times(self) -> Reals:
        return self.step * np.arange(self.steps + 1)

    @property
    def start(self) -> Condition:
        return self.conditions[0]

    @property
    def end(self) -> Condition:
        return self.conditions[-1]

    @property
    def is_timed(self) -> bool:
        return any(cost.is_timed for _, cost in self.costs)

    @cached_property
    def as_device(self) -> Device:
        """|Xi_k - Xi_{k-1}| is the same in the body and the lab frame. So the lifted problem is a
        device with a control for each direction of the Lie algebra."""
        return self.device or Device.lifted(self.space, self.steps)

    @property
    def shape(self) -> Shape:
        return self.as_device.shape

    @property
    def most_steps(self) -> int:
        if self.method == "intrinsic":
            return most_path_steps(self.space.levels)
        return most_pulse_steps(self.shape)

    def on_grid(self, duration: float, steps: int) -> "Transcription":
        """A device's, whose conditions keep their shares of the duration."""
        assert self.device is not None
        shares = self.device.limits.edge_shares
        limits = self.device.instrument.over(duration / steps, steps, shares)
        conditions = tuple(
            condition._replace(node=condition.node * steps // self.steps)
            for condition in self.conditions
        )
        device = self.device._replace(limits=limits)
        return replace(self, duration=duration, steps=steps, conditions=conditions, device=device)

    def nominal(self) -> "Transcription":
        """A device's, as one closed system. A mixed state becomes its likeliest ket."""
        assert self.device is not None
        shape = self.shape._replace(is_open=False, has_members=False, members=1, blocks=1)
        return replace(
            self,
            space=self.space._replace(is_open=False),
            conditions=tuple(each._replace(density=None) for each in self.conditions),
            device=self.device._replace(shape=shape, members=None),
        )

    def with_end(self, **changes: Any) -> "Transcription":
        return replace(self, conditions=(*self.conditions[:-1], self.end._replace(**changes)))

    def for_targets_alone(self) -> "Transcription":
        """Without the potentials, the tension and the weighted waypoints."""
        hard = (condition for condition in self.conditions[:-1] if condition.weight is None)
        return replace(self, tension=0, conditions=(*hard, self.end), costs=())

    def infidelity(self, condition: Condition, unitary: Complexes) -> float:
        rows = self.start.kets @ unitary.T, condition.kets
        if condition.z_charges is not None:
            rows = (
                rows[0],
                condition.kets
                * np.exp(1j * self.z_angles(condition, unitary) @ condition.z_charges),
            )
        pair = (kets.ravel() / np.linalg.norm(kets) for kets in rows)
        return float(np.sin(geodesics.distance(*pair)) ** 2)

    def z_angles(self, condition: Condition, unitary: Complexes) -> Reals:
        """The Z rotations that bring the gate nearest to the unitary."""
        assert condition.z_charges is not None
        overlaps = (condition.kets.conj() * (self.start.kets @ unitary.T)).sum(axis=0)
        return best_z_angles(overlaps, condition.z_charges)


def transcribe(problem: Problem) -> Transcription:
    if (found := prepared(checked_problem(problem)).get("transcription")) is None:
        found = prepared(problem)["transcription"] = transcribe_once(problem)
    return found


def transcribe_once(problem: Problem) -> Transcription:
    """Without keeping it."""
    with definitions_of(problem):
        return _transcription(problem)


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
    potentials, costs, labels = potentials_of(problem), [], []
    for index, potential in enumerate(potentials):
        for term in cost_terms(potential, space, problem.duration):
            costs.append((index, term))
        labels.append(f"potential[{index}]" if index < len(problem.potentials) else "collapse")
    return Transcription(
        space,
        problem.method or "device",
        problem.duration,
        problem.steps,
        problem.tension,
        conditions_of(problem, space),
        tuple(costs),
        tuple(potentials),
        Device.of(problem, space) if problem.controls else None,
        tuple(labels),
        problem.lagrangian,
        problem.speed_limit,
    )
