"""An action whose unknowns are the states at the nodes."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals, frozen, locked
from qgen._compile.loader import load
from qgen._emit.catalog import PATHS
from qgen._problem.loops import Loop

from .lagrangian import OwnLagrangian, own_lagrangian
from .running_cost import running_terms
from .terms import (
    Constants,
    Term,
    action_unit,
    condition_term,
    horizon_quadrature,
    node_shares,
    potential_terms,
    scaled_quadrature,
    sized_kernel,
    trapezoid,
)
from .transcription import Transcription

_LONGEST_SIGMA = math.sin(limits.STEP_ANGLE) ** 2
# The solver aims this share below a speed limit, which is more than its tolerance.
_SPEED_MARGIN = 1e-9


class Chain(NamedTuple):
    """See Chain in qgen/_core/interface.pxd. `fixed` lists nodes."""

    terms: tuple[Term, ...]
    constants: Constants
    quadrature: Reals
    fixed: tuple[int, ...]
    ghosts: Complexes
    ghost_counts: tuple[bool, bool]
    unit: float
    lagrangian: OwnLagrangian | None
    speed_limit: float = 0
    has_outer_nodes: tuple[bool, bool] = (False, False)
    longest_sigma: float = _LONGEST_SIGMA


def plan_chain(form: Transcription) -> Chain:
    start, end, stiffness = form.start, form.end, _stiffness(form)
    unit = stiffness * action_unit(form)
    shares, quadrature = _plan_rule(form.steps, start.is_free, end.is_free, stiffness)
    factor = sized_kernel("intrinsic", form).potential_factors[form.method]
    terms = potential_terms(form, shares * (factor * form.step / unit))
    fixed = tuple([condition.node for condition in form.conditions if condition.weight is None])
    counts = start.velocity is not None, end.velocity is not None
    chain = _chain(form, terms, quadrature, fixed, counts, unit)
    if form.speed_limit:
        limit = (1 - _SPEED_MARGIN) * form.speed_limit * form.step / form.space.scale
        chain = chain._replace(speed_limit=min(limit, math.pi))
    if chain.lagrangian and not chain.lagrangian.is_isotropic and (start.is_free or end.is_free):
        return _with_outer_nodes(chain, form)
    return chain


def horizon_chain(form: Transcription, loop: Loop) -> Chain:
    factor = sized_kernel("intrinsic", form).potential_factors["intrinsic"]
    rule, unit = horizon_quadrature(form), _stiffness(form) * action_unit(form)
    if form.lagrangian and form.end.is_free:
        rule[-1] = 0
    quadrature = scaled_quadrature(rule, float(form.steps) ** 3 / _stiffness(form))
    terms = running_terms(form, loop, factor, unit)
    return _chain(form, terms, quadrature, (0,), (True, False), unit)


def _stiffness(form: Transcription) -> float:
    """It goes into the action's unit, so that the optimiser's thresholds suit any Lagrangian."""
    return form.lagrangian.reading.stiffness if form.lagrangian else 1


@lru_cache(maxsize=32)
def _plan_rule(
    steps: int, is_start_free: bool, is_end_free: bool, stiffness: float
) -> tuple[Reals, Reals]:
    rule = trapezoid(steps, is_start_free, is_end_free)
    return frozen(node_shares(rule)), scaled_quadrature(rule, float(steps) ** 3 / stiffness)


def _chain(
    form: Transcription,
    terms: list[Term],
    quadrature: Reals,
    fixed: tuple[int, ...],
    counts: tuple[bool, bool],
    unit: float,
) -> Chain:
    terms += [
        condition_term(form, condition, unit)
        for condition in form.conditions
        if condition.weight is not None
    ]
    step = form.step
    ghosts = locked(load(PATHS).ghosts(form.start, form.end, step))
    constants, own = Constants(step, form.space.scale, form.tension), own_lagrangian(form, step)
    return Chain(tuple(terms), constants, quadrature, fixed, ghosts, counts, unit, own)


def _with_outer_nodes(chain: Chain, form: Transcription) -> Chain:
    """At a free velocity, A is that which minimises L. An isotropic L has its minimum at 0. For any
    other the velocity becomes an unknown, as a ghost node that the solver moves."""
    outer = form.start.is_free, form.end.is_free
    padding = int(outer[0]), int(outer[1])
    quadrature = _plan_rule(form.steps, False, False, _stiffness(form))[1]
    return chain._replace(
        terms=tuple(Term.of(t.label, t.cost, np.pad(t.weights, padding)) for t in chain.terms),
        quadrature=frozen(np.pad(quadrature, (padding, (0, 0)))),
        fixed=tuple(node + padding[0] for node in chain.fixed),
        has_outer_nodes=outer,
    )
