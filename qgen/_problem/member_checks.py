"""That a device's ensemble, sensitivities and loss make sense, and are within the limits."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError

from .devices import Gate, control_names
from .ensembles import axes_of, combinations
from .pulse_limits import PulseLimits
from .remembered import definitions_in
from .sizes import check_steps, most_member_steps
from .soundness import check_terms
from .spaces import Space
from .systems import at_parameters, derivative_of, system_of
from .targets import condition_states


def check_members(fields: dict[str, Any], space: Space, allowed: PulseLimits, terms: int) -> None:
    check_varied(fields, fields["ensemble"], "ensemble")
    check_varied(fields, fields["insensitive"], "insensitive")
    for name in {*fields["ensemble"]} & definitions_in(fields["potentials"]):
        raise InputError(f"ensemble: a potential uses {name}, but all members share one")
    for name in {*fields["insensitive"]} & definitions_in(condition_states(fields)):
        raise InputError(f"insensitive: a state or a gate uses {name}, which only the dynamics may")
    check_steps(fields, most_steps_with_members(fields, space, terms))
    members, step = combinations(axes_of(fields["ensemble"])), fields["duration"] / fields["steps"]
    # The others are checked as they are built, but for what only sampling shows.
    for index in (0, -1)[: 1 + bool(members)]:
        with at_parameters(fields, {name: each[index] for name, each in members.items()}):
            system = system_of(fields, space)
            derivatives = [derivative_of(fields, space, name) for name in fields["insensitive"]]
            for each in (system, *derivatives):
                check_terms(each.written, allowed, control_names(fields["controls"]), step)
            if step * (np.abs(system.collapse) ** 2).sum(axis=(0, 1)).max() > limits.SERIES_ANGLE:
                raise InputError(
                    f"collapse: its rate times a step is over the limit of {limits.SERIES_ANGLE:g}"
                    ". An operator holds the root of its rate. Are its units the duration's?"
                )


def check_varied(fields: Mapping[str, Any], names: Collection[str], where: str) -> None:
    operators = [control.operator for control in fields["controls"]]
    dynamics = [fields["drift"], fields["hamiltonian"], fields["collapse"], operators]
    for name in {*names} - definitions_in([dynamics, condition_states(fields)]):
        raise InputError(
            f"{where}: {name} is in no formula of the Hamiltonian, the loss or the states, so it "
            "would change nothing"
        )


def most_steps_with_members(fields: Mapping[str, Any], space: Space, terms: int) -> int:
    """For a Hamiltonian with so many terms beside its linear ones."""
    count = int(np.prod([len(axis) for axis in axes_of(fields["ensemble"]).values()]))
    end, levels = fields["end"], space.levels
    has_twin = space.is_open and fields["insensitive"] and fields["sensitivity"] != "full"
    size = (
        (1 + bool(has_twin) + len(fields["insensitive"]))
        * levels
        * (levels if space.is_open else 2)
    )
    columns = (len(end.levels) if isinstance(end, Gate) else 1) ** (1 + space.is_open)
    terms = 1 + len(fields["controls"]) + terms * (1 + len(fields["insensitive"]))
    if size > limits.MEMBER_SIZE or count * terms * size**2 > limits.MEMBER_ENTRIES:
        raise InputError(
            f"n: too many levels for this `collapse`, `ensemble` or `insensitive`. A state has "
            f"{size} real numbers; the limit is {limits.MEMBER_SIZE}, and members * terms * its "
            f"square <= {limits.MEMBER_ENTRIES}"
        )
    controls = len(fields["controls"]) + (fields["objective"] == "duration")
    return most_member_steps(size, columns, controls, 1 + len(fields["waypoints"]), count)
