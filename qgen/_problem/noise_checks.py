"""That a device's noise has a share of some infidelity, and is within the limits."""

from typing import Any

import numpy as np

from qgen import _limits as limits
from qgen._errors import InputError
from qgen._geometry.unitaries import spectral_width

from .devices import control_names
from .ensembles import member_count
from .pulse_limits import PulseLimits
from .soundness import check_terms
from .spaces import Space
from .systems import System, noise_terms
from .targets import has_free_phases, ket_count
from .transfers import branch_count


def check_noise(fields: dict[str, Any], space: Space, system: System, allowed: PulseLimits) -> None:
    _check_end(fields)
    if space.levels > limits.NOISE_LEVELS:
        raise InputError(f"noise: too many levels; the limit is {limits.NOISE_LEVELS}")
    names, duration, steps = control_names(fields["controls"]), fields["duration"], fields["steps"]
    modes = 0.0
    for index, (operator, spectrum) in enumerate(system.noise):
        terms = noise_terms(fields, space, index)
        check_terms(terms, allowed, names, duration / steps, system.hamiltonian.lines)
        matrices = operator.matrices
        if not spectral_width(matrices).max() > 1e-12 * np.abs(matrices).max():
            raise InputError(f"noise[{index}].operator: a multiple of the identity does no harm")
        if not spectrum.quadrature(duration)[1].any():
            raise InputError(f"noise[{index}].spectrum: it is zero throughout the band")
        modes += min(np.ptp(spectrum.band) * duration / np.pi + 16, 3 * steps)
    members = member_count(fields["ensemble"])
    errors = 2 * space.levels * ket_count(fields["end"]) * branch_count(fields) * modes
    targets = 1 + len(fields["waypoints"]) + len(fields["insensitive"])
    if (numbers := members * targets * errors * steps * len(names)) > limits.NOISE_NUMBERS:
        raise InputError(
            f"noise: its errors have {numbers:.2g} derivatives; the limit is "
            f"{limits.NOISE_NUMBERS:g}. Use fewer steps or members, or a narrower band"
        )


def _check_end(fields: dict[str, Any]) -> None:
    start, end = fields.get("start"), fields["end"]
    if getattr(end, "formula", None) is not None:
        raise InputError("noise: its share adds to an infidelity, which an end's formula has not")
    if any(getattr(getattr(each, "state", None), "ndim", 0) > 1 for each in (start, end)):
        raise InputError("noise: its filter function is that of kets, and a state here is mixed")
    if end.infidelity is None and end.weight is None and fields["objective"] != "infidelity":
        raise InputError(
            "noise: no pulse meets the end exactly under it. Give the end an `infidelity`, or ask "
            'for objective = "infidelity"'
        )
    if end.traced and has_free_phases(end):
        raise InputError(
            "noise: with `traced`, the errors that do no harm would turn with the end's free "
            "phases. Leave out up_to or phases, and put the angles in the gate"
        )
