"""An initial-value problem."""

from typing import NamedTuple

import numpy as np

from .lagrangian import OwnLagrangian, own_lagrangian
from .terms import Constants, Term, potential_terms, sized_kernel
from .transcription import Transcription

# A march's inner iteration gains a factor of two or more in each round.
_ROUNDS = 80


class Flow(NamedTuple):
    """See Flow in qgen/_core/interface.pxd."""

    levels: int
    constants: Constants
    lagrangian: OwnLagrangian | None
    terms: tuple[Term, ...]
    rounds: int


def motion_factor(form: Transcription) -> float:
    """That of V in the Lagrangian."""
    return float(sized_kernel("motion", form).potential_factors[form.method])


def flow(form: Transcription, time_unit: float, factor: float) -> Flow:
    """With V times `factor`, for time counted in `time_unit`."""
    scale = form.space.scale
    terms = potential_terms(form, np.array([factor * time_unit**4 / scale**2]))
    constants, own = Constants(time_unit, scale, form.tension), own_lagrangian(form, time_unit)
    return Flow(form.space.levels, constants, own, tuple(terms), _ROUNDS)
