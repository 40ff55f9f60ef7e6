"""A problem's fields, checked against each other and put in their plain forms."""

from itertools import accumulate
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError, refusal

from . import values
from .devices import Control, Gate, names_a_gate
from .loops import Loop
from .matrices import hermitian
from .potentials import Potential
from .sizes import most_riccati_steps, most_series_steps, most_steps, space_of
from .spaces import Space
from .targets import Boundary, Waypoint, waypoint_nodes

SPACES = ("bloch", "projective", "device")
METHODS = ("intrinsic", "lifted")


def checked_fields(given: Any) -> dict[str, Any]:
    """From an object with a Problem's attributes, as the user gave them."""
    name = values.keyword(given.space, "space", SPACES)
    duration = values.positive_number(
        given.duration, "duration", 1 / limits.DURATION, limits.DURATION
    )
    steps = values.whole_number(given.steps, "steps", 2, limits.STEPS)
    space, step = space_of(given, name), duration / steps
    method = _method(given.method, space)
    fields: dict[str, Any] = {
        "space": name,
        "duration": duration,
        "steps": steps,
        "n": space.levels - 1,
        "method": method,
        "tension": values.real_number(given.tension, "tension", least=0),
        "dims": space.dims,
        **_device(given, space),
        **_ends(given, space, step, method),
    }
    fields["waypoints"] = _each(given.waypoints, Waypoint, space, limits.WAYPOINTS, fields["end"])
    times = step * np.arange(steps + 1)
    fields["potentials"] = _each(given.potentials, Potential, space, limits.OBSTACLES, times)
    if given.tolerance is not None:
        fields["tolerance"] = values.positive_number(given.tolerance, "tolerance")
    if given.mpc is not None:
        if not isinstance(given.mpc, Loop):
            raise refusal("mpc", given.mpc, "a qgen.Loop")
        fields["mpc"] = given.mpc._checked(space, step)
    waypoint_nodes(fields["waypoints"], duration, steps)
    _check_sizes(fields, space)
    return fields


def _check_sizes(fields: dict[str, Any], space: Space) -> None:
    counts = accumulate(potential._term_count(space) for potential in fields["potentials"])
    if any(count > limits.OBSTACLES for count in counts):
        raise InputError(f"potential: too many obstacles; the limit is {limits.OBSTACLES}")
    columns = len(fields["end"].levels) if isinstance(fields["end"], Gate) else 1
    most = most_steps(space.levels, fields["method"], columns, len(fields["controls"]))
    if space.name == "device":
        most = _most_device_steps(fields, (space.levels, columns, len(fields["controls"])))
    if fields["steps"] > most:
        wanted = f"at most {most}, the limit for n = {fields['n']} in such a problem"
        raise refusal("steps", fields["steps"], wanted)


def _most_device_steps(fields: dict[str, Any], sizes: tuple[int, int, int]) -> int:
    """Only the series knows goals and Z rotations, and only the other kernel a vast drift."""
    is_plain = fields["end"].infidelity is None and getattr(fields["end"], "up_to", None) is None
    in_riccati = most_riccati_steps(*sizes) if is_plain else 0
    limit = limits.DRIFT_ANGLE if fields["steps"] <= in_riccati else limits.SERIES_ANGLE
    if np.ptp(np.linalg.eigvalsh(fields["drift"])) * fields["duration"] / fields["steps"] > limit:
        raise InputError(
            f"drift: turns a state by over {limit:g} radians in a step, which is the limit. Are "
            "its units those of the duration?"
        )
    return max(in_riccati, most_series_steps(*sizes))


def _each(given: Any, kind: type, space: Space, most: int, *context: Any) -> tuple[Any, ...]:
    members = values.members(given, kind, kind.__name__.lower(), most)
    return tuple(member._checked(space, where, *context) for where, member in members)


def _method(given: Any, space: Space) -> str | None:
    if space.name == "device":
        if given is not None:
            raise refusal("method", given, "none, since a device has only one")
        return None
    method = values.keyword("intrinsic" if given is None else given, "method", METHODS)
    if method == "lifted" and space.levels > limits.LIFTED_DIMENSION + 1:
        wanted = f"at most {limits.LIFTED_DIMENSION}, the limit if lifted"
        raise refusal("n", space.levels - 1, wanted)
    return method


def _device(given: Any, space: Space) -> dict[str, Any]:
    if space.name != "device":
        if given.drift is not None or given.controls not in ((), []):
            raise refusal("space", space.name, '"device", for a drift and controls')
        if given.edges is not None:
            raise InputError('edges: only for a device. A path\'s ends take velocity = "free"')
        return {"controls": ()}
    drift = hermitian("0" if given.drift is None else given.drift, space, "drift")
    controls = _each(given.controls, Control, space, limits.CONTROLS)
    if not controls:
        raise refusal("control", None, "one or more, for a device")
    edges = None if given.edges is None else values.keyword(given.edges, "edges", ("rest", "free"))
    return {"drift": drift, "controls": controls, "edges": edges}


def _ends(given: Any, space: Space, step: float, method: str | None) -> dict[str, Any]:
    if isinstance(given.end, Gate):
        if space.name != "device":
            raise refusal("space", space.name, '"device", for a gate')
        if given.start is not None:
            raise InputError("start: a gate starts from every basis state, so leave it out")
        return {"end": given.end._checked(space, "end")}
    end = getattr(given.end, "state", given.end)
    is_matrix = getattr(end, "shape", ())[1:] > (1,)
    if names_a_gate(end) or (space.name == "device" and given.start is None and is_matrix):
        raise InputError(
            "end: a gate is written qgen.Gate(...), or end = { gate = ... } in a file. A state "
            "needs a start"
        )
    ends = {name: _boundary(getattr(given, name), name, space, step) for name in ("start", "end")}
    if method != "intrinsic" and ends["start"].weight is not None:
        wanted = "none, since a unitary acts on one exact start"
        raise refusal("start.weight", ends["start"].weight, wanted)
    for name, boundary in ends.items():
        if boundary.infidelity is not None and (name, space.name) != ("end", "device"):
            raise InputError(f"{name}.infidelity: only a device's end takes one; use a weight")
    return ends


def _boundary(given: Any, where: str, space: Space, step: float) -> Boundary:
    if given is None:
        raise refusal(where, None, "a state")
    boundary = (given if isinstance(given, Boundary) else Boundary(given))._checked(space, where)
    if not boundary._is_moving:
        return boundary
    if space.name == "device":
        raise refusal(f"{where}.velocity", boundary.velocity, 'rest or "free", on a device')
    excess = np.linalg.norm(boundary.velocity) * step / space.scale / limits.STEP_ANGLE
    if excess > 1:
        raise InputError(
            f"{where}.velocity: so fast that neighbouring nodes are nearly orthogonal; use more "
            f"steps, well over {excess:.3g} times as many"
        )
    return boundary
