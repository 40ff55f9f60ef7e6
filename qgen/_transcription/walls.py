"""The terms that hold clearances. See Wall in qgen/_core/mpc/state.pxd."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from qgen._arrays import Reals, frozen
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


def clearances(form: Transcription, potentials: Sequence[Potential]) -> dict[int, float]:
    """In the Fubini-Study metric, by the index of each potential that has one."""
    given = (getattr(each, "clearance", None) for each in potentials)
    return {index: each / form.space.scale + _ROUNDING for index, each in enumerate(given) if each}


def loop_walls(form: Transcription, potentials: Sequence[Potential]) -> Iterator[Term]:
    """At every node but the first. The loop sets their strengths and radii."""
    weights = frozen(1 - at_node(form, 0, 1))
    for index, clearance in clearances(form, potentials).items():
        width = _width(form, index, clearance)
        shape = np.array([0, clearance, width, clearance / 2, clearance, clearance + width / 4])
        yield from _walls(form, index, shape, weights)


def plan_walls(
    form: Transcription, onsets: Mapping[int, float], stiffness: float
) -> Iterator[Term]:
    """A node that is some depth within a potential's onset costs stiffness * depth^3 / 3, unless
    its state is fixed."""
    weights = np.ones(form.steps + 1)
    weights[[each.node for each in form.conditions if each.is_exact and not each.is_gate]] = 0
    for index, onset in onsets.items():
        width = _WIDTH * onset
        shape = np.array([stiffness * width**3 / 3, onset - width, width, 0, 0, 0])
        yield from _walls(form, index, shape, frozen(weights))


def _walls(form: Transcription, index: int, shape: Reals, weights: Reals) -> Iterator[Term]:
    potential, compiled = form.potentials[index], load(HORIZON)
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
