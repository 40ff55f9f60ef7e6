"""The start, the waypoints and the end, as kets at nodes."""

from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen, locked
from qgen._formula.tracks import Track
from qgen._geometry import geodesics
from qgen._geometry.bloch import likeliest_kets
from qgen._geometry.unitaries import adjoint
from qgen._problem.centers import center_track
from qgen._problem.devices import Gate
from qgen._problem.potentials import Expression
from qgen._problem.spaces import Space
from qgen._problem.systems import System
from qgen._problem.targets import has_several_kets, waypoint_nodes
from qgen._problem.transfers import is_plain, transfer_of

from .costs import CostTerm, cost_terms
from .end_formula import Scale, low_point, scale_of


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
    scale : by which a device's formula has a miss, in place of an infidelity
    branches, trace : of a start and of a later condition; see `Transfer`
    has_own_phases : each of its kets may end with any phase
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
    scale: Scale | None = None
    branches: Complexes | None = None
    trace: Any = None
    has_own_phases: bool = False

    def kets_at(self, times: Any) -> Complexes:
        """What broadcasts with (..., n + 1), at times (...)."""
        return self.ket if self.track is None else self.track.kets(times)

    @property
    def is_exact(self) -> bool:
        """Whether the kets themselves must be met."""
        is_loose = self.cost or self.trace is not None or self.has_own_phases
        return self.weight is None and self.goal is None and self.density is None and not is_loose

    @property
    def ket(self) -> Complexes:
        ket: Complexes = self.kets[0]
        return ket

    @property
    def hamiltonian(self) -> Complexes:
        """The least that gives an end its velocity."""
        velocity = 0 * self.ket if self.velocity is None else self.velocity
        return geodesics.driving_hamiltonian(self.ket, velocity)


def conditions_of(
    problem: Any, space: Space, system: System | None = None
) -> tuple[Condition, ...]:
    """In order of time, from an object with a checked Problem's attributes, and its system."""
    end, duration, waypoints = problem.end, problem.duration, problem.waypoints
    if isinstance(end, Gate) or not is_plain(problem.start, end):
        first, last = _transfer_conditions(problem, space)
    else:
        first = _state_condition(0, 0, problem.start, space, duration)
        if end.formula is None:
            last = _state_condition(problem.steps, 0, end, space, duration)
        else:
            last = _formula_condition(problem, first, space, system)
    conditions = [first]
    nodes = waypoint_nodes(tuple(waypoints), duration, problem.steps) if waypoints else ()
    for node, given in sorted(zip(nodes, waypoints, strict=True), key=lambda pair: pair[0]):
        if given.gate is None:
            conditions.append(_state_condition(node, len(conditions), given, space, duration))
        else:
            basis = first.kets if last.trace is None else end.gate.conj() @ last.kets
            kets, place = frozen(given.gate.T @ basis), len(conditions)
            conditions.append(
                Condition(node, kets, given.weight, True, place=place, trace=last.trace)
            )
    # Rest is relative to a moving end. Of the intrinsic method that asks nothing at the last node.
    is_free = last.is_free or (last.track is not None and problem.method == "intrinsic")
    conditions.append(
        last._replace(place=len(conditions), is_free=is_free, goal=end.infidelity or last.goal)
    )
    for index in (0, -1) if problem.edges == "free" else ():
        conditions[index] = conditions[index]._replace(is_free=True)
    return tuple(conditions)


def _transfer_conditions(problem: Any, space: Space) -> tuple[Condition, Condition]:
    end, transfer = problem.end, transfer_of(problem.start, problem.end, space)

    def at(node: int, states: Complexes, given: Any) -> Condition:
        density = states[0] if states.ndim > 2 else None
        return Condition(
            node,
            states if density is None else frozen(likeliest_kets(states)),
            getattr(given, "weight", None),
            has_several_kets(end),
            isinstance(getattr(given, "velocity", None), str),
            density=density,
        )

    return (
        at(0, transfer.first, problem.start)._replace(branches=transfer.branches),
        at(problem.steps, transfer.last, end)._replace(
            trace=transfer.trace,
            z_charges=transfer.z_charges,
            has_own_phases=getattr(end, "phases", None) == "free" and len(transfer.last) > 1,
        ),
    )


def _formula_condition(
    problem: Any, first: Condition, space: Space, system: System | None
) -> Condition:
    end, duration, formula = problem.end, problem.duration, Expression(problem.end.formula)
    (cost,) = cost_terms(formula, space, duration, system and system.basis)
    sign = 1 if end.at_least is not None or problem.objective == "greatest" else -1
    kets = low_point(cost, first.ket, duration, -sign)
    last = Condition(problem.steps, kets, end.weight, is_free=end.velocity is not None, cost=cost)
    if system is None:
        return last
    # The members of an ensemble share one scale, whatever their bases.
    (bare,) = [cost] if system.basis is None else cost_terms(formula, space, duration)
    bound = end.at_most if end.at_least is None else end.at_least
    start = first.density if first.density is not None and _is_unital(system) else first.ket
    scale = scale_of(bare, start, duration, sign, bound)
    return last._replace(scale=scale, goal=None if bound is None else float(scale.miss(bound)))


def _is_unital(system: System) -> bool:
    """Whether its loss leaves the even mixture alone, and so makes no state purer."""
    collapse = system.collapse
    gain = (collapse @ adjoint(collapse) - adjoint(collapse) @ collapse).sum(axis=0)
    return not system.jumps and np.abs(gain).max() <= 1e-12 * np.abs(collapse).max() ** 2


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
