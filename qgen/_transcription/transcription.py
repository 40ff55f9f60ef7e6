"""A problem as kets, nodes and cost terms."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._problem.capacity import Shape, most_path_steps, most_pulse_steps
from qgen._problem.loss import as_potential
from qgen._problem.model import Problem, checked_problem, definitions_of, prepared
from qgen._problem.plan_keys import Lagrangian
from qgen._problem.potentials import Potential
from qgen._problem.spaces import Space
from qgen._problem.transfers import is_mixed

from .conditions import Condition, conditions_of
from .costs import CostTerm, cost_terms
from .device import Device
from .member import columns_of
from .misses import compared
from .obstacles import Obstacle, obstacles_of
from .pulse_cost import PulseCost


@dataclass(frozen=True, eq=False)
class Transcription:
    """Times are in the problem's unit, and states are kets with the Fubini-Study metric.

    All states and operators are in a device's dressed basis, if it asks for that.

    Attributes
    ----------
    method : "intrinsic", "lifted" or "device"
    conditions : in order of time. The rows of the start are the states whose paths count.
    costs : what V is the sum of, each with the index of its potential
    potentials, potential_labels : of each of those indices
    lagrangian, pulse_cost : a path's own Lagrangian, and a device's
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
    pulse_cost: PulseCost | None = None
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
    def basis(self) -> Complexes | None:
        """The dressed one, as columns."""
        return self.device and self.device.system.basis

    def dressed(self, states: Complexes, are_kets: bool) -> Complexes:
        """From the bare basis: kets (..., n + 1), or operators (..., n + 1, n + 1)."""
        return states if self.basis is None else _changed(states, self.basis, are_kets)

    def bare(self, states: Complexes, are_kets: bool) -> Complexes:
        return states if self.basis is None else _changed(states, self.basis.conj().T, are_kets)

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
        system = self.device.system
        closed = system._replace(collapse=system.collapse[:0], jumps=(), noise=())
        shape = shape._replace(
            is_dense=self.device.instrument.is_shaped or bool(closed.hamiltonian.lines)
        )
        return replace(
            self,
            space=self.space._replace(is_open=False),
            conditions=tuple(each._replace(density=None) for each in self.conditions),
            device=self.device._replace(system=closed, shape=shape, members=None),
        )

    def with_end(self, **changes: Any) -> "Transcription":
        return replace(self, conditions=(*self.conditions[:-1], self.end._replace(**changes)))

    def for_targets_alone(self) -> "Transcription":
        """Without the potentials, the tension, the weighted waypoints and any own Lagrangian."""
        hard = (condition for condition in self.conditions[:-1] if condition.weight is None)
        return replace(self, tension=0, conditions=(*hard, self.end), costs=(), pulse_cost=None)

    def infidelity(self, condition: Condition, unitary: Complexes) -> float:
        return compared(condition, columns_of(self.start, False) @ unitary.T, False)[0]

    def z_angles(self, condition: Condition, unitary: Complexes) -> Reals | None:
        """The Z rotations that bring the gate nearest to the unitary."""
        return compared(condition, columns_of(self.start, False) @ unitary.T, False)[1]


def _changed(states: Complexes, basis: Complexes, are_kets: bool) -> Complexes:
    return np.asarray(states @ basis.conj() if are_kets else basis.conj().T @ states @ basis)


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
        problem.space == "device" and is_mixed(vars(problem)),
    )
    potentials, costs, labels = potentials_of(problem), [], []
    device = Device.of(problem, space) if problem.controls else None
    basis = device and device.system.basis
    for index, potential in enumerate(potentials):
        for term in cost_terms(potential, space, problem.duration, basis):
            costs.append((index, term))
        labels.append(f"potential[{index}]" if index < len(problem.potentials) else "collapse")
    return Transcription(
        space,
        problem.method or "device",
        problem.duration,
        problem.steps,
        problem.tension,
        conditions_of(problem, space, device and device.system),
        tuple(costs),
        tuple(potentials),
        device,
        tuple(labels),
        None if device else problem.lagrangian,
        PulseCost.of(problem, space, basis) if device and problem.lagrangian else None,
        problem.speed_limit,
    )
