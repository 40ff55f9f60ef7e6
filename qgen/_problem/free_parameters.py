"""Parameters that are optimised with a device's pulse."""

from collections.abc import Mapping
from typing import Any

from qgen import _limits as limits
from qgen._errors import InputError, refusal, suggestion

from . import values
from .remembered import definitions_in
from .targets import condition_states


def free_parameters(free: Mapping[str, Any] | None) -> dict[str, tuple[float, float]]:
    return {name: each for name, each in (free or {}).items() if name != "duration"}


def checked_range(name: str, given: Any, fields: Mapping[str, Any]) -> tuple[float, float]:
    where, known = f"free.{name[:40]}", list(fields["parameters"])
    if fields["space"] != "device":
        raise InputError(f"{where}: unknown key. Only the duration is free, unless it is a device")
    if name not in known:
        advice = suggestion(name, ["duration", *known])
        raise InputError(f"{where}: want the duration, or a name from `parameters`. {advice}")
    listed = values.items(given, where, "limits", 10**6)
    if len(listed) != 2:
        raise refusal(where, given, "[lower, upper]")
    lower, upper = (values.real_number(each, where) for each in listed)
    if not upper - lower > 1e-9 * min(abs(lower), abs(upper)):
        raise refusal(where, [lower, upper], "the lower limit first, and room between them")
    if not lower <= fields["parameters"][name] <= upper:
        wanted = f"limits round its given value of {fields['parameters'][name]:g}"
        raise refusal(where, [lower, upper], wanted)
    return lower, upper


def check_free_parameters(fields: Mapping[str, Any]) -> None:
    """The solver varies the dynamics with them, and nothing else."""
    names, controls, end = {*free_parameters(fields["free"])}, fields["controls"], fields["end"]
    if len(names) > limits.FREE_PARAMETERS:
        raise InputError(f"free: found {len(names)}; the limit is {limits.FREE_PARAMETERS}")
    goals = [getattr(end, key, None) for key in ("formula", "at_least", "at_most", "infidelity")]
    fixed = {
        "a state, a gate or a goal": [condition_states(fields), goals, end.weight],
        "a potential or the lagrangian": [fields["potentials"], fields["lagrangian"]],
        "a limit": [
            [(c.bounds, c.slew, c.basis) for c in controls],
            fields["limits"],
            fields["free"],
        ],
        "a response": [control.response for control in controls],
        "the noise's spectrum": [(each.spectrum, each.band) for each in fields["noise"]],
        "the grid": [fields[key] for key in ("duration", "steps", "sample_time", "settle")],
        "the tension or a waypoint": [fields["tension"], fields["waypoints"]],
        "the ensemble": [dict(fields["ensemble"]), [*fields["ensemble"]]],
    }
    for place, given in fixed.items():
        for name in sorted(names & definitions_in(given)):
            raise InputError(
                f"free.{name}: it is in {place}, but only the Hamiltonian, the loss and the "
                "noise's operators can vary with it. Give it another name there, or try its values "
                "with `solve_many`"
            )
    for name in sorted(names - definitions_in(dynamics_of(fields))):
        raise InputError(
            f"free.{name}: it is in no formula of the Hamiltonian or the loss, so it would change "
            "nothing"
        )


def dynamics_of(fields: Mapping[str, Any]) -> list[Any]:
    """The fields that say how a state moves."""
    lines = [(control.operator, control.response) for control in fields["controls"]]
    return [fields["drift"], fields["hamiltonian"], fields["collapse"], lines, fields["noise"]]
