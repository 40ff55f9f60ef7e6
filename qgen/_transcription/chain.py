"""An action whose unknowns are the states at the nodes."""

import math
from typing import NamedTuple

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals, frozen
from qgen._geometry import geodesics
from qgen._problem.loops import Loop

from .running_cost import running_terms
from .terms import (
    Constants,
    Term,
    action_unit,
    at_node,
    distance_term,
    horizon_quadrature,
    node_shares,
    plan_quadrature,
    potential_terms,
    scaled_quadrature,
    sized_kernel,
)
from .transcription import Transcription

_LONGEST_SIGMA = math.sin(limits.STEP_ANGLE) ** 2


class Chain(NamedTuple):
    """See Chain in qgen/_core/interface.pxd. `fixed` lists nodes."""

    terms: tuple[Term, ...]
    constants: Constants
    quadrature: Reals
    fixed: tuple[int, ...]
    ghosts: Complexes
    ghost_counts: tuple[bool, bool]
    unit: float
    longest_sigma: float = _LONGEST_SIGMA


def plan_chain(form: Transcription) -> Chain:
    rule, unit = plan_quadrature(form), action_unit(form)
    factor = sized_kernel("intrinsic", form).potential_factors["intrinsic"]
    terms = potential_terms(form, node_shares(rule) * (factor * form.step / unit))
    fixed = tuple(stop.node for stop in form.stops if stop.weight is None)
    counts = form.start.velocity is not None, form.end.velocity is not None
    return _chain(form, terms, rule, fixed, counts)


def horizon_chain(form: Transcription, loop: Loop) -> Chain:
    factor = sized_kernel("intrinsic", form).potential_factors["intrinsic"]
    terms = running_terms(form, loop, factor, action_unit(form))
    return _chain(form, terms, horizon_quadrature(form), (0,), (True, False))


def _chain(
    form: Transcription,
    terms: list[Term],
    rule: Reals,
    fixed: tuple[int, ...],
    counts: tuple[bool, bool],
) -> Chain:
    unit = action_unit(form)
    weighted = (
        distance_term("targets", form, stop.ket, at_node(form, stop.node, stop.weight / unit))
        for stop in form.stops
        if stop.weight is not None
    )
    # The states one step before the start and after the end, at their velocities.
    ghosts = [
        end.ket if end.velocity is None else geodesics.exponential(end.ket, time * end.velocity)
        for end, time in ((form.start, -form.step), (form.end, form.step))
    ]
    constants = Constants(form.step, form.space.scale, form.tension)
    quadrature = scaled_quadrature(rule, float(form.steps) ** 3)
    return Chain(
        (*terms, *weighted), constants, quadrature, fixed, frozen(np.array(ghosts)), counts, unit
    )
