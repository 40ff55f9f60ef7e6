"""The pieces of an action that all kernels read. qgen/_core/interface.pxd has their C forms.

Kernels count time in steps, and actions in a `unit` that makes a path of duration 1 cost about 1.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._compile.extension import SHIPPED_DIMENSIONS
from qgen._compile.loader import load
from qgen._emit.catalog import Kernel

from .conditions import Condition
from .costs import CostTerm, squared_distance
from .transcription import Transcription


class Constants(NamedTuple):
    time_unit: float
    length_unit: float
    tension: float


class Term(NamedTuple):
    """A cost term with a weight at each node."""

    label: str
    cost: CostTerm
    kernel: Any
    weights: Reals
    only_node: int
    level: float = 0
    softness: float = 0

    @classmethod
    def of(cls, label: str, cost: CostTerm, weights: Reals) -> "Term":
        (weighted,) = weights.nonzero()
        only_node = int(weighted[0]) if len(weighted) == 1 else -1
        return cls(label, cost, load(cost.kernel).kernel, frozen(weights), only_node)


def sized(family: str, form: Transcription) -> Kernel:
    return _sized(family, form.space.levels - 1, form.lagrangian is not None)


@cache
def _sized(family: str, n: int, has_lagrangian: bool) -> Kernel:
    needs_more = has_lagrangian and family == "intrinsic" and n not in SHIPPED_DIMENSIONS
    return Kernel(family, n, takes_lagrangian=needs_more)


def sized_kernel(family: str, form: Transcription) -> Any:
    return load(sized(family, form))


def action_unit(form: Transcription) -> float:
    """The intrinsic kernels' unit: that of time from 0 to 1, in the Fubini-Study metric."""
    return form.space.scale**2 / form.duration**3


def potential_terms(form: Transcription, weights: Reals) -> list[Term]:
    return [Term.of(form.potential_labels[index], cost, weights) for index, cost in form.costs]


def distance_term(label: str, form: Transcription, ket: Complexes, weights: Reals) -> Term:
    """The sum of weights * d^2, with d the distance to a ket in the problem's metric."""
    return Term.of(label, squared_distance(ket), weights * form.space.scale**2)


def condition_term(form: Transcription, condition: Condition, unit: float) -> Term:
    """The cost of a condition that has a weight."""
    assert condition.weight is not None
    weights = at_node(form, condition.node, condition.weight / unit)
    if condition.cost is None:
        return distance_term("targets", form, condition.ket, weights)
    return Term.of("targets", condition.cost, weights)


def at_node(form: Transcription, node: int, weight: float) -> Reals:
    weights = np.zeros(form.steps + 1)
    weights[node] = weight
    return weights


def node_shares(quadrature: Reals) -> Reals:
    """How many steps each node counts for."""
    shares: Reals = quadrature[:, 0] + quadrature[:, 1]
    return shares


def plan_quadrature(form: Transcription) -> Reals:
    """The trapezoid rule: (K + 1, 3), a Quadrature for each node.

    At an end the velocity changes to the given one within half a step, unless it is free.
    """
    return trapezoid(form.steps, form.start.is_free, form.end.is_free)


def trapezoid(steps: int, is_start_free: bool, is_end_free: bool) -> Reals:
    rule = np.empty((steps + 1, 3))
    rule[:] = 0.5, 0.5, 1
    rule[0] = 0, 0.5, 0 if is_start_free else 4
    rule[-1] = 0.5, 0, 0 if is_end_free else 4
    return rule


def horizon_quadrature(form: Transcription) -> Reals:
    """Each node counts for the step that follows it. After the last one, the state rests."""
    rule = np.empty((form.steps + 1, 3))
    rule[:] = 0, 1, 1
    rule[-1, 2] = not form.end.is_free
    return rule


def scaled_quadrature(rule: Reals, weight: float) -> Reals:
    return frozen(rule * (weight, weight, 1))
