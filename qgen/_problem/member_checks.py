"""That a device's ensemble, sensitivities and loss make sense, and are within the limits."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError
from qgen._formula.parser import words_in

from .capacity import Shape, check_steps, most_pulse_steps
from .devices import control_names
from .ensembles import axes_of, combinations
from .free_parameters import dynamics_of
from .potentials import Expression, scope_of, text_of
from .pulse_limits import PulseLimits
from .remembered import definitions_in
from .soundness import check_terms
from .spaces import Space
from .systems import at_parameters, derivative_of, system_of
from .targets import condition_states, has_free_phases


def check_members(fields: dict[str, Any], space: Space, allowed: PulseLimits, terms: int) -> None:
    check_varied(fields, fields["ensemble"], "ensemble")
    check_varied(fields, fields["insensitive"], "insensitive")
    end = fields["end"]
    shared = {
        "a potential": fields["potentials"],
        "the lagrangian": fields["lagrangian"],
        "the noise's spectrum": [(each.spectrum, each.band) for each in fields["noise"]],
        "the end's formula": [
            getattr(end, key, None) for key in ("formula", "at_least", "at_most")
        ],
    }
    for place, given in shared.items():
        for name in {*fields["ensemble"]} & definitions_in(given):
            raise InputError(f"ensemble: {place} uses {name}, but all members share one")
    responses = [control.response for control in fields["controls"]]
    for name in {*fields["insensitive"]} & definitions_in(responses):
        raise InputError(f"insensitive: a response uses {name}. Put it in an `ensemble` instead")
    if fields["insensitive"] and end.traced and has_free_phases(end) and not space.is_open:
        raise InputError(
            "insensitive: with `traced`, the changes that do no harm would turn with the end's "
            "free phases. Leave out up_to or phases, or use an `ensemble`"
        )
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
            if system.basis is not None and members:
                _check_shared_basis(fields, space)
            derivatives = [
                derivative_of(fields, space, each, system) for each in fields["insensitive"]
            ]
            for each in (system, *derivatives):
                names, lines = control_names(fields["controls"]), system.hamiltonian.lines
                check_terms(each.written, allowed, names, step, lines)
            if step * (np.abs(system.collapse) ** 2).sum(axis=(0, 1)).max() > limits.SERIES_ANGLE:
                raise InputError(
                    f"collapse: its rate times a step is over the limit of {limits.SERIES_ANGLE:g}"
                    ". An operator holds the root of its rate. Are its units the duration's?"
                )


def _check_shared_basis(fields: dict[str, Any], space: Space) -> None:
    """An operator as written is another matrix in each member's dressed basis."""
    formulas = [each for each in fields["potentials"] if isinstance(each, Expression)]
    formulas += [Expression(fields["lagrangian"])] if fields["lagrangian"] else []
    for each in formulas:
        scope = scope_of(each, space, fields["duration"])
        if scope.calls or {*scope.written} & words_in(text_of(each)):
            raise InputError(
                "ensemble: each member has a dressed basis of its own, but all share the "
                "potentials and the lagrangian. Write those in populations and rho[i,j], and not "
                "in operators"
            )


def check_varied(fields: Mapping[str, Any], names: Collection[str], where: str) -> None:
    for name in {*names} - definitions_in([dynamics_of(fields), condition_states(fields)]):
        raise InputError(
            f"{where}: {name} is in no formula of the Hamiltonian, the loss or the states, so it "
            "would change nothing"
        )


def _check_size(shape: Shape, terms: int, insensitive: int) -> None:
    """For a Hamiltonian with so many terms beside its linear ones."""
    entries = shape.members * (1 + shape.controls + terms * (1 + insensitive)) * shape.size**2
    if shape.size > limits.MEMBER_SIZE or entries > limits.MEMBER_ENTRIES:
        raise InputError(
            f"n: too many levels for a mixed state, an `ensemble` or `insensitive`. A state has "
            f"{shape.size} real numbers; the limit is {limits.MEMBER_SIZE}, and members * terms * "
            f"its square <= {limits.MEMBER_ENTRIES}"
        )
