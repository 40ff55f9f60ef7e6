"""What a receding horizon pays for where it is: h W = h (V + tracking d^2)."""

import numpy as np

from qgen._arrays import Complexes
from qgen._geometry import geodesics
from qgen._problem.loops import Loop

from . import landscape
from .terms import Term, at_node, distance_term, potential_terms
from .transcription import Transcription

# The shifted potential sets in over about this angle beyond the target's level.
_ONSET = 0.01


def running_terms(form: Transcription, loop: Loop, factor: float, unit: float) -> list[Term]:
    """At every node but the last. `factor` is that of V in the Lagrangian."""
    weights = (1 - at_node(form, form.steps, 1)) * (form.step / unit)
    running = potential_terms(form, factor * weights)
    if loop.offset_free:
        running = [_shifted(term, form.end.ket) for term in running]
    if loop.tracking:
        running.append(distance_term("tracking", form, form.end.ket, loop.tracking * weights))
    return running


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
