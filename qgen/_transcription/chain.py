"""An action whose unknowns are the states at the nodes."""

import math
from functools import lru_cache
from typing import NamedTuple

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals, frozen, locked
from qgen._compile.loader import load
from qgen._emit.catalog import PATHS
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
    potential_terms,
    scaled_quadrature,
    sized_kernel,
    trapezoid,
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
    start, end, unit = form.start, form.end, action_unit(form)
    shares, quadrature = _plan_rule(form.steps, start.is_free, end.is_free)
    factor = sized_kernel("intrinsic", form).potential_factors["intrinsic"]
    terms = potential_terms(form, shares * (factor * form.step / unit))
    fixed = tuple([stop.node for stop in form.stops if stop.weight is None])
    counts = start.velocity is not None, end.velocity is not None
    return _chain(form, terms, quadrature, fixed, counts, unit)


def horizon_chain(form: Transcription, loop: Loop) -> Chain:
    factor, unit = sized_kernel("intrinsic", form).potential_factors["intrinsic"], action_unit(form)
    quadrature = scaled_quadrature(horizon_quadrature(form), float(form.steps) ** 3)
    terms = running_terms(form, loop, factor, unit)
    return _chain(form, terms, quadrature, (0,), (True, False), unit)


@lru_cache(maxsize=32)
def _plan_rule(steps: int, is_start_free: bool, is_end_free: bool) -> tuple[Reals, Reals]:
    rule = trapezoid(steps, is_start_free, is_end_free)
    return frozen(node_shares(rule)), scaled_quadrature(rule, float(steps) ** 3)


def _chain(
    form: Transcription,
    terms: list[Term],
    quadrature: Reals,
    fixed: tuple[int, ...],
    counts: tuple[bool, bool],
    unit: float,
) -> Chain:
    for stop in form.stops:
        if stop.weight is not None:
            weights = at_node(form, stop.node, stop.weight / unit)
            terms.append(distance_term("targets", form, stop.ket, weights))
    step = form.step
    ghosts = locked(load(PATHS).ghosts(form.start, form.end, step))
    constants = Constants(step, form.space.scale, form.tension)
    return Chain(tuple(terms), constants, quadrature, fixed, ghosts, counts, unit)
