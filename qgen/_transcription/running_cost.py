"""What a receding horizon pays for where it is: h W = h (V + tracking d^2)."""

import numpy as np

from qgen._arrays import Complexes, Reals, frozen
from qgen._geometry import geodesics
from qgen._problem.loops import Loop

from . import landscape
from .costs import CostTerm
from .terms import Term, at_node, distance_term, potential_terms
from .transcription import Transcription

# The shifted potential sets in over about this angle beyond the target's level.
_ONSET = 0.01


def running_terms(form: Transcription, loop: Loop, factor: float, unit: float) -> list[Term]:
    """At every node but the last. `factor` is that of V in the Lagrangian."""
    weights = (1 - at_node(form, form.steps, 1)) * (form.step / unit)
    running = potential_terms(form, factor * weights)
    if loop.offset_free:
        running = [
            term._replace(softness=_ONSET * highest)
            if _moves(term.cost, form)
            else _shifted(term, form.end.ket)
            for term, highest in zip(running, highest_levels(form), strict=True)
        ]
    if loop.tracking:
        running.append(distance_term("tracking", form, form.end.ket, loop.tracking * weights))
    return running


def highest_levels(form: Transcription) -> Reals:
    """Where a potential's height on the end changes, the loop shifts it by that, but by no more
    than its height at the rim. A formula has no rim, and a bump no height there."""
    return frozen(
        np.array([
            cost.parameters[0] / 2 * _moves(cost, form) if _has_tail(cost) else 0.0
            for _, cost in form.costs
        ])
    )  # fmt: skip


def _moves(cost: CostTerm, form: Transcription) -> bool:
    return cost.is_timed or form.end.track is not None


def _has_tail(cost: CostTerm) -> bool:
    return cost.kernel.family != "formula" and cost.kernel.variant != "bump"


def _shifted(term: Term, target: Complexes) -> Term:
    """The term, counted only by its excess over its value at the target, which it then no longer
    pushes the state off. An obstacle keeps the rest of its height."""
    level, *slopes = landscape.tabulate(term.cost, target[None])[:, 0]
    pulls = (
        slope * (each.eigenkets[0] if each.is_linear else 2 * each.matrix @ target)
        for slope, each in zip(slopes, term.cost.observables, strict=False)
    )
    steepness = np.linalg.norm(geodesics.tangent_part(target, sum(pulls, 0 * target)))
    softness = float(np.fmax(_ONSET * steepness, 1e-3 * abs(level) + 1e-30))
    return term._replace(level=level, softness=softness)
