"""What a plan may ask beyond its states and potentials: a Lagrangian of its own, a speed limit, and
a free duration or free parameters."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._arrays import FrozenDict
from qgen._errors import InputError, refusal
from qgen._formula.expression_text import formula_text
from qgen._formula.lagrangians import LoweredLagrangian, Setting, lower_lagrangian
from qgen._formula.symbols import naming
from qgen._geometry import geodesics

from . import values
from .devices import control_names
from .free_parameters import checked_range
from .pulse_lagrangian import lowered_lagrangian
from .spaces import Space


class Lagrangian(str):
    """The formula's text, which keeps what its checks have worked out."""

    reading: LoweredLagrangian


def checked_plan_keys(given: Any, fields: dict[str, Any], space: Space) -> dict[str, Any]:
    """`fields` are the problem's others, checked."""
    keys: dict[str, Any] = {"free": _free(given.free, fields)}
    if given.lagrangian is not None and space.name == "device":
        with naming(control_names(fields["controls"])):
            keys["lagrangian"] = formula_text(given.lagrangian, "lagrangian")
        lowered_lagrangian(fields | keys, space)
    for name in sorted({"lagrangian", "speed_limit"} - keys.keys()):
        if getattr(given, name) is not None and fields["method"] != "intrinsic":
            kind = "a device" if space.name == "device" else 'method = "lifted"'
            remedy = "Bound its controls" if space.name == "device" else "Leave the method out"
            raise InputError(
                f"{name}: it is about the path of the state itself, so {kind} takes none."
                + f" {remedy}"
            )
    if given.speed_limit is not None:
        keys["speed_limit"] = values.positive_number(given.speed_limit, "speed_limit")
        longest = keys["free"]["duration"][1] if keys["free"] else fields["duration"]
        _check_reach(keys["speed_limit"], longest, fields, space)
    if given.lagrangian is not None and space.name != "device":
        text = keys["lagrangian"] = Lagrangian(formula_text(given.lagrangian, "lagrangian"))
        setting = space.levels, space.dims, space.scale, fields["duration"], keys.get("speed_limit")
        text.reading = lower_lagrangian(str(text), Setting(*setting))
    return keys


def _free(given: Any, fields: dict[str, Any]) -> FrozenDict | None:
    table = {} if given is None else values.named(given, "free")
    if not table:
        return None
    ranges = {
        name: checked_range(name, each, fields)
        for name, each in table.items()
        if name != "duration"
    }
    if "duration" not in table:
        return FrozenDict(ranges)
    where, wanted = "free.duration", "[lower, upper], with 0 < lower <= upper"
    listed = values.items(table["duration"], where, "limits", 10**6)
    if len(listed) != 2:
        raise refusal(where, table["duration"], wanted)
    lower, upper = (
        values.positive_number(each, where, 1 / limits.DURATION, limits.DURATION) for each in listed
    )
    if lower > upper:
        raise refusal(where, [lower, upper], wanted)
    if fields["sample_time"] is not None:
        raise InputError(f"{where}: it changes a step's length, which sample_time has fixed")
    if fields["objective"] not in (None, "action"):
        raise InputError(f'{where}: it is for the least action, not for "{fields["objective"]}"')
    if fields.get("settle"):
        raise InputError(
            f"{where}: it changes a step's length, of which `settle` is a whole number"
        )
    return FrozenDict({"duration": (lower, upper), **ranges})


def _check_reach(limit: float, longest: float, fields: dict[str, Any], space: Space) -> None:
    """In the `longest` duration, to which the times of waypoints stretch."""
    start, end, duration = fields["start"], fields["end"], fields["duration"]
    for name, boundary in (("start", start), ("end", end)):
        speed = np.linalg.norm(boundary.velocity) if boundary._is_moving else 0
        if speed > limit * (1 + 1e-9):
            raise InputError(f"speed_limit: {limit:g} is below the {name}'s speed of {speed:.6g}")
    timed = [(0, start), *((each.time, each) for each in fields["waypoints"]), (duration, end)]
    exact = [
        (time, space.ket(condition.state)) for time, condition in timed if condition.weight is None
    ]
    for (early, here), (late, there) in pairwise(sorted(exact, key=lambda pair: pair[0])):
        angle = space.scale * float(geodesics.distance(here, there))
        needed = angle / (late - early) * duration / longest
        if needed > limit or math.isclose(needed, limit, rel_tol=1e-8):
            raise InputError(
                f"speed_limit: {limit:g} is too low. Two states that must be met are {angle:.6g} "
                f"apart, which takes a speed above {needed:.6g}"
            )
