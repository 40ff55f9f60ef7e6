"""A device's start and end, read together: which kets must go where, and what is free of them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals, frozen
from qgen._errors import InputError, refusal
from qgen._geometry.bloch import likeliest_kets

from . import values
from .devices import Gate
from .remembered import Remembered
from .spaces import Space
from .subsystems import Parts, code_kets
from .targets import Boundary, condition_states, has_several_kets, ket_count

_NEGLIGIBLE = 1e-14  # a population of a mixed state
_OCCUPIED = 1e-3  # an amplitude
_ENTANGLED = 1e-9  # the impurity from which a subsystem has no state of its own


class Transfer(NamedTuple):
    """All are the whole device's.

    Attributes
    ----------
    first, last : (kets, n + 1), or for one mixed state its density matrix (1, n + 1, n + 1). At the
        end the traced subsystems are in level 0.
    branches : (any, kets, n + 1), if the traced subsystems start mixed: the first kets for each of
        their eigenstates, times the root of its weight
    trace : (levels that are kept, traced levels): the device's level for each pair, or None
    z_charges : (qubits, n + 1), if Z rotations may follow a gate: the phase that each gives a level
    """

    first: Complexes
    last: Complexes
    branches: Complexes | None = None
    trace: Any = None
    z_charges: Reals | None = None


def is_plain(start: Any, end: Any) -> bool:
    """Whether each is one state of the whole space, with none of this file's keys."""
    keys = "states", "phases", "subsystems", "traced"
    return all(getattr(each, key, None) is None for each in (start, end) for key in keys)


def checked_transfer(start: Any, end: Any, space: Space) -> tuple[Boundary | None, Any]:
    """A start and an end that is a gate, or that has any of this file's keys."""
    if space.name != "device":
        raise refusal("space", space.name, '"device", for a gate, states, subsystems or traced')
    start = start if isinstance(start, Boundary | None) else Boundary(start)
    for key in ("subsystems", "phases"):
        if getattr(start, key, None) is not None:
            raise InputError(f"start.{key}: it belongs on the end")
    parts = Parts.of(end, space)
    end = end._checked(space, "end") if isinstance(end, Gate) else _checked_end(end, parts)
    traced = _checked_traced(getattr(start, "traced", None), parts)
    if isinstance(end, Gate):
        start = _gates_start(start, parts)
    elif start is None:
        raise refusal("start", None, "states" if end.states is not None else "a state")
    elif (start.states is None) != (end.states is None):
        raise InputError("start.states: want them on both the start and the end, or on neither")
    else:
        spaces = [space, parts.kept_space][:: 1 if end.states is None else -1]
        start = _in_any(spaces, lambda each: replace(start, traced=None)._checked(each, "start"))
    if traced:
        start = replace(start or Boundary(), traced=traced)
    transfer_of(start, end, space)
    return start, end


def checked_conditions(fields: Mapping[str, Any], space: Space) -> dict[str, Any]:
    """A problem's start, waypoints and end, if the definitions in force can change them."""
    start, end, waypoints = fields.get("start"), fields["end"], fields["waypoints"]
    if not any(isinstance(each, Remembered) for each in condition_states(fields)):
        return {}
    if isinstance(end, Gate) or not is_plain(start, end):
        start, end = checked_transfer(start, end, space)
    else:
        start = fields["start"]._checked(space, "start")
        is_fixed = isinstance(end.state, tuple) or end.formula is not None
        end = end if is_fixed else end._checked(space, "end")
    waypoints = [
        replace(each._checked(space, "waypoint", end), time=each.time) for each in waypoints
    ]
    return {"start": start, "end": end, "waypoints": waypoints}


def _checked_end(end: Boundary, parts: Parts) -> Boundary:
    if end.formula is not None:
        raise InputError(
            "end.formula: it is about one state of the whole device, so it takes no states, "
            "subsystems or traced. Write a subsystem's operator as Z[0]"
        )
    phases = end.phases
    if phases is not None:
        phases = values.keyword(phases, "end.phases", ("common", "free"))
        if end.states is None:
            raise InputError("end.phases: it is about `states`, and there are none")
    checked = end._checked(parts.kept_space, "end")
    if ket_count(checked) * parts.space.levels > limits.GATE_ENTRIES:
        raise InputError(
            f"end.states: too many; the limit on kets * levels is {limits.GATE_ENTRIES}"
        )
    return replace(checked, phases=phases, **parts.keys_of(end))


def _checked_traced(given: Any, parts: Parts) -> tuple[Any, ...]:
    if given is None:
        return ()
    is_lone = isinstance(given, str | np.ndarray) or values.is_qutip(given)
    listed = values.items([given] if is_lone else given, "start.traced", "states", 16)
    if len(listed) != len(parts.traced):
        wanted = f"a state for each of the {len(parts.traced)} subsystem(s) in the end's `traced`"
        raise refusal("start.traced", given, wanted)
    return tuple(
        parts.space_of([index])._replace(is_open=True).any_state(state, f"start.traced[{k}]")
        for k, (index, state) in enumerate(zip(parts.traced, listed, strict=True))
    )


def _gates_start(start: Boundary | None, parts: Parts) -> Boundary | None:
    """It can only say where the subsystems start that the gate is not about."""
    if start is None or all(value is None for value in vars(replace(start, traced=None)).values()):
        return None
    if not parts.others or start.state is None:
        raise InputError("start: a gate starts from every basis state, so leave it out")
    spaces = (each._replace(is_open=False) for each in (parts.space, parts.space_of(parts.others)))
    return _in_any([*spaces], lambda each: replace(start, traced=None)._checked(each, "start"))


def _in_any(spaces: list[Space], read: Callable[[Space], Boundary]) -> Boundary:
    """The refusal is that of the first."""
    try:
        return read(spaces[0])
    except InputError as error:
        try:
            return read(spaces[1])
        except InputError:
            raise error from None


def transfer_of(start: Boundary | None, end: Any, space: Space) -> Transfer:
    """Of checked ones."""
    parts = Parts.of(end, space)
    given = None if start is None else start.states if start.state is None else start.state[None]
    others = np.eye(parts.size_of(parts.others), dtype=complex)[0]
    is_whole = given is not None and given.shape[1] == space.levels and not parts.is_whole
    if given is not None and parts.others and (is_whole or isinstance(end, Gate)):
        others = _state_of_others(given, parts) if is_whole else given[0]
    weights, kets = _eigenstates(getattr(start, "traced", None), parts)
    lifts = np.array([parts.embedding(others, ket) for ket in kets])
    resting = parts.embedding(others, np.eye(len(kets.T), dtype=complex)[0])
    trace = parts.places.reshape(-1, len(kets.T)) if parts.traced else None
    if isinstance(end, Gate):
        given, is_whole = code_kets(end.levels, len(resting)), False
        wanted = end.gate.T @ given
    else:
        wanted = end.state[None] if end.states is None else end.states
    assert given is not None
    if len(given) != len(wanted):
        raise InputError(f"end.states: found {len(wanted)}, but the start has {len(given)}")
    if is_whole and getattr(start, "traced", None):
        raise InputError("start.traced: the start's state is the whole device's, so leave it out")
    # A start of the device's own size has its subsystems in the device's order.
    first, branches = given if is_whole else _lifted(given, lifts[0]), None
    if len(weights) > 1 and given.ndim > 2:
        first = np.tensordot(weights, [_lifted(given, lift) for lift in lifts], 1)
    elif len(weights) > 1:
        branches = frozen(np.sqrt(weights)[:, None, None] * (given @ lifts))
    charges = _z_charges(given, parts) if getattr(end, "up_to", None) else None
    return Transfer(frozen(first), frozen(_lifted(wanted, resting)), branches, trace, charges)


def _lifted(states: Complexes, lift: Complexes) -> Complexes:
    return states @ lift if states.ndim == 2 else lift.T @ states @ lift.conj()


def _state_of_others(states: Complexes, parts: Parts) -> Complexes:
    """Of kets or of a density matrix. The end needs one, to which they can return."""
    places = parts.places
    if states.ndim == 2:
        reduced = np.einsum("jaot,japt->op", states[:, places], states[:, places].conj())
    else:
        reduced = np.einsum("aotapt->op", states[0][places][..., places])
    reduced /= np.trace(reduced)
    if 1 - np.linalg.norm(reduced) ** 2 > _ENTANGLED:
        raise InputError(
            f"start: subsystems {list(parts.others)} have no pure state of their own, so they "
            "cannot return to it. Put them in the end's `subsystems`, or in `traced`"
        )
    return likeliest_kets(reduced)


def _eigenstates(traced: Any, parts: Parts) -> tuple[Reals, Complexes]:
    """The weights and the kets of the traced subsystems together, the likeliest first."""
    if not traced:
        return np.ones(1), np.eye(parts.size_of(parts.traced), dtype=complex)[:1]
    densities = (each if each.ndim > 1 else np.outer(each, each.conj()) for each in traced)
    weights, columns = np.linalg.eigh(reduce(np.kron, densities))
    kept = np.flatnonzero(weights > _NEGLIGIBLE)[::-1]
    return weights[kept] / weights[kept].sum(), columns.T[kept]


def _z_charges(basis: Complexes, parts: Parts) -> Reals:
    """For a computational basis (2^qubits, kept). exp(-i angle Z/2) turns 1 by half the angle."""
    bits, supports = np.array(list(np.ndindex((2,) * (len(basis).bit_length() - 1)))), basis != 0
    if supports.sum(axis=0).max() > 1:
        raise InputError("end.up_to: Z rotations need `levels` of which no two share a level")
    charges = np.zeros((bits.shape[1], parts.space.levels))
    charges[:, parts.places] = ((bits.T - 0.5) @ supports)[..., None, None]
    return frozen(charges)


def is_mixed(fields: Mapping[str, Any]) -> bool:
    """Whether a checked device is followed as a density matrix. Traced subsystems that start mixed
    need that only where the path counts, and else each of their eigenstates has kets of its own."""
    start, end = fields.get("start"), fields["end"]
    states = (getattr(each, "state", None) for each in (start, end))
    if fields["collapse"] or any(getattr(state, "ndim", 0) > 1 for state in states):
        return True
    path_counts = fields["potentials"] or fields["lagrangian"] or fields["waypoints"]
    return branch_count(fields) > 1 and bool(path_counts or not has_several_kets(end))


def branch_count(fields: Mapping[str, Any]) -> int:
    count = 1
    for state in getattr(fields.get("start"), "traced", None) or ():
        count *= int((np.linalg.eigvalsh(state) > _NEGLIGIBLE).sum()) if state.ndim > 1 else 1
    return count


def used_levels(fields: Mapping[str, Any], space: Space) -> list[int]:
    """Those that a checked device's start, waypoints or end occupy."""
    start, end = fields.get("start"), fields["end"]
    states = [each.state for each in fields["waypoints"]]
    if isinstance(end, Gate) or not is_plain(start, end):
        states += transfer_of(start, end, space)[:2]
    else:
        states += [fields["start"].state, end.state]
    known = (
        np.reshape(each, (-1, space.levels)) for each in states if isinstance(each, np.ndarray)
    )
    return np.flatnonzero(np.abs(np.concatenate([*known])).max(axis=0) > _OCCUPIED).tolist()
