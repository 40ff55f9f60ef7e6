"""The terms that hold a closed loop's clearances. See Wall in qgen/_core/mpc/state.pxd."""

from collections.abc import Iterator, Sequence

import numpy as np

from qgen._arrays import frozen
from qgen._compile.loader import load
from qgen._emit.catalog import HORIZON
from qgen._problem.potentials import Potential
from qgen._problem.regions import Region

from .costs import region_term
from .terms import Term, at_node
from .transcription import Transcription

_WIDTH = 0.25  # of the clearance, or of what it leaves of the space
_NARROWEST = 0.02  # of that width
_ROUNDING = 1e-7  # radians, so that any replay agrees that a clearance is kept


def walls(form: Transcription, potentials: Sequence[Potential]) -> Iterator[Term]:
    """At every node but the first. The loop sets their strengths and radii."""
    weights, compiled = frozen(1 - at_node(form, 0, 1)), load(HORIZON)
    for index, potential in enumerate(potentials):
        if not (given := getattr(potential, "clearance", None)):
            continue
        clearance = given / form.space.scale + _ROUNDING
        width = _width(form, index, clearance)
        shape = np.array([0, clearance, width, clearance / 2, clearance, clearance + width / 4])
        if isinstance(potential, Region):
            costs, kernel = [region_term(potential, form.space, shape)], compiled.region_wall
        else:
            own = (cost for owner, cost in form.costs if owner == index)
            costs = [cost._replace(parameters=np.append(shape, 0)) for cost in own]
            kernel = compiled.wall
        for cost in costs:
            yield Term("clearance", cost._replace(kinked=False), kernel, weights, -1)


def end_gap(form: Transcription, potential: int) -> float:
    """The distance from the end to the potential's obstacles, where neither moves."""
    fixed = (each for each in form.obstacles if each.potential == potential and each.track is None)
    gaps = (float(each.distance(form.end.ket, 0)) for each in fixed if form.end.track is None)
    return min(gaps, default=np.inf)


def _width(form: Transcription, potential: int, clearance: float) -> float:
    """A wall stops short of the end, or it would push the state off that."""
    widest = _WIDTH * max(1e-6, min(clearance, np.pi / 2 - clearance))
    return min(widest, max(0.9 * (end_gap(form, potential) - clearance), _NARROWEST * widest))
