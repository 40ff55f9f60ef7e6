"""A device's Hamiltonian, limits and objective, checked against each other."""

from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError
from qgen._formula.definitions import defined
from qgen._geometry.unitaries import spectral_width

from .capacity import Shape, check_steps, most_pulse_steps
from .devices import control_names
from .dynamics import Hamiltonian
from .member_checks import check_members
from .pulse_limits import Instrument, PulseLimits, check_room
from .soundness import check_terms
from .spaces import Space
from .systems import system_of


def check_device(fields: dict[str, Any], space: Space) -> None:
    """Of a problem whose fields are each in order."""
    names, duration, steps = control_names(fields["controls"]), fields["duration"], fields["steps"]
    if fields["hamiltonian"] is not None:
        _check_names(names)
    hamiltonian, _, written = system_of(fields, space)
    instrument = Instrument.of(fields["controls"], fields["limits"], names, duration)
    _check_controls(hamiltonian, fields["controls"])
    shape, resting = Shape.of_device(fields, space, not hamiltonian.terms), hamiltonian.drift
    has_objective = fields["objective"] not in (None, "action")
    if written or has_objective or shape.has_members or not (instrument.is_box and shape.is_linear):
        allowed = instrument.over(duration / steps, steps, edge_shares(fields))
        check_room(allowed, duration / steps)
        check_terms(written, allowed, names, duration / steps)
        # At two times, since a narrow kick may stand at one of them.
        rest, times = np.clip(0, *allowed.bounds[:, steps // 2]), duration * np.array([0.5, 0.4871])
        resting = min(hamiltonian.at(np.array([rest, rest]), times), key=spectral_width)
        _check_objective(fields, hamiltonian, allowed)
        if shape.has_members:
            check_members(fields, space, allowed, len(hamiltonian.terms))
    _check_grid(fields, resting, shape)


def edge_shares(fields: dict[str, Any]) -> tuple[float, float]:
    """Of a step's slew. At rest, a pulse rises from zero within half a step."""
    first, last = (
        np.inf if fields["edges"] == "free" or getattr(fields.get(end), "_is_free", False) else 0.5
        for end in ("start", "end")
    )
    return first, last


def _check_names(names: tuple[str, ...]) -> None:
    for index, name in enumerate(names):
        if defined().has(name) or name in names[:index]:
            raise InputError(
                f"control[{index}].name: {name[:40]!r} is taken, so the hamiltonian could not "
                "tell which is meant"
            )


def _check_controls(hamiltonian: Hamiltonian, controls: Any) -> None:
    read = {
        j for term in hamiltonian.terms if term.operator.any() for j in term.coefficient.controls
    }
    for index, operator in enumerate(hamiltonian.operators):
        if index in read or spectral_width(operator) > 1e-12 * np.abs(operator).max():
            continue
        if controls[index].operator is None:
            raise InputError(
                f"control[{index}].operator: missing, and the control drives nothing by its name "
                "in `hamiltonian` either"
            )
        raise InputError(
            f"control[{index}].operator: a multiple of the identity, which drives nothing"
        )


def _check_objective(
    fields: dict[str, Any], hamiltonian: Hamiltonian, allowed: PulseLimits
) -> None:
    if fields["objective"] in ("duration", "infidelity") and fields["end"].weight is not None:
        raise InputError(
            f'end.weight: objective = "{fields["objective"]}" has no use for it; leave it out'
        )
    if fields["objective"] != "duration":
        return
    if fields["waypoints"] and fields["sample_time"]:
        raise InputError(
            "waypoint: keeps its share of the shortest duration, which would put it between two "
            "samples. Give steps in place of sample_time"
        )
    if not any(limited_controls(hamiltonian, allowed, fields["duration"])):
        raise InputError(
            "objective: there is no shortest pulse, since nothing limits its strength. Give the "
            "controls bounds or a limit, or a slew with edges at rest"
        )


def limited_controls(hamiltonian: Hamiltonian, allowed: PulseLimits, duration: float) -> list[bool]:
    """Whether each can only do so much: by its limits, or by its nature, as a phase can."""
    tube = allowed._replace(bounds=allowed.hull()).tube()
    resting, sizes = np.clip(1, *tube[:, tube.shape[1] // 2]), np.geomspace(1e-20, 1e60, 1601)
    limited = []
    for j, (lower, upper) in enumerate(zip(tube[0].min(axis=0), tube[1].max(axis=0), strict=True)):
        amplitudes = np.tile(resting, (2, len(sizes), 1))
        amplitudes[..., j] = np.clip([-sizes, sizes], lower, upper)
        values = np.abs(hamiltonian.coefficients(amplitudes, 0.37 * duration))
        values = np.nan_to_num(values[..., hamiltonian.matrices.any(axis=(1, 2))], nan=np.inf)
        near, far = (half.max(axis=(0, 1)) for half in np.array_split(values, 2, axis=1))
        limited.append(bool((far / 1.5 <= near).all()))
    return limited


def _check_grid(fields: dict[str, Any], resting: Any, shape: Shape) -> None:
    """Check the propagators' limits on a step. Only the dense one takes a vast drift."""
    steps = fields["steps"]
    fits_dense = steps <= most_pulse_steps(shape, "dense")
    limit = limits.DRIFT_ANGLE if fits_dense else limits.SERIES_ANGLE
    if not spectral_width(resting) * fields["duration"] / steps <= limit:
        raise InputError(
            f"{'drift' if fields['hamiltonian'] is None else 'hamiltonian'}: turns a state by over "
            f"{limit:g} radians in a step, which is the limit. Are its units those of the duration?"
        )
    check_steps(fields, most_pulse_steps(shape))
