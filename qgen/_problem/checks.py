"""A problem's fields, checked against each other and put in their plain forms."""

import math
import warnings
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Reals, locked
from qgen._errors import InputError, refusal
from qgen._formula.definitions import defining

from . import values
from .capacity import Shape, check_steps, most_path_steps, most_pulse_steps
from .definitions import check_operators, checked_definitions
from .device_checks import check_device
from .devices import Control, Gate, control_names, names_a_gate
from .ensembles import checked_ensemble, checked_insensitive
from .hamiltonians import checked_hamiltonian
from .instrument import Limit, checked_settle, checked_steps
from .loops import Loop
from .loss import checked_collapse
from .matrices import hermitian
from .noise import Noise
from .plan_keys import checked_plan_keys
from .potentials import Potential
from .sizes import counts_levels_as_n, space_of
from .spaces import Space
from .subsystems import Parts
from .targets import Boundary, Waypoint, waypoint_nodes
from .transfers import checked_transfer, is_mixed, is_plain

SPACES = ("bloch", "projective", "device")
OBJECTIVES = ("action", "duration", "infidelity", "greatest", "least")
METHODS = ("intrinsic", "lifted")
_DEVICE_KEYS = {
    "limits": "limit",
    **{key: key for key in ("hamiltonian", "ensemble", "insensitive", "basis", "settle", "noise")},
}


def checked_fields(given: Any) -> dict[str, Any]:
    """From an object with a Problem's attributes, as the user gave them."""
    parameters, operators = checked_definitions(given.parameters, given.operators)
    with defining(parameters, operators):
        try:
            return _all_fields(given, parameters, operators)
        except InputError as error:
            if counts_levels_as_n(given):
                hint = f"n is the levels less one, so {given.n} levels have n = {given.n - 1}"
                raise InputError(f"{str(error).rstrip('.')}. {hint}") from None
            raise


def _all_fields(given: Any, parameters: Any, operators: Any) -> dict[str, Any]:
    name = values.keyword(given.space, "space", SPACES)
    duration = values.positive_number(
        given.duration, "duration", 1 / limits.DURATION, limits.DURATION
    )
    sample_time = given.sample_time
    if sample_time is not None:
        sample_time = values.positive_number(sample_time, "sample_time", 1 / limits.DURATION**2)
        if given.tolerance is not None:
            raise InputError("tolerance: would change the steps, which sample_time has fixed")
    steps = checked_steps(given.steps, sample_time, duration)
    hamiltonian, names = given.hamiltonian, control_names(given.controls) if given.controls else ()
    if hamiltonian is not None:
        hamiltonian = checked_hamiltonian(hamiltonian, names, duration)
    space, step = space_of(given, name, hamiltonian), duration / steps
    if operators:
        check_operators(space)
    if name == "device" and not space.is_open:
        space = space._replace(is_open=_starts_mixed(given, space))
    method = _method(given.method, space)
    times = _grid(steps, step)
    fields: dict[str, Any] = {
        "parameters": parameters,
        "operators": operators,
        "space": name,
        "duration": duration,
        "steps": steps,
        "sample_time": sample_time,
        "n": space.levels - 1,
        "method": method,
        "tension": values.real_number(given.tension, "tension", least=0),
        "dims": space.dims,
        "hamiltonian": hamiltonian,
        "collapse": checked_collapse(given.collapse, space, names, duration),
        "ensemble": checked_ensemble(given.ensemble),
        "insensitive": checked_insensitive(given.insensitive),
        "sensitivity": None
        if given.sensitivity is None
        else values.keyword(given.sensitivity, "sensitivity", ("full", "coherent")),
        **_device(given, space, duration, steps),
        **_ends(given, space, times, method),
    }
    if name == "device":
        space = space._replace(is_open=is_mixed(vars(given) | fields))
    fields["waypoints"] = _each(given.waypoints, Waypoint, space, limits.WAYPOINTS, fields["end"])
    fields["potentials"] = _each(given.potentials, Potential, space, limits.OBSTACLES, times)
    if given.tolerance is not None:
        fields["tolerance"] = values.positive_number(given.tolerance, "tolerance")
    if given.mpc is not None:
        if not isinstance(given.mpc, Loop):
            raise refusal("mpc", given.mpc, "a qgen.Loop")
        fields["mpc"] = given.mpc._checked(space, step)
    if fields["waypoints"]:
        waypoint_nodes(fields["waypoints"], duration, steps)
    _check_sizes(fields, space)
    if not (given.lagrangian is given.speed_limit is given.free is None):
        fields |= checked_plan_keys(given, fields, space)
    if space.name == "device":
        check_device(dict.fromkeys(("lagrangian", "free", "tolerance")) | fields, space)
    return fields


@lru_cache(maxsize=8)
def _grid(steps: int, step: float) -> Reals:
    return locked(np.arange(steps + 1.0) * step)


def _check_sizes(fields: dict[str, Any], space: Space) -> None:
    count = 0
    for potential in fields["potentials"]:
        if (count := count + potential._term_count(space)) > limits.OBSTACLES:
            raise InputError(f"potential: too many obstacles; the limit is {limits.OBSTACLES}")
    if fields["method"] == "lifted":
        check_steps(fields, most_pulse_steps(Shape.of_lifted(space.levels)))
    elif space.name != "device":
        check_steps(fields, most_path_steps(space.levels))


def _each(given: Any, kind: type, space: Space, most: int, *context: Any) -> tuple[Any, ...]:
    if type(given) is tuple and not given:
        return ()
    members = values.members(given, kind, kind.__name__.lower(), most)
    return tuple([member._checked(space, where, *context) for where, member in members])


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


def _starts_mixed(given: Any, space: Space) -> bool:
    """A density matrix that is pure but for its rounding stands for its ket."""
    state = getattr(given.start, "state", given.start)
    if state is None or values.plain_vector(state):
        return False
    parts = Parts.of(given.end, space) if hasattr(given.end, "subsystems") else None
    for each in [space, parts.kept_space] if parts and not parts.is_whole else [space]:
        with warnings.catch_warnings(action="ignore"), suppress(InputError):
            each.state(state, "start")
            return False
    return True


def _device(given: Any, space: Space, duration: float, steps: int) -> dict[str, Any]:
    objective = "action" if given.objective is None else given.objective
    objective = values.keyword(objective, "objective", OBJECTIVES)
    if space.name != "device":
        if given.drift is not None or given.controls not in ((), []):
            raise refusal("space", space.name, '"device", for a drift and controls')
        if given.edges is not None:
            raise InputError('edges: only for a device. A path\'s ends take velocity = "free"')
        for name, key in _DEVICE_KEYS.items():
            value = getattr(given, name)
            if value is not None and (not isinstance(value, list | tuple | dict) or value):
                raise InputError(f'{key}: only for space = "device", which has controls')
        if objective != "action":
            raise InputError(
                f'objective: "{objective}" is only for space = "device". Nothing limits the '
                "Hamiltonian of a path on CP^n, so it can be as short and as exact as you like"
            )
        return {"controls": (), "limits": (), "noise": (), "objective": None}
    drift = hermitian("0" if given.drift is None else given.drift, space, "drift")
    controls = _each(given.controls, Control, space, limits.CONTROLS)
    if not controls:
        raise refusal("control", None, "one or more, for a device")
    edges = None if given.edges is None else values.keyword(given.edges, "edges", ("rest", "free"))
    names, basis = control_names(controls), given.basis
    joint = _each(given.limits, Limit, space, limits.CONTROLS, names)
    noise = _each(
        () if given.noise is None else given.noise,
        Noise,
        space,
        limits.NOISE_SOURCES,
        names,
        duration,
    )
    return {
        "drift": drift,
        "controls": controls,
        "edges": edges,
        "limits": joint,
        "objective": given.objective and objective,
        "basis": None if basis is None else values.keyword(basis, "basis", ("bare", "dressed")),
        "settle": checked_settle(given.settle, duration / steps, steps),
        "noise": noise,
    }


def _ends(given: Any, space: Space, times: Reals, method: str | None) -> dict[str, Any]:
    if isinstance(given.end, Gate) and space.name != "device":
        raise refusal("space", space.name, '"device", for a gate')
    end = getattr(given.end, "state", given.end)
    is_matrix = getattr(end, "shape", ())[1:] > (1,)
    if names_a_gate(end) or (space.name == "device" and given.start is None and is_matrix):
        raise InputError(
            "end: a gate is written qgen.Gate(...), or end = { gate = ... } in a file. A state "
            "needs a start"
        )
    ends: dict[str, Any]
    if isinstance(given.end, Gate) or not is_plain(given.start, given.end):
        end = given.end if isinstance(given.end, Gate | Boundary) else Boundary(given.end)
        ends = dict(zip(("start", "end"), checked_transfer(given.start, end, space), strict=True))
    else:
        ends = {
            "start": _boundary(given.start, "start", space, times),
            "end": _boundary(given.end, "end", space, times),
        }
    if ends["start"] is None:
        return ends
    for name, boundary in ends.items():
        if space.name == "device" and getattr(boundary, "_is_moving", False):
            raise refusal(f"{name}.velocity", boundary.velocity, 'rest or "free", on a device')
    if method != "intrinsic" and ends["start"].weight is not None:
        wanted = "none, since a unitary acts on one exact start"
        raise refusal("start.weight", ends["start"].weight, wanted)
    for name, boundary in ends.items():
        if boundary.infidelity is not None and (name, space.name) != ("end", "device"):
            raise InputError(f"{name}.infidelity: only a device's end takes one; use a weight")
    return ends


def _boundary(given: Any, where: str, space: Space, times: Reals) -> Boundary:
    if given is None:
        raise refusal(where, None, "a state")
    boundary = given if isinstance(given, Boundary) else Boundary(given)
    boundary = boundary._checked(space, where, times if where == "end" else None)
    if not boundary._is_moving or space.name == "device":
        return boundary
    speed = math.hypot(*map(abs, boundary.velocity.tolist()))
    excess = speed * times[1] / space.scale / limits.STEP_ANGLE
    if excess > 1:
        raise InputError(
            f"{where}.velocity: so fast that neighbouring nodes are nearly orthogonal; use more "
            f"steps, well over {excess:.3g} times as many"
        )
    return boundary
