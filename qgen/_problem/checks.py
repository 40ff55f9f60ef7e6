"""A problem's fields, checked against each other and put in their plain forms."""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError, refusal
from qgen._formula.operators import pauli_strings

from . import values
from .devices import Control, Gate
from .loops import Loop
from .matrices import hermitian
from .potentials import Potential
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
    space, step = Space(name, _dimension(given, name) + 1), duration / steps
    method = _method(given.method, space)
    fields: dict[str, Any] = {
        "space": name,
        "duration": duration,
        "steps": steps,
        "n": space.levels - 1,
        "method": method,
        "tension": values.real_number(given.tension, "tension", least=0),
        "dims": _dims(given, space.levels),
        **_device(given, space, step),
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


def most_steps(levels: int, method: str | None, columns: int, controls: int) -> int:
    most = min(limits.STEPS, limits.BAND_SIZE // (levels - 1) ** 2)
    if method == "intrinsic":
        return most
    width = (2 * levels - columns) * columns + 2 * (controls or levels**2)
    return min(most, limits.RICCATI_SIZE // width**2)


def _check_sizes(fields: dict[str, Any], space: Space) -> None:
    counts = accumulate(potential._term_count(space) for potential in fields["potentials"])
    if any(count > limits.OBSTACLES for count in counts):
        raise InputError(f"potential: too many obstacles; the limit is {limits.OBSTACLES}")
    columns = len(fields["end"].levels) if isinstance(fields["end"], Gate) else 1
    most = most_steps(space.levels, fields["method"], columns, len(fields["controls"]))
    if fields["steps"] > most:
        wanted = f"at most {most}, the limit for n = {fields['n']} in such a problem"
        raise refusal("steps", fields["steps"], wanted)


def _each(given: Any, kind: type, space: Space, most: int, *context: Any) -> tuple[Any, ...]:
    members = values.members(given, kind, kind.__name__.lower(), most)
    return tuple(member._checked(space, where, *context) for where, member in members)


def _clues(given: Any) -> dict[str, Any]:
    """The inputs that can tell the space's size."""
    controls = given.controls if isinstance(given.controls, list | tuple) else [given.controls]
    operators = (getattr(control, "operator", None) for control in controls)
    return {
        "drift": given.drift,
        **{f"control[{index}].operator": operator for index, operator in enumerate(operators)},
        "start.state": getattr(given.start, "state", given.start),
    }


def _dimension(given: Any, space: str) -> int:
    n = given.n
    if n is None:
        n = 1 if space == "bloch" else _implied_levels(given) - 1
    n = values.whole_number(n, "n", 1, limits.DIMENSION)
    if space == "bloch" and n != 1:
        raise refusal("n", n, 'n = 1 on the Bloch sphere, or space = "projective"')
    return n


def _implied_levels(given: Any) -> int:
    for where, clue in _clues(given).items():
        if clue is not None and not isinstance(clue, str):
            return max(values.complex_array(clue, where).shape, default=0)
        if clue is not None and (strings := pauli_strings(clue, where)):
            return int(2 ** min(len(strings[0]), 20))
    raise InputError("n: missing, and no state or matrix tells it. Want the levels, less one")


def _dims(given: Any, levels: int) -> tuple[int, ...] | None:
    implied = (clue.dims[0] for clue in _clues(given).values() if values.is_qutip(clue))
    dims = next((d for d in implied if len(d) > 1), None) if given.dims is None else given.dims
    if dims is None:
        return None
    listed = values.items(dims, "dims", "sizes", 16)
    sizes = tuple(values.whole_number(size, "dims", 1, levels) for size in listed)
    if math.prod(sizes) != levels:
        raise refusal("dims", dims, f"sizes whose product is {levels}")
    return sizes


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


def _device(given: Any, space: Space, step: float) -> dict[str, Any]:
    if space.name != "device":
        if given.drift is not None or given.controls not in ((), []):
            raise refusal("space", space.name, '"device", for a drift and controls')
        return {"controls": ()}
    drift = hermitian("0" if given.drift is None else given.drift, space.levels, "drift")
    controls = _each(given.controls, Control, space, limits.CONTROLS)
    if not controls:
        raise refusal("control", None, "one or more, for a device")
    if np.ptp(np.linalg.eigvalsh(drift)) * step > limits.DRIFT_ANGLE:
        raise InputError(
            f"drift: turns a state by over {limits.DRIFT_ANGLE:g} radians in a step, which is the "
            "limit. Are its units those of the duration?"
        )
    return {"drift": drift, "controls": controls}


def _ends(given: Any, space: Space, step: float, method: str | None) -> dict[str, Any]:
    if isinstance(given.end, Gate):
        if space.name != "device":
            raise refusal("space", space.name, '"device", for a gate')
        if given.start is not None:
            raise InputError("start: a gate starts from every basis state, so leave it out")
        return {"end": given.end._checked(space, "end")}
    ends = {name: _boundary(getattr(given, name), name, space, step) for name in ("start", "end")}
    if method != "intrinsic" and ends["start"].weight is not None:
        wanted = "none, since a unitary acts on one exact start"
        raise refusal("start.weight", ends["start"].weight, wanted)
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
