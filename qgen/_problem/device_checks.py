"""A device's Hamiltonian, limits and objective, checked against each other."""

from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError
from qgen._formula.definitions import defined
from qgen._geometry.unitaries import spectral_width

from .bases import check_basis
from .capacity import Shape, check_steps, most_pulse_steps
from .devices import Static, control_names
from .dressing import check_naming
from .dynamics import Hamiltonian
from .free_parameters import check_free_parameters
from .lines import check_lines
from .member_checks import check_members
from .noise_checks import check_noise
from .pulse_limits import Instrument, PulseLimits, check_room
from .shaping import Shaping, held_frequencies
from .soundness import check_terms
from .spaces import Space
from .systems import System, system_of
from .transfers import used_levels


def check_device(fields: dict[str, Any], space: Space) -> None:
    """Of a problem whose fields are each in order."""
    names, duration, steps = control_names(fields["controls"]), fields["duration"], fields["steps"]
    if fields["hamiltonian"] is not None:
        _check_names(names)
    if fields["free"]:
        check_free_parameters(fields)
    system, instrument = system_of(fields, space), Instrument.of(fields)
    hamiltonian, written = system.hamiltonian, system.written
    _check_controls(system, fields)
    _check_end(fields)
    check_lines(hamiltonian.lines, duration / steps, steps)
    if system.basis is not None:
        check_naming(system.basis, used_levels(fields, space), space)
    shape, resting = Shape.of_device(fields, space, not hamiltonian.terms), hamiltonian.drift
    has_objective = fields["objective"] not in (None, "action")
    if written or has_objective or shape.has_members or not (instrument.is_box and shape.is_linear):
        allowed = instrument.over(duration / steps, steps, edge_shares(fields))
        check_room(allowed, duration / steps)
        check_terms(written, allowed, names, duration / steps, hamiltonian.lines)
        for terms in system.jumps:
            check_terms(terms, allowed, names, duration / steps, hamiltonian.lines, False)
        # At two times, since a narrow kick may stand at one of them.
        rest, times = np.clip(0, *allowed.bounds[:, steps // 2]), duration * np.array([0.5, 0.4871])
        resting = min(hamiltonian.at(np.array([rest, rest]), times), key=spectral_width)
        _check_objective(fields, hamiltonian, allowed)
        if shape.has_members:
            check_members(fields, space, allowed, len(hamiltonian.terms))
    _check_grid(fields, resting, shape)
    if fields["noise"]:
        check_noise(fields, space, system, allowed)
    if instrument.is_shaped:
        _check_shaping(fields, instrument, allowed)


def _check_end(fields: dict[str, Any]) -> None:
    end, objective = fields["end"], fields["objective"]
    is_bounded = any(getattr(end, key, None) is not None for key in ("at_least", "at_most"))
    if objective in ("greatest", "least"):
        if getattr(end, "formula", None) is None:
            raise InputError(f'objective: "{objective}" is about the end\'s `formula`; give it one')
        if is_bounded or end.weight is not None:
            raise InputError(
                f'end.formula: with objective = "{objective}" it takes no weight and no bound'
            )
    elif getattr(end, "formula", None) is not None:
        if objective == "infidelity":
            raise InputError(
                'objective: a formula has no infidelity. Ask for "greatest" or "least"'
            )
        if not is_bounded and end.weight is None:
            raise InputError(
                'end.formula: want at_least, at_most or a weight, or objective = "greatest" or '
                '"least"'
            )


def _check_shaping(fields: dict[str, Any], instrument: Instrument, allowed: PulseLimits) -> None:
    steps, count = fields["steps"], len(allowed.jumps) - instrument.statics
    step = fields["duration"] / steps
    played = instrument.played_steps(step, steps)
    has_other_grids = fields["tolerance"] or (
        fields["objective"] == "duration" and fields["sample_time"]
    )
    for j, basis in ((j, each) for j, each in enumerate(instrument.bases) if each is not None):
        check_basis(basis, steps, played, f"control[{j}].basis")
        if isinstance(basis, np.ndarray) and has_other_grids:
            raise InputError(
                f"control[{j}].basis: a matrix fits one number of steps, and this solve tries "
                "several. Give it a kind and a count"
            )
    frequencies = sum(len(held_frequencies(band, step, steps)) for band in instrument.bands)
    if frequencies * steps * count > limits.SPECTRUM_NUMBERS:
        raise InputError(
            f"limit: the bands are held at {frequencies} frequencies; the limit on that times the "
            f"steps and the controls is {limits.SPECTRUM_NUMBERS:g}. Use fewer steps, or narrower "
            "bands"
        )
    own = allowed.of_first(count)
    sizes = np.abs(np.where(np.isfinite(own.bounds), own.bounds, 0)).max(axis=(0, 1))
    shaping = Shaping(own, instrument.bases, instrument.bands, step, played)
    shaping.centre(own, np.where(sizes, sizes, 1 / fields["duration"]))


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


def _check_controls(system: System, fields: dict[str, Any]) -> None:
    hamiltonian, controls = system.hamiltonian, fields["controls"]
    terms = [*hamiltonian.terms, *(term for each in system.jumps for term in each)]
    read = {j for term in terms if term.operator.any() for j in term.coefficient.controls}
    read |= {j for j, each in enumerate(controls) if isinstance(each, Static)}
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
    if fields["settle"] and not fields["sample_time"]:
        raise InputError(
            "settle: it is a whole number of steps, whose length the shortest pulse would change. "
            "Give sample_time in place of steps"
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
