"""That a device's ensemble, sensitivities and loss make sense, and are within the limits."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError

from .capacity import Shape, check_steps, most_pulse_steps
from .devices import control_names
from .ensembles import axes_of, combinations
from .pulse_limits import PulseLimits
from .remembered import definitions_in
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
    shape = Shape.of_device(fields, space, not terms)
    _check_size(shape, terms, len(fields["insensitive"]))
    check_steps(fields, most_pulse_steps(shape))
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


def _check_size(shape: Shape, terms: int, insensitive: int) -> None:
    """For a Hamiltonian with so many terms beside its linear ones."""
    entries = shape.members * (1 + shape.controls + terms * (1 + insensitive)) * shape.size**2
    if shape.size > limits.MEMBER_SIZE or entries > limits.MEMBER_ENTRIES:
        raise InputError(
            f"n: too many levels for this `collapse`, `ensemble` or `insensitive`. A state has "
            f"{shape.size} real numbers; the limit is {limits.MEMBER_SIZE}, and members * terms * "
            f"its square <= {limits.MEMBER_ENTRIES}"
        )
